"""pyRiemann's way to learn from other people, as a peer of PretrainedClassifier."""

from functools import cache

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from recordings import headset_trials
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline


@cache
def recentred_source(subject: int, channels: tuple[str, ...]) -> tuple:
    """Return a person's tangent vectors about their own mean, and the classes."""
    epochs, y, _ = headset_trials(subject, "left v right", list(channels), (8, 32))
    model = make_pipeline(Covariances("oas"), TangentSpace())
    return model.fit_transform(epochs.get_data(list(channels))), y


def recentred(
    subject: int | None, train: mne.BaseEpochs, y: np.ndarray | None
) -> object:
    """Recentre everyone, and learn from all; own trials weigh as much as the rest."""
    steps = make_pipeline(Covariances("oas"), TangentSpace()).fit(train.get_data())
    parts = [
        recentred_source(s, tuple(train.ch_names)) for s in range(1, 13) if s != subject
    ]
    X, classes = (np.concatenate(column) for column in zip(*parts, strict=True))
    weights = np.ones(len(X))
    if y is not None:
        weights = np.r_[weights, np.full(len(y), len(X) / len(y))]
        X, classes = np.r_[X, steps.transform(train.get_data())], np.r_[classes, y]
    return make_pipeline(steps, LogisticRegression(C=0.1).fit(X, classes, weights))
