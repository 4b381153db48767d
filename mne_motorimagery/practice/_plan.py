"""The timing of a visit, and the order of its cues."""

from typing import NamedTuple

import numpy as np

from .._inputs.labels import HANDS

# All in seconds. A trial is answered from the window that studies use.
REST, CROSS, IMAGERY = 60.0, 2.0, 4.0
WINDOW = 0.5, 3.5
PAUSE = 2.0, 3.5
DEFAULT_RUNS, DEFAULT_TRIALS = 3, 20
_MOST_ALIKE = 3


class Cue(NamedTuple):
    """A hand, and the seconds before its cross. A replay fixes its sample instead."""

    hand: str
    pause: float = 0.0
    sample: int | None = None


class RunPlan(NamedTuple):
    """A run's cues, whether it begins with the rest, and what recording it replays."""

    cues: list[Cue]
    has_rest: bool
    fingerprint: str | None = None


def draw_runs(rng: np.random.Generator, n_runs: int, n_trials: int) -> list[RunPlan]:
    """Plan a visit. An odd trial goes to each hand in turn."""
    hands: list[int] = []
    odd = int(rng.integers(2))
    for run in range(n_runs):
        counts = [(n_trials + (hand == (odd + run) % 2)) // 2 for hand in range(2)]
        _extend(hands, counts, rng)
    cues = [Cue(HANDS[hand], float(rng.uniform(*PAUSE))) for hand in hands]
    starts = range(0, len(cues), n_trials)
    return [RunPlan(cues[k : k + n_trials], has_rest=not k) for k in starts]


def _extend(hands: list[int], counts: list[int], rng: np.random.Generator) -> None:
    """Draw hands without replacement, but never so that too many must be alike."""
    while sum(counts):
        hand = int(rng.random() * sum(counts) >= counts[0])
        alike = next(
            (k for k, own in enumerate(hands[::-1]) if own != hand), len(hands)
        )
        leaves_too_many = counts[1 - hand] > _MOST_ALIKE * counts[hand]
        if counts[1 - hand] and (alike >= _MOST_ALIKE or leaves_too_many):
            hand = 1 - hand
        hands.append(hand)
        counts[hand] -= 1
