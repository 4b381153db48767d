"""Folds that hold out whole recordings, or unbroken blocks of one."""

from itertools import combinations
from typing import NamedTuple

import mne
import numpy as np
from mne.io import BaseRaw

from .._inputs.spans import annotated_spans, is_event
from ..dsp import repeats
from ..dsp._common import Array
from ._runs import Account

_N_BLOCKS = 5


class Fold(NamedTuple):
    """The trials to learn from and to score, by position, and what is held out."""

    train: Array
    test: Array
    name: str


def make_folds(
    labels: Array,
    groups: Array,
    onsets: Array,
    seconds: float,
    kind: str,
    account: Account,
) -> tuple[list[Fold], str]:
    """Hold out each group, or each block of the only one; name the kind of fold."""
    order = np.arange(len(labels))
    if len(names := dict.fromkeys(groups.tolist())) > 1:
        folds = [
            Fold(order[groups != name], order[groups == name], name) for name in names
        ]
    else:
        n_blocks = min(_N_BLOCKS, max(2, len(order) // (3 * len({*labels}))))
        folds, kind = [], "contiguous blocks"
        blocks = np.array_split(np.argsort(onsets, kind="stable"), n_blocks)
        for k, test in enumerate(blocks, start=1):
            # A trial that shares samples with the block is not trained on.
            before, after = onsets[test[0]] - seconds, onsets[test[-1]] + seconds
            folds.append(
                Fold(order[(onsets < before) | (onsets > after)], test, f"block {k}")
            )
    usable = [
        fold
        for fold in folds
        if {*labels[fold.train]} == {*labels} and len({*labels[fold.test]}) > 1
    ]
    if len(usable) < 2:
        raise ValueError(
            f"The classes are not mixed within the {kind}, so a score could not tell "
            "the class from the time of recording. Use interleaved classes."
        )
    if unscored := len(folds) - len(usable):
        account.steps.append(f"Did not score {unscored} fold(s) that lack a class.")
    return usable, kind


class Cuts(NamedTuple):
    """A few channels of a recording, and the first sample of each trial in it."""

    probes: Array
    starts: Array


def refuse_shared_trials(
    runs: dict[str, Cuts],
    folds: list[Fold],
    length: int,
    sfreq: float,
    moved: bool = True,
) -> None:
    """Refuse data in which a held-out trial is also learnt from, however processed."""

    def spectra(cuts: Cuts, starts: Array) -> Array:
        return repeats.trial_spectra(cuts.probes, starts, length, sfreq)

    # A copy's cues may have been moved, so the time around its trials is searched too.
    shifts = np.round(length * np.linspace(-0.9, 0.9, 7)).astype(int) if moved else [0]
    names = [*runs]
    exact = {name: spectra(runs[name], runs[name].starts) for name in names[1:]}
    around = {
        name: spectra(runs[name], np.add.outer(runs[name].starts, shifts).ravel())
        for name in names[:-1]
    }
    for first, second in combinations(runs, 2):
        if count := repeats.count_repeats(exact[second], around[first]):
            raise ValueError(
                f"{second} repeats {count} trial(s) of {first}, which would put the "
                "same trials in training and test. Give each recording once, and of a "
                "split FIF file only the first part."
            )
    if len(runs) == 1:
        ((name, cuts),) = runs.items()
        for fold in folds:
            if repeats.count_repeats(
                *(spectra(cuts, cuts.starts[part]) for part in (fold.train, fold.test))
            ):
                raise ValueError(
                    f"{name} repeats its own trials, which would put them in training "
                    "and test. Was a run joined to itself?"
                )


def refuse_shared_recordings(raws: dict[str, BaseRaw]) -> None:
    """Refuse continuous recordings of one rate and cap that hold the same stretch."""
    first = next(iter(raws.values()))
    good = [
        {raw.ch_names[k] for k in mne.pick_types(raw.info, eeg=True)}
        for raw in raws.values()
    ]
    names, sfreq = sorted(set.intersection(*good)), first.info["sfreq"]
    length, cuts = round(3 * sfreq), {}
    for name, raw in raws.items():
        if names and raw.info["sfreq"] == sfreq:
            cues = [start for start, _, text in annotated_spans(raw) if is_event(text)]
            probes = np.diff(repeats.probes(raw.get_data(names)))
            cuts[name] = Cuts(probes, np.array(cues[:: 1 + len(cues) // 100], int))
    refuse_shared_trials(cuts, [], length, sfreq)


def trial_onsets(epochs: mne.BaseEpochs) -> Array:
    """Return when each trial was recorded, in seconds.

    Event times are often made up, so trials count as overlapping only if they do.
    """
    samples, length = epochs.events[:, 0], len(epochs.times)
    steps = np.diff(samples)
    if len(steps) and 0 < steps.min() < length - 8:
        k, step = int(steps.argmin()), steps.min()
        first, second = np.diff(epochs[k : k + 2].get_data("eeg"))
        ends, starts = first[:, step:], second[:, :-step]
        if np.sum(ends * starts) < 0.9 * np.linalg.norm(ends) * np.linalg.norm(starts):
            samples = np.arange(len(samples)) * (length + 1)
    return samples / epochs.info["sfreq"]
