"""A logistic regression on features that may be far more than the trials."""

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.linear_model import LogisticRegression

from ..dsp._common import Array


def fit_regression(
    design: list[Array], codes: Array, weights: Array | None
) -> LogisticRegression:
    """Fit to blocks of columns, in which each trial has unit length."""
    n_trials, n_features = len(codes), sum(block.shape[1] for block in design)
    # Neighbouring windows repeat each other, so evidence grows slower than n.
    model = LogisticRegression(
        C=40 / np.sqrt(n_trials), class_weight="balanced", tol=1e-6, max_iter=1000
    )
    if design[0].dtype == float or n_features < 2 * n_trials:
        return model.fit(np.hstack(design, dtype=float), codes, weights)
    # The weights are a mixture of the trials, so the fit needs only their products.
    try:
        root = _root_of_products(design, "f4", 1e-6)
    except np.linalg.LinAlgError:
        # The rounding of many nearly equal trials adds up.
        root = _root_of_products(design, "f8", 1e-10)
    mixture = solve_triangular(root.T, model.fit(root, codes, weights).coef_.T).T
    parts = [mixture.astype(block.dtype) @ block for block in design]
    model.coef_, model.n_features_in_ = np.hstack(parts, dtype=float), n_features
    return model


def _root_of_products(design: list[Array], precision: str, margin: float) -> Array:
    """Factor the trials' products, with a margin on the diagonal for rounding."""
    products = margin * np.eye(len(design[0]))
    for block in design:
        block = block.astype(precision, copy=False)
        products += block @ block.T
    return np.linalg.cholesky(products)
