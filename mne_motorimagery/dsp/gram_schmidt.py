"""Removal of one or two references from EEG by orthogonalisation in windows.

Throughout, ``eeg`` is trials x channels x times, ``references`` is trials x (1 or 2) x
times, and ``weights`` is 0 for samples that take no part in the coefficients.
"""

import numpy as np

from ._common import Array, slices

# A second reference with less than this share of its own is a copy of the first.
_COLLINEAR = 1e-12


def clean_blocks(
    eeg: Array, references: Array, weights: Array, window: int, joint: bool
) -> Array:
    """Clean consecutive windows; ``window`` must divide the length."""

    def cut(x: Array) -> Array:
        return x.reshape(*x.shape[:2], -1, window).swapaxes(1, 2)

    signals, eyes, used = cut(eeg), cut(references), cut(references * weights)
    gram = np.moveaxis(used @ eyes.mT, (2, 3), (0, 1))
    inverse = np.moveaxis(solver(gram, joint), (0, 1), (2, 3))
    coefficients = signals @ used.mT @ inverse.mT
    out = np.empty(eeg.shape)
    np.matmul(coefficients, eyes, out=cut(out))
    return np.subtract(eeg, out, out=out)


def clean_sliding(
    eeg: Array, references: Array, weights: Array, half: int, joint: bool
) -> Array:
    """Clean each sample from the window of ``half`` samples to either side of it."""
    n_trials, n_channels, n_times = eeg.shape
    half = min(half, n_times - 1)
    eyes = references.swapaxes(0, 1)
    used = eyes * weights
    inverse = solver(_window_sums(used[:, np.newaxis] * eyes, half), joint)
    # The artifact is linear in the products <reference, eeg>; these are its factors.
    factors = np.einsum("int,ijnt->jnt", eyes, inverse)
    out = np.array(eeg, order="C")
    for group in slices(n_channels, n_trials * n_times):
        for reference, factor in zip(used, factors, strict=True):
            products = _window_sums(eeg[:, group] * reference[:, np.newaxis], half)
            products *= factor[:, np.newaxis]
            out[:, group] -= products
    return out


def solver(gram: Array, joint: bool) -> Array:
    """Return the matrix from <reference, eeg> to the coefficients, on axes 0 and 1."""
    out = np.zeros(gram.shape)
    out[0, 0] = first = _reciprocal(gram[0, 0], 0.0)
    if len(gram) == 2:
        overlap = gram[0, 1] * first
        own = gram[1, 1] - overlap * gram[0, 1] if joint else gram[1, 1]
        out[1, 1] = _reciprocal(own, _COLLINEAR * gram[1, 1])
        out[1, 0] = -overlap * out[1, 1]
        if joint:
            out[0] -= overlap * out[1]
    return out


def _reciprocal(x: Array, floor: Array | float) -> Array:
    return np.divide(1, x, out=np.zeros(x.shape), where=x > floor)


def _window_sums(x: Array, half: int) -> Array:
    """Sum centred windows along the last axis, cut short at the ends.

    Each window is the tail of one block plus the head of the next. Nothing is ever
    subtracted, so a huge artifact leaves no rounding error behind once it has passed.
    """
    *lead, n_times = x.shape
    width = 2 * half + 1
    n_blocks = -(-n_times // width) + 1
    padded = np.zeros((*lead, n_blocks * width))
    padded[..., half : half + n_times] = x
    blocks = padded.reshape(*lead, n_blocks, width)
    sums = np.empty((*lead, n_blocks - 1, width))
    np.cumsum(blocks[..., :-1, ::-1], axis=-1, out=sums[..., ::-1])
    sums[..., 1:] += np.cumsum(blocks[..., 1:, :-1], axis=-1)
    return sums.reshape(*lead, -1)[..., :n_times]
