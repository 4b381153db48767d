"""From recordings to labelled trials and folds."""

from collections import Counter
from dataclasses import dataclass, field

import mne
import numpy as np
from mne.io import BaseRaw
from numpy.typing import NDArray

import mne_motorimagery as mi

_N_BLOCKS = 5
_FEWEST_TRIALS = 4
_FEWEST_FOR_AVERAGE = 8
_MOST_CLASSES_UNASKED = 12
NOT_EVENTS = ("bad", "edge", "boundary", "new segment")
REST_NAMES = ("rest", "t0")


@dataclass
class Study:
    """Recordings at each stage, their trials, and what was done to them."""

    recorded: dict[str, BaseRaw]
    classes: dict[str, str] = field(default_factory=dict)
    steps: list[str] = field(default_factory=list)
    eog_example: tuple[BaseRaw, BaseRaw] | None = None
    epochs: mne.BaseEpochs = field(init=False)
    narrow: NDArray = field(init=False)
    labels: NDArray = field(init=False)
    folds: list[tuple[NDArray, NDArray]] = field(init=False)
    fold_kind: str = field(init=False)


def prepare(
    recordings: dict[str, BaseRaw],
    events: dict[str, str] | None,
    tmin: float,
    tmax: float,
) -> Study:
    """Clean standardised recordings, and cut them into trials and folds."""
    if not tmin < tmax:
        raise ValueError(f"--tmin {tmin:g} is not before --tmax {tmax:g}. Swap them.")
    study = Study(recordings)
    for name, raw in recordings.items():
        _annotate_triggers(name, raw, events, study)
    study.classes = _choose_classes(study, events)
    channels = _shared_channels(study)
    sfreq = min(raw.info["sfreq"] for raw in recordings.values())
    study.steps.append("High-passed the EEG and any EOG at 1 Hz.")
    codes = {name: k for k, name in enumerate(dict.fromkeys(study.classes.values()), 1)}
    broad, narrow = [], []
    for name, raw in recordings.items():
        clean = _clean(name, raw, channels, sfreq, study)
        broad.append(_cut(name, clean, study, codes, tmin, tmax))
        clean.filter(8, min(32, 0.45 * sfreq))
        narrow.append(_cut(name, clean, study, codes, tmin, tmax).get_data())
    if len(channels) >= _FEWEST_FOR_AVERAGE:
        study.steps.append("Took the average reference.")
    study.narrow = np.concatenate(narrow)
    study.epochs = mne.concatenate_epochs(broad, on_mismatch="ignore", verbose="error")
    study.labels = np.array(list(codes))[study.epochs.events[:, 2] - 1]
    counts = Counter(study.labels.tolist())
    if scarce := [name for name in codes if counts[name] < _FEWEST_TRIALS]:
        raise ValueError(
            f"The class(es) {scarce} have fewer than {_FEWEST_TRIALS} whole trials. "
            "Choose other --events, or a shorter --tmin to --tmax."
        )
    marked = sum(len(_trial_events(raw, study, codes)) for raw in recordings.values())
    study.steps.append(
        f"Cut {len(study.labels)} trials from {tmin:g} to {tmax:g} s after their cues; "
        f"{marked - len(study.labels)} more were in bad spans or ran off a file."
    )
    _make_folds(study, broad)
    return study


def _events_in(raw: BaseRaw) -> list[str]:
    texts = map(str, raw.annotations.description)
    return [text for text in texts if not text.lower().startswith(NOT_EVENTS)]


def _annotate_triggers(
    name: str, raw: BaseRaw, wanted: dict[str, str] | None, study: Study
) -> None:
    """Add a trigger channel's codes as annotations, unless those there will do."""
    counts = Counter(_events_in(raw))
    enough = sum(count >= _FEWEST_TRIALS for count in counts.values()) >= 2
    triggers = [raw.ch_names[k] for k in mne.pick_types(raw.info, stim=True)]
    if ({*wanted} <= {*counts} if wanted else enough) or not triggers:
        return
    found = {
        channel: mne.find_events(
            raw,
            channel,
            consecutive=True,
            shortest_event=1,
            # The upper bits of BioSemi's status channel describe the amplifier.
            mask=0xFFFF if channel == "Status" else None,
        )
        for channel in triggers
    }
    channel = max(found, key=lambda key: len(found[key]))
    if len(events := found[channel]):
        onsets = events[:, 0] / raw.info["sfreq"]
        raw.annotations.append(onsets, np.zeros(len(onsets)), events[:, 2].astype(str))
        study.steps.append(f"{name}: took events from the trigger channel {channel}.")


def _choose_classes(study: Study, wanted: dict[str, str] | None) -> dict[str, str]:
    counts: Counter[str] = Counter()
    for name, raw in study.recorded.items():
        if not (own := _events_in(raw)):
            raise ValueError(
                f"{name}: no events. Trials need annotations or a trigger channel."
            )
        counts.update(own)
    listing = ", ".join(f"{text!r} ({n})" for text, n in counts.most_common(12))
    if wanted is None:
        wanted = {
            text: text for text in sorted(counts) if counts[text] >= _FEWEST_TRIALS
        }
        if len(wanted) > _MOST_CLASSES_UNASKED:
            raise ValueError(
                f"There are {len(wanted)} kinds of event, too many to be the classes. "
                f"Choose some with --events; the commonest are {listing}."
            )
        if rare := len(counts) - len(wanted):
            study.steps.append(f"Left out {rare} kind(s) of event that are too rare.")
    if missing := [text for text in wanted if text not in counts]:
        raise ValueError(f"No event is called {missing}. Use --events with: {listing}.")
    if len({*wanted.values()}) < 2:
        raise ValueError(
            f"Scoring needs two classes of {_FEWEST_TRIALS} or more trials. The events "
            f"are {listing}; choose or merge them with --events."
        )
    return wanted


def _shared_channels(study: Study) -> list[str]:
    """Return the EEG channels that are good, and not flat, in every recording."""
    usable = []
    seen: dict[str, None] = {}
    for raw in study.recorded.values():
        names = [
            raw.ch_names[k] for k in mne.pick_types(raw.info, eeg=True, exclude=())
        ]
        seen |= dict.fromkeys(names)
        good = [name for name in names if name not in raw.info["bads"]]
        usable.append({name for name in good if np.ptp(raw.get_data([name])) != 0})
    shared = [name for name in seen if all(name in own for own in usable)]
    if not shared:
        raise ValueError(
            "No good EEG channel is in every file. Analyse them one by one."
        )
    study.steps.append(f"Standardised the channels, and used {', '.join(shared)}.")
    if dropped := [name for name in seen if name not in shared]:
        study.steps.append(
            f"Left out {', '.join(dropped)}: bad, flat or not in every file."
        )
    return shared


def _clean(
    name: str, raw: BaseRaw, channels: list[str], sfreq: float, study: Study
) -> BaseRaw:
    eog = [raw.ch_names[k] for k in mne.pick_types(raw.info, eog=True)]
    clean = raw.copy().pick(channels + eog)
    finite = np.isfinite(clean.get_data()).all(axis=1)
    if not finite.all():
        raise ValueError(
            f"{name}: channel {clean.ch_names[finite.argmin()]!r} holds NaN or "
            "infinity. Repair it, or mark it bad."
        )
    if clean.info["sfreq"] != sfreq:
        study.steps.append(f"{name}: resampled to {sfreq:g} Hz.")
        clean.resample(sfreq)
    clean.filter(1, None, picks="all")
    if eog:
        remover = mi.EOGGramSchmidt()
        before, clean = clean, remover.fit_transform(clean)
        study.eog_example = study.eog_example or (before, clean.copy())
        used = " and ".join(" minus ".join(names) for names in remover.references_)
        study.steps.append(
            f"{name}: removed eye artifacts (Gram-Schmidt, 3 s windows) with {used}."
        )
    else:
        study.steps.append(f"{name}: no EOG channel, so eye artifacts were left in.")
    clean.pick(channels)
    return clean.set_eeg_reference() if len(channels) >= _FEWEST_FOR_AVERAGE else clean


def _trial_events(raw: BaseRaw, study: Study, codes: dict[str, int]) -> NDArray:
    own = {
        text: codes[study.classes[text]]
        for text in {*_events_in(raw)} & {*study.classes}
    }
    return mne.events_from_annotations(raw, own)[0] if own else np.empty((0, 3), int)


def _cut(
    name: str,
    raw: BaseRaw,
    study: Study,
    codes: dict[str, int],
    tmin: float,
    tmax: float,
) -> mne.BaseEpochs:
    events = np.unique(_trial_events(raw, study, codes), axis=0)
    if len(np.unique(events[:, 0])) < len(events):
        raise ValueError(
            f"{name}: two classes share a cue. Choose others with --events."
        )
    if len(events):
        epochs = mne.Epochs(
            raw, events, codes, tmin, tmax, None, preload=True, on_missing="ignore"
        )
        if len(epochs):
            return epochs
    raise ValueError(
        f"{name}: no whole trial of {list(study.classes)} from {tmin:g} to {tmax:g} s. "
        "Leave the file out, or change --events, --tmin or --tmax."
    )


def _make_folds(study: Study, parts: list[mne.BaseEpochs]) -> None:
    """Hold out whole files, or contiguous blocks of the only one."""
    order = np.arange(len(study.labels))
    if len(parts) > 1:
        tests = np.split(order, np.cumsum([len(part) for part in parts])[:-1])
        trains = [np.setdiff1d(order, test) for test in tests]
        study.fold_kind = "whole files"
    else:
        n_blocks = min(_N_BLOCKS, max(2, len(order) // (3 * len({*study.labels}))))
        tests = np.array_split(order, n_blocks)
        cues, length = parts[0].events[:, 0], len(parts[0].times)
        # A trial that shares samples with the block is not trained on.
        trains = [
            order[(cues <= cues[test[0]] - length) | (cues >= cues[test[-1]] + length)]
            for test in tests
        ]
        study.fold_kind = "contiguous blocks"
    study.folds = [
        (train, test)
        for train, test in zip(trains, tests, strict=True)
        if {*study.labels[train]} == {*study.labels} and len({*study.labels[test]}) > 1
    ]
    if len(study.folds) < 2:
        raise ValueError(
            f"The classes are not mixed within the {study.fold_kind}, so a score could "
            "not tell the class from the time of recording. Use interleaved classes."
        )
    if unscored := len(tests) - len(study.folds):
        study.steps.append(f"Did not score {unscored} fold(s) that lack a class.")
