"""From one person's recordings to labelled trials and folds."""

from collections import Counter
from dataclasses import dataclass

import mne
import numpy as np
from mne.io import BaseRaw

from .._inputs.spans import annotated_spans, continuous_spans
from ..dsp import repeats
from ..dsp._common import Array
from ..io._events import FEWEST_TRIALS
from ..io._joins import REJECTED
from ..io._request import Recording
from . import _cleaning
from ._classes import Cue, choose_classes, names_in, take_cues
from ._folds import Cuts, Fold, make_folds, refuse_shared_trials, trial_onsets
from ._runs import Account

_SHORTEST_SECONDS = 0.5


@dataclass
class Run:
    """A recording as it was read, with its tasks. Trials are laid end to end."""

    raw: BaseRaw
    cues: list[Cue]
    onsets: Array
    is_continuous: bool


@dataclass
class Trials:
    """A person's cleaned trials; ``narrow`` is the same from 8 to 32 Hz."""

    runs: dict[str, Run]
    epochs: mne.BaseEpochs
    narrow: Array
    labels: Array
    folds: list[Fold]
    fold_kind: str
    eog_example: tuple[BaseRaw, BaseRaw] | None


def prepare(
    recordings: dict[str, Recording],
    events: dict[str, str] | None,
    tmin: float,
    tmax: float,
    account: Account,
) -> Trials:
    """Clean tidied recordings, which are taken over, and cut trials and folds."""
    classes = choose_classes(recordings, events, account)
    recordings = _with_something_to_score(recordings, classes, account)
    sfreq = min(data.info["sfreq"] for data in recordings.values())
    tmin, tmax = _within_epochs(recordings, tmin, tmax, account)
    runs = {n: _as_run(n, data, classes, sfreq) for n, data in recordings.items()}
    channels = _cleaning.shared_channels({n: r.raw for n, r in runs.items()}, account)
    account.steps.append("High-passed the EEG and any EOG at 1 Hz.")
    offsets = np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1)
    broad, narrow, labels, onsets, eog_example = {}, [], [], [], None
    cuts = {}
    for name, run in runs.items():
        raw, before = _cleaning.clean(name, run.raw, channels, sfreq, account)
        if before is not None and eog_example is None:
            eog_example = before, raw.copy()
        raw.pick(channels)
        scale = sfreq / run.raw.info["sfreq"]
        samples = np.round([cue.start * scale for cue in run.cues]).astype(int)
        kept = _whole(raw, samples + offsets[0], samples + offsets[-1] + 1)
        if not kept.any():
            account.warnings.append(f"Skipped {name}: it holds no whole trial.")
            continue
        windows = samples[kept, np.newaxis] + offsets
        cuts[name] = Cuts(repeats.probes(raw.get_data()), windows[:, 0])
        broad[name] = raw.get_data()[:, windows].swapaxes(0, 1)
        passed = _cleaning.band_passed(raw, 8, min(32, 0.45 * sfreq))
        narrow.append(passed[:, windows].swapaxes(0, 1))
        labels += [cue.name for cue, keep in zip(run.cues, kept, strict=True) if keep]
        onsets.append(run.onsets[kept])
    _require_enough(labels, classes, runs, tmin, tmax)
    data = [np.concatenate([*broad.values()]), np.concatenate(narrow)]
    if len(channels) >= _cleaning.FEWEST_FOR_AVERAGE:
        account.steps.append("Took the average reference.")
        for x in data:
            x -= x.mean(axis=1, keepdims=True)
    _count_trials(len(labels), runs, tmin, tmax, account)
    groups = np.repeat([*broad], [len(x) for x in broad.values()])
    seconds = (len(offsets) - 0.5) / sfreq
    folds, kind = make_folds(
        np.array(labels), groups, np.hstack(onsets), seconds, account
    )
    refuse_shared_trials(cuts, folds, len(offsets), sfreq)
    epochs = _as_epochs(data[0], raw.info, labels, classes, offsets[0] / sfreq)
    scored = {name: runs[name] for name in broad}
    return Trials(scored, epochs, data[1], np.array(labels), folds, kind, eog_example)


def _with_something_to_score(
    recordings: dict[str, Recording], classes: dict[str, str], account: Account
) -> dict[str, Recording]:
    kept, reasons = {}, []
    for name, data in recordings.items():
        if not len(mne.pick_types(data.info, eeg=True)):
            reasons.append(f"{name}: it has no good EEG channel.")
        elif not {*names_in(data)} & {*classes}:
            reasons.append(f"{name}: it has none of the events {[*classes]}.")
        else:
            kept[name] = data
    if not kept:
        raise ValueError(" ".join(reasons))
    account.warnings += [f"Skipped {reason}" for reason in reasons]
    return kept


def _within_epochs(
    recordings: dict[str, Recording], tmin: float, tmax: float, account: Account
) -> tuple[float, float]:
    """Shorten the trial to what files of trials hold."""
    for name, data in recordings.items():
        if isinstance(data, BaseRaw):
            if tmax - tmin > data.times[-1] and len(recordings) == 1:
                raise ValueError(
                    f"{name} is shorter than one trial. Check tmin and tmax."
                )
            continue
        start, end = max(tmin, data.tmin), min(tmax, data.tmax)
        if end - start < min(_SHORTEST_SECONDS, tmax - tmin):
            raise ValueError(
                f"{name} holds trials from {data.tmin:g} to {data.tmax:g} s. Choose a "
                "tmin and tmax within that."
            )
        if (tmax - tmin) - (end - start) > 2 / data.info["sfreq"]:
            account.warnings.append(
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


def _as_run(name: str, data: Recording, classes: dict[str, str], sfreq: float) -> Run:
    if not isinstance(data, BaseRaw):
        used = np.array([text in classes for text in names_in(data)])
        raw, cues = _cleaning.join_trials(data, classes, sfreq)
        return Run(raw, cues, trial_onsets(data)[used], is_continuous=False)
    cues = take_cues(data, classes)
    starts = np.array([cue.start for cue in cues])
    if len(np.unique(starts)) < len(starts):
        raise ValueError(
            f"{name}: two classes share a cue. Choose others with the events option."
        )
    return Run(data, cues, starts / data.info["sfreq"], is_continuous=True)


def _whole(raw: BaseRaw, starts: Array, stops: Array) -> Array:
    """Tell which trials lie within one good stretch."""
    spans = np.reshape(continuous_spans(raw, omit_bad=True), (-1, 2, 1))
    return np.sum((starts >= spans[:, 0]) & (stops <= spans[:, 1]), axis=0) > 0


def _require_enough(
    labels: list[str],
    classes: dict[str, str],
    runs: dict[str, Run],
    tmin: float,
    tmax: float,
) -> None:
    counts = Counter(labels)
    if min(counts[name] for name in classes.values()) < FEWEST_TRIALS:
        cued = Counter(cue.name for run in runs.values() for cue in run.cues)
        found = ", ".join(
            f"{name!r} has {counts[name]} of its {cued[name]}"
            for name in dict.fromkeys(classes.values())
        )
        remedy = "Record more trials"
        if counts != cued:
            remedy = (
                "The others are in bad spans or run off the file; check tmin and tmax"
            )
        raise ValueError(
            f"There is too little to score: each class needs {FEWEST_TRIALS} whole "
            f"trials from {tmin:g} to {tmax:g} s, and {found}. {remedy}."
        )


def _count_trials(
    n_kept: int, runs: dict[str, Run], tmin: float, tmax: float, account: Account
) -> None:
    n_lost = sum(len(run.cues) for run in runs.values()) - n_kept
    account.steps.append(
        f"Cut {n_kept} trials from {tmin:g} to {tmax:g} s after their cues; {n_lost} "
        "more were in bad spans or ran off a file."
    )
    spans = [span for run in runs.values() for span in annotated_spans(run.raw)]
    if n_rejected := sum(text == REJECTED for _, _, text in spans):
        account.steps.append(f"Left out {n_rejected} trial(s) marked 1023, rejected.")
    if n_lost > 0.1 * (n_kept + n_lost):
        account.warnings.append(
            f"Left out {n_lost} of {n_kept + n_lost} trials, which were in bad spans "
            "or ran off a file."
        )
    n_mixed = sum(
        first.name != second.name and later - earlier < tmax - tmin
        for run in runs.values()
        for first, second, earlier, later in zip(
            run.cues, run.cues[1:], run.onsets, run.onsets[1:], strict=False
        )
    )
    if n_mixed > 0.1 * n_kept:
        account.warnings.append(
            f"{n_mixed} trials overlap one of another class, so some events may not be "
            "tasks. Choose the classes with the events option."
        )


def _as_epochs(
    data: Array,
    source: mne.Info,
    labels: list[str],
    classes: dict[str, str],
    tmin: float,
) -> mne.BaseEpochs:
    info = mne.create_info(source.ch_names, source["sfreq"], "eeg")
    for channel, known in zip(info["chs"], source["chs"], strict=True):
        channel["loc"] = known["loc"].copy()
    codes = {name: k for k, name in enumerate(dict.fromkeys(classes.values()), 1)}
    events = np.zeros((len(labels), 3), int)
    events[:, 0] = np.arange(len(labels)) * data.shape[-1]
    events[:, 2] = [codes[name] for name in labels]
    return mne.EpochsArray(data, info, events, tmin, codes)
