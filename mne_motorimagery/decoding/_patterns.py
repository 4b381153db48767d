"""A population's class patterns, as one person's cap would have seen them."""

import re
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.stats import mannwhitneyu

from .._inputs.labels import HANDS, plain_class
from .._inputs.params import warn
from ..dsp import alignment
from ..dsp._common import Array
from . import _cap
from ._population import Population, mean_covariances

_LATEST: WeakKeyDictionary[Any, tuple[Any, Array]] = WeakKeyDictionary()
_MIRRORED = {"left": "right", "right": "left"}
# The population's classes that count as one, for each of the user's classes.
Groups = list[tuple[str, ...]]


def mean_pattern(
    population: Population, leads: list[_cap.Lead], groups: Groups, averaged: bool
) -> Array:
    """Return groups x bands x features: how each differs from the others."""
    key = leads, groups, bool(averaged)
    # Cross-validation asks for the same again and again.
    latest = _LATEST.get(population)
    if latest is None or latest[0] != key:
        latest = _LATEST[population] = key, person_patterns(population, *key).mean(0)
    return latest[1].copy()


def person_patterns(
    population: Population, leads: list[_cap.Lead], groups: Groups, averaged: bool
) -> Array:
    """Return people x groups x bands x features."""
    means = mean_covariances(population)
    names = classes_of(population)
    views = []
    for mirrored in (False, True) if {*HANDS} <= {*names} else (False,):
        mixing = _cap.mixing(leads, population.ch_names, mirrored=mirrored)
        # A class such as "left foot" has no mirror image that is sure to be there.
        sided = [n for n in names if n not in HANDS and re.search("(?i)left|right", n)]
        if mixing is None or (mirrored and sided):
            continue
        if averaged:
            mixing = _cap.average_reference(len(leads)) @ mixing
        seen = [_MIRRORED.get(name, name) for name in names] if mirrored else names
        members = np.array([np.isin(seen, group) / len(group) for group in groups])
        grouped = np.einsum("gc,pc...->pg...", members, mixing @ means @ mixing.T)
        views.append([alignment.class_patterns(person) for person in grouped])
    return np.mean(views, axis=0)


def swapped_order(
    scores: Array, codes: Array, groups: Groups, alpha: float = 0.01
) -> Array:
    """Return the classes' positions, the hands exchanged if labels clearly oppose them.

    ``scores`` are the population's, as trials x classes.
    """
    order = np.arange(len(groups))
    hands = [groups.index((hand,)) for hand in HANDS if (hand,) in groups]
    if len(hands) == 2 and {*hands} <= {*codes.tolist()}:
        left, right = (np.diff(scores[codes == k][:, hands])[:, 0] for k in hands)
        if mannwhitneyu(right, left, alternative="less").pvalue < alpha:
            order[hands] = hands[::-1]
    return order


def warn_of_swap() -> None:
    """Say that the hands were exchanged."""
    warn(
        "The labels contradict the population. The hands or the sides of the cap may "
        "be swapped. The labels are followed."
    )


def classes_of(population: Population) -> list[str]:
    """Return the population's classes by their plain names."""
    return [plain_class(name) for name in population.classes]
