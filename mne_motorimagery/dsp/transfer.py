"""A linear classifier of aligned features, with other people as its prior.

The model is Gaussian-process regression on the class indicators, with the population's
score as an explicit basis function (Rasmussen and Williams 2006, section 2.7). For a
trial with the features x_b in band b, the indicator of class k is

    t_k(x) = trust_k * m_k . x + f_k(x) + constant + noise
    cov(f_k(x), f_k(z)) = sum_b [ v_b x_b . z_b + u sum_p (x_b . d_pb) (z_b . d_pb) ]

Here m_k is the population's mean pattern, v_b a band's prior variance, and u the prior
variance along the between-person directions d_p, which are single people's patterns.

Features are trials x bands x features, and weights are classes x bands x features.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax

from ._common import Array

# The population's log odds for a trial one standard deviation from the mean.
_POPULATION_GAIN = 0.85
# v_b, relative to the band's own variance.
BAND_SHARES = 0.7, 1.0, 0.7, 1.0, 2.0
# The variance that the between-person directions add to f, which sets u.
_BETWEEN_PERSON_VARIANCE = 0.1
# The noise variance of a trial, times the number of features in a band.
_NOISE = 60.0
# A Gaussian mixture for the trust, as (probability, mean, standard deviation): usually
# the population helps somewhat, and now and then it is far better or plain wrong.
_TRUST_PRIOR = np.array([(0.9, 0.2, 0.15), (0.1, 0.0, 0.4)])
# The inverse temperatures to choose from, and the spread of their log-normal prior.
_GAINS, _GAIN_SPREAD = np.geomspace(0.1, 30, 60), 0.45


def class_scores(features: Array, weights: Array) -> Array:
    """Return trials x classes."""
    return features.reshape(len(features), -1) @ weights.reshape(len(weights), -1).T


def mean_pattern(patterns: Array) -> Array:
    """Average people's patterns, with James-Stein shrinkage of each band."""
    mean, n_people = patterns.mean(axis=0), len(patterns)
    if n_people < 2:
        return mean
    size = np.sum(mean**2, axis=(0, 2), keepdims=True)
    noise = np.sum(patterns.var(axis=0, ddof=1), axis=(0, 2), keepdims=True) / n_people
    return mean * np.clip(1 - noise / np.maximum(size, 1e-300), 0.1, 1)


def standardised(weights: Array, features: Array) -> Array:
    """Scale each class's weights so that its scores of these trials have variance 1."""
    variance = class_scores(features, weights).var(axis=0, ddof=1)
    # A few trials may happen to lie closer together than noise alone would put them.
    least = np.maximum(0.5 * np.sum(weights**2, axis=(1, 2)) / weights[0].size, 1e-300)
    return weights / np.sqrt(np.maximum(variance, least))[:, np.newaxis, np.newaxis]


def unlabelled_weights(pattern: Array, features: Array) -> Array:
    """Return the population's weights, scaled to give log probabilities."""
    shrinkage = np.sqrt(len(features) / (len(features) + 2))
    # Two classes' scores are each other's negative, so each carries half the log odds.
    return _POPULATION_GAIN / 2 * shrinkage * standardised(pattern, features)


def balancing_offsets(scores: Array) -> Array:
    """Return what to add to centred class scores in case the classes were not even.

    Each class's scores are a mixture of two Gaussians, of unknown share and distance.
    The prior favours a fair share, so only two clear clusters move the threshold.
    """
    n_classes = scores.shape[1]
    shares = np.linspace(0.05, 0.95, 19)[:, np.newaxis, np.newaxis]
    distances = np.linspace(0.5, 6, 12)[:, np.newaxis]
    even = softmax(-0.5 * ((shares - 1 / n_classes) / 0.1) ** 2)
    prior = np.log(0.8 * even + 0.2 / len(shares)) - distances / 1.5
    sigma = 1 / np.sqrt(1 + shares * (1 - shares) * distances**2)
    high, low = (1 - shares) * distances * sigma, -shares * distances * sigma
    offsets = []
    for column in scores[:: 1 + len(scores) // 2000].T:
        mean, spread = column.mean(), max(column.std(), 1e-300)
        z = (column - mean) / spread
        density = np.logaddexp(
            np.log(shares) - 0.5 * ((z - high) / sigma) ** 2,
            np.log(1 - shares) - 0.5 * ((z - low) / sigma) ** 2,
        ) - np.log(sigma)
        posterior = softmax(prior + density.sum(axis=-1, keepdims=True))
        centre = np.sum(posterior * (high + (n_classes - 1) * low)) / n_classes
        offsets.append(-mean - spread * centre)
    return np.array(offsets)


class Posterior(NamedTuple):
    """The posterior mean weights and trust, and the leave-one-out class scores."""

    weights: Array
    trust: Array
    held_out: Array


def posterior(
    features: Array,
    codes: Array,
    patterns: Array,
    noise: Array | float,
    shares: Sequence[float] = BAND_SHARES,
) -> Posterior:
    """Fit the model to features that are centred between the classes.

    ``patterns`` are people x classes x bands x features. ``noise`` is each trial's
    variance, against 1 for the first term of f.
    """
    n_trials, n_classes = len(features), patterns.shape[1]
    targets = (n_classes * np.eye(n_classes)[codes] - 1) / np.sqrt(n_classes - 1)
    mean = standardised(mean_pattern(patterns), features)
    population_scores = class_scores(features, mean)
    sizes = np.einsum("nbf,nbf->b", features, features) / n_trials
    variances = np.divide(shares, sum(shares) * np.maximum(sizes, 1e-12))
    by_band = features.swapaxes(0, 1)
    directions = patterns.reshape(-1, *features.shape[1:]).swapaxes(0, 1)
    projections = by_band @ directions.mT
    between = _BETWEEN_PERSON_VARIANCE * n_trials / max(np.sum(projections**2), 1e-300)
    kernel = np.zeros((n_trials, n_trials))
    for variance, band, along in zip(variances, by_band, projections, strict=True):
        kernel += variance * (band @ band.T) + between * (along @ along.T)
    # The constant takes up the classes' shares, and is then left out.
    precision = np.linalg.inv(kernel + 100 + noise * np.eye(n_trials))
    pairs = zip(population_scores.T, targets.T, strict=True)
    trust = np.array([_trust(*pair, precision) for pair in pairs])
    dual = precision @ (targets - trust * population_scores)
    weights = trust[:, np.newaxis, np.newaxis] * mean
    weights += np.tensordot(dual, features, (0, 0)) * variances[:, np.newaxis]
    weights += between * (dual.T @ projections @ directions).swapaxes(0, 1)
    leverage = np.einsum("ij,ji->i", kernel, precision) / np.diag(precision)
    fitted = trust * population_scores + kernel @ dual
    return Posterior(weights, trust, fitted - leverage[:, np.newaxis] * dual)


def trial_noise(features: Array) -> float:
    """Return the ``noise`` for `posterior` from trials of a few seconds."""
    return _NOISE / features.shape[-1]


def calibrating_gain(held_out: Array, codes: Array, importance: Array) -> float:
    """Return the inverse temperature that makes scores log odds of even classes."""
    logits = _GAINS[:, np.newaxis, np.newaxis] * held_out
    totals = np.bincount(codes, importance)
    balance = importance * totals.mean() / totals[codes]
    likelihood = log_softmax(logits, axis=-1)[:, np.arange(len(codes)), codes] @ balance
    prior = -0.5 * (np.log(_GAINS) / _GAIN_SPREAD) ** 2
    return float(np.exp(softmax(likelihood + prior) @ np.log(_GAINS)))


def _trust(scores: Array, targets: Array, precision: Array) -> float:
    """Return the posterior mean of the weight on the population's scores."""
    shares, means, sigmas = _TRUST_PRIOR.T
    precisions = scores @ precision @ scores + sigmas**-2
    centres = (scores @ precision @ targets + means / sigmas**2) / precisions
    evidence = precisions * centres**2 - (means / sigmas) ** 2 - np.log(precisions)
    return float(softmax(np.log(shares / sigmas) + evidence / 2) @ centres)
