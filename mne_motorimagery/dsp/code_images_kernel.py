"""The compiled form of the band energies. Imported only when numba is in use.

A filter waits for its own last sample, so the rows are filtered side by side. They are
the last axis here, and every inner loop handles several of them at once.
"""

import numpy as np

from ._common import Array, kernel


@kernel()
def interval_squares(
    x: Array, sos: Array, steady: Array, padding: int, interval: int, step: int
) -> Array:
    """Filter times x rows as ``sosfiltfilt`` does; sum the squares in each interval.

    ``steady`` is the ``sosfilt_zi`` of the sections.
    """
    n_times, n_rows = x.shape
    padded = np.empty((n_times + 2 * padding, n_rows))
    inner, last = padded[padding:], n_times - 1
    for i in range(n_times):
        for row in range(n_rows):
            inner[i, row] = x[i, row] - x[0, row]
    for i in range(1, padding + 1):
        for row in range(n_rows):
            padded[padding - i, row] = -inner[i, row]
            inner[last + i, row] = 2 * inner[last, row] - inner[last - i, row]
    for first, direction in (0, 1), (len(padded) - 1, -1):
        _filter(padded, sos, steady, first, direction)
    out = np.zeros(((n_times - interval) // step + 1, n_rows))
    for k in range(len(out)):
        for i in range(k * step, k * step + interval):
            for row in range(n_rows):
                out[k, row] += inner[i, row] * inner[i, row]
    return out


@kernel(fastmath={"contract"})
def _filter(x: Array, sos: Array, steady: Array, first: int, direction: int) -> None:
    """Filter in place, as if the signal had always had its value at ``first``."""
    n_rows = x.shape[1]
    states = np.empty((len(sos), 2, n_rows))
    for k in range(len(sos)):
        for row in range(n_rows):
            states[k, 0, row] = steady[k, 0] * x[first, row]
            states[k, 1, row] = steady[k, 1] * x[first, row]
    for i in range(len(x)):
        values = x[first + direction * i]
        for k in range(len(sos)):
            b0, b1, b2, a1, a2 = sos[k, 0], sos[k, 1], sos[k, 2], sos[k, 4], sos[k, 5]
            z1, z2 = states[k, 0], states[k, 1]
            # SciPy's transposed direct form.
            for row in range(n_rows):
                value = values[row]
                out = b0 * value + z1[row]
                z1[row] = b1 * value + z2[row] - a1 * out
                z2[row] = b2 * value - a2 * out
                values[row] = out
