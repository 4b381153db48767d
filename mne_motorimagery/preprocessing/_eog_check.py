"""How much of a blink is left after cleaning."""

import logging
from itertools import islice
from typing import NamedTuple

import mne
import numpy as np

from .._inputs.params import warn
from .._inputs.picks import find_channels
from .._inputs.signals import Signals
from .._inputs.work import Verbose, is_verbose
from ..dsp import blinks
from ..dsp._common import Array
from ._eog_blinks import LEAST_BLINKS, find_peaks, frontal, good_parts

# Shares of a blink: about the EEG that averaging leaves, and plainly visible.
LITTLE, _MUCH = 0.15, 0.3
_HALF_WINDOW_SECONDS = 0.25
# About four minutes are enough, and keep the cost from growing.
_MOST_PARTS = 4


class BlinkLeft(NamedTuple):
    """The median blink from 1 to 8 Hz, in volts, at the channel where it is largest."""

    before: float
    after: float
    channel: str
    n_blinks: int

    @property
    def share(self) -> float:
        """What is left, from 0 for nothing."""
        return self.after / self.before

    def __str__(self) -> str:
        return (
            f"{self.share:.0%} of a blink is left at {self.channel} "
            f"({1e6 * self.after:.0f} of {1e6 * self.before:.0f} \u00b5V, in the "
            f"median of {self.n_blinks})"
        )


def measure_blink(
    before: Signals, after: Signals, cleaned: list[str]
) -> BlinkLeft | None:
    """Compare two versions of a signal, if it shows blinks at a ``cleaned`` channel."""
    sfreq, info = before.sfreq or 0, before.info
    longest = max((stop - start for start, stop in before.good_spans), default=0)
    if info is None or sfreq <= 2 * blinks.BAND[1] or longest < sfreq:
        return None
    eeg = mne.pick_types(info, eeg=True).tolist()
    front = frontal([before.names[k] for k in eeg])
    changed = find_channels(cleaned, before.names).values()
    rows = [k for k, near in zip(eeg, front, strict=True) if near and k in changed]
    if not rows or front.all():
        return None
    # Trials come in small parts, so all of them are looked at.
    parts = islice(good_parts(before, eeg), None if before.raw is None else _MOST_PARTS)
    peaks = find_peaks(parts, front, sfreq)
    old, new = (_around(peaks, own, rows) for own in (before, after))
    if (count := len(old)) < LEAST_BLINKS:
        return None
    old, new = (np.abs(np.median(own, axis=0)).max(axis=-1) for own in (old, new))
    best = old.argmax()
    return BlinkLeft(old[best], new[best], before.names[rows[best]], count)


def tell(blink: BlinkLeft | None, is_best_method: bool, verbose: Verbose) -> None:
    """Log what is left, and warn with a remedy if that is much."""
    if blink and is_verbose(verbose):
        logging.getLogger("mne").info(f"Removed eye artifacts: {blink}.")
    if blink and blink.share > _MUCH:
        remedy = "Use method='auto', or eog='auto' in a study."
        if is_best_method:
            remedy = "High-pass first, record at Fp1 and Fp2, or use MNE's ICA."
        warn(f"Eye artifacts were poorly removed: {blink}. {remedy}")


def _around(peaks: list[Array], signals: Signals, rows: list[int]) -> Array:
    """Cut blinks x rows x times, from the parts in which the peaks were found."""
    sfreq, found = signals.sfreq or 0, []
    half = round(_HALF_WINDOW_SECONDS * sfreq)
    for mask, x in zip(peaks, good_parts(signals, rows), strict=False):
        slow = blinks.band_pass(x, sfreq)
        slow = np.pad(slow, [(0, 0), (0, 0), (half, half)])
        found += [slow[k, :, at : at + 2 * half + 1] for k, at in np.argwhere(mask)]
    return np.array(found)
