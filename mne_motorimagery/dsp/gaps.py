"""The rule for short gaps: which are filled, how, and how much of a trial may be.

Wireless headsets lose samples all the time. Straight lines across gaps of up to 0.1 s,
in up to a tenth of the samples, did not lower the trial classifier's scores.
"""

from collections.abc import Sequence

import numpy as np

from ._common import Array

LONGEST_GAP_SECONDS = 0.1
LARGEST_FILLED_SHARE = 0.1


def longest_gap(sfreq: float) -> int:
    """Return how many lost samples in a row may be filled."""
    # A rate that was measured from time stamps may be a little under the true one.
    return int(LONGEST_GAP_SECONDS * sfreq * 1.001)


def has_too_much_filled(filled: Array) -> bool:
    """Tell from its samples' flags whether a trial must be left out."""
    return bool(np.count_nonzero(filled) > LARGEST_FILLED_SHARE * len(filled))


def line_between(before: Array, after: Array, n_lost: int) -> Array:
    """Return channels x lost samples, on the line between their two neighbours."""
    return np.linspace(before, after, n_lost + 2, axis=-1)[..., 1:-1]


def fill_short_gaps(data: Array, sfreq: float, lost: Array | None = None) -> Array:
    """Fill the short gaps of channels x samples in place, and flag the filled samples.

    By default a sample is lost if it is NaN in every channel. A gap at either end has
    only one neighbour, and stays as it is.
    """
    holes = np.asarray(np.isnan(data).all(axis=0) if lost is None else lost)
    filled = np.zeros(len(holes), bool)
    edges = np.flatnonzero(np.diff(holes, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        if start > 0 and stop < len(holes) and stop - start <= longest_gap(sfreq):
            line = line_between(data[:, start - 1], data[:, stop], stop - start)
            data[:, start:stop], filled[start:stop] = line, True
    return filled


class Bridge:
    """Fills the short gaps of a stream, holding each back until it ends or grows long.

    A sample is lost if it is NaN in all of ``rows``. The channels in ``steps``, such as
    triggers, keep their last value in place of a line.
    """

    def __init__(
        self,
        n_channels: int,
        rows: Sequence[int],
        sfreq: float,
        steps: Sequence[int] = (),
    ) -> None:
        self._rows, self._steps, self._sfreq = [*rows], [*steps], sfreq
        # The last good sample, if the gap after it may still be short, and that gap.
        self._tail = np.empty((n_channels, 0))

    @property
    def n_held(self) -> int:
        """How many lost samples will come out ahead of the next ones."""
        return max(0, self._tail.shape[1] - 1)

    def restart(self) -> None:
        """Forget the samples so far."""
        self._tail = self._tail[:, :0]

    def take(self, data: Array, is_long: bool = False) -> tuple[Array, Array]:
        """Return the samples that are settled, and flag those that were filled.

        ``is_long`` says that a gap at the end is known to be too long to fill.
        """
        x, start = np.hstack([self._tail, data]), min(1, self._tail.shape[1])
        lost = np.isnan(x[self._rows]).all(axis=0) & bool(self._rows)
        filled = fill_short_gaps(x, self._sfreq, lost)
        for k in np.flatnonzero(filled) if self._steps else ():
            x[self._steps, k] = x[self._steps, k - 1]
        stop = np.flatnonzero(~lost).max(initial=-1) + 1
        if stop and not is_long and len(lost) - stop <= longest_gap(self._sfreq):
            self._tail = x[:, stop - 1 :].copy()
        else:
            self._tail, stop = x[:, :0], len(lost)
        return x[:, start:stop], filled[start:stop]
