"""Regression on the EOG whose coefficients drift as far as the data support.

The signal is cut into cells of about a second. Each cell's products are taken about its
own means, so offsets play no part. A local fit, from Gaussian-weighted cells, is shrunk
toward the global one, and the coefficients are interpolated from cell to cell.
"""

from itertools import pairwise
from math import inf

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ._common import Array

CELL_SECONDS = 1.0
# How many average cells' worth of evidence the global fit counts for.
_STRENGTHS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
_RCOND = 1e-12

# Per trial and cell: reference x reference, and reference x channel.
Products = tuple[Array, Array]


def cell_products(eeg: Array, references: Array, weights: Array, cell: int) -> Products:
    """Return the centred products of consecutive cells that divide the length."""

    def cut(x: Array) -> Array:
        return x.reshape(*x.shape[:-1], -1, cell).swapaxes(-3, -2)

    eyes, used = cut(references), cut(weights[np.newaxis])
    eyes = eyes - eyes[..., :1]
    count = np.maximum(used.sum(axis=-1, keepdims=True), 1)
    eyes = (eyes - (eyes * used).sum(axis=-1, keepdims=True) / count) * used
    return eyes @ eyes.mT, eyes @ cut(eeg).mT


def learn(
    segments: list[Products], widths: list[float]
) -> tuple[Array, Array, float, float]:
    """Return the global coefficients, the average cell, a width and a strength.

    Width and strength are those that best predict each cell from the other cells. An
    infinite strength, which keeps the global fit, wins unless clearly beaten.
    """
    gram = np.sum([g.sum(axis=(0, 1)) for g, _ in segments], axis=0)
    cross = np.sum([c.sum(axis=(0, 1)) for _, c in segments], axis=0)
    coef = np.linalg.pinv(gram, _RCOND, hermitian=True) @ cross
    typical = gram / sum(g.shape[0] * g.shape[1] for g, _ in segments)
    best = 0.0, widths[0], inf
    for width in widths:
        gains: dict[float, list[Array]] = {strength: [] for strength in _STRENGTHS}
        for g, c in segments:
            left = c - g @ coef
            near_gram, near_left = _nearby(g, width) - g, _nearby(left, width) - left
            for strength, cells in gains.items():
                change = _solve(near_gram + strength * typical, near_left)
                cells.append(
                    (change * (2 * left - g @ change)).sum(axis=(2, 3)).ravel()
                )
        for strength, cells in gains.items():
            gain = np.concatenate(cells)
            assured = gain.sum() - np.sqrt(len(gain)) * gain.std()
            best = max(best, (assured, width, strength), key=lambda item: item[0])
    return coef, typical, best[1], best[2]


def local_coefficients(
    products: Products, coef: Array, typical: Array, width: float, strength: float
) -> Array:
    """Return trials x cells x references x channels."""
    gram, cross = products
    if strength == inf:
        return np.broadcast_to(coef, cross.shape)
    left = _nearby(cross - gram @ coef, width)
    return coef + _solve(_nearby(gram, width) + strength * typical, left)


def artifact(references: Array, coefficients: Array, position: Array) -> Array:
    """Mix the references with coefficients interpolated at ``position``, in cells."""
    last = coefficients.shape[1] - 1
    position = np.clip(position, 0, last)
    out = np.empty((len(references), coefficients.shape[-1], len(position)))
    before = position.astype(int)
    cuts = [0, *np.flatnonzero(np.diff(before)) + 1, len(position)]
    for start, stop in pairwise(cuts):
        cell, eyes = before[start], references[..., start:stop]
        share = position[start:stop] - cell
        ends = coefficients[:, [cell, min(cell + 1, last)]]
        parts = np.concatenate([eyes * (1 - share), eyes * share], axis=1)
        out[..., start:stop] = ends.reshape(len(ends), parts.shape[1], -1).mT @ parts
    return out


def _nearby(x: Array, width: float) -> Array:
    """Sum the cells around each with Gaussian weights, the cell itself weighing 1."""
    if width > 10 * x.shape[1]:
        return np.broadcast_to(x.sum(axis=1, keepdims=True), x.shape)
    peak = gaussian_filter1d(np.ones(1), width, mode="constant")
    return gaussian_filter1d(x, width, axis=1, mode="constant") / peak


def _solve(gram: Array, cross: Array) -> Array:
    return np.linalg.pinv(gram, _RCOND, hermitian=True) @ cross
