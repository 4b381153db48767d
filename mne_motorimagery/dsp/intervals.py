"""Arithmetic on spans of time, given as rows of (start, stop)."""

import numpy as np

from ._common import Array


def merge(spans: Array) -> Array:
    """Join the spans that overlap."""
    spans = spans[np.argsort(spans[:, 0])]
    if len(spans) < 2:
        return spans
    reach = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] >= reach[:-1] - 1e-9
    return np.column_stack([spans[np.r_[True, apart], 0], reach[np.r_[apart, True]]])


def inside(spans: Array, times: Array) -> Array:
    """Tell which times fall in one of some sorted, separate spans."""
    return np.searchsorted(spans.ravel(), times + 1e-9, side="right") % 2 == 1


def covered(spans: Array, times: Array) -> Array:
    """Return how much of the sorted, separate spans lies before each time."""
    if not len(spans):
        return np.zeros(times.shape)
    ends = np.cumsum(np.diff(spans)[:, 0])
    totals = np.column_stack([np.r_[0, ends[:-1]], ends])
    return np.interp(times, spans.ravel(), totals.ravel())
