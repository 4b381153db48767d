"""Detrended fluctuation analysis."""

from functools import lru_cache

import numpy as np

from ._common import Array, slices, use_numba


def window_lengths(scale_range: tuple[float, float], count: int, sfreq: float) -> Array:
    """Return the distinct segment lengths, in samples."""
    return np.unique(np.round(np.geomspace(*scale_range, count) * sfreq)).astype(int)


def fluctuations(pieces: list[Array], scales: Array, order: int) -> Array:
    """Return F(n) as rows x scales, pooling the segments of all continuous pieces."""
    squares = sum(_squared_residuals(piece, scales, order) for piece in pieces)
    counts = sum(2 * (piece.shape[-1] // scales) * scales for piece in pieces)
    return np.sqrt(squares / counts)


def exponent(fluctuation: Array, scales: Array) -> Array:
    """Return the slope of log F on log n; 0 where there is no fluctuation."""
    centred = np.log(scales) - np.log(scales).mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.log(fluctuation) @ centred / (centred @ centred)
    return np.where(np.isfinite(slopes), slopes, 0)


@lru_cache(maxsize=256)
def _basis(length: int, order: int) -> Array:
    """Return orthonormal polynomials as rows, the constant first."""
    grid = np.linspace(-1, 1, length)
    return np.linalg.qr(np.polynomial.legendre.legvander(grid, order))[0].T.copy()


@lru_cache(maxsize=16)
def _joined_bases(lengths: tuple[int, ...], order: int) -> Array:
    return np.hstack([_basis(length, order) for length in lengths])


def _squared_residuals(x: Array, scales: Array, order: int) -> Array:
    if use_numba():
        from .dfa_kernel import squared_residuals

        x = np.require(x, float, ["C", "W"])
        bases = _joined_bases(tuple(scales.tolist()), order)
        return squared_residuals(x, scales.astype(np.int64), bases)
    n_rows, n_times = x.shape
    profile = x - x[:, :1]
    profile -= profile.mean(axis=1, keepdims=True)
    np.cumsum(profile, axis=1, out=profile)
    out = np.zeros((n_rows, len(scales)))
    for column, length in enumerate(scales.tolist()):
        basis = _basis(length, order)
        count, spare = divmod(n_times, length)
        for start in (0, spare):
            cut = profile[:, start : start + count * length].reshape(n_rows, count, -1)
            for part in slices(count, n_rows * length):
                segments = cut[:, part].reshape(-1, length)
                residual = (segments @ basis.T) @ basis
                residual -= segments
                residual = residual.reshape(n_rows, -1)
                out[:, column] += np.vecdot(residual, residual)
    return out
