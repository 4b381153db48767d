"""Learning a person's commands from the features of annotated recordings."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._inputs.timeline import UNUSED
from ..decoding._patterns import Groups, swapped_order, warn_of_swap
from ..dsp import transfer
from ..dsp._common import Array, slices
from ..dsp.tracking import WINDOW_STEPS

_N_STRETCHES = 6
# Steps this close to a held-out stretch share samples and smoothing with it.
_GUARD_STEPS = 12
_MOST_WINDOWS = 1000
# Neighbouring seconds share samples, which would make the least noise look likely.
_NOISES = transfer.NOISES[1:]


class Calibration(NamedTuple):
    """Weights and offsets that give log probabilities, and those of held-out steps."""

    weights: Array
    offsets: Array
    held_out: Array
    swapped: bool


def calibrate(
    features: Array, codes: Array, runs: Array, pattern: Array, groups: Groups
) -> Calibration:
    """Learn from steps x bands x features, holding out each run or stretch in turn.

    ``pattern`` is the population's, for the ``groups`` of its classes.
    """
    usable = np.flatnonzero(codes != UNUSED)

    def averaged(steps: Array, length: float) -> tuple[Array, Array]:
        """Return the mean and the class of each unbroken part of about a length."""
        breaks = np.flatnonzero(np.diff(codes[steps]) | (np.diff(steps) > 1)) + 1
        parts = [
            part
            for own in np.split(steps, breaks)
            for part in np.array_split(own, max(1, round(len(own) / length)))
        ]
        means = np.array([features[part].mean(axis=0) for part in parts])
        return means, codes[[part[0] for part in parts]]

    # Steps of one task repeat each other, so the test sees a mean for each task.
    means, kinds = averaged(usable, np.inf)
    order = swapped_order(transfer.class_scores(means, pattern), kinds, groups)
    if swapped := bool(np.any(np.diff(order) < 0)):
        warn_of_swap()

    def learn(steps: Array) -> tuple[Array, Array]:
        x, y = averaged(steps, max(WINDOW_STEPS, len(steps) / _MOST_WINDOWS))
        x -= (centre := np.average(x, 0, 1 / np.bincount(y)[y]))
        covariance = transfer.score_covariance(x, pattern[order])
        prior = transfer.prior(pattern[order], covariance, len(x))
        weights = transfer.posterior(x, y, prior, np.ones(len(y)), _NOISES).weights
        return weights, -transfer.class_scores(centre[np.newaxis], weights)[0]

    logits, models = np.empty((len(features), len(groups))), []
    for stretch in _stretches(runs):
        first, last = stretch[0] - _GUARD_STEPS, stretch[-1] + _GUARD_STEPS
        apart = (usable < first) | (usable > last)
        if apart.sum() < 2 * WINDOW_STEPS:
            raise ValueError(
                "The annotated time is too short to hold a part of it out. Record at "
                "least five tasks of each class."
            )
        weights, offsets = learn(usable[apart])
        models.append((weights, offsets))
        for part in slices(len(stretch), features[0].size, 2**21):
            own = stretch[part]
            logits[own] = transfer.class_scores(features[own], weights) + offsets
    importance = np.full(len(usable), 0.5 / WINDOW_STEPS)
    gain = transfer.calibrating_gain(logits[usable], codes[usable], importance)
    # Their mean is on the scale of the held-out scores, which set the threshold.
    weights, offsets = (np.mean(own, axis=0) for own in zip(*models, strict=True))
    held_out = softmax(gain * logits, axis=1)
    return Calibration(gain * weights, gain * offsets, held_out, swapped)


def _stretches(runs: Array) -> list[Array]:
    """Return whole runs if there are three or more, and otherwise parts of them."""
    whole = np.split(np.arange(len(runs)), np.flatnonzero(np.diff(runs)) + 1)
    n_parts = 1 if len(whole) >= 3 else _N_STRETCHES // len(whole)
    return [part for run in whole for part in np.array_split(run, n_parts) if len(part)]
