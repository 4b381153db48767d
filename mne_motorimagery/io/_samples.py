"""From stamped samples, as XDF files and tables hold them, to a Raw."""

from collections import Counter

import mne
import numpy as np
from mne.io import BaseRaw

from .._inputs.spans import SKIPPED, annotate
from ..dsp._common import Array
from ..dsp.clock import Gaps
from ._joins import bridge, mark_joins
from ._request import EmptyRecordingError, Request
from ._units import factor_to_volts, typical_spread

# A longer gap is a pause, and is not worth the memory to fill.
_LONGEST_FILLED_SECONDS = 120


def bounded(gaps: Gaps, n_samples: int, sfreq: float) -> Gaps:
    """Turn pauses into bare joins, and refuse a recording that is nearly all gaps."""
    counts = np.where(gaps.missing > _LONGEST_FILLED_SECONDS * sfreq, 0, gaps.missing)
    if counts.sum() > 10 * n_samples + _LONGEST_FILLED_SECONDS * sfreq:
        raise ValueError(
            f"by its time stamps nearly all samples are missing at {sfreq:g} Hz. Check "
            "the sfreq option, or the time stamps."
        )
    return Gaps(gaps.before, counts)


def make_raw(
    data: Array,
    channels: list[tuple[str, str]],
    sfreq: float,
    unit: str | None,
    gaps: Gaps,
    request: Request,
) -> BaseRaw:
    """Take over channels x samples, whose names and types are given."""
    if data.shape[1] < 2:
        raise EmptyRecordingError("the file holds no samples.")
    kinds = [kind for _, kind in channels]
    eeg = [row for row, kind in zip(data, kinds, strict=True) if kind == "eeg"]
    pairs = zip(data, channels, strict=True)
    voltages = [row for row, channel in pairs if request.is_voltage(*channel)]
    factor = factor_to_volts(typical_spread(eeg or voltages, sfreq), unit, request)
    for row in voltages:
        row *= factor
    ends = gaps.places(gaps.before)
    if n_lost := int(gaps.missing.sum()):
        data = _filled(data, gaps, kinds)
    info = mne.create_info(unique_names([name for name, _ in channels]), sfreq, kinds)
    raw = mne.io.RawArray(data, info, verbose=False)
    lost = [(end - n, end) for end, n in zip(ends, gaps.missing, strict=True) if n]
    annotate(raw, lost, SKIPPED)
    if lost:
        request.problems.append(
            f"{n_lost} samples ({n_lost / sfreq:.3g} s, {n_lost / raw.n_times:.1%}) "
            f"were lost in {len(lost)} gap(s), which are marked {SKIPPED}."
        )
    if joins := ends[gaps.missing == 0].tolist():
        mark_joins(raw, joins)
        request.problems.append(
            f"The recording pauses or starts again {len(joins)} time(s), first at "
            f"{joins[0] / sfreq:.2f} s. Each is marked as a join."
        )
    return raw


def _filled(data: Array, gaps: Gaps, kinds: list[str]) -> Array:
    hole = np.ones(data.shape[1] + gaps.missing.sum(), bool)
    hole[gaps.places(np.arange(data.shape[1]))] = False
    out = np.zeros((len(data), len(hole)))
    for row, values, kind in zip(out, data, kinds, strict=True):
        row[~hole] = values
        if kind == "stim":
            row[:] = values[np.cumsum(~hole) - 1]
        else:
            bridge(row, hole)
    return out


def unique_names(names: list[str]) -> list[str]:
    """Add numbers to channels that share a name, as MNE does."""
    total, seen = Counter(names), Counter[str]()
    out = []
    for name in names:
        out.append(name if total[name] == 1 else f"{name}-{seen[name]}")
        seen[name] += 1
    return out
