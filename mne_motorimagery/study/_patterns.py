"""How each channel's band power goes with a model's held-out scores."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from scipy import fft

from .._inputs.signals import filtered_out
from .._inputs.views import TrialViews
from ..dsp._common import Array, Band, slices
from ._folds import Fold

_BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "mu": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}


def default_bands(info: mne.Info) -> dict[str, Band]:
    """Return the usual bands, as far as the data hold them."""
    gone, nyquist = filtered_out(_BANDS, info), info["sfreq"] / 2
    return {n: b for n, b in _BANDS.items() if n not in gone and b[1] < nyquist}


def band_mask(n_times: int, sfreq: float, band: Band) -> Array:
    """Tell which coefficients of a cosine transform lie in a band."""
    freqs = np.arange(n_times) * sfreq / (2 * n_times)
    return (freqs >= band[0]) & (freqs < band[1])


def log_band_powers(
    x: Array | TrialViews, sfreq: float, bands: Mapping[str, Band]
) -> Array:
    """Return trials x bands x channels."""
    masks = np.array([band_mask(x.shape[-1], sfreq, b) for b in bands.values()], float)
    batches = slices(len(x), x.shape[1] * x.shape[2])
    parts = [masks @ (fft.dct(x[batch]) ** 2).mT for batch in batches]
    return np.log(np.concatenate(parts) + np.finfo(float).tiny)


def correlate(powers: Array, folds: Sequence[Fold], found: Sequence[Array]) -> Array:
    """Return classes x bands x channels of correlations (Haufe et al. 2014).

    Each fold has a model and a drift of its own, so each is centred by itself.
    """
    features = np.concatenate([_centred(powers[fold.test]) for fold in folds])
    scores = np.concatenate([_unit(_centred(own)) * len(own) ** 0.5 for own in found])
    return np.tensordot(_unit(scores), _unit(features), (0, 0))


def _centred(x: Array) -> Array:
    return x - x.mean(axis=0)


def _unit(x: Array) -> Array:
    norms = np.linalg.norm(x, axis=0)
    return x / np.where(norms > 1e-9, norms, np.inf)
