"""The classifier of the code-image study."""

from typing import Any

import mne
import numpy as np
from scipy.special import softmax

from .._inputs.conditions import encode_labels
from .._inputs.docs import fill_doc
from .._inputs.estimator import arguments
from .._inputs.nesting import fit_on_picks, transform_picks
from .._inputs.params import check_count, check_number
from .._inputs.picks import Picks
from .._inputs.signals import Signals
from ..dsp._common import Array
from ..features._code_images import MultisetCodeImage
from ._base import TrialClassifier

# The ridge penalty for each trial: one round then takes a small step for any n.
_PENALTY = 10.0


@fill_doc
@arguments
class CodeImageClassifier(TrialClassifier):
    """One linear model a channel on its code counts, combined by boosting.

    This is the classifier of Filist et al. (2019), who name no kind of boosting. Here
    each round fits every channel's model to the gradient of the log loss and adds the
    best. See :ref:`code-images`.

    Parameters
    ----------
    image : MultisetCodeImage | None
        How the images are made. By default ``MultisetCodeImage()``.
    n_rounds : int
        How many rounds of boosting.
    learning_rate : float
        The size of each round's step.
    %(input)s

    Attributes
    ----------
    classes_ : ndarray
        The classes.
    channel_weights_ : ndarray of shape (n_channels,)
        Each channel's share in the spread of the training scores. It sums to 1, and
        :func:`plot_scalp_map` draws it.
    coef_ : ndarray of shape (n_classes, n_channels, n_codes)
        Each channel's linear model on its counts.
    intercept_ : ndarray of shape (n_classes,)
        The constant of the combined model.
    image_ : MultisetCodeImage
        The fitted feature step.
    %(fitted)s

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=10)
    >>> epochs = mne.Epochs(raw, None, None, 0.5, 3.5, None, verbose=False)
    >>> model = mi.CodeImageClassifier().fit(epochs, epochs.events[:, 2])
    >>> model.predict_proba(epochs[:2]).shape, model.channel_weights_.shape
    ((2, 3), (19,))
    """

    image: MultisetCodeImage | None = None
    n_rounds: int = 200
    learning_rate: float = 0.5
    sfreq: float | None = None
    info: mne.Info | None = None
    picks: Picks = None

    _fit_only = "image", "n_rounds", "learning_rate", "picks"

    def _fit(self, signals: Signals, y: Any) -> None:
        check_count("n_rounds", self.n_rounds, 1, 100_000)
        check_number("learning_rate", self.learning_rate, 0, 10, open=True)
        self.classes_, codes = encode_labels(y, signals.n_trials, self)
        image = MultisetCodeImage() if self.image is None else self.image
        if not isinstance(image, MultisetCodeImage):
            raise TypeError(f"image must be a MultisetCodeImage, not {image!r}.")
        self.image_, counts = fit_on_picks(image, signals, self)
        counts = counts.reshape(len(counts), len(self.ch_names_), -1).swapaxes(0, 1)
        centre, spread = counts.mean(1, keepdims=True), counts.std(1, keepdims=True)
        spread[spread == 0] = np.inf
        design = (counts - centre) / spread
        models = self._boost(design, np.eye(len(self.classes_))[codes], signals.weights)
        weights = np.linalg.norm(design @ models, axis=(1, 2))
        self.channel_weights_ = weights / (weights.sum() or 1)
        self.coef_ = np.moveaxis(models / spread.mT, 2, 0)
        self.intercept_ = -np.einsum("kcj,cj->k", self.coef_, centre[:, 0])

    def _boost(self, design: Array, targets: Array, given: Array | None) -> Array:
        """Return channels x codes x classes, every class weighing the same."""
        _, n_trials, n_codes = design.shape
        given = np.ones(n_trials) if given is None else given
        weights = given * (targets @ (n_trials / (given @ targets))) / targets.shape[1]
        weighted = design.mT * weights
        solvers = np.linalg.inv(
            weighted @ design + _PENALTY * n_trials * np.eye(n_codes)
        )
        models = np.zeros((len(design), n_codes, targets.shape[1]))
        logits = np.zeros(targets.shape)
        for _ in range(self.n_rounds):
            gradients = weighted @ (targets - softmax(logits, axis=1))
            steps = solvers @ gradients
            best = np.argmax((steps * gradients).sum(axis=(1, 2)))
            models[best] += self.learning_rate * steps[best]
            logits += self.learning_rate * design[best] @ steps[best]
        return models

    def _logits(self, signals: Signals) -> Array:
        counts = transform_picks(self.image_, signals)
        return counts @ self.coef_.reshape(len(self.coef_), -1).T + self.intercept_
