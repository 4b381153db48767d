"""Learning a person's commands from the features of annotated recordings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._inputs.timeline import UNUSED
from ..decoding._patterns import Groups, follow_swapped_hands
from ..dsp import transfer
from ..dsp._common import Array, slices
from ..dsp.tracking import WINDOW_STEPS

_N_STRETCHES = 6
# Steps this close to a held-out stretch share samples and smoothing with it.
_GUARD_STEPS = 12
_MOST_WINDOWS = 1500
# The population's pattern is far less sure in a second than in a whole trial.
_NOISE, _LEAST_NOISE = 20.0, 1.5


class Calibration(NamedTuple):
    """Weights and offsets that give log probabilities, and those of held-out steps."""

    weights: Array
    offsets: Array
    held_out: Array
    swapped: bool


def calibrate(
    features: Array,
    codes: Array,
    runs: Array,
    patterns: Array,
    groups: Groups,
    shares: Sequence[float],
) -> Calibration:
    """Learn from steps x bands x features, holding out each run or stretch in turn.

    ``patterns`` are the population's, for the ``groups`` of its classes.
    """
    usable = np.flatnonzero(codes != UNUSED)
    # Steps of one task repeat each other, so the test sees a mean for each task.
    tasks = np.split(usable, np.flatnonzero(np.diff(codes[usable])) + 1)
    means = np.array([features[own].mean(axis=0) for own in tasks])
    swapped = follow_swapped_hands(
        patterns, groups, means, codes[[t[0] for t in tasks]]
    )
    noise = max(_LEAST_NOISE, _NOISE / np.sqrt(features.shape[-1]))

    def learn(steps: Array) -> tuple[Array, Array]:
        stride = max(WINDOW_STEPS, len(steps) // _MOST_WINDOWS)
        own = [steps[codes[steps] == k][::stride] for k in np.unique(codes[steps])]
        x = features[np.concatenate(own)].astype(float)
        y = codes[np.concatenate(own)]
        centre = np.tensordot(1 / np.bincount(y)[y] / len(own), x, 1)
        x -= centre
        weights = transfer.posterior(x, y, patterns, noise, shares).weights
        return weights, -transfer.class_scores(centre[np.newaxis], weights)[0]

    logits = np.empty((len(features), len(groups)))
    for stretch in _stretches(runs):
        first, last = stretch[0] - _GUARD_STEPS, stretch[-1] + _GUARD_STEPS
        apart = (usable < first) | (usable > last)
        if apart.sum() < 2 * WINDOW_STEPS:
            raise ValueError(
                "The annotated time is too short to hold a part of it out. Record at "
                "least five tasks of each class."
            )
        weights, offsets = learn(usable[apart])
        for part in slices(len(stretch), features[0].size, 2**21):
            own = stretch[part]
            logits[own] = transfer.class_scores(features[own], weights) + offsets
    importance = np.full(len(usable), 0.5 / WINDOW_STEPS)
    gain = transfer.calibrating_gain(logits[usable], codes[usable], importance)
    weights, offsets = learn(usable)
    held_out = softmax(gain * logits, axis=1)
    return Calibration(gain * weights, gain * offsets, held_out, swapped)


def _stretches(runs: Array) -> list[Array]:
    """Return whole runs if there are three or more, and otherwise parts of them."""
    whole = np.split(np.arange(len(runs)), np.flatnonzero(np.diff(runs)) + 1)
    n_parts = 1 if len(whole) >= 3 else _N_STRETCHES // len(whole)
    return [part for run in whole for part in np.array_split(run, n_parts) if len(part)]
