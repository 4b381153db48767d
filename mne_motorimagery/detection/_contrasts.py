"""The population's patterns of any task against rest, and of one task against any."""

import numpy as np

from .._inputs.labels import HANDS, REST
from ..decoding import _cap
from ..decoding._patterns import Groups, mean_pattern, person_patterns
from ..decoding._population import Population
from ..dsp._common import Array

# Beta tells a task from rest more surely than the bursts of mu do.
_BAND_SHARES = np.array([0.3, 0.5, 0.8, 1.0, 0.5])[:, np.newaxis]
# The drop in the whole cap's power is large in some groups of people, absent in others.
_OVERALL_POWER_SHARE = 0.5


def contrasts(population: Population, leads: list[_cap.Lead], groups: Groups) -> Array:
    """Return any task against rest, which is the first group, then each against any."""
    rest, *tasks = mean_pattern(population, leads, groups, _cap.is_rereferenced(leads))
    any_task = np.mean(tasks, axis=0)
    task = _BAND_SHARES * _focus(leads, groups) * (any_task - rest)
    diagonal = np.equal(*np.triu_indices(len(leads)))
    overall = task[:, diagonal].mean(axis=1, keepdims=True)
    task[:, diagonal] -= (1 - _OVERALL_POWER_SHARE) * overall
    return np.array([task, *(tasks - any_task)])


def older_contrasts(
    population: Population, leads: list[_cap.Lead], groups: Groups
) -> Array:
    """Return those of an earlier release, for an unfitted decoder that it stored."""
    patterns = person_patterns(population, leads, groups, _cap.is_rereferenced(leads))
    patterns *= _focus(leads, groups)
    mean = patterns.mean(axis=0)
    if len(patterns) > 1:
        size = np.sum(mean**2, axis=(0, 2), keepdims=True)
        noise = np.sum(patterns.var(axis=0, ddof=1), axis=(0, 2), keepdims=True)
        mean *= np.clip(1 - noise / len(patterns) / np.maximum(size, 1e-300), 0.1, 1)
    any_task = mean[1:].mean(axis=0)
    return np.array([_BAND_SHARES * (any_task - mean[0]), *(mean[1:] - any_task)])


def class_pattern(contrasts: Array) -> Array:
    """Return the pattern of rest and of each task, as far as they differ."""
    pattern = np.array([0 * contrasts[0], *(contrasts[0] + contrasts[1:])])
    return pattern - pattern.mean(axis=0)


def _focus(leads: list[_cap.Lead], groups: Groups) -> Array | float:
    """Weigh the features near C3 and C4 most, unless the feet or tongue take part."""
    if not {name for group in groups for name in group} <= {*HANDS, REST}:
        return 1.0
    nearness = _cap.nearness_to_hands(leads)
    return np.sqrt(np.outer(nearness, nearness))[np.triu_indices(len(leads))]
