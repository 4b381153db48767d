"""From evidence, step by step, to stable episodes."""

from math import ceil, inf

import numpy as np

from .._inputs.params import check_number
from ..dsp._common import Array


def to_steps(name: str, seconds: float, step: float) -> int:
    """Return the fewest steps that last as long as a duration."""
    return ceil(check_number(name, seconds) / step - 1e-9)


def starts_of(states: Array, before: int = 0) -> Array:
    """Return the positions at which an episode begins."""
    return np.flatnonzero((np.diff(states, prepend=before) != 0) & (states > 0))


class EpisodeRule:
    """Starts an episode after a dwell above one level, and ends it below a lower one.

    Times are in steps. The states count the classes from 1, and 0 is rest.
    """

    def __init__(
        self, on: float, off: float, dwell: int = 1, refractory: int = 0
    ) -> None:
        self.on, self.off, self.dwell, self.refractory = on, off, dwell, refractory
        self._since_start = inf
        self.interrupt(0)

    def interrupt(self, n_steps: int) -> None:
        """Return to rest, and let steps without evidence pass."""
        self._state = self._candidate = self._held = 0
        self._since_start += n_steps

    def run(self, evidence: Array) -> Array:
        """Return the state after each row of steps x classes. NaN means no evidence."""
        states = np.zeros(len(evidence), int)
        for step, row in enumerate(evidence.tolist()):
            self._since_start += 1
            if self._state and not row[self._state - 1] > self.off:
                self.interrupt(0)
            best = max(row)
            candidate = row.index(best) + 1 if best > self.on else 0
            self._held = self._held + 1 if candidate == self._candidate else 1
            self._candidate = candidate
            stable = self._held >= self.dwell and self._since_start >= self.refractory
            if candidate not in (0, self._state) and stable:
                self._state, self._since_start = candidate, 0
            states[step] = self._state
        return states

    def episodes(self, evidence: Array) -> tuple[Array, Array]:
        """Return the step at which each episode begins, and its state."""
        states = self.run(evidence)
        return (starts := starts_of(states)), states[starts]
