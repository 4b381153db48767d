"""Checks of the class labels that come with trials."""

from typing import Any

import numpy as np
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from ..dsp._common import Array


def encode_labels(y: Any, n_trials: int, owner: object) -> tuple[Array, Array]:
    """Return the classes, and the position among them of each trial's class."""
    if y is None:
        raise ValueError(
            f"{type(owner).__name__} requires y to be passed, but the target y is "
            "None. Give each trial's class, such as epochs.events[:, 2]."
        )
    y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None)
    check_classification_targets(y)
    if len(y) != n_trials:
        raise ValueError(
            f"Got {len(y)} labels for {n_trials} trials. Give one a trial; with lazy "
            "Epochs, call drop_bad() before taking the labels from their events."
        )
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) < 2:
        raise ValueError(
            f"The labels hold only one class, {classes.tolist()}. Give at least two."
        )
    return classes, codes
