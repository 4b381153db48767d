"""What the trial classifiers share."""

from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import ClassifierMixin

from .._inputs.docs import fill_doc
from .._inputs.estimator import TrialEstimator
from .._inputs.signals import Data, Signals
from ..dsp._common import Array


class TrialClassifier(ClassifierMixin, TrialEstimator):
    """A classifier of trials whose ``_logits`` has a column for every class."""

    classes_: Array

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
