"""What all continuous decoders run on, live or offline."""

from typing import NamedTuple, Protocol

import numpy as np

from .._inputs.chunks import warn_of_dropout
from .._inputs.spans import runs
from ..dsp._common import Array
from ._episodes import EpisodeRule

# Many files end in a fraction of a second of padding, which is not worth a warning.
_FLAT_WARNING_SECONDS = 1.0


class Scorer(Protocol):
    """Turns whole steps of ``hop`` samples into evidence."""

    picks: list[int]
    hop: int
    delay: float
    warmup: float

    def push(self, x: Array) -> Array:
        """Return steps x classes for the picked channels; NaN while warming up."""

    def restart(self) -> None:
        """Forget the samples before a gap."""


class Decoded(NamedTuple):
    """Samples x classes of evidence, NaN where there is none, and the states."""

    evidence: Array
    states: Array

    @classmethod
    def blank(cls, n_samples: int, n_classes: int) -> "Decoded":
        """Return samples without evidence, at rest."""
        return cls(np.full((n_samples, n_classes), np.nan), np.zeros(n_samples, int))

    def scores(self) -> Array:
        """Return the evidence for any task, and 0 where there is none."""
        return np.nan_to_num(self.evidence.sum(axis=1))

    def probabilities(self) -> Array:
        """Put the probability of rest before those of the classes."""
        rest = np.clip(1 - self.scores(), 0, 1)
        return np.column_stack([rest, np.nan_to_num(self.evidence)])


class Engine:
    """Runs a scorer and an episode rule over samples, for a stream or a recording."""

    def __init__(
        self, scorer: Scorer, rule: EpisodeRule, n_classes: int, sfreq: float
    ) -> None:
        self.scorer, self._rule, self._sfreq = scorer, rule, sfreq
        self._pending = np.empty((len(scorer.picks), 0))
        self.latest = Decoded.blank(1, n_classes)
        self.n_seen = self.n_lost = self.n_dropouts = 0
        self._was_flat = False

    def skip(self, n_samples: int) -> None:
        """Let samples pass that must not be used."""
        self._lose(n_samples)
        self._pending = self._pending[:, :0]
        self.latest = Decoded.blank(*self.latest.evidence.shape)
        self.n_seen += n_samples

    def _lose(self, n_samples: int) -> None:
        hop, before = self.scorer.hop, self.n_lost
        if not before:
            self.n_dropouts += 1
        self.n_lost += n_samples
        self.scorer.restart()
        self._rule.interrupt(self.n_lost // hop - before // hop)

    def advance(self, x: Array) -> Decoded:
        """Return the evidence and the state of each sample, held from step to step."""
        hop, n_held = self.scorer.hop, self._pending.shape[1]
        data = np.hstack([self._pending, x])
        n_steps = data.shape[1] // hop
        scores, states = Decoded.blank(1 + n_steps, self.latest.evidence.shape[1])
        scores[:1], states[:1] = self.latest
        lost = self._flat_steps(data[:, : n_steps * hop].reshape(len(x), n_steps, hop))
        for start, stop in runs(lost):
            if lost[start]:
                before = self.n_lost
                self._lose((stop - start) * hop)
                if before < _FLAT_WARNING_SECONDS * self._sfreq + hop <= self.n_lost:
                    began = self.n_seen - n_held + start * hop - before
                    warn_of_dropout("no change", began / self._sfreq)
                continue
            self.n_lost = 0
            evidence = self.scorer.push(data[:, start * hop : stop * hop])
            scores[start + 1 : stop + 1] = evidence
            states[start + 1 : stop + 1] = self._rule.run(evidence)
        self._pending = data[:, n_steps * hop :].copy()
        self.latest = Decoded(scores[-1:].copy(), states[-1:].copy())
        self.n_seen += x.shape[1]
        latest = np.arange(n_held + 1, data.shape[1] + 1) // hop
        return Decoded(scores[latest], states[latest])

    def _flat_steps(self, steps: Array) -> Array:
        """Mark the steps where nothing changes, and the next, with the jump back."""
        flat = np.r_[self._was_flat, (steps == steps[..., :1]).all(axis=(0, 2))]
        self._was_flat = flat[-1]
        return flat[1:] | flat[:-1]


class TrailingWindows:
    """Keeps a stream's last samples, and cuts the window that ends at each step."""

    def __init__(self, n_channels: int, length: int, hop: int) -> None:
        self._length, self._hop = length, hop
        self._past = np.empty((n_channels, 0))

    def restart(self) -> None:
        """Forget the past."""
        self._past = self._past[:, :0]

    def push(self, x: Array) -> list[Array]:
        """Return a window for each step in ``x``; the first ones are shorter."""
        data = np.hstack([self._past, x])
        ends = range(self._past.shape[1] + self._hop, data.shape[1] + 1, self._hop)
        self._past = data[:, -self._length :].copy()
        return [data[:, max(0, end - self._length) : end] for end in ends]
