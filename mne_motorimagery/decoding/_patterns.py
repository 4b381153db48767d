"""A population's class patterns, as one person's cap would have seen them."""

import re
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.stats import mannwhitneyu

from .._inputs.labels import HANDS, REST, plain_class
from .._inputs.params import warn
from ..dsp import alignment, transfer
from ..dsp._common import Array
from . import _cap
from ._population import Population, mean_covariances

_LATEST: WeakKeyDictionary[Any, tuple[Any, Array]] = WeakKeyDictionary()
_MIRRORED = {"left": "right", "right": "left"}
_SWAP_P_VALUE = 0.01
# The population's classes that count as one, for each of the user's classes.
Groups = list[tuple[str, ...]]


def person_patterns(
    population: Population, leads: list[_cap.Lead], groups: Groups, averaged: bool
) -> Array:
    """Return people x groups x bands x features."""
    key = leads, groups, bool(averaged)
    # Cross-validation asks for the same again and again.
    latest = _LATEST.get(population)
    if latest is None or latest[0] != key:
        latest = _LATEST[population] = key, _patterns(population, *key)
    return latest[1].copy()


def _patterns(
    population: Population, leads: list[_cap.Lead], groups: Groups, averaged: bool
) -> Array:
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
    patterns = np.mean(views, axis=0)
    # The feet and the tongue have their rhythms elsewhere.
    if {name for group in groups for name in group} <= {*HANDS, REST}:
        patterns *= alignment.pair_weights(_cap.nearness_to_hands(leads))
    return patterns


def follow_swapped_hands(
    patterns: Array, groups: Groups, features: Array, codes: Array
) -> bool:
    """Swap the patterns' hands, with a warning, if the labels clearly oppose them."""
    if ("left",) not in groups or ("right",) not in groups:
        return False
    hands = [groups.index((hand,)) for hand in HANDS]
    scores = transfer.class_scores(features, transfer.mean_pattern(patterns))
    rightward = scores[:, hands[1]] - scores[:, hands[0]]
    left, right = (rightward[codes == hand] for hand in hands)
    test = mannwhitneyu(right, left, alternative="less")
    if not test.pvalue < _SWAP_P_VALUE:
        return False
    warn(
        "The labels contradict the population, which scores a ROC-AUC of "
        f"{test.statistic / len(left) / len(right):.2f} on them. The hands or the "
        "sides of the cap may be swapped. The labels are followed."
    )
    patterns[:, hands] = patterns[:, hands[::-1]]
    return True


def classes_of(population: Population) -> list[str]:
    """Return the population's classes by their plain names."""
    return [plain_class(name) for name in population.classes]
