"""Cutting a signal into pieces that can be cleaned one at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._inputs.signals import Signals
from ..dsp._common import BLOCK_SIZE, Array, Span, slices

_PIECE = 2 * BLOCK_SIZE


class Piece(NamedTuple):
    """Samples to work on together: whole windows of one length, in one segment."""

    trials: slice
    segment: Span
    span: Span
    window: int


Cleaner = Callable[[Piece], Array]


def cut_pieces(signals: Signals, window: int | None) -> Iterator[Piece]:
    """Cut every segment into runs of whole windows; the longer last one goes alone."""
    n_channels = len(signals.picks)
    for start, stop in signals.spans:
        length = min(window or stop - start, stop - start)
        count, spare = divmod(stop - start, length)
        n_even = count - 1 if spare else count
        # Sliding windows read half a window more to each side of a piece.
        budget = max(_PIECE, min(4, n_even // 8) * length * n_channels)
        parts = [
            (start + part.start * length, start + part.stop * length, length)
            for part in slices(n_even, length * n_channels, budget)
        ]
        if spare:
            parts.append((stop - length - spare, stop, length + spare))
        for first, last, size in parts:
            for trials in slices(signals.n_trials, n_channels * (last - first), _PIECE):
                yield Piece(trials, (start, stop), (first, last), size)
