"""The classifier that combines the package's features with spatial covariance."""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import Any

import mne
import numpy as np
from scipy.signal import periodogram
from sklearn.linear_model import LogisticRegression

from .._inputs.docs import fill_doc
from .._inputs.params import Bands, check_bands, check_number, check_option
from .._inputs.picks import Picks
from .._inputs.signals import Signals
from ..dsp import covariance, dfa, morlet
from ..dsp._common import BLOCK_SIZE, Array, Band, slices
from ._base import TrialClassifier
from ._labels import encode_labels

# Each default band's edges in hertz, and its share of the features' variance.
_BANDS = {
    "delta": ((1.0, 4.0), 0.7),
    "theta": ((4.0, 8.0), 0.4),
    "low mu": ((8.0, 11.0), 0.5),
    "high mu": ((11.0, 14.0), 1.0),
    "low beta": ((14.0, 20.0), 0.6),
    "high beta": ((20.0, 30.0), 1.0),
    "gamma": ((30.0, 45.0), 0.6),
    "mu and beta": ((8.0, 30.0), 2.0),
}
_FAMILIES = {"covariance": 1.0, "power": 0.25, "dfa": 0.05}
_SHORTEST_SECONDS = 0.5
# Added to the whitened covariances, which short trials leave singular.
_RIDGE = 0.1
# The more channels, the more of the weakest directions are sensor noise.
_LOADING_PER_CHANNEL = 0.0015


@fill_doc
class MotorImageryClassifier(TrialClassifier):
    """Classify trials from covariances, band power and DFA, with nothing to tune.

    In each band the channels are whitened with the training trials' mean covariance.
    A logistic regression then weighs the tangent-space covariances, the Morlet power of
    the whitened channels and their DFA exponents. It works from 3 to 64 channels, on
    any reference, and with any number of classes. Give it broadband data, high-passed
    at about 1 Hz; bands that were filtered away are left out. See :ref:`classifier`.

    Parameters
    ----------
    bands : dict | None
        Maps a name to (low, high) in hertz. By default eight bands from 1 to 45 Hz. The
        lowest and the highest can carry eye and muscle activity.
    features : tuple of str
        The families to use, of ``"covariance"``, ``"power"`` and ``"dfa"``.
    %(input)s

    Attributes
    ----------
    classes_ : ndarray
        The classes.
    bands_ : dict
        The bands used.
    importances_ : ndarray of shape (n_channels, n_bands)
        Each channel's and band's share in the variance of the training scores. It sums
        to 1. DFA, which has no band, is spread evenly over them.
    channel_importances_ : ndarray of shape (n_channels,)
        Its sum over the bands, for :func:`plot_scalp_map`.
    band_importances_ : ndarray of shape (n_bands,)
        Its sum over the channels.
    %(fitted)s

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=40, effect=0.6)
    >>> epochs = mne.Epochs(
    ...     raw, None, ["left", "right"], 0.5, 3.5, None, preload=True, verbose=False
    ... )
    >>> y = epochs.events[:, 2]
    >>> model = mi.MotorImageryClassifier().fit(epochs[:30], y[:30])
    >>> model.predict_proba(epochs[30:]).shape
    (10, 2)
    >>> model.ch_names_[model.channel_importances_.argmax()] in ("C3", "C4")
    True
    """

    def __init__(
        self,
        *,
        bands: Bands | None = None,
        features: Sequence[str] = ("covariance", "power", "dfa"),
        sfreq: float | None = None,
        info: mne.Info | None = None,
        picks: Picks = None,
    ) -> None:
        self.bands = bands
        self.features = features
        self.sfreq = sfreq
        self.info = info
        self.picks = picks

    def _fit(self, signals: Signals, y: Any) -> None:
        self.families_ = list(dict.fromkeys(np.atleast_1d(self.features).tolist()))
        for family in self.families_ or [None]:
            check_option("features", family, _FAMILIES)
        self.classes_, codes = encode_labels(y, signals.n_trials, self)
        x = self._read(signals)
        self.basis_ = _spanned_space(x)
        x = self.basis_.T @ x
        self._choose_bands(x)
        self.whiteners_ = [_whitener(matrices) for matrices in self._covariances(x)]
        self.scales_ = _dfa_scales(x.shape[-1], self.sfreq_)
        blocks = list(self._blocks(x))
        self.centres_ = [values.mean(axis=0) for _, _, values in blocks]
        self.spreads_ = [_spread(family, values) for family, _, values in blocks]
        design = self._design(blocks)
        # Neighbouring windows repeat each other, so evidence grows slower than n.
        self.model_ = LogisticRegression(
            C=40 / np.sqrt(len(x)), class_weight="balanced", tol=1e-6, max_iter=1000
        ).fit(design, codes)
        self._explain(design, blocks)

    def _logits(self, signals: Signals) -> Array:
        x = self._read(signals)
        logits = np.zeros((len(x), len(self.classes_)))
        for trials in slices(len(x), x[0].size, 8 * BLOCK_SIZE):
            design = self._design(list(self._blocks(self.basis_.T @ x[trials])))
            scores = design @ self.model_.coef_.T + self.model_.intercept_
            logits[trials, -scores.shape[1] :] = scores
        return logits

    def _read(self, signals: Signals) -> Array:
        least = ceil(_SHORTEST_SECONDS * self.sfreq_)
        least = max(least, *getattr(self, "scales_", [0]))
        spans = signals.long_spans(least, "band covariances and DFA", "")
        longest = max(spans, key=lambda span: span[1] - span[0])
        x = signals.read(signals.picks, span=longest)
        return x - x[..., :1]

    def _choose_bands(self, x: Array) -> None:
        if self.bands is not None:
            self.bands_ = check_bands(self.bands, self.sfreq_)
            self.band_weights_ = np.ones(len(self.bands_)) / len(self.bands_)
            return
        check_number("The sampling rate", self.sfreq_, 32)
        bands = {
            n: band for n, (band, _) in _BANDS.items() if band[1] < self.sfreq_ / 2
        }
        freqs, power = periodogram(x[:: ceil(len(x) / 100)], self.sfreq_, "hann")
        power = power.mean(axis=(0, 1))
        density = np.array(
            [
                np.median(power[(freqs >= lo) & (freqs <= hi)])
                for lo, hi in bands.values()
            ]
        )
        # Whitening would blow up what little a filter has left of a band.
        alive = density >= 0.02 * np.median(density)
        self.bands_ = {n: bands[n] for n, ok in zip(bands, alive, strict=True) if ok}
        weights = np.array([_BANDS[name][1] for name in self.bands_])
        self.band_weights_ = weights / weights.sum()

    def _covariances(self, x: Array) -> Iterator[Array]:
        top = 2 * max(high for _, high in self.bands_.values())
        spectrum, freqs = covariance.mirrored_spectrum(x, self.sfreq_, top)
        for band in self.bands_.values():
            yield covariance.band_covariances(spectrum, freqs, band)

    def _blocks(self, x: Array) -> Iterator[tuple[str, int | None, Array]]:
        """Yield (family, band, trials x channels x features), in the sensors' space."""
        from pyriemann.geometry.base import logm

        to_sensors = [self.basis_ @ whitener for whitener in self.whiteners_]
        if "covariance" in self.families_:
            ridge = _RIDGE * np.eye(x.shape[1])
            for k, matrices in enumerate(self._covariances(x)):
                white = self.whiteners_[k]
                tangent = logm(white @ matrices @ white + ridge)
                # One part is symmetric and the other antisymmetric: no loss in adding.
                both = tangent.real + tangent.imag
                yield "covariance", k, self.basis_ @ both @ self.basis_.T
        if "power" in self.families_:
            for k, band in enumerate(self.bands_.values()):
                power = morlet.mean_band_power(to_sensors[k] @ x, self.sfreq_, [band])
                yield "power", k, np.log(np.maximum(power, 1e-12))
        if "dfa" in self.families_:
            rows = (to_sensors[self.band_weights_.argmax()] @ x).reshape(
                -1, x.shape[-1]
            )
            slopes = dfa.exponent(
                dfa.fluctuations([rows], self.scales_, 1), self.scales_
            )
            yield "dfa", None, slopes.reshape(len(x), -1, 1)

    def _design(self, blocks: list[tuple[str, int | None, Array]]) -> Array:
        """Scale each block to its share, then each trial to unit length."""
        columns = []
        for (family, band, values), centre, spread in zip(
            blocks, self.centres_, self.spreads_, strict=True
        ):
            share = _FAMILIES[family] * (
                1 if band is None else self.band_weights_[band]
            )
            scaled = (values - centre) * (np.sqrt(share) / spread)
            columns.append(scaled.reshape(len(values), -1))
        design = np.hstack(columns)
        return design / np.maximum(np.linalg.norm(design, axis=1, keepdims=True), 1e-9)

    def _explain(
        self, design: Array, blocks: list[tuple[str, int | None, Array]]
    ) -> None:
        coef = self.model_.coef_
        scores = design @ coef.T
        shares = (coef.T * (design.T @ (scores - scores.mean(axis=0)))).sum(axis=1)
        total = np.zeros((len(self.ch_names_), len(self.bands_)))
        edges = np.cumsum([values[0].size for _, _, values in blocks])[:-1]
        for (_, band, values), part in zip(
            blocks, np.split(shares, edges), strict=True
        ):
            part = part.reshape(values.shape[1:]).sum(axis=1)
            if band is None:
                total += part[:, np.newaxis] / total.shape[1]
            else:
                total[:, band] += part
        total = np.maximum(total, 0)
        self.importances_ = total / (total.sum() or 1)
        self.channel_importances_ = self.importances_.sum(axis=1)
        self.band_importances_ = self.importances_.sum(axis=0)


def _spanned_space(x: Array) -> Array:
    """Return an orthonormal basis, without what a reference or ICA has removed."""
    steps = np.diff(x, axis=-1)
    values, vectors = np.linalg.eigh((steps @ steps.mT).mean(axis=0))
    if values[-1] <= 0:
        raise ValueError("Every picked channel is flat. Pick channels with a signal.")
    return vectors[:, values > 1e-10 * values[-1]]


def _whitener(matrices: Array) -> Array:
    """Return the map under which a typical trial has about the identity covariance."""
    from pyriemann.geometry.base import invsqrtm

    size = matrices.shape[-1]
    level = np.einsum("nii->n", matrices.real) / size
    real, level = matrices.real[level > 0], level[level > 0]
    if not len(real):
        return np.eye(size)
    # Every trial counts alike, however strong it is.
    shape = (real / level[:, np.newaxis, np.newaxis]).mean(axis=0)
    white = invsqrtm(shape + _LOADING_PER_CHANNEL * size * np.eye(size))
    return white / np.sqrt(
        np.median(np.einsum("ij,nji->n", white @ white, real)) / size
    )


def _dfa_scales(n_times: int, sfreq: float) -> Array:
    """Return the published segment lengths, shortened for short trials."""
    longest = min(0.63, n_times / sfreq / 2)
    limits: Band = max(longest / 6.3, 3 / sfreq), longest
    return dfa.window_lengths(limits, 12, sfreq)


def _spread(family: str, values: Array) -> Array:
    """Return divisors that give a block unit variance in all."""
    variance = values.var(axis=0)
    if family == "covariance":
        # The tangent space has a metric of its own, which scaling entries would spoil.
        variance = np.full(variance.shape, variance.mean())
    return np.sqrt(np.where(variance > 1e-20, variance * variance.size, np.inf))
