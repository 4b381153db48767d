"""What a PretrainedClassifier remembers of a person, and the weights that follow."""

from typing import NamedTuple

import numpy as np

from ..dsp import adaptation, transfer
from ..dsp._common import Array
from ..dsp.alignment import Alignment
from ._patterns import Groups, swapped_order

# Only the latest labelled trials are kept, so that an update's cost stays the same.
MOST_TRIALS = 150
_SCORE_MEMORY_TRIALS = 4 * adaptation.MEMORY_TRIALS


class Weights(NamedTuple):
    """The classifier's ``coef_``, ``trust_`` and ``swapped_``."""

    coef: Array
    trust: Array | None
    swapped: bool


class Memory(NamedTuple):
    """The population's pattern with its scores' covariance, and the labelled trials.

    Each trial keeps the features that it had in its time, so drift is not learnt. The
    last three fields are the alignment's `adaptation.Progress`.
    """

    pattern: Array
    covariance: Array
    n_scores: int
    features: Array
    codes: Array
    importance: Array
    mass: Array
    n_trials: int
    n_outliers: int

    @classmethod
    def of(cls, pattern: Array, features: Array | None = None) -> "Memory":
        """Begin with no labels, from the trials that were aligned, if there are any."""
        no_trials = np.zeros((0, *pattern.shape[1:]), np.float32)
        features = no_trials if features is None else features
        covariance = transfer.score_covariance(features, pattern)
        labelled = no_trials, np.zeros(0, int), np.ones(0)
        progress = adaptation.Progress.after(len(features), len(pattern))
        return cls(pattern, covariance, len(features), *labelled, *progress)

    def realigned(self, n_trials: int) -> "Memory":
        """Note that the reference was learnt anew from some trials."""
        progress = adaptation.Progress.after(n_trials, len(self.pattern))
        return self._replace(**progress._asdict())

    def reordered(self, order: list[int]) -> "Memory":
        """Put the classes in another order, before any has labels."""
        covariance = self.covariance[np.ix_(order, order)]
        return self._replace(pattern=self.pattern[order], covariance=covariance)

    def follow(
        self, reference: Alignment | None, matrices: Array, code: int | None
    ) -> tuple["Memory", adaptation.Step]:
        """Take in one trial's covariances, and its class if that is known."""
        progress = adaptation.Progress(*self[-3:])
        if reference is None:
            step = adaptation.start(matrices, progress)
        else:
            step = adaptation.follow(reference, progress, matrices, code)
        new = self._replace(**step.progress._asdict())
        if step.features is None:
            return new, step
        trial = step.features[np.newaxis].astype(np.float32)
        count = min(self.n_scores + 1, _SCORE_MEMORY_TRIALS)
        change = transfer.score_covariance(trial, self.pattern) - self.covariance
        new = new._replace(covariance=self.covariance + change / count, n_scores=count)
        if code is not None:
            features = np.concatenate([self.features, trial])
            labelled = np.r_[self.codes, code], np.r_[self.importance, 1]
            new = new.with_labels(features, *labelled, most=MOST_TRIALS)
        return new, step

    def with_labels(
        self, features: Array, codes: Array, importance: Array, most: int | None = None
    ) -> "Memory":
        """Replace the labelled trials by these, or by the latest of them."""
        kept = slice(None if most is None else -most, None)
        features = features[kept].astype(np.float32, copy=False)
        return self._replace(
            features=features, codes=codes[kept], importance=importance[kept]
        )

    def weights(self, groups: Groups, alpha: float = 0.01) -> Weights:
        """Learn from the labels; hands are swapped if a test at ``alpha`` says so."""
        prior = transfer.prior(self.pattern, self.covariance, self.n_scores)
        if len({*self.codes.tolist()}) < 2:
            return Weights(transfer.POPULATION_GAIN * prior.class_weights, None, False)
        scores = transfer.class_scores(self.features, self.pattern.astype(np.float32))
        order = swapped_order(scores, self.codes, groups, alpha)
        codes = order[self.codes]
        learnt = transfer.posterior(self.features, codes, prior, self.importance)
        gain = transfer.calibrating_gain(learnt.held_out, codes, self.importance)
        is_swapped = bool(np.any(np.diff(order) < 0))
        return Weights(gain * learnt.weights[order], learnt.trust[order], is_swapped)
