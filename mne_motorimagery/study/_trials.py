"""From one subject's recordings to labelled trials, their folds and their ERD."""

from collections import Counter
from dataclasses import dataclass
from itertools import compress, pairwise
from math import ceil
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.io import BaseRaw

from .._inputs.classes import Classes, LabelsLike, listing
from .._inputs.conditions import event_names
from .._inputs.params import check_option
from .._inputs.preparation import Cut, Preparation, check_window
from .._inputs.signals import TrialViews
from .._inputs.spans import annotated_spans, is_event
from .._inputs.timeline import Cue, Timeline
from ..channels._sites import pick_region
from ..dsp import repeats
from ..dsp._common import Array, Span
from ..dsp.gaps import LARGEST_FILLED_SHARE
from ..evaluation._folds import (
    Fold,
    folds_within_sessions,
    joint_clock,
    make_folds,
    sessions_to_score,
)
from ..evaluation._leaks import (
    Probe,
    distinct_trials,
    refuse_shared_trials,
    trial_onsets,
)
from ..evaluation._scores import Design, check_design
from ..features._erds import compute_erds
from ..io._events import FEWEST_TRIALS, REJECTED
from ..io._request import Recording
from ..io._runs import Log, choose_classes
from . import _cleaning

# The wavelet smears the first moments after the cue back into the baseline.
BASELINE = None, -0.2
ONE_SESSION, WITHIN_SESSION, WHOLE_PEOPLE = "1", "within-session", "whole people"
_POP_RATIO = 3.0
_SHORTEST_SECONDS, BASELINE_SECONDS = 0.5, 2.0


class AroundCues(NamedTuple):
    """Each class's ERD, and the trials with their baselines at the hand areas."""

    erds: dict[str, Any]
    at_hands: mne.BaseEpochs


@dataclass
class Run:
    """A recording as it was read, with its tasks. Trials are laid end to end."""

    raw: BaseRaw
    cues: list[Cue]
    onsets: Array
    is_continuous: bool


@dataclass
class Protocol:
    """How to clean, cut and hold out; the fields are those of `evaluate`."""

    events: LabelsLike
    tmin: float = 0.5
    tmax: float = 3.5
    eog: str = "auto"
    hold_out: str = "runs"

    def __post_init__(self) -> None:
        kinds = "runs", WITHIN_SESSION, "sessions", "people"
        check_option("hold_out", self.hold_out, kinds)
        check_option("eog", self.eog, _cleaning.EOG_METHODS)
        check_window(self.tmin, self.tmax)


@dataclass
class Trials:
    """A person's cleaned trials; ``band_passed`` is the same from 8 to 32 Hz.

    ``around_cues`` and ``session_erds`` tell of those that have a good baseline. If
    people are held out, the ``folds`` have nothing to learn from yet.
    """

    runs: dict[str, Run]
    epochs: mne.BaseEpochs
    band_passed: list[Array]
    labels: Array
    classes: Classes
    run_names: Array
    sessions: Array
    folds: list[Fold]
    fold_kind: str
    design: Design
    around_cues: AroundCues | None
    session_erds: dict[str, dict[str, Any]]
    eog_example: tuple[BaseRaw, BaseRaw] | None


class _CleanRun(NamedTuple):
    """One run's cleaned signal, and views of its trials without and with a baseline."""

    signal: Array
    unbroken: list[Span]
    cut: Cut
    around_cues: Cut
    n_too_filled: int


@dataclass
class CleanData:
    """A subject's cleaned runs, with the label, run and onset of each whole trial."""

    runs: dict[str, Run]
    parts: dict[str, _CleanRun]
    info: mne.Info
    trial: Preparation
    wider: Preparation
    labels: Array
    run_names: Array
    onsets: Array
    eog_example: tuple[BaseRaw, BaseRaw] | None

    @property
    def times(self) -> Array:
        """The trials' onsets on one clock."""
        return joint_clock(self.run_names, self.onsets)

    @property
    def has_baseline(self) -> Array:
        """Which of the trials are whole in the wider window too."""
        return np.concatenate([part.around_cues.kept for part in self.parts.values()])

    def trials(self, with_baseline: bool = False) -> list[Array]:
        """Return views of all the trials, or of those that have a baseline."""
        cuts = (p.around_cues if with_baseline else p.cut for p in self.parts.values())
        return [x for cut in cuts for x in cut.trials]

    def probes(self) -> dict[str, Probe]:
        """Return what shows whether runs repeat each other."""
        return {
            name: Probe(repeats.probes(part.signal), part.cut.starts)
            for name, part in self.parts.items()
        }


def prepare(
    recordings: dict[str, Recording],
    session_of: dict[str, str],
    protocol: Protocol,
    log: Log,
) -> Trials:
    """Take tidied recordings out of their dict, and make trials and folds of them."""
    classes = choose_classes(recordings, protocol.events, log)
    data = clean_and_cut(recordings, classes, protocol, log)
    runs, parts, labels, run_names = data.runs, data.parts, data.labels, data.run_names
    _require_enough(Counter(labels.tolist()), classes, runs, data.trial.window)
    sfreq, info = data.info["sfreq"], data.info
    sessions = np.array([session_of[run] or ONE_SESSION for run in run_names])
    first, stop = data.trial.span(0, sfreq)
    seconds = (stop - first - 0.5) / sfreq
    folds, kind = _folds(data, sessions, protocol.hold_out, seconds, log)
    design = check_design(labels, run_names, folds, log)
    _refuse_repeats(data, folds, stop - first)
    around, session_erds = _measure_erds(data, sessions, log)
    views = data.trials()
    epochs = as_epochs(np.array(views), info, labels, first / sfreq)
    # The Epochs have their own copy, so the signal under the views can be filtered.
    for part in parts.values():
        top = min(32, 0.45 * sfreq)
        _cleaning.band_passed(part.signal, part.unbroken, sfreq, 8, top)
    return Trials(
        {name: runs[name] for name in parts},
        epochs,
        views,
        labels,
        classes,
        run_names,
        sessions,
        folds,
        kind,
        design,
        around,
        session_erds,
        data.eog_example,
    )


def clean_and_cut(
    recordings: dict[str, Recording],
    classes: Classes,
    protocol: Protocol,
    log: Log,
    around: tuple[float, float] = (-BASELINE_SECONDS, 0.0),
) -> CleanData:
    """Take recordings out of their dict, clean them and cut the trials.

    Each trial is also cut with its baseline, to span at least the seconds ``around``.
    """
    usable = _with_something_to_score(recordings, classes.label_of_event, log)
    recordings.clear()
    sfreq = min(data.info["sfreq"] for data in usable.values())
    tmin, tmax = _within_epochs(usable, protocol.tmin, protocol.tmax, log)
    earliest = max(around[0], *(getattr(d, "tmin", -np.inf) for d in usable.values()))
    runs = {
        name: _as_run(name, usable.pop(name), classes, sfreq, tmax - tmin, log)
        for name in [*usable]
    }
    channels = _cleaning.shared_channels({n: r.raw for n, r in runs.items()}, log)
    log.steps.append("High-passed the EEG and any EOG at 1 Hz.")
    trial = Preparation((tmin, tmax))
    wider = Preparation((ceil(earliest * sfreq) / sfreq, max(around[1], tmax)))
    parts, eog_example, eog, n_too_filled = {}, None, protocol.eog, 0
    for name, run in runs.items():
        raw, example = _cleaning.clean(
            name, run.raw, channels, sfreq, eog, log, with_example=eog_example is None
        )
        eog_example = eog_example or example
        part = _cut(raw, channels, run, trial, wider)
        del raw
        n_too_filled += part.n_too_filled
        if part.cut.trials:
            parts[name] = part
        else:
            log.warnings.append(f"Skipped {name}: it holds no whole trial.")
    if len(channels) >= _cleaning.FEWEST_FOR_AVERAGE:
        log.steps.append("Took the average reference.")
    kept = [(n, k) for n in parts for k in np.flatnonzero(parts[n].cut.kept)]
    _count_trials(len(kept), n_too_filled, runs, tmin, tmax, log)
    return CleanData(
        runs,
        parts,
        plain_info([*runs.values()][-1].raw.info, channels, sfreq),
        trial,
        wider,
        np.array([runs[name].cues[k].label for name, k in kept]),
        np.array([name for name, _ in kept]),
        np.array([runs[name].onsets[k] for name, k in kept]),
        eog_example,
    )


def _folds(
    data: CleanData, sessions: Array, hold_out: str, seconds: float, log: Log
) -> tuple[list[Fold], str]:
    """Return folds that each score one session, and the name of their kind."""
    labels, runs, times = data.labels, data.run_names, data.times
    has_several = len({*sessions}) > 1
    if hold_out == "people":
        return sessions_to_score(labels, sessions, times, log), WHOLE_PEOPLE
    if hold_out == WITHIN_SESSION and has_several:
        return folds_within_sessions(labels, runs, sessions, times, seconds, log)
    if hold_out != "sessions":
        if has_several:
            log.steps.append(
                "Each run was scored by models that learnt from the other sessions "
                f'too. To compare sessions, hold out "{WITHIN_SESSION}".'
            )
        return make_folds(labels, runs, times, seconds, "whole files", log)
    if not has_several:
        raise ValueError(
            "Holding out sessions needs two or more. Give a person's recordings as a "
            "dict by session, as in {'me': {'day 1': files, 'day 2': files}}, or in a "
            "folder for each session."
        )
    return make_folds(labels, sessions, times, seconds, "whole sessions", log)


def _refuse_repeats(data: CleanData, folds: list[Fold], length: int) -> None:
    """Refuse runs that repeat each other, and blocks of a run that do."""
    probes, sfreq = data.probes(), data.info["sfreq"]
    if len(probes) > 1:
        refuse_shared_trials(probes, [], length, sfreq)
    for name, probe in probes.items():
        at = np.flatnonzero(data.run_names == name)
        blocks = [
            (train - at[0], test - at[0])
            for train, test, _ in folds
            if len(train) and np.isin(np.r_[train, test], at).all()
        ]
        if blocks or len(probes) == 1:
            refuse_shared_trials({name: probe}, blocks, length, sfreq)


def _measure_erds(
    data: CleanData, sessions: Array, log: Log
) -> tuple[AroundCues | None, dict[str, dict[str, Any]]]:
    """Measure the ERD of all the trials that have a baseline, and of each session's."""
    start, kept = data.wider.window[0], data.has_baseline
    if start > -_SHORTEST_SECONDS or not kept.any():
        return None, {}
    trials = data.trials(with_baseline=True)
    labels, sessions = data.labels[kept], sessions[kept]
    whole = around_cues(trials, data.info, labels, start, log)
    names = [*dict.fromkeys(sessions.tolist())]
    if len(names) == 1:
        return whole, {names[0]: whole.erds}
    apart = {}
    for name in names:
        rows, notes = sessions == name, Log()
        own = [*compress(trials, rows)]
        apart[name] = around_cues(own, data.info, labels[rows], start, notes).erds
        log.steps += [f"Session {name} by itself: {step}" for step in notes.steps]
    return whole, apart


def _cut(
    raw: BaseRaw, channels: list[str], run: Run, trial: Preparation, wider: Preparation
) -> _CleanRun:
    """Take the average reference of a cleaned run, and cut its whole trials."""
    signal = raw.get_data([*map(raw.ch_names.index, channels)])
    if len(channels) >= _cleaning.FEWEST_FOR_AVERAGE:
        signal -= signal.mean(axis=0)
    scale = raw.info["sfreq"] / run.raw.info["sfreq"]
    cues = np.round([cue.start * scale for cue in run.cues]).astype(int)
    cut = trial.cut(raw, cues, signal)
    around = wider.cut(raw, cues[cut.kept], signal)
    n_filled = int(trial.too_much_filled(raw, cues).sum())
    return _CleanRun(signal, _cleaning.unbroken(raw), cut, around, n_filled)


def _with_something_to_score(
    recordings: dict[str, Recording], classes: dict[str, str], log: Log
) -> dict[str, Recording]:
    kept, reasons = {}, []
    for name, data in recordings.items():
        if not len(mne.pick_types(data.info, eeg=True)):
            reasons.append(f"{name}: it has no good EEG channel.")
        elif not {*event_names(data)} & {*classes}:
            reasons.append(f"{name}: it has none of the events {[*classes]}.")
        else:
            kept[name] = data
    if not kept:
        raise ValueError(" ".join(reasons))
    log.warnings += [f"Skipped {reason}" for reason in reasons]
    return kept


def _within_epochs(
    recordings: dict[str, Recording], tmin: float, tmax: float, log: Log
) -> tuple[float, float]:
    """Shorten the trial to what files of trials hold."""
    for name, data in recordings.items():
        if isinstance(data, BaseRaw):
            if tmax - tmin > data.n_times / data.info["sfreq"] and len(recordings) == 1:
                raise ValueError(f"{name} is shorter than one trial. Check tmin, tmax.")
            continue
        start, end = max(tmin, data.tmin), min(tmax, data.tmax)
        if end - start < min(_SHORTEST_SECONDS, tmax - tmin):
            raise ValueError(
                f"{name} holds trials from {data.tmin:g} to {data.tmax:g} s. Choose a "
                "tmin and tmax within that."
            )
        if (tmax - tmin) - (end - start) > 2 / data.info["sfreq"]:
            log.warnings.append(
                f"{name} holds trials from {data.tmin:g} to {data.tmax:g} s, so only "
                f"{start:g} to {end:g} s was scored."
            )
        tmin, tmax = start, end
    if any(not isinstance(data, BaseRaw) for data in recordings.values()):
        rates = {data.info["sfreq"] for data in recordings.values()}
        # Resampling may round a trial's ends inward.
        margin = 1.5 / min(rates) if len(rates) > 1 else 0
        return tmin + margin, tmax - margin
    return tmin, tmax


def _as_run(
    name: str,
    data: Recording,
    classes: Classes,
    sfreq: float,
    seconds: float,
    log: Log,
) -> Run:
    """Find the cues of trials that last some seconds, and count each trial once."""
    if not isinstance(data, BaseRaw):
        used = np.array([text in classes.label_of_event for text in event_names(data)])
        raw, cues = _cleaning.join_trials(data, classes, sfreq)
        onsets = trial_onsets(data)[used]
        kept = distinct_trials(np.array([c.label for c in cues]), onsets, seconds)
        if not kept.all():
            log.warnings.append(
                f"{name}: left out {np.sum(~kept)} trials that overlap an earlier one "
                "of their class, so that no sample counts twice."
            )
        return Run(raw, [*compress(cues, kept)], onsets[kept], is_continuous=False)
    timeline = Timeline(data, classes, trial_duration=seconds)
    cues = timeline.cues
    for one, other in pairwise(cues):
        if one.start == other.start:
            raise ValueError(
                f"{name}: the classes {one.label!r} and {other.label!r} share a cue. "
                f"The events are {listing(Counter(event_names(data)))}; choose others "
                "with the events option."
            )
    if timeline.n_repeats:
        log.warnings.append(
            f"{name}: {timeline.n_repeats} cues repeat the one before them within its "
            "trial, and were not counted again."
        )
    # Only joins and bad spans stay, so a task called "bad hand" is not taken for one.
    events = [
        name in classes.label_of_event or is_event(name) for name in event_names(data)
    ]
    data.annotations.delete(np.flatnonzero(events))
    starts = np.array([cue.start for cue in cues])
    return Run(data, cues, starts / data.info["sfreq"], is_continuous=True)


def _require_enough(
    counts: Counter[str], classes: Classes, runs: dict[str, Run], window: Any
) -> None:
    if min(counts[name] for name in classes.labels) < FEWEST_TRIALS:
        cued = Counter(cue.label for run in runs.values() for cue in run.cues)
        sizes = [f"{n!r} has {counts[n]} of its {cued[n]}" for n in classes.labels]
        remedy = (
            "The others are in bad spans, lost too many samples or run off the file; "
            "check tmin and tmax"
        )
        remedy = "Record more trials" if counts == cued else remedy
        raise ValueError(
            f"There is too little to score: each class needs {FEWEST_TRIALS} whole "
            f"trials from {window[0]:g} to {window[1]:g} s, and {', '.join(sizes)}. "
            f"{remedy}."
        )


def _count_trials(
    n_kept: int,
    n_too_filled: int,
    runs: dict[str, Run],
    tmin: float,
    tmax: float,
    log: Log,
) -> None:
    n_lost = sum(len(run.cues) for run in runs.values()) - n_kept
    why = "were in bad spans or ran off a file"
    if n_too_filled:
        why = (
            "were in bad spans, ran off a file, or had over "
            f"{LARGEST_FILLED_SHARE:.0%} of their samples filled in ({n_too_filled})"
        )
    log.steps.append(
        f"Cut {n_kept} trials from {tmin:g} to {tmax:g} s after their cues; {n_lost} "
        f"more {why}."
    )
    spans = [span for run in runs.values() for span in annotated_spans(run.raw)]
    if n_rejected := sum(text == REJECTED for _, _, text in spans):
        log.steps.append(f"Left out {n_rejected} trial(s) marked 1023, rejected.")
    if n_lost > 0.1 * (n_kept + n_lost):
        log.warnings.append(
            f"Left out {n_lost} of {n_kept + n_lost} trials, which {why}."
        )
    n_mixed = 0
    for run in runs.values():
        labels = np.array([cue.label for cue in run.cues])
        n_mixed += np.sum(
            (labels[1:] != labels[:-1]) & (np.diff(run.onsets) < tmax - tmin)
        )
    if n_mixed > 0.1 * n_kept:
        log.warnings.append(
            f"{n_mixed} trials overlap one of another class, so some events may not be "
            "tasks. Choose the classes with the events option."
        )


def plain_info(source: mne.Info, names: list[str], sfreq: float) -> mne.Info:
    """Keep of some EEG channels only their names and positions."""
    info = mne.create_info(names, sfreq, "eeg")
    for name, channel in zip(names, info["chs"], strict=True):
        channel["loc"] = source["chs"][source.ch_names.index(name)]["loc"].copy()
    return info


def as_epochs(x: Array, info: mne.Info, labels: Array, tmin: float) -> mne.BaseEpochs:
    """Wrap trials, without a copy."""
    classes, codes = np.unique(labels, return_inverse=True)
    events = np.c_[np.arange(len(codes)) * x.shape[-1], 0 * codes, codes + 1]
    ids = {name: k for k, name in enumerate(classes.tolist(), start=1)}
    return mne.EpochsArray(x, info, events, tmin, ids, verbose=False)


def hand_channels(info: mne.Info) -> list[str]:
    """Return C3 and C4, or the two channels that come closest."""
    hands = [name for name in ("C3", "C4") if name in info.ch_names]
    return [*dict.fromkeys(hands + pick_region(info, "central") + info.ch_names)][:2]


def at_hands(
    x: Array | TrialViews, info: mne.Info, labels: Array, tmin: float
) -> mne.BaseEpochs:
    """Copy the trials at the `hand_channels`."""
    picks = [*map(info.ch_names.index, hand_channels(info))]
    return as_epochs(x[:, picks], mne.pick_info(info, picks), labels, tmin)


def around_cues(
    trials: list[Array], info: mne.Info, labels: Array, tmin: float, log: Log
) -> AroundCues:
    """Measure the ERD in trials that begin with their baselines."""
    # One electrode's pop would outweigh all other trials in a mean of power.
    peaks = np.array([np.abs(np.diff(trial)).max(axis=-1) for trial in trials])
    excess = (peaks / np.maximum(np.median(peaks, axis=0), 1e-300)).max(axis=1)
    spoilt = excess > max(_POP_RATIO, np.quantile(excess, 0.75))
    if spoilt.any():
        log.steps.append(
            f"Left {spoilt.sum()} trial(s) with sharp artifacts out of the ERD, "
            "but not out of the scores."
        )
    trials, labels = [trials[k] for k in np.flatnonzero(~spoilt)], labels[~spoilt]
    decim = ceil(info["sfreq"] / 20)

    def erds(rows: Array) -> Any:
        x = np.array([trials[k] for k in rows])
        epochs = as_epochs(x, info, labels[rows], tmin)
        return compute_erds(epochs, baseline=BASELINE, decim=decim)

    return AroundCues(
        {k: erds(np.flatnonzero(labels == k)) for k in np.unique(labels).tolist()},
        at_hands(TrialViews(trials), info, labels, tmin),
    )
