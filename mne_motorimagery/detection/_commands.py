"""The continuous decoder that gives left and right commands."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import mne
import numpy as np
from mne.io import BaseRaw
from scipy.special import softmax
from sklearn.utils import Tags

from .._inputs.estimator import refitting
from .._inputs.params import check_number, warn
from .._inputs.picks import Picks, resolve_picks
from .._inputs.signals import Signals
from .._inputs.work import Verbose, progress
from ..decoding import _cap
from ..decoding._population import (
    LOWEST_RATE,
    Population,
    as_population,
    person_patterns,
    plain_class,
)
from ..dsp import alignment, tracking, transfer
from ..dsp._common import Array, Band, slices
from ._base import ClassDecoder, open_raw
from ._calibration import calibrate
from ._command_scores import Timeline
from ._episodes import EpisodeRule, to_steps
from ._tasks import (
    UNUSED,
    Labels,
    Task,
    as_classes,
    as_list,
    class_of_samples,
    descriptions_in,
    settle_classes,
    tasks_in,
)
from ._thresholds import Steps, commands_at, threshold_for

# The bands beyond mu and beta that labels may make use of, and their shares.
_BROAD_BANDS = {(1.0, 4.0): 1.2, (4.0, 8.0): 0.6, (30.0, 45.0): 1.2}
# A second holds too few cycles for more channels to add anything but cost.
_MOST_CHANNELS = 24
# The seconds by which the smoothed features trail the task.
_DELAY = 0.75
# Beta tells a task from rest more surely than the bursts of mu do.
_TASK_SHARES = np.array([0.3, 0.5, 0.8, 1.0, 0.5])[:, np.newaxis]
# With no labels, a task is as likely as rest this many standard deviations above rest.
_EVEN_ODDS = 1.0
# An episode ends when its probability falls below this share of the threshold.
_RELEASE = 0.7


class CommandDecoder(ClassDecoder):
    """Turn continuous EEG into left and right commands, with or without calibration.

    Without ``fit`` it knows the classes from a population of other people, and aligns
    itself to the person as samples arrive, from 8 to 30 Hz alone. ``fit`` on annotated
    recordings makes it better, and sets the threshold. Four times a second it gives
    each class a probability, and a class that stays above the threshold gives one
    command. Give it the data as recorded. See :ref:`commands` for how well it does.

    .. warning:: The default population is PhysioNet's S001 to S012. To score one of
       them fairly, pass ``population=mi.read_population().without("S007")``.

    Parameters
    ----------
    classes : tuple of str | dict
        The population's classes to give as commands, or a dict from those to your own
        names. With ``fit``, the labels decide the classes.
    population : Population | path-like | None
        The people to learn from. By default those that come with the package.
    threshold : float
        The probability above which a class gives a command. ``fit`` replaces it.
    false_alarm_rate : float
        The commands a minute of rest that ``fit`` sets the threshold for.
    dwell : float
        The seconds for which a class must stay above the threshold.
    refractory : float
        The least time between two commands, in seconds.
    task_duration : float
        The seconds that ``fit`` takes a task to last if its cue has no duration.
    broadband : bool
        Whether ``fit`` may also learn from 1 to 8 and 30 to 45 Hz. That detects tasks
        better, but eyes, muscles and the response to a cue are there too.
    picks : str | list | slice | None
        The channels it may use. By default the good EEG channels, without those on the
        forehead and temples, and thinned out to 24.
    verbose : bool | str | int | None
        Whether long work shows its progress. By default MNE's log level decides.

    Attributes
    ----------
    classes_ : ndarray
        After ``fit``, the classes, rest first.
    threshold_ : float
        The threshold in use, which you may change.
    held_out_ : sklearn.utils.Bunch
        As from :func:`score_commands`, for each stretch of the recordings decoded with
        weights learnt from the others. The threshold was set on these same stretches.
    swapped_ : bool
        Whether the labels showed left and right to be the other way round.
    ch_names_ : list of str
        The channels used. Later data are matched to them by name or electrode.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> train = mi.simulate_recording(random_state=0, n_trials=20, effect=0.7)
    >>> test = mi.simulate_recording(random_state=1, n_trials=10, effect=0.7)
    >>> sorted(mi.CommandDecoder().detect(test).count())
    ['left', 'right']
    >>> scores = mi.score_commands(mi.CommandDecoder().fit(train).detect(test), test)
    >>> scores.right > 2 * scores.chance_right, scores.false_alarms_per_minute < 3
    (True, True)
    """

    _keeps_state_in_gaps = True
    coef_: Array | None
    intercept_: Array | None
    baseline_: dict[str, Array] | None

    def __init__(
        self,
        *,
        classes: Sequence[str] | Mapping[str, Any] = ("left", "right"),
        population: Population | str | os.PathLike[str] | None = None,
        threshold: float = 0.5,
        false_alarm_rate: float = 2.0,
        dwell: float = 0.5,
        refractory: float = 2.0,
        task_duration: float = 4.0,
        broadband: bool = True,
        picks: Picks = None,
        verbose: Verbose = None,
    ) -> None:
        self.classes = classes
        self.population = population
        self.threshold = threshold
        self.false_alarm_rate = false_alarm_rate
        self.dwell = dwell
        self.refractory = refractory
        self.task_duration = task_duration
        self.broadband = broadband
        self.picks = picks
        self.verbose = verbose

    def fit(self, raws: BaseRaw | Sequence[BaseRaw], labels: Labels = None) -> Self:
        """Calibrate to a person, and set the threshold. This is optional.

        Every call starts afresh. If no recording holds a task, they are taken as rest,
        and give the population's commands a threshold.

        Parameters
        ----------
        raws : Raw | list of Raw
            Annotated recordings, as recorded.
        labels : dict | list of str | None
            Maps an annotation to its class, which may be anything. If one maps to
            ``"rest"``, other time is not learnt from; if none does, all other time is
            rest. A list makes each annotation its own class. By default every
            annotation is, but for ``rest`` and ``T0``.

        Returns
        -------
        self
            The fitted decoder. If fitting fails, it is left as it was.
        """
        with refitting(self) as twin:
            twin._fit([open_raw(raw, self) for raw in as_list(raws)], labels)
            if twin.coef_ is None and getattr(self, "coef_", None) is not None:
                warn(
                    "These recordings hold no tasks, so the earlier calibration is "
                    "gone. To use rest as well, give it to fit together with the "
                    "annotated runs."
                )
        return self

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the decoder to a file, which :func:`read_decoder` reads.

        Parameters
        ----------
        path : path-like
            The file, by custom ending in ``.npz``. It is written whole or not at all.
        overwrite : bool
            Whether to replace an existing file.
        """
        from ._model_file import write_decoder

        write_decoder(self, path, overwrite)

    def state_labels(self) -> Array:
        if hasattr(self, "classes_"):
            return self.classes_
        return as_classes(["rest", *self._own_names().values()])

    def episode_rule(self, step: float, level: float | None = None) -> EpisodeRule:
        if level is None:
            level = getattr(self, "threshold_", self.threshold)
        on = check_number("threshold", level, 0, 1)
        # Steps are rounded to samples, which must not change how many make a dwell.
        step = tracking.STEP_SECONDS
        dwell = 1 + to_steps("dwell", self.dwell, step)
        return EpisodeRule(
            on, _RELEASE * on, dwell, to_steps("refractory", self.refractory, step)
        )

    def _fit(self, recordings: list[Signals], labels: Labels) -> None:
        rate = check_number("false_alarm_rate", self.false_alarm_rate)
        self.episode_rule(tracking.STEP_SECONDS)
        raws: list[Any] = [signals.raw for signals in recordings]
        classes, codes = settle_classes(descriptions_in(raws), labels)
        tasks = [tasks_in(raw, codes, self.task_duration) for raw in raws]
        is_rest_only = len(classes) == 1
        if is_rest_only:
            classes = self.state_labels()
        self._settle_cap(raws, broad=self.broadband and not is_rest_only)
        self.classes_, self.swapped_ = classes, False
        self.coef_ = self.intercept_ = self.baseline_ = None
        features, steps = self._track(recordings, keep_features=not is_rest_only)
        if not is_rest_only:
            truth = [
                _class_of_steps(raw, own, run.seconds, 0 in codes.values())
                for raw, own, run in zip(raws, tasks, steps, strict=True)
            ]
            steps = self._learn(features, np.concatenate(truth), steps)
        timeline = Timeline(raws, tasks, classes.tolist())

        def rule(level: float) -> EpisodeRule:
            return self.episode_rule(tracking.STEP_SECONDS, level)

        self.threshold_ = threshold_for(rate, rule, steps, timeline)
        self.held_out_ = timeline.score(
            *commands_at(self.threshold_, rule, steps, timeline)
        )

    def _settle_cap(self, raws: list[BaseRaw], broad: bool) -> None:
        info = raws[0].info.copy()
        if self.picks is None:
            lacking = {
                n
                for raw in raws
                for n in info.ch_names
                if n not in raw.ch_names or n in raw.info["bads"]
            }
            info["bads"] = sorted(lacking)
        cap = self._choose_cap(info)
        self.ch_names_ = [info.ch_names[k] for k in cap.picks]
        self.leads_ = cap.leads
        self._fitted_bads = sorted({name for raw in raws for name in raw.info["bads"]})
        lowest = min(raw.info["sfreq"] for raw in raws)
        more = [band for band in _BROAD_BANDS if broad and band[1] < lowest / 2]
        self.bands_ = [*alignment.BANDS, *more]
        self.contrasts_ = self._widened(self._contrasts(cap.leads))

    def _track(
        self, recordings: list[Signals], keep_features: bool
    ) -> tuple[Array, list[Steps]]:
        """Play the recordings in turn, as if live, and keep their last baseline."""
        n_steps = sum(
            s.n_times // round(tracking.STEP_SECONDS * (s.sfreq or 0))
            for s in recordings
        )
        shape = n_steps if keep_features else 0, *self.contrasts_.shape[1:]
        features, count, runs = np.empty(shape, np.float32), 0, []
        for signals in progress(
            recordings, len(recordings), "CommandDecoder", self.verbose
        ):
            signals = self._open(signals.raw)
            scorer = self._scorer(signals.info)
            ends, evidence = [], []
            for start, stop in signals.good_spans:
                scorer.restart()
                for part in slices((stop - start) // scorer.hop, 1, 40):
                    edges = start + scorer.hop * np.arange(part.start, part.stop + 1)
                    x = signals.read(signals.picks, span=(edges[0], edges[-1]))[0]
                    tracked = scorer.track(x)
                    if keep_features:
                        features[count : count + len(edges) - 1] = tracked.features
                    count += len(edges) - 1
                    ends.append(edges[1:] - 1)
                    evidence.append(scorer.probabilities(tracked)[:, 1:])
            runs.append(
                Steps(np.concatenate(ends) / signals.sfreq, np.concatenate(evidence))
            )
            self.baseline_ = scorer.baseline()
        return features[:count], runs

    def _learn(self, features: Array, codes: Array, steps: list[Steps]) -> list[Steps]:
        """Learn the weights, and return the evidence of the held-out steps."""
        warming = np.isnan(features[:, 0, 0])
        features[warming], codes[warming] = 0, UNUSED
        for code, name in enumerate(self.classes_.tolist()):
            if np.sum(np.diff(codes == code, prepend=False) & (codes == code)) < 2:
                raise ValueError(
                    f"The class {name!r} occurs fewer than two times outside bad "
                    "spans. Record more of it or, if other events cut it short, name "
                    "only the tasks in labels."
                )
        names = {label: name for name, label in self._own_names().items()}
        meant = [
            names.get(label, plain_class(label)) for label in self.classes_.tolist()[1:]
        ]
        hands = None
        if {"left", "right"} <= {*meant}:
            hands = [1 + meant.index("left"), 1 + meant.index("right")]
        shares = [
            *transfer.BAND_SHARES,
            *(_BROAD_BANDS[b] for b in self.bands_[len(alignment.BANDS) :]),
        ]
        runs = np.repeat(np.arange(len(steps)), [len(run.seconds) for run in steps])
        learnt = calibrate(
            features,
            codes,
            runs,
            self._widened(self._patterns(self.leads_, meant)),
            hands,
            shares,
        )
        self.coef_, self.intercept_, self.swapped_ = (
            learnt.weights,
            learnt.offsets,
            learnt.swapped,
        )
        learnt.held_out[warming] = np.nan
        return [
            run._replace(evidence=learnt.held_out[runs == k, 1:])
            for k, run in enumerate(steps)
        ]

    def _own_names(self) -> dict[str, Any]:
        """Map the population's classes that are commands to the user's names."""
        given = self.classes
        if not isinstance(given, Mapping):
            given = {name: name for name in np.atleast_1d(given).tolist()}
        names = {plain_class(name): label for name, label in given.items()}
        names.pop("rest", None)
        known = {plain_class(name) for name in as_population(self.population).classes}
        if (
            not names
            or not {*names, "rest"} <= known
            or len({*names.values()}) < len(names)
        ):
            raise ValueError(
                f"classes={self.classes!r} cannot be used. The population has "
                f"{sorted(known)}, and must have rest and each of the classes. For "
                "other classes, leave this argument alone and give labels to fit."
            )
        return names

    def _choose_cap(self, info: mne.Info) -> _cap.Cap:
        picks = resolve_picks(self.picks, info.ch_names, info)
        known = as_population(self.population).ch_names
        cap = _cap.choose_cap(info, picks, known, with_rim=self.picks is not None)
        return _cap.thinned(cap, _MOST_CHANNELS) if self.picks is None else cap

    def _patterns(self, leads: list[_cap.Lead], names: list[str]) -> Array:
        """Return people x (rest, then these); an unknown class is any task."""
        population = as_population(self.population)
        known = [plain_class(name) for name in population.classes]
        groups = [[name] if name in known else [*self._own_names()] for name in names]
        return person_patterns(
            population, leads, [["rest"], *groups], _cap.is_rereferenced(leads)
        )

    def _contrasts(self, leads: list[_cap.Lead]) -> Array:
        """Return the pattern of any task against rest, then of each against any."""
        rest, *tasks = transfer.consensus(self._patterns(leads, [*self._own_names()]))
        any_task = np.mean(tasks, axis=0)
        return np.array(
            [_TASK_SHARES * (any_task - rest), *(task - any_task for task in tasks)]
        )

    def _widened(self, patterns: Array) -> Array:
        """Add zeros for the bands of which the population knows nothing."""
        padding = [(0, 0)] * patterns.ndim
        padding[-2] = 0, len(self.bands_) - len(alignment.BANDS)
        return np.pad(patterns, padding)

    def _scorer(self, info: mne.Info) -> "_CommandScorer":
        sfreq = check_number("The sampling rate", info["sfreq"], LOWEST_RATE)
        if not hasattr(self, "classes_"):
            cap = self._choose_cap(info)
            tracker = tracking.RunningAlignment(
                alignment.BANDS, sfreq, self._contrasts(cap.leads), None
            )
            return _CommandScorer(cap, tracker, sfreq, None)
        _check_bands(self.bands_, sfreq)
        cap = _cap.Cap(_cap.find_again(self.ch_names_, self.leads_, info), self.leads_)
        baseline = tracking.Baseline(**self.baseline_) if self.baseline_ else None
        tracker = tracking.RunningAlignment(
            self.bands_, sfreq, self.contrasts_, baseline
        )
        learnt = None if self.coef_ is None else (self.coef_, self.intercept_)
        return _CommandScorer(cap, tracker, sfreq, learnt)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags


class _CommandScorer:
    def __init__(
        self,
        cap: _cap.Cap,
        tracker: tracking.RunningAlignment,
        sfreq: float,
        learnt: tuple[Array, Any] | None,
    ) -> None:
        self.picks, self.hop, self.delay = cap.picks, tracker.hop, _DELAY
        self.warmup = tracking.WINDOW_STEPS * tracker.hop / sfreq
        self._is_rereferenced = _cap.is_rereferenced(cap.leads)
        self._tracker, self._learnt = tracker, learnt

    def restart(self) -> None:
        self._tracker.restart()

    def baseline(self) -> dict[str, Array] | None:
        found = self._tracker.baseline
        return None if found is None else found._asdict()

    def track(self, x: Array) -> tracking.Tracked:
        return self._tracker.push(x - x.mean(axis=0) if self._is_rereferenced else x)

    def probabilities(self, tracked: tracking.Tracked) -> Array:
        if self._learnt is not None:
            weights, offsets = self._learnt
            return softmax(transfer.scores(tracked.features, weights) + offsets, axis=1)
        task, each = tracked.contrasts[:, :1], tracked.contrasts[:, 1:]
        busy = softmax(np.hstack([np.full(task.shape, _EVEN_ODDS), task]), axis=1)
        return np.hstack([busy[:, :1], busy[:, 1:] * softmax(each / 2, axis=1)])

    def push(self, x: Array) -> Array:
        return self.probabilities(self.track(x))[:, 1:]


def _check_bands(bands: list[Band], sfreq: float) -> None:
    if (top := max(high for _, high in bands)) >= sfreq / 2:
        raise ValueError(
            f"The decoder was fitted up to {top:g} Hz, which a sampling rate of "
            f"{sfreq:g} Hz does not hold. Record faster than {2 * top:g} Hz, or fit "
            "again."
        )


def _class_of_steps(
    raw: BaseRaw, tasks: list[Task], seconds: Array, has_rest: bool
) -> Array:
    samples = np.round((seconds - _DELAY) * raw.info["sfreq"]).astype(int)
    return class_of_samples(tasks, raw.n_times, has_rest)[np.maximum(samples, 0)]
