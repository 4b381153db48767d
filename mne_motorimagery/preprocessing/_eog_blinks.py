"""Finding blinks in the EEG, to remove them without EOG and measure what is left."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import mne
import numpy as np

from .._inputs.params import warn
from .._inputs.picks import find_channels, match_names
from .._inputs.signals import Signals
from ..dsp import eog
from ..dsp._common import Array, slices
from ._eog_regression import good_channels

_LEAST_BLINKS = 5
_LOWEST_RATE = 2 * eog.BLINK_BAND[1]
_PART_SECONDS = 60
# To measure a blink, about four minutes are enough, and keep the cost from growing.
_MOST_PARTS = 4
_HALF_WINDOW_SECONDS = 0.25
# An unfiltered channel's offset is at least this share of its power, and this many
# times the share in a high-passed channel.
_LEAST_OFFSET, _OFFSET_RATIO = 0.005, 30
# The electrodes nearest the eyes, and the row that stands in where a cap has none.
_FRONTAL = (r"(FP|AF)[Z\d]", r"F[Z\d]")


class BlinkLeft(NamedTuple):
    """The median blink from 1 to 8 Hz, in volts, at the channel where it is largest."""

    before: float
    after: float
    channel: str
    n_blinks: int

    @property
    def share(self) -> float:
        """The share of the blink that is left, where 0 is none."""
        return self.after / self.before

    def __str__(self) -> str:
        return (
            f"{self.share:.0%} of a blink is left at {self.channel} "
            f"({1e6 * self.after:.0f} of {1e6 * self.before:.0f} \u00b5V, in the "
            f"median of {self.n_blinks})"
        )


class Blinks(NamedTuple):
    """The peaks in each part, the channel where they are largest, and that size."""

    peaks: list[Array]
    row: int
    size: float

    def left_in(self, after: Signals) -> BlinkLeft:
        """Measure the same blinks in a cleaned copy of the signal."""
        (size,) = _blink_sizes(self.peaks, after, [self.row])
        count = int(sum(mask.sum() for mask in self.peaks))
        return BlinkLeft(self.size, size, after.names[self.row], count)


def source_channels(signals: Signals) -> list[str]:
    """Name the channels that the reference is made of: all the good EEG."""
    if not (names := good_channels(signals.info, eeg=True)):
        raise ValueError(
            "veog='auto' needs good EEG channels with standard names. Give a Raw or "
            "Epochs, or pass info with an array."
        )
    return names


def learn_blinks(signals: Signals, names: list[str]) -> tuple[Array, Array, int]:
    """Return the spatial filter, the coefficients and the number of blinks.

    With too few blinks, the filter and the coefficients are zero.
    """
    sfreq, sources = signals.sfreq or 0, match_names(names, signals.names)
    if sfreq <= _LOWEST_RATE:
        raise ValueError(
            f"veog='auto' needs a sampling rate above {_LOWEST_RATE:g} Hz, not "
            f"{sfreq:g} Hz. Clean the data before resampling."
        )
    nothing = np.zeros(len(sources)), np.zeros((2, len(signals.picks)))
    front = _frontal(names)
    if front.all() or not front.any():
        warn(
            "veog='auto' needs both frontal electrodes (named like Fp1, AF3 or Fz) and "
            "others to tell blinks, so nothing is removed. If the cap has them, name "
            "them with standardize_montage."
        )
        return *nothing, 0
    peaks = eog.find_blinks(_good_parts(signals, sources), front, sfreq)
    count = int(sum(mask.sum() for mask in peaks))
    if count < _LEAST_BLINKS:
        warn(
            f"Found {count} blink(s), too few for veog='auto', which needs "
            f"{_LEAST_BLINKS}, so nothing is removed. Fit on a longer recording, in "
            "which blinks are positive at the forehead: not inverted, nor referenced "
            "there."
        )
        return *nothing, count
    channels = list(dict.fromkeys(sources + signals.picks))
    # The covariances inside the blinks and outside them.
    inside, outside = np.zeros((2, len(channels), len(channels)))
    squares = np.zeros((2, len(channels)))
    masks = [eog.during_blinks(mask, sfreq) for mask in peaks]
    for x, mask in zip(_good_parts(signals, channels), masks, strict=True):
        squares += eog.offset_and_power(x)
        samples = eog.blink_band(x, sfreq).swapaxes(0, 1)
        for total, chosen in ((inside, samples[:, mask]), (outside, samples[:, ~mask])):
            total += chosen @ chosen.T
    n = len(sources)
    if squares[0, :n].sum() > eog.MOST_OFFSET * squares[1, :n].sum():
        warn(
            "An offset dominates the EEG, so veog='auto' will spread offsets and slow "
            "drifts between channels. Use filter(1, None) first."
        )
    inside /= sum(mask.sum() for mask in masks)
    outside /= sum((~mask).sum() for mask in masks)
    weights = eog.blink_filter(inside[:n, :n], outside[:n, :n], 1.0 * front)
    pattern = inside[:, :n] @ weights / (weights @ inside[:n, :n] @ weights)
    # The reference gets the sign and size of the blink at the front.
    scale = pattern[:n][front].mean()
    slow = pattern[[channels.index(k) for k in signals.picks]] / scale
    # Above the cutoff the reference is mostly brain and muscle. Only next to the eyes
    # is the blink's sharp tip worth that price.
    fast = slow * np.isin(signals.picks, np.array(sources)[front])
    return weights * scale, np.array([slow, fast]), count


def locate_blinks(before: Signals, cleaned: list[str]) -> Blinks | None:
    """Find a signal's blinks, if it shows enough at a channel that is ``cleaned``."""
    sfreq, info = before.sfreq or 0, before.info
    longest = max((stop - start for start, stop in before.good_spans), default=0)
    if info is None or sfreq <= _LOWEST_RATE or longest < sfreq:
        return None
    eeg = mne.pick_types(info, eeg=True).tolist()
    front = _frontal([before.names[k] for k in eeg])
    changed = find_channels(cleaned, before.names).values()
    rows = [k for k, near in zip(eeg, front, strict=True) if near and k in changed]
    if not rows or front.all():
        return None
    # Trials come in small parts, so all of them are looked at.
    most = None if before.raw is None else _MOST_PARTS
    peaks = eog.find_blinks(islice(_good_parts(before, eeg), most), front, sfreq)
    if sum(mask.sum() for mask in peaks) < _LEAST_BLINKS:
        return None
    sizes = _blink_sizes(peaks, before, rows)
    return Blinks(peaks, rows[sizes.argmax()], sizes.max())


def unfiltered(signals: Signals, references: list[str], eeg: list[str]) -> list[str]:
    """Name the references that have kept an offset which the EEG has lost."""
    channels = match_names([*references, *eeg], signals.names)
    parts = islice(_good_parts(signals, channels), _MOST_PARTS)
    offset, power = np.sum([eog.offset_and_power(x) for x in parts], axis=0)
    shares = offset / np.maximum(power, np.finfo(float).tiny)
    limit = max(_LEAST_OFFSET, _OFFSET_RATIO * np.median(shares[len(references) :]))
    return [name for k, name in enumerate(references) if shares[k] > limit]


def _frontal(names: list[str]) -> Array:
    """Tell which electrodes are the nearest to the eyes."""
    for pattern in _FRONTAL:
        matches = [bool(re.match(rf"(EEG\W*)?{pattern}", n.upper())) for n in names]
        if any(matches):
            break
    return np.array(matches)


def _good_parts(signals: Signals, channels: list[int]) -> Iterator[Array]:
    """Read the good data a minute or so at a time, to bound the memory."""
    assert signals.sfreq is not None
    for start, stop in signals.long_spans(round(signals.sfreq / 2), "a blink", ""):
        count = max(1, round((stop - start) / signals.sfreq / _PART_SECONDS))
        edges = np.linspace(start, stop, count + 1).astype(int).tolist()
        for first, last in pairwise(edges):
            for trials in slices(signals.n_trials, signals.n_channels * (last - first)):
                yield signals.read(channels, trials, (first, last))


def _blink_sizes(peaks: list[Array], signals: Signals, rows: list[int]) -> Array:
    """Return each row's median blink, in the parts in which the peaks were found."""
    sfreq, blinks = signals.sfreq or 0, []
    half = round(_HALF_WINDOW_SECONDS * sfreq)
    for mask, x in zip(peaks, _good_parts(signals, rows), strict=False):
        slow = np.pad(eog.blink_band(x, sfreq), [(0, 0), (0, 0), (half, half)])
        blinks += [slow[k, :, at : at + 2 * half + 1] for k, at in np.argwhere(mask)]
    return np.abs(np.median(blinks, axis=0)).max(axis=-1)
