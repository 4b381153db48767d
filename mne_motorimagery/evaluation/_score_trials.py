"""Scoring a fitted classifier of trials on new recordings."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self

import mne
import numpy as np
from mne.io import BaseRaw
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._inputs.classes import HANDS, Classes, LabelsLike, counted, meanings_of
from .._inputs.conditions import event_names
from .._inputs.docs import fill_doc
from .._inputs.estimator import TrialEstimator
from .._inputs.nesting import class_scores, steps_in
from .._inputs.params import as_list, warn
from .._inputs.picks import Picks, match_names, resolve_picks
from .._inputs.preparation import Preparation, check_window
from .._inputs.signals import check_same_rate
from .._inputs.timeline import Timeline
from ..decoding._base import TrialClassifier
from ..decoding._population import as_population
from ..decoding._pretrained import PretrainedClassifier
from ..dsp._common import Array
from ..io._request import Recording, Request
from ..io._runs import Log, choose_classes, naming_lost_cues, read_runs
from ._folds import single_fold
from ._leaks import (
    Probe,
    distinct_trials,
    file_name,
    refuse_shared_trials,
    shipped_people,
    trial_onsets,
)
from ._scores import check_design, score_folds


@fill_doc
def score_trials(
    classifier: Any,
    recordings: Any,
    *,
    events: LabelsLike = None,
    channels: Sequence[str] | Mapping[str, str] | None = None,
    sfreq: float | None = None,
    unit: str | None = None,
    stream_name: str | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
) -> Bunch:
    """Score a fitted classifier on the cued trials of new recordings, beside chance.

    If the classifier is this package's or begins with one of its steps, the trials are
    cut, filtered and referenced as the Epochs in ``fit`` were. Any other model, and one
    that was fitted to an array, gets an array of trials x channels x times as recorded,
    so filter the recordings as you did for ``fit``. The classifier learns nothing. This
    is what ``detect --events`` does with one.

    Parameters
    ----------
    classifier : estimator
        Any fitted scikit-learn classifier of trials, as from :func:`read_decoder`.
    recordings : list | path-like | Raw | Epochs
        Recordings that it has not learnt from. Only this package's classifiers can
        tell, and warn, if it has.
    %(study_options)s
    tmin, tmax : float | None
        The trial, in seconds after the cue. By default that of the Epochs in ``fit``,
        if the classifier knows it, and otherwise 0.5 to 3.5 s.
    picks : str | list | None
        The channels in the order of ``fit``, for a model that does not know their
        names. By default the first recording's EEG channels, bad ones included.

    Returns
    -------
    sklearn.utils.Bunch
        ``n_trials``; the share ``correct`` and its ``chance_correct``; ``roc_auc``,
        its chance level (95%) in ``chance_limit``, and its ``p_value``; and
        ``answers``, with Annotations of the predicted classes for each recording.

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> old, new = (mi.simulate_recording(random_state=k, effect=0.7) for k in (0, 1))
    >>> hands = ["left", "right"]
    >>> epochs = mne.Epochs(old, None, hands, 0.5, 3.5, None, verbose=False)
    >>> model = mi.PretrainedClassifier().fit(epochs)
    >>> scores = mi.score_trials(model, new, events=hands)
    >>> scores.roc_auc > scores.chance_limit
    True
    """
    if hasattr(classifier, "detect") or not hasattr(classifier, "predict"):
        raise TypeError(
            f"score_trials takes a classifier of trials, not "
            f"{type(classifier).__name__}. For a decoder, use score_commands."
        )
    check_is_fitted(classifier)
    if not hasattr(classifier, "classes_"):
        raise TypeError(
            f"{type(classifier).__name__} has no classes_. Give a classifier."
        )
    log, request = Log(), Request(channels, sfreq, unit, events, stream_name)
    runs, _ = read_runs({"": as_list(recordings)}, request, log)
    with naming_lost_cues(log):
        cued = choose_classes(runs, events, log)
    model = _Model.of(classifier, next(iter(runs.values())).info, tmin, tmax, picks)
    codes = [_index_in(model.classes, cued, k) for k in range(len(cued))]
    code_of = dict(zip(cued.labels, codes, strict=True))
    titles = dict(enumerate(classifier.classes_)) | {k: n for n, k in code_of.items()}
    truths, scores, answers, probes = [], [], [], {}
    with mne.use_log_level("error"):
        for name, data in runs.items():
            model.preparation.apply(data, model.channels)
            trials, labels, onsets = _cut(model.preparation, data, cued, name)
            scores.append(model.answer(trials, name, log))
            probes[name] = _check_unseen(model, trials, name, file_name(data), log)
            truths.append([code_of[label] for label in labels])
            said = [str(titles[k]) for k in scores[-1].argmax(axis=1)]
            seconds = trials.tmax - trials.tmin
            answers.append(mne.Annotations(onsets + trials.tmin, seconds, said))
    refuse_shared_trials(probes, [], len(trials.times), model.sfreq, moved=False)
    run_of = np.repeat([*runs], [*map(len, truths)])
    result = _scored(np.concatenate(truths), np.vstack(scores), run_of, log)
    log.warn()
    return Bunch(**result, answers=answers)


@dataclass
class _Model:
    """A fitted classifier, with what is known of the trials that it takes.

    ``channels`` are all that it is given, and ``used`` those that it reads.
    """

    classifier: Any
    classes: Classes
    preparation: Preparation
    channels: list[str]
    used: list[str]
    sfreq: float
    takes_epochs: bool

    @classmethod
    def of(
        cls, classifier: Any, info: mne.Info, tmin: Any, tmax: Any, picks: Picks
    ) -> Self:
        is_ours = isinstance(classifier, TrialClassifier)
        inner = steps_in(
            getattr(classifier, "best_estimator_", classifier), TrialEstimator
        )
        first = next((step for step in inner if hasattr(step, "input_names_")), None)
        preparation = first._preparation if first else Preparation()
        start, end = preparation.window
        window = check_window(
            start if tmin is None else tmin, end if tmax is None else tmax
        )
        if first and first.input_is_named_:
            channels, used = first.input_names_, first.ch_names_
        else:
            chosen = mne.pick_types(info, eeg=True, exclude=())
            if picks is not None:
                chosen = resolve_picks(picks, info.ch_names, info)
            channels = used = [info.ch_names[k] for k in chosen]
        return cls(
            classifier,
            classifier._classes if is_ours else _classes_by_label(classifier.classes_),
            replace(preparation, window=window),
            channels,
            used,
            (first and first.sfreq_) or info["sfreq"],
            bool(first and first.input_is_named_ and (is_ours or preparation.band)),
        )

    def answer(self, trials: mne.BaseEpochs, name: str, log: Log) -> Array:
        """Return trials x classes."""
        labels = self.classifier.classes_
        if self.takes_epochs:
            return class_scores(self.classifier, trials, labels, normalise=True)
        check_same_rate(trials.info["sfreq"], self.sfreq)
        picks = match_names(self.channels, trials.ch_names)
        if bads := {trials.ch_names[k] for k in picks} & {*trials.info["bads"]}:
            log.warnings.append(f"{name}: the model gets the bad {sorted(bads)} too.")
        x = trials.get_data(picks)
        try:
            return class_scores(self.classifier, x, labels, normalise=True)
        except (ValueError, IndexError) as error:
            raise ValueError(
                f"{name}: the model could not answer trials of {len(picks)} channels "
                f"and {x.shape[-1]} samples ({error}). Give picks, tmin and tmax as "
                "they were in fit."
            ) from error


def _classes_by_label(labels: Array) -> Classes:
    meanings = meanings_of(dict.fromkeys(np.asarray(labels).tolist(), ()), HANDS)
    return Classes.of(counted(meanings, HANDS))


def _check_unseen(
    model: _Model, trials: mne.BaseEpochs, name: str, file: str, log: Log
) -> Probe:
    """Warn of trials or a subject that were learnt from; return the trials' probe."""
    classifier, picks = model.classifier, match_names(model.used, trials.ch_names)
    x = trials.get_data(picks)
    if isinstance(classifier, TrialClassifier) and (
        n_seen := classifier._count_seen(x)
    ):
        log.warnings.append(
            f"{name}: {n_seen} of its trials were in fit, so the score is too good. "
            "Score recordings that the classifier has not learnt from."
        )
    if isinstance(classifier, PretrainedClassifier):
        people = shipped_people([file], x, mne.pick_info(trials.info, picks))
        # A fitted classifier works on without the population's file.
        with suppress(FileNotFoundError):
            for person in people & {*as_population(classifier.population).people}:
                log.warnings.append(
                    f"{name} seems to be of {person}, who is in the classifier's "
                    "population, so the score is too good. Fit with "
                    f"population=read_population().without({person!r})."
                )
    return Probe.of_trials(x)


def _index_in(fitted: Classes, cued: Classes, k: int) -> int:
    """Find a cued class among the classifier's, or else by the events that fit saw."""
    label, events = cued.labels[k], cued.events[k]
    for index in (fitted.find(label, cued.meanings[k]), fitted.find_events([label])):
        if index is not None:
            return index
    if (index := fitted.find_events(events)) is None:
        raise ValueError(
            f"The class {label!r} is none of the classifier's, {[*fitted.labels]}. Say "
            f"which is which with the events option, as in T1={fitted.labels[0]}."
        )
    warn(
        f"The classifier has no class {label!r}, so {sorted(events)} is scored as its "
        f"class {fitted.labels[index]!r}, as in fit. If the cues have changed since, "
        "name its classes in the events option."
    )
    return index


def _cut(
    preparation: Preparation, data: Recording, classes: Classes, name: str
) -> tuple[mne.BaseEpochs, list[Any], Array]:
    """Return a recording's whole trials, their labels and their cues' seconds."""
    (tmin, tmax), sfreq = preparation.window, data.info["sfreq"]
    if not isinstance(data, BaseRaw):
        label_of = classes.label_of_event
        data = data[np.isin(event_names(data), [*label_of])]
        labels = np.array([label_of[event] for event in event_names(data)])
        kept = distinct_trials(labels, trial_onsets(data), tmax - tmin)
        if not kept.all():
            warn(f"{name}: left out {np.sum(~kept)} trials that overlap others.")
        data = data[kept].crop(tmin, tmax)
        return data, labels[kept].tolist(), data.events[:, 0] / sfreq
    cues = Timeline(data, classes, trial_duration=tmax - tmin).cues
    samples = np.array([cue.start for cue in cues])
    x, _, kept = preparation.cut(data, samples)
    if n_filled := preparation.too_much_filled(data, samples).sum():
        warn(f"{name}: left out {n_filled} trials that lost too many samples.")
    if not x:
        raise ValueError(f"{name} holds no whole trial of these events. Leave it out.")
    trials = mne.EpochsArray(np.array(x), data.info, tmin=round(tmin * sfreq) / sfreq)
    return trials, [cue.label for cue in compress(cues, kept)], samples[kept] / sfreq


def _scored(truth: Array, scores: Array, runs: Array, log: Log) -> dict[str, Any]:
    if len(present := np.unique(truth)) < 2:
        raise ValueError("The whole trials are all of one class. Give more recordings.")
    folds = single_fold(np.arange(len(truth)))
    design = check_design(truth, runs, folds, log)
    score = score_folds(truth, folds, [scores[:, present]], False, scores[:, 0], design)
    said = scores.argmax(axis=1)
    by_chance = sum(np.mean(said == k) * np.mean(truth == k) for k in present)
    return {
        "n_trials": len(truth),
        "correct": float(np.mean(said == truth)),
        "chance_correct": float(by_chance),
        "roc_auc": score.mean_auc,
        "chance_limit": score.chance_limit,
        "p_value": score.p_value,
    }
