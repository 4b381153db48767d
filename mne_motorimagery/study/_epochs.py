"""A study's trials as Epochs, and what its figures need of the time around the cues."""

from math import ceil
from typing import Any, NamedTuple

import mne
import numpy as np

from .._inputs.views import TrialViews
from ..channels._regions import pick_region
from ..dsp._common import Array
from ..features._erds import compute_erds
from ._runs import Account

# The wavelet smears the first moments after the cue back into the baseline.
BASELINE = None, -0.2
_POP_RATIO = 3.0


class AroundCues(NamedTuple):
    """Each class's ERD, and the trials with their baselines at the hand areas."""

    erds: dict[str, Any]
    at_hands: mne.BaseEpochs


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
    trials: list[Array], info: mne.Info, labels: Array, tmin: float, account: Account
) -> AroundCues:
    """Measure the ERD in trials that begin with their baselines."""
    # One electrode's pop would outweigh all other trials in a mean of power.
    peaks = np.array([np.abs(np.diff(trial)).max(axis=-1) for trial in trials])
    excess = (peaks / np.maximum(np.median(peaks, axis=0), 1e-300)).max(axis=1)
    spoilt = excess > max(_POP_RATIO, np.quantile(excess, 0.75))
    if spoilt.any():
        account.steps.append(
            f"Left {spoilt.sum()} trial(s) with sharp artifacts out of the ERD, "
            "but not out of the scores."
        )
    trials, labels = [trials[k] for k in np.flatnonzero(~spoilt)], labels[~spoilt]
    decim = ceil(info["sfreq"] / 20)

    def erds(own: Array) -> Any:
        x = np.array([trials[k] for k in own])
        epochs = as_epochs(x, info, labels[own], tmin)
        return compute_erds(epochs, baseline=BASELINE, decim=decim)

    return AroundCues(
        {k: erds(np.flatnonzero(labels == k)) for k in np.unique(labels).tolist()},
        at_hands(TrialViews(trials), info, labels, tmin),
    )
