"""CSP and the tangent space, which need of a trial no more than its covariance."""

from collections.abc import Collection
from typing import Any, NamedTuple, Self

import mne
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from .._inputs.views import TrialViews
from ..dsp._common import Array, slices
from . import _names as names

BASELINES = names.CSP, names.TANGENT


class Narrow(NamedTuple):
    """Of trials from 8 to 32 Hz, their power and what each baseline takes."""

    power: Array
    inputs: dict[str, Array]


def summarise(trials: Array | TrialViews, methods: Collection[Any] | None) -> Narrow:
    """Reduce narrow trials for those of the methods that use them; None is all."""
    makers = {names.CSP: _shortened, names.TANGENT: _shrunk_covariances}
    wanted = [name for name in BASELINES if methods is None or name in methods]
    parts = []
    for part in slices(len(trials), trials.shape[1] * trials.shape[2]):
        x = trials[part]
        power = np.einsum("nct,nct->n", x, x)
        parts.append(Narrow(power, {name: makers[name](x) for name in wanted}))
    return joined(parts)


def joined(parts: list[Narrow]) -> Narrow:
    """Put the trials of several summaries one after another."""
    inputs = {k: np.concatenate([p.inputs[k] for p in parts]) for k in parts[0].inputs}
    return Narrow(np.concatenate([part.power for part in parts]), inputs)


def baseline(method: str, n_classes: int, n_times: int) -> Any:
    """Return the estimator that takes a baseline's input, for trials of a length."""
    from pyriemann.tangentspace import TangentSpace

    if method == names.TANGENT:
        linear = LogisticRegression(class_weight="balanced", max_iter=1000)
        return make_pipeline(TangentSpace(), linear)
    even = np.full(n_classes, 1 / n_classes)
    lda = LinearDiscriminantAnalysis(priors=even)
    return make_pipeline(_ShortenedCSP(n_times), lda)


class _ShortenedCSP(TransformerMixin, BaseEstimator):
    """MNE's CSP of whole trials, computed from those of `_shortened`."""

    def __init__(self, n_times: int) -> None:
        self.n_times = n_times

    def fit(self, x: Array, y: Array) -> Self:
        _, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
        # MNE divides by one less than a class's samples, of which it now sees fewer.
        seen, whole = counts * x.shape[-1], counts * self.n_times
        scales = np.sqrt((1 - 1 / np.maximum(seen, 2)) / (1 - 1 / whole))[codes]
        self.csp_ = mne.decoding.CSP(6, reg=1e-6).fit(x * scales[:, None, None], y)
        return self

    def transform(self, x: Array) -> Array:
        return self.csp_.transform(x)


def _shortened(x: Array) -> Array:
    """Return trials of as many samples as channels, with the same covariances."""
    roots = np.matrix_transpose(np.linalg.qr(x.mT, "r"))
    return roots * np.sqrt(roots.shape[-1] / x.shape[-1])


def _shrunk_covariances(x: Array) -> Array:
    from pyriemann.estimation import Covariances

    return Covariances("oas").fit_transform(x)
