"""Compiled cubic splines through knots at whole samples, for EMD's two envelopes.

Imported only when numba is in use. A spline is a table with a column for each knot. Its
rows are the knots' times and values, then the widths and the cubic, quadratic and
linear coefficients of the pieces that begin there.
"""

import numpy as np

from ._common import Array
from .compile_kernel import kernel

_HUGE = 1e100

_compile = kernel(error_model="numpy", fastmath={"contract"})


@_compile
def fit_spline(n_knots: int, spline: Array, new_pieces: Array) -> None:
    """Complete a spline from its knots; count the pieces that begin at each sample."""
    _solve_slopes(n_knots, spline)
    times, values, widths = spline[0], spline[1], spline[2]
    cubes, squares, slopes = spline[3], spline[4], spline[5]
    for k in range(n_knots - 1):
        inverse = 1 / widths[k]
        chord = (values[k + 1] - values[k]) * inverse
        bend = (slopes[k] + slopes[k + 1] - 2 * chord) * inverse
        squares[k] = (chord - slopes[k]) * inverse - bend
        cubes[k] = bend * inverse
    new_pieces[:] = 0
    for k in range(1, n_knots - 1):
        if times[k] < len(new_pieces):
            new_pieces[np.uint64(max(int(times[k]), 0))] += 1


@_compile
def add_splines(splines: Array, new_pieces: Array, total: Array) -> None:
    """Write the sum of two splines at every sample into ``total``."""
    upper, lower = splines[0], splines[1]
    # An unsigned index spares numba its test for counting from the end.
    above = below = np.uint64(0)
    # A loop for each piece would end, unpredictably, every few samples.
    for i in range(len(total)):
        above, below = above + new_pieces[0, i], below + new_pieces[1, i]
        total[i] = _value(upper, above, i) + _value(lower, below, i)


@_compile
def _value(spline: Array, piece: int, time: int) -> float:
    t = time - spline[0, piece]
    curve = spline[5, piece] + t * (spline[4, piece] + t * spline[3, piece])
    return spline[1, piece] + t * curve


@_compile
def _solve_slopes(n_knots: int, spline: Array) -> None:
    """Find the widths, and the slope at each knot by the Thomas algorithm.

    The ends are not-a-knot, or natural when there are only three knots.
    """
    times, values, widths, slopes = spline[0], spline[1], spline[2], spline[5]
    # These two rows are still free.
    chords, upper = spline[3], spline[4]
    last = n_knots - 1
    for k in range(last):
        widths[k] = times[k + 1] - times[k]
        chords[k] = (values[k + 1] - values[k]) / widths[k]
    natural = n_knots == 3
    upper[0], slopes[0] = _end_equation(widths, chords, 0, 1, natural)
    # Carrying upper[k] as a fraction, no step has to wait for the last one's division.
    numerator, denominator, slope = upper[0], 1.0, slopes[0]
    for k in range(last - 1):
        left, right = widths[k], widths[k + 1]
        following = 2 * (left + right) * denominator - right * numerator
        pivot = denominator / following
        numerator, denominator = left * denominator, following
        if denominator > _HUGE:
            numerator, denominator = numerator / denominator, 1.0
        target = 3 * (right * chords[k] + left * chords[k + 1])
        slope = target * pivot - right * pivot * slope
        upper[k + 1], slopes[k + 1] = left * pivot, slope
    lower, target = _end_equation(widths, chords, last - 1, last - 2, natural)
    slopes[last] = slope = (target - lower * slope) / (1 - lower * upper[last - 1])
    for k in range(last - 1, -1, -1):
        slopes[k] = slope = slopes[k] - upper[k] * slope


@_compile
def _end_equation(
    widths: Array, chords: Array, outer: int, inner: int, natural: bool
) -> tuple[float, float]:
    """Return (a, b) such that the end slope plus a times its neighbour is b."""
    if natural:
        return 0.5, 1.5 * chords[outer]
    near, far = widths[outer], widths[inner]
    both = near + far
    target = (near + 2 * both) * far * chords[outer] + near * near * chords[inner]
    return both / far, target / (both * far)
