"""Telling whether some trials are of a person who is in a population."""

import mne
import numpy as np

from ..dsp import alignment
from . import _cap
from ._population import LOWEST_RATE, SHORTEST_SECONDS, Population, mean_covariances

# With fewer channels, heads are too alike to be told apart.
_FEWEST_CHANNELS = 8
_MOST_TRIALS = 60
# Against the next nearest person, each of PhysioNet's twelve is at most 0.66 as far
# from their own mean, and a stranger's nearest is at least 0.70 as far.
_NEARER = 0.68


def recognise(population: Population, epochs: mne.BaseEpochs) -> set[str]:
    """Name the person, if any, whose covariance is far nearer than anyone else's."""
    known, sfreq = population.ch_names, epochs.info["sfreq"]
    sites = {
        k: known.index(lead[0])
        for k, lead in enumerate(_cap.leads_of(epochs.info))
        if len(lead) == 1 and lead[0] in known
    }
    too_short = len(epochs.times) < SHORTEST_SECONDS * sfreq
    if len(sites) < _FEWEST_CHANNELS or sfreq < LOWEST_RATE or too_short:
        return set()
    average = _cap.average_reference(len(sites))
    x = epochs.get_data(copy=False)[:: 1 + len(epochs) // _MOST_TRIALS, [*sites]]
    own = alignment.trial_covariances(average @ x, sfreq)
    usual = np.mean(own / alignment.mean_power(own), axis=0)
    mixing = average @ np.eye(len(known))[[*sites.values()]]
    people = mixing @ mean_covariances(population).mean(axis=1) @ mixing.T
    whiteners = alignment.whiten_with(usual)
    shapes = alignment.to_tangents(np.array([usual, *people]), whiteners).shapes
    distances = np.linalg.norm(shapes[1:] - shapes[0], axis=(1, 2))
    nearest, second = np.argsort(distances)[:2]
    if distances[nearest] < _NEARER * distances[second]:
        return {population.people[nearest]}
    return set()
