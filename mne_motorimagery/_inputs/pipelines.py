"""Naming the step that a pipeline lacks, before scikit-learn fails on its data."""

import inspect
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

# A pipeline calls its step through this many functions at most.
_DEPTH = 8


def refuse_table_step_after(step: Any, X: Any) -> None:
    """Refuse to hand a signal to a following step that can only take a table."""
    is_table = not isinstance(X, list | tuple) and getattr(X, "ndim", None) == 2
    if is_table or (following := _step_after(step)) is None:
        return
    if isinstance(X, list | tuple) and not hasattr(X[0], "info") and np.ndim(X) == 2:
        return
    parts = following.get_params(deep=False)
    is_plain = not {"estimator", "estimators", "steps", "transformer_list"} & {*parts}
    tags = get_tags(following)
    if is_plain and not tags.no_validation and not tags.input_tags.three_d_array:
        raise ValueError(
            f"{type(step).__name__} gives a signal of trials x channels x times, and "
            f"{type(following).__name__} needs a table of trials x features. Put a "
            "step between them: mne.decoding.Vectorizer(), or a feature such as "
            "MorletBandPower()."
        )


def _step_after(step: Any) -> Any:
    """Return scikit-learn's own step that follows in the calling pipeline, if any."""
    # A step is told nothing of its pipeline, so that is looked for among its callers.
    frame = inspect.currentframe()
    for _ in range(_DEPTH):
        # Reading this frame's locals would make a cycle that keeps the callers' data.
        if frame is None or (frame := frame.f_back) is None:
            break
        is_method = "self" in frame.f_code.co_varnames
        if is_method and isinstance(caller := frame.f_locals.get("self"), Pipeline):
            steps = [own for _, own in caller.steps if own not in (None, "passthrough")]
            after = [b for a, b in pairwise(steps) if a is step]
            is_sklearn = after and type(after[0]).__module__.startswith("sklearn.")
            return after[0] if is_sklearn else None
    return None
