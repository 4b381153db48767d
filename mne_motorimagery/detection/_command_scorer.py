"""From samples to the probability of each command, step by step."""

from typing import Any

import numpy as np
from scipy.special import expit, softmax

from .._inputs.signals import Signals
from ..decoding import _cap
from ..dsp import tracking, transfer
from ..dsp._common import Array, slices
from ..scoring._thresholds import Steps

# The seconds by which the smoothed features trail the task.
DELAY = 0.75
# With no labels, a task is as likely as rest this many standard deviations above rest.
_EVEN_ODDS = 1.0


class CommandScorer:
    """Scores aligned features with learnt weights or, without any, the population's."""

    def __init__(
        self,
        cap: _cap.Cap,
        tracker: tracking.RunningAlignment,
        sfreq: float,
        learnt: tuple[Array, Any] | None,
    ) -> None:
        self.picks, self.hop, self.delay = cap.picks, tracker.hop, DELAY
        self.warmup = tracking.WINDOW_STEPS * tracker.hop / sfreq
        self._is_rereferenced = _cap.is_rereferenced(cap.leads)
        self._tracker, self._learnt = tracker, learnt

    def restart(self) -> None:
        self._tracker.restart()

    def push(self, x: Array) -> Array:
        return self._evidence(self._track(x))

    def play(self, signals: Signals, features: Array) -> tuple[Steps, dict | None]:
        """Decode a recording as if live; return its steps and the last baseline.

        The steps' features go to the first rows of ``features``, if it has any.
        """
        ends: list[int] = []
        evidence = []
        for start, stop in signals.good_spans:
            self.restart()
            for part in slices((stop - start) // self.hop, 1, 40):
                edges = start + self.hop * np.arange(part.start, part.stop + 1)
                x = signals.read(self.picks, span=(edges[0], edges[-1]))[0]
                tracked = self._track(x)
                if len(features):
                    features[len(ends) :][: len(edges) - 1] = tracked.features
                ends += [*edges[1:] - 1]
                evidence.append(self._evidence(tracked))
        baseline = self._tracker.baseline
        steps = Steps(np.divide(ends, signals.sfreq or 0), np.concatenate(evidence))
        return steps, None if baseline is None else baseline._asdict()

    def _track(self, x: Array) -> tracking.Tracked:
        return self._tracker.push(x - x.mean(axis=0) if self._is_rereferenced else x)

    def _evidence(self, tracked: tracking.Tracked) -> Array:
        if self._learnt is not None:
            weights, offsets = self._learnt
            logits = transfer.class_scores(tracked.features, weights) + offsets
            return softmax(logits, axis=1)[:, 1:]
        task, each = tracked.contrasts[:, :1], tracked.contrasts[:, 1:]
        return expit(task - _EVEN_ODDS) * softmax(each / 2, axis=1)
