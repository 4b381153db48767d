"""Linear classifiers of aligned features, from other people and from a few labels.

Features are trials x bands x features, and weights are classes x bands x features.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax

from ._common import Array

# The population's log odds for a trial one standard deviation from the usual.
_POPULATION_GAIN = 0.85
# How much each band counts in what is learnt from the person's labels.
BAND_SHARES = 0.7, 1.0, 0.7, 1.0, 2.0
# The prior variance along the ways in which people are known to differ.
_KNOWN_WAYS = 0.1
# Each feature explains as much beforehand, so a small cap leaves more to noise: this
# much, divided by the number of features in a band.
_NOISE = 60.0
# The prior for the population's weight, as (probability, mean, standard deviation):
# usually it helps somewhat, and now and then it is far better or plain wrong.
_TRUST_PRIOR = np.array([(0.9, 0.2, 0.15), (0.1, 0.0, 0.4)])
_GAINS = np.geomspace(0.1, 30, 60)
_GAIN_SPREAD = 0.45


def scores(features: Array, weights: Array) -> Array:
    """Return trials x classes."""
    return features.reshape(len(features), -1) @ weights.reshape(len(weights), -1).T


def consensus(patterns: Array) -> Array:
    """Average people's patterns, each band shrunk as far as they disagree on it."""
    mean, n_people = patterns.mean(axis=0), len(patterns)
    if n_people < 2:
        return mean
    size = np.sum(mean**2, axis=(0, 2), keepdims=True)
    noise = np.sum(patterns.var(axis=0, ddof=1), axis=(0, 2), keepdims=True) / n_people
    return mean * np.clip(1 - noise / np.maximum(size, 1e-300), 0.1, 1)


def standardised(weights: Array, features: Array) -> Array:
    """Scale each class's weights so that its scores of these trials have variance 1."""
    found = scores(features, weights)
    # A few trials may happen to lie closer together than noise alone would put them.
    least = 0.5 * np.sum(weights**2, axis=(1, 2)) / weights[0].size
    variance = np.maximum(found.var(axis=0, ddof=1), np.maximum(least, 1e-300))
    return weights / np.sqrt(variance)[:, np.newaxis, np.newaxis]


def unlabelled_weights(pattern: Array, features: Array) -> Array:
    """Return the population's weights, scaled to give log probabilities."""
    doubt = np.sqrt(len(features) / (len(features) + 2))
    # Two classes' scores are each other's negative, so each carries half the log odds.
    return _POPULATION_GAIN / 2 * doubt * standardised(pattern, features)


def balancing_offsets(found: Array) -> Array:
    """Return what to add to centred scores in case their classes were not even.

    Each class's scores are taken as two Gaussians, of unknown share and distance. A
    fair share is far the likeliest beforehand, so only two clear clusters move the
    threshold.
    """
    n_classes = found.shape[1]
    shares = np.linspace(0.05, 0.95, 19)[:, np.newaxis, np.newaxis]
    distances = np.linspace(0.5, 6, 12)[:, np.newaxis]
    even = softmax(-0.5 * ((shares - 1 / n_classes) / 0.1) ** 2)
    prior = np.log(0.8 * even + 0.2 / len(shares)) - distances / 1.5
    within = 1 / np.sqrt(1 + shares * (1 - shares) * distances**2)
    own, others = (1 - shares) * distances * within, -shares * distances * within
    offsets = []
    for column in found[:: 1 + len(found) // 2000].T:
        mean, spread = column.mean(), max(column.std(), 1e-300)
        z = (column - mean) / spread
        density = np.logaddexp(
            np.log(shares) - 0.5 * ((z - own) / within) ** 2,
            np.log(1 - shares) - 0.5 * ((z - others) / within) ** 2,
        ) - np.log(within)
        posterior = softmax(prior + density.sum(axis=-1, keepdims=True))
        centre = np.sum(posterior * (own + (n_classes - 1) * others)) / n_classes
        offsets.append(-mean - spread * centre)
    return np.array(offsets)


class Learnt(NamedTuple):
    """Weights, the trust in the population, and each trial's score if left out."""

    weights: Array
    trust: Array
    held_out: Array


def learn(
    features: Array,
    codes: Array,
    pattern: Array,
    ways: Array,
    noise: Array | float,
    shares: Sequence[float] = BAND_SHARES,
) -> Learnt:
    """Regress the classes on features centred between them, as a Gaussian process.

    The prior is the population's ``pattern``, with more variance along the ``ways`` of
    single people than elsewhere. ``noise`` is each trial's, against a prior variance of
    1.
    """
    n_trials, n_classes = len(features), len(pattern)
    targets = (n_classes * np.eye(n_classes)[codes] - 1) / np.sqrt(n_classes - 1)
    pattern = standardised(pattern, features)
    told = scores(features, pattern)
    sizes = np.einsum("nbf,nbf->b", features, features) / n_trials
    variances = np.divide(shares, sum(shares) * np.maximum(sizes, 1e-12))
    by_band = features.swapaxes(0, 1)
    ways = ways.reshape(-1, *features.shape[1:]).swapaxes(0, 1)
    along = by_band @ ways.mT
    known = _KNOWN_WAYS * n_trials / max(np.sum(along**2), 1e-300)
    kernel = np.zeros((n_trials, n_trials))
    for variance, band, people in zip(variances, by_band, along, strict=True):
        kernel += variance * (band @ band.T) + known * (people @ people.T)
    # The constant takes up the classes' shares, and is then left out.
    inverse = np.linalg.inv(kernel + 100 + noise * np.eye(n_trials))
    trust = np.array(
        [_trust(*pair, inverse) for pair in zip(told.T, targets.T, strict=True)]
    )
    dual = inverse @ (targets - trust * told)
    weights = trust[:, np.newaxis, np.newaxis] * pattern
    weights += np.tensordot(dual, features, (0, 0)) * variances[:, np.newaxis]
    weights += known * (dual.T @ along @ ways).swapaxes(0, 1)
    own_part = np.einsum("ij,ji->i", kernel, inverse) / np.diag(inverse)
    held_out = trust * told + kernel @ dual - own_part[:, np.newaxis] * dual
    return Learnt(weights, trust, held_out)


def trial_noise(features: Array) -> float:
    """Return the ``noise`` for `learn` from trials of a few seconds."""
    return _NOISE / features.shape[-1]


def calibrating_gain(held_out: Array, codes: Array, importance: Array) -> float:
    """Return the factor that makes scores log probabilities of even classes."""
    logits = _GAINS[:, np.newaxis, np.newaxis] * held_out
    totals = np.bincount(codes, importance)
    balance = importance * totals.mean() / totals[codes]
    fit = log_softmax(logits, axis=-1)[:, np.arange(len(codes)), codes] @ balance
    prior = -0.5 * (np.log(_GAINS) / _GAIN_SPREAD) ** 2
    return float(np.exp(softmax(fit + prior) @ np.log(_GAINS)))


def _trust(told: Array, target: Array, inverse: Array) -> float:
    """Return the posterior mean of the weight on the population's score."""
    precision, pull = told @ inverse @ told, told @ inverse @ target
    shares, means, spreads = _TRUST_PRIOR.T
    after = precision + spreads**-2
    centres = (pull + means / spreads**2) / after
    evidence = 0.5 * (after * centres**2 - (means / spreads) ** 2 - np.log(after))
    return float(softmax(np.log(shares / spreads) + evidence) @ centres)
