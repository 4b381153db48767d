"""What the trial classifiers share."""

from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import ClassifierMixin

from .._inputs.docs import fill_doc
from .._inputs.estimator import TrialEstimator, refitting
from .._inputs.signals import Data, Signals
from ..dsp._common import Array
from ._labels import encode_labels


class TrialClassifier(ClassifierMixin, TrialEstimator):
    """A classifier of trials whose ``_logits`` has a column for every class."""

    classes_: Array

    @fill_doc
    def fit(self, X: Data, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn to classify.

        Parameters
        ----------
        %(X)s
        y : array-like of shape (n_trials,) | None
            The class of each trial.
        sample_weight : array-like of shape (n_trials,) | None
            How much each trial counts, against the others of its class. A trial of
            weight 0 is left out.

        Returns
        -------
        self
            The fitted classifier. If fitting fails, it is left as it was.
        """
        with refitting(self) as twin:
            signals = twin._open_first(X)
            if sample_weight is not None:
                y = _weigh(signals, y, sample_weight, self)
            twin._fit(signals, y)
        return self

    @fill_doc
    def decision_function(self, X: Data) -> Array:
        """Score each trial.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_trials,) or (n_trials, n_classes)
            With two classes, the log odds of the second. With more, a score for each.
        """
        logits = self._logits(self._open(X))
        return logits[:, 1] - logits[:, 0] if len(self.classes_) == 2 else logits

    @fill_doc
    def predict_proba(self, X: Data) -> Array:
        """Estimate each class's probability.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_trials, n_classes)
            The probabilities, in the order of ``classes_``.
        """
        return softmax(self._logits(self._open(X)), axis=1)

    @fill_doc
    def predict(self, X: Data) -> Any:
        """Classify each trial.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_trials,)
            The most probable class.
        """
        best = np.argmax(self._logits(self._open(X)), axis=1)
        return self.classes_[best]

    def _logits(self, signals: Signals) -> Array:
        raise NotImplementedError


def _weigh(signals: Signals, y: Any, sample_weight: Any, owner: object) -> Any:
    """Put the weights on the trials, drop those of weight 0, and return the labels."""
    weights = np.asarray(sample_weight, float)
    if (
        weights.shape != (signals.n_trials,)
        or not (np.isfinite(weights) & (weights >= 0)).all()
    ):
        raise ValueError(
            f"sample_weight has shape {weights.shape}. Give each of the "
            f"{signals.n_trials} trials a weight of 0 or more."
        )
    if not (kept := weights > 0).any():
        raise ValueError(
            "Every sample weight is zero. Give some trials a weight above 0."
        )
    if y is not None:
        classes, codes = encode_labels(y, signals.n_trials, owner)
        y = classes[codes[kept]]
    if not kept.all():
        signals.array, signals.n_trials = signals.array[kept], int(kept.sum())
    signals.weights = weights[kept] / weights[kept].mean()
    return y
