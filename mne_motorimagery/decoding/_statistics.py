"""Mann-Whitney comparisons of features between conditions."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from .._inputs.conditions import pool_conditions
from .._inputs.estimator import (
    TrialEstimator,
)
from .._inputs.params import check_number, check_option
from .._inputs.signals import Data, Signals
from ..dsp._common import Array


def compare_conditions(
    feature: Any,
    conditions: Data | Mapping[str, Data],
    y: Any = None,
    *,
    correction: str = "fdr",
    alpha: float = 0.01,
) -> pd.DataFrame:
    """Test every feature between every pair of conditions, by Mann-Whitney.

    This is the analysis of Grishina (2018), for any feature step. The test takes trials
    to be independent, and cannot tell a condition from the run it was recorded in. To
    choose channels for a classifier without leakage, use :class:`ChannelSelector`.

    Parameters
    ----------
    feature : transformer
        A feature step, or a pipeline or union of them. A clone is fitted to the trials
        of all conditions together, without their labels.
    conditions : dict | Epochs | ndarray
        Maps each condition's name to its trials, all of one length. Or all trials
        together, labelled by ``y`` or else by their event names.
    y : array-like of shape (n_trials,) | None
        The condition of each trial.
    correction : {"fdr", "bonferroni"}
        How p is corrected over the features of each pair; ``"fdr"`` is
        Benjamini-Hochberg.
    alpha : float
        The level that the corrected p must fall below to count as significant.

    Returns
    -------
    pandas.DataFrame
        A row for each pair and feature, with the columns ``feature``, ``channel``,
        ``condition_a``, ``condition_b``, ``median_a``, ``median_b``, ``U`` (of the
        first condition), ``p`` (two-sided), ``p_corrected``, ``effect_size`` and
        ``significant``. The effect size is the rank-biserial correlation, from -1 to 1
        and positive where the first condition is larger.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_motorimagery as mi
    >>> white = np.random.default_rng(0).normal(size=(20, 1, 750))
    >>> groups = {"white": white[:10], "walk": white[10:].cumsum(axis=-1)}
    >>> table = mi.compare_conditions(mi.DFAExponent(sfreq=250), groups)
    >>> table[["feature", "U", "effect_size", "significant"]]
       feature    U  effect_size  significant
    0  ch0_dfa  0.0         -1.0         True
    """
    check_option("correction", correction, ("fdr", "bonferroni"))
    check_number("alpha", alpha, 0, 1, open=True)
    trials, labels, order = pool_conditions(conditions, y)
    if len(order) < 2:
        raise ValueError(f"Got the condition(s) {order}. Give at least two.")
    step = clone(feature)
    values = np.asarray(step.fit_transform(trials))
    if values.ndim != 2 or len(values) != len(labels):
        raise ValueError(
            f"The step gave shape {values.shape} for {len(labels)} labels. Use a step "
            "that gives trials x features, and one label a trial."
        )
    names = _feature_names(step, values.shape[1])
    channels = Signals(trials, info=_info_in(step)).names
    owners = [_channel_of(name, channels) for name in names]
    tables = []
    for first, second in combinations(order, 2):
        a, b = values[labels == first], values[labels == second]
        u, p, effect = mann_whitney(a, b)
        corrected = (
            stats.false_discovery_control(p)
            if correction == "fdr"
            else np.minimum(p * len(p), 1)
        )
        columns = {
            "feature": names,
            "channel": owners,
            "condition_a": first,
            "condition_b": second,
            "median_a": np.median(a, axis=0),
            "median_b": np.median(b, axis=0),
            "U": u,
            "p": p,
            "p_corrected": corrected,
            "effect_size": effect,
            "significant": corrected < alpha,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def mann_whitney(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Return U, the two-sided p and the rank-biserial correlation of each column."""
    u, p = stats.mannwhitneyu(a, b)
    # A feature that never varies has no p in some versions of SciPy.
    return u, np.nan_to_num(p, nan=1.0), 2 * u / (len(a) * len(b)) - 1


def _feature_names(step: Any, count: int) -> list[str]:
    try:
        return list(step.get_feature_names_out())
    except AttributeError:
        return [f"x{k}" for k in range(count)]


def _info_in(step: Any) -> mne.Info | None:
    """Return the info that a step, or the first of ours in it, has for plain arrays."""
    steps = [step, *step.get_params().values()]
    return next((s.info for s in steps if isinstance(s, TrialEstimator)), None)


def _channel_of(feature: str, channels: list[str]) -> str | None:
    """Find a feature's channel; a union puts ``step__`` in front of the name."""
    found = [name for name in channels if f"__{name}_" in f"__{feature}"]
    return max(found, key=len, default=None)
