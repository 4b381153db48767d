"""The low end of the cosine transform, quickly at any length.

MNE counts both ends of a trial, so that 3 s at 250 Hz are 751 samples. That is a prime,
at which the fast transform takes six times as long as at 750.
"""

from functools import lru_cache
from math import isqrt

import numpy as np
from scipy import fft

from ._common import Array

# The most cosines that are kept in a table.
_LARGEST_TABLE = 2**19


def low_cosines(x: Array, count: int) -> Array:
    """Return ``scipy.fft.dct(x)[..., :count]``."""
    n_times, half = x.shape[-1], (x.shape[-1] + 1) // 2
    # For each sample, the fast transform costs about its largest prime factor.
    if count >= _largest_prime_factor(n_times) or half * count > _LARGEST_TABLE:
        return fft.dct(x)[..., :count]
    # Even cosines are symmetric about the middle, and odd ones antisymmetric.
    first, last = x[..., :half], x[..., ::-1][..., :half]
    out = np.empty((*x.shape[:-1], count))
    for parity, folded in enumerate([first + last, first - last]):
        sums = folded.reshape(-1, half) @ _table(n_times, count, parity)
        out[..., parity::2] = sums.reshape(out[..., parity::2].shape)
    return out


@lru_cache(maxsize=16)
def _table(n_times: int, count: int, parity: int) -> Array:
    """Return the first half of every second cosine, as times x cosines."""
    steps = np.outer(np.arange(1, n_times + 1, 2), np.arange(parity, count, 2))
    # Dropping whole turns while the angles are integers keeps them exact.
    table = 2 * np.cos(np.pi * (steps % (4 * n_times)) / (2 * n_times))
    if n_times % 2:
        # Folding counts the middle sample twice.
        table[-1] /= 2
    return table


def _largest_prime_factor(number: int) -> int:
    factors = (k for k in range(2, isqrt(number) + 1) if number % k == 0)
    smallest = next(factors, None)
    return _largest_prime_factor(number // smallest) if smallest else number
