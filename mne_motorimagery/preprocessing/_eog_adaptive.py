"""The adaptive eye-artifact removal, piece by piece."""

from typing import Any

import numpy as np

from .._inputs.signals import Signals
from ..dsp import adaptive_eog
from ..dsp._common import Array, Span
from ._eog_pieces import Cleaner, Piece, cut_pieces
from ._eog_references import read_references

# For each segment, the two products and the noise of every trial and cell.
Cells = dict[Span, tuple[Array, Array, Array]]


def cell_length(signals: Signals) -> int:
    """Return the samples in a cell."""
    return max(3, round(adaptive_eog.CELL_SECONDS * (signals.sfreq or 0)))


def cell_products(signals: Signals, references: list[list[str]]) -> tuple[Cells, Array]:
    """Return each segment's products and noise by cell, and the covariance."""
    eyes, weights = read_references(signals, references)
    cell, n_picks = cell_length(signals), len(signals.picks)
    out, covariance = {}, np.zeros((n_picks, n_picks))
    for start, stop in signals.spans:
        lead = signals.n_trials, max(1, (stop - start) // cell), len(references)
        grams, cross = np.empty((*lead, lead[2])), np.empty((*lead, n_picks))
        out[start, stop] = grams, cross, np.empty(lead[:2])
    for trials, segment, span, window in cut_pieces(signals, cell):
        eeg, times = signals.read(signals.picks, trials, span), slice(*span)
        *products, noise = adaptive_eog.cell_products(
            eeg, eyes[trials, :, times], weights[times], window
        )
        covariance += noise
        first = (span[0] - segment[0]) // cell
        for whole, part in zip(out[segment], products, strict=True):
            whole[trials, first : first + part.shape[1]] = part
    return out, covariance


def adaptive_cleaner(
    signals: Signals, references: list[list[str]], cells: Cells, noise: Any, learnt: Any
) -> Cleaner:
    """Clean with local coefficients, shrunk toward those that were ``learnt``."""
    eyes, weights = read_references(signals, references)
    coefficients = {}
    for (start, stop), products in cells.items():
        weighed = adaptive_eog.weigh(*products, noise)
        coefficients[start, stop] = adaptive_eog.local_coefficients(weighed, *learnt)
        good = weights[start:stop] | ~weights[start:stop].any()
        part = eyes[..., start:stop]
        part -= part.mean(axis=-1, where=good, keepdims=True)

    def clean(piece: Piece) -> Array:
        trials, segment, span, _ = piece
        position = (np.arange(*span) - segment[0] + 0.5) / cell_length(signals) - 0.5
        return signals.read(signals.picks, trials, span) - adaptive_eog.artifact(
            eyes[trials, :, slice(*span)], coefficients[segment][trials], position
        )

    return clean
