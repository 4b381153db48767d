"""The classifier that combines the package's features with spatial covariance."""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.linalg import solve_triangular
from scipy.signal import periodogram
from sklearn.linear_model import LogisticRegression

from .._inputs.conditions import encode_labels
from .._inputs.docs import fill_doc
from .._inputs.estimator import arguments
from .._inputs.params import Bands, check_bands, check_number, check_option
from .._inputs.picks import Picks
from .._inputs.signals import Signals
from ..dsp import covariance, dfa, morlet
from ..dsp._common import BLOCK_SIZE, Array, Band, slices
from ._base import TrialClassifier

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
# More training features than this are kept in single precision.
_LARGE = 2**24


class _Block(NamedTuple):
    """Where a family's features of one band lie, channel by channel."""

    family: str
    band: int | None
    columns: slice


@fill_doc
@arguments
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
    >>> cut = dict(tmin=0.5, tmax=3.5, baseline=None, preload=True, verbose=False)
    >>> epochs = mne.Epochs(raw, event_id=["left", "right"], **cut)
    >>> y = epochs.events[:, 2]
    >>> model = mi.MotorImageryClassifier().fit(epochs[:30], y[:30])
    >>> model.predict_proba(epochs[30:]).shape
    (10, 2)
    >>> model.ch_names_[model.channel_importances_.argmax()] in ("C3", "C4")
    True
    """

    bands: Bands | None = None
    features: Sequence[str] = ("covariance", "power", "dfa")
    sfreq: float | None = None
    info: mne.Info | None = None
    picks: Picks = None

    _fit_only = "bands", "features", "picks"

    def _fit(self, signals: Signals, y: Any) -> None:
        self.families_ = list(dict.fromkeys(np.atleast_1d(self.features).tolist()))
        for family in self.families_ or [None]:
            check_option("features", family, _FAMILIES)
        self.classes_, codes = encode_labels(y, signals.n_trials, self)
        x = self._read(signals)
        self.basis_ = _spanned_space(x)
        self._choose_bands(self._projected(x[:: ceil(len(x) / 100)]))
        self.scales_ = _dfa_scales(x.shape[-1], self.sfreq_)
        design = self._learn_design(x)
        self.model_ = _regression(design, codes, signals.weights)
        self._explain(design)

    def _learn_design(self, x: Array) -> Array:
        """Learn the whiteners and the scaling, and return the training features."""
        blocks = self._layout()
        large = len(x) * blocks[-1].columns.stop > _LARGE
        design = np.empty((len(x), blocks[-1].columns.stop), "f4" if large else "f8")
        parts = slices(len(x), x[0].size, 2 * BLOCK_SIZE)
        spectra = [self._spectrum(self._projected(x[part])) for part in parts]
        self.whiteners_, rank = [], self.basis_.shape[1]
        for k, band in enumerate(self.bands_.values()):
            matrices = np.empty((len(x), rank, rank), "c8" if large else "c16")
            for part, (spectrum, freqs) in zip(parts, spectra, strict=True):
                matrices[part] = covariance.band_covariances(spectrum, freqs, band)
            self.whiteners_.append(_whitener(matrices))
            if "covariance" in self.families_:
                for part in parts:
                    design[part, blocks[k].columns] = self._tangents(matrices[part], k)
        del spectra, matrices
        for part in parts:
            self._fill_powers_and_slopes(design[part], self._projected(x[part]))
        self.centres_, self.spreads_ = [], []
        for family, _, columns in blocks:
            values = design[:, columns].reshape(len(x), len(self.ch_names_), -1)
            self.centres_.append(values.mean(axis=0, dtype=float))
            squares = sum(((values[p] - self.centres_[-1]) ** 2).sum(0) for p in parts)
            self.spreads_.append(_spread(family, np.divide(squares, len(x))))
        for part in parts:
            self._scale(design[part])
        return design

    def _logits(self, signals: Signals) -> Array:
        x, blocks = self._read(signals), self._layout()
        logits = np.zeros((len(x), len(self.classes_)))
        for trials in slices(len(x), x[0].size, 8 * BLOCK_SIZE):
            own = self._projected(x[trials])
            design = np.empty((len(own), blocks[-1].columns.stop))
            if "covariance" in self.families_:
                spectrum, freqs = self._spectrum(own)
                for k, band in enumerate(self.bands_.values()):
                    matrices = covariance.band_covariances(spectrum, freqs, band)
                    design[:, blocks[k].columns] = self._tangents(matrices, k)
            self._fill_powers_and_slopes(design, own)
            self._scale(design)
            scores = design @ self.model_.coef_.T + self.model_.intercept_
            logits[trials, -scores.shape[1] :] = scores
        return logits

    def _read(self, signals: Signals) -> Array:
        least = ceil(_SHORTEST_SECONDS * self.sfreq_)
        least = max(least, *getattr(self, "scales_", [0]))
        spans = signals.long_spans(least, "band covariances and DFA", "")
        longest = max(spans, key=lambda span: span[1] - span[0])
        return signals.read(signals.picks, span=longest)

    def _projected(self, x: Array) -> Array:
        return self.basis_.T @ (x - x[..., :1])

    def _choose_bands(self, x: Array) -> None:
        if self.bands is not None:
            self.bands_ = check_bands(self.bands, self.sfreq_)
            self.band_weights_ = np.ones(len(self.bands_)) / len(self.bands_)
            return
        check_number("The sampling rate", self.sfreq_, 32)
        bands = {n: b for n, (b, _) in _BANDS.items() if b[1] < self.sfreq_ / 2}
        freqs, power = periodogram(x, self.sfreq_, "hann")
        power = power.mean(axis=(0, 1))
        masks = [(freqs >= low) & (freqs <= high) for low, high in bands.values()]
        density = np.array([np.median(power[mask]) for mask in masks])
        # Whitening would blow up what little a filter has left of a band.
        alive = density >= 0.02 * np.median(density)
        self.bands_ = {n: bands[n] for n, ok in zip(bands, alive, strict=True) if ok}
        weights = np.array([_BANDS[name][1] for name in self.bands_])
        self.band_weights_ = weights / weights.sum()

    def _layout(self) -> list[_Block]:
        n_channels, blocks, start = len(self.ch_names_), [], 0
        for family in _FAMILIES:
            bands = [None] if family == "dfa" else range(len(self.bands_))
            width = n_channels**2 if family == "covariance" else n_channels
            for band in bands if family in self.families_ else ():
                blocks.append(_Block(family, band, slice(start, start + width)))
                start += width
        return blocks

    def _spectrum(self, x: Array) -> tuple[Array, Array]:
        top = 2 * max(high for _, high in self.bands_.values())
        return covariance.mirrored_spectrum(x, self.sfreq_, top)

    def _tangents(self, matrices: Array, band: int) -> Array:
        """Return the logarithms of whitened covariances, in the sensors' space."""
        from pyriemann.geometry.base import logm

        white = self.whiteners_[band]
        tangent = logm(white @ matrices @ white + _RIDGE * np.eye(len(white)))
        # One part is symmetric and the other antisymmetric: no loss in adding.
        both = self.basis_ @ (tangent.real + tangent.imag) @ self.basis_.T
        return both.reshape(len(both), -1)

    def _fill_powers_and_slopes(self, design: Array, x: Array) -> None:
        to_sensors = [self.basis_ @ whitener for whitener in self.whiteners_]
        blocks = [block for block in self._layout() if block.family == "power"]
        if blocks:
            mixtures = list(zip(to_sensors, self.bands_.values(), strict=True))
            powers = morlet.mixed_band_power(x, self.sfreq_, mixtures)
            for block, power in zip(blocks, powers, strict=True):
                design[:, block.columns] = np.log(np.maximum(power, 1e-12))
        if "dfa" in self.families_:
            white = to_sensors[self.band_weights_.argmax()] @ x
            curves = dfa.fluctuations([white.reshape(-1, x.shape[-1])], self.scales_, 1)
            slopes = dfa.exponent(curves, self.scales_)
            design[:, -len(self.ch_names_) :] = slopes.reshape(len(x), -1)

    def _scale(self, design: Array) -> None:
        """Scale each block to its share, then each trial to unit length, in place."""
        blocks = zip(self._layout(), self.centres_, self.spreads_, strict=True)
        for (family, band, columns), centre, spread in blocks:
            band_weight = 1 if band is None else self.band_weights_[band]
            share = _FAMILIES[family] * band_weight
            design[:, columns] -= centre.ravel()
            design[:, columns] *= np.sqrt(share) / spread.ravel()
        design /= np.maximum(np.linalg.norm(design, axis=1, keepdims=True), 1e-9)

    def _explain(self, design: Array) -> None:
        coef = self.model_.coef_.astype(design.dtype)
        scores = design @ coef.T
        shares = (coef.T * (design.T @ (scores - scores.mean(axis=0)))).sum(axis=1)
        total = np.zeros((len(self.ch_names_), len(self.bands_)))
        for _, band, columns in self._layout():
            part = shares[columns].reshape(len(total), -1).sum(axis=1)
            if band is None:
                total += part[:, np.newaxis] / total.shape[1]
            else:
                total[:, band] += part
        total = np.maximum(total, 0)
        self.importances_ = total / (total.sum() or 1)
        self.channel_importances_ = self.importances_.sum(axis=1)
        self.band_importances_ = self.importances_.sum(axis=0)


def _regression(
    design: Array, codes: Array, weights: Array | None
) -> LogisticRegression:
    # Neighbouring windows repeat each other, so evidence grows slower than n.
    model = LogisticRegression(
        C=40 / np.sqrt(len(design)), class_weight="balanced", tol=1e-6, max_iter=1000
    )
    n_trials, n_features = design.shape
    if design.dtype == float or n_features < 2 * n_trials:
        return model.fit(design.astype(float, copy=False), codes, weights)
    # The weights are a mixture of the trials, so the fit needs only their products.
    parts = slices(n_features, n_trials, 16 * BLOCK_SIZE)
    products = 1e-10 * np.eye(n_trials)
    for part in parts:
        block = design[:, part].astype(float)
        products += block @ block.T
    root = np.linalg.cholesky(products)
    mixture = solve_triangular(root.T, model.fit(root, codes, weights).coef_.T)
    model.coef_ = np.hstack([mixture.T @ design[:, part] for part in parts])
    model.n_features_in_ = n_features
    return model


def _spanned_space(x: Array) -> Array:
    """Return an orthonormal basis, without what a reference or ICA has removed."""
    steps = (np.diff(x[part]) for part in slices(len(x), x[0].size, 2 * BLOCK_SIZE))
    values, vectors = np.linalg.eigh(sum((own @ own.mT).sum(axis=0) for own in steps))
    if values[-1] <= 0:
        raise ValueError("Every picked channel is flat. Pick channels with a signal.")
    return vectors[:, values > 1e-10 * values[-1]]


def _whitener(matrices: Array) -> Array:
    """Return the map under which a typical trial has about the identity covariance."""
    from pyriemann.geometry.base import invsqrtm

    size = matrices.shape[-1]
    real = matrices.real
    level = np.einsum("nii->n", real, dtype=float) / size
    if not (alive := level > 0).any():
        return np.eye(size)
    # Every trial counts alike, however strong it is.
    shape = np.einsum("n,nij->ij", alive / np.where(alive, level, 1), real)
    shape /= alive.sum()
    white = invsqrtm(shape + _LOADING_PER_CHANNEL * size * np.eye(size))
    powers = np.einsum("ij,nji->n", white @ white, real)[alive]
    return white / np.sqrt(np.median(powers) / size)


def _dfa_scales(n_times: int, sfreq: float) -> Array:
    """Return the published segment lengths, shortened for short trials."""
    longest = min(0.63, n_times / sfreq / 2)
    limits: Band = max(longest / 6.3, 3 / sfreq), longest
    return dfa.window_lengths(limits, 12, sfreq)


def _spread(family: str, variance: Array) -> Array:
    """Return divisors that give a block unit variance in all."""
    if family == "covariance":
        # The tangent space has a metric of its own, which scaling entries would spoil.
        variance = np.full(variance.shape, variance.mean())
    return np.sqrt(np.where(variance > 1e-20, variance * variance.size, np.inf))
