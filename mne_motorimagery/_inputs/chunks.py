"""Chunks pushed into a stream."""

import numpy as np

from ..dsp._common import Array
from .params import warn


def check_chunk(chunk: Array, n_channels: int) -> Array:
    """Require real channels x samples."""
    array = np.asarray(chunk)
    if array.ndim != 2 or len(array) != n_channels or array.dtype.kind not in "fiu":
        raise ValueError(
            f"The chunk has shape {array.shape} and type {array.dtype}. Push real "
            f"numbers as channels x samples, with all {n_channels} channels of info; "
            "LSL's samples x channels must be transposed."
        )
    return array.astype(float, copy=False)


def warn_of_dropout(cause: str, seconds: float) -> None:
    """Report the start of a dropout."""
    warn(
        f"Dropout at {seconds:.2f} s: {cause} in the data. The stream starts afresh "
        "when good samples return."
    )
