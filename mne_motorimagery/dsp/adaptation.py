"""The alignment of `alignment`, kept up to date trial by trial.

The reference is a running mean that forgets (Vidaurre et al. 2011).
"""

from typing import NamedTuple

import numpy as np

from . import alignment
from ._common import Array
from .alignment import Alignment

MEMORY_TRIALS = 15
# A trial is an outlier if its squared distance is this many times the usual one.
_OUTLIER_RATIO, _FEWEST_FOR_OUTLIERS = 4.0, 5
# This many outliers in a row are no artifact, but a new cap or another amplifier.
_OUTLIERS_TO_RESTART = 3
# A class that holds 60% of two classes' mass adds a quarter of a trial.
_STEEPNESS, _LEAST_WEIGHT = 6, 0.1


class Progress(NamedTuple):
    """How much a reference has seen.

    ``mass`` is each class's part of the trials that are in the means, and ``n_trials``
    counts those in the spread. ``n_outliers`` counts the latest outliers in a row.
    """

    mass: Array
    n_trials: int
    n_outliers: int = 0

    @classmethod
    def after(cls, n_trials: int, n_classes: int) -> "Progress":
        """Describe a reference that was learnt at once, from a fair mix."""
        return cls(
            np.full(n_classes, min(n_trials, MEMORY_TRIALS) / n_classes), n_trials
        )


class Step(NamedTuple):
    """The next state, and how far the means moved toward the trial, from 0 to 1.

    The features are those that the trial had before; an outlier and a start have none.
    """

    reference: Alignment
    progress: Progress
    rate: float
    features: Array | None


def start(matrices: Array, progress: Progress, spreads: Array | None = None) -> Step:
    """Take one trial's covariances as the reference."""
    reference = alignment.align(matrices[np.newaxis])[0]
    spreads = np.ones(reference.spreads.shape) if spreads is None else spreads
    mass = np.full(len(progress.mass), 1 / len(progress.mass))
    progress = Progress(mass, progress.n_trials)
    return Step(reference._replace(spreads=spreads), progress, 1.0, None)


def follow(
    old: Alignment, progress: Progress, matrices: Array, code: int | None
) -> Step:
    """Move the reference toward a trial, whose class may be known."""
    mean = alignment.mean_shape(old.whiteners)
    shapes, levels = alignment.to_tangents(np.array([matrices, mean]), old.whiteners)
    distances = np.sum((shapes[0] - old.centres) ** 2, axis=-1, keepdims=True)
    is_far = np.mean(distances / old.spreads**2) > _OUTLIER_RATIO
    is_loud = np.median(np.abs(levels[0] - old.levels)) > alignment.LEVEL_LIMIT
    if is_loud or (is_far and progress.n_trials >= _FEWEST_FOR_OUTLIERS):
        progress = progress._replace(n_outliers=progress.n_outliers + 1)
        if progress.n_outliers >= _OUTLIERS_TO_RESTART:
            return start(matrices, progress, old.spreads)
        return Step(old, progress, 0.0, None)
    added = _weight_by_class(progress.mass, code)
    mass = progress.mass + added
    rate = float(added.sum() / min(mass.sum(), MEMORY_TRIALS))
    if mass.sum() > MEMORY_TRIALS:
        mass = (1 - rate) * progress.mass + added
    shape = matrices / alignment.mean_power(matrices)
    whiteners = alignment.whiten_with(mean + rate * (shape - mean))
    new = alignment.to_tangents(np.array([matrices, mean]), whiteners)
    # The old means are carried over to the new whiteners, as the old mean shape is.
    centres = old.centres + new.shapes[1] - shapes[1]
    level = old.levels + new.levels[1] - levels[1]
    n_trials = progress.n_trials + 1
    variances = old.spreads**2 + (distances - old.spreads**2) / min(
        n_trials, MEMORY_TRIALS
    )
    reference = Alignment(
        whiteners,
        centres + rate * (new.shapes[0] - centres),
        level + rate * alignment.limited(new.levels[0] - level),
        np.maximum(np.sqrt(variances), 1e-6),
    )
    features = alignment.to_features(alignment.Tangents(shapes[0], levels[0]), old)
    return Step(reference, Progress(mass, n_trials), rate, features)


def _weight_by_class(mass: Array, code: int | None) -> Array:
    """Count a trial for less if its class already outweighs the others in the means."""
    if code is None:
        return np.full(len(mass), 1 / len(mass))
    weight = (1 - mass[code] / mass.sum()) / (1 - 1 / len(mass))
    weight = min(weight, weight**_STEEPNESS)
    return max(weight, _LEAST_WEIGHT) * np.eye(len(mass))[code]
