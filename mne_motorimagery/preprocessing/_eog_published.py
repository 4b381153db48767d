"""The published eye-artifact removal, piece by piece."""

import numpy as np

from .._inputs.params import warn
from .._inputs.signals import Signals
from ..dsp import gram_schmidt
from ..dsp._common import Array
from ._eog_pieces import Cleaner, Piece
from ._eog_references import read_references


def published_cleaner(
    signals: Signals, references: list[list[str]], half: int, joint: bool
) -> Cleaner:
    """Clean in sliding windows of ``half`` samples a side or, with 0, in blocks."""
    eyes, weights = read_references(signals, references)
    _warn_of_offsets(eyes, signals, references)

    def clean(piece: Piece) -> Array:
        trials, segment, (start, stop), window = piece
        first, last = max(segment[0], start - half), min(segment[1], stop + half)
        eeg = signals.read(signals.picks, trials, (first, last))
        known = eeg, eyes[trials, :, first:last], weights[first:last]
        if not half:
            return gram_schmidt.clean_blocks(*known, window, joint)
        cleaned = gram_schmidt.clean_sliding(*known, half, joint)
        return cleaned[..., start - first : stop - first]

    return clean


def _warn_of_offsets(eyes: Array, signals: Signals, references: list) -> None:
    good = [eyes[..., start:stop] for start, stop in signals.good_spans]
    # A slow wave can fill one short trial, but an offset is the same in all.
    offset = sum(x.shape[-1] * len(x) * x.mean(axis=(0, 2)) ** 2 for x in good)
    total = sum(np.vecdot(x, x).sum(axis=0) for x in good)
    # A flat reference has been reported already.
    dominated = (offset > 0.6 * total) & np.ptp(good[0], axis=-1).any(axis=0)
    if names := [references[k] for k in np.flatnonzero(dominated)]:
        warn(
            f"An offset dominates the reference(s) {names}, so little of the "
            "artifact will be removed. filter() skips EOG channels unless told: "
            "use filter(1, None, picks=['eeg', 'eog']), or method='adaptive'."
        )
