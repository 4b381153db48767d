"""What other people's imagery looks like."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import mne
import numpy as np

from .._inputs.params import check_number
from .._inputs.picks import resolve_picks
from .._inputs.signals import Signals
from ..channels._sites import site_directions
from ..dsp import alignment
from ..dsp._common import Array
from ..io._archive import opened_archive, write_archive
from . import _cap

LOWEST_RATE = 64
SHORTEST_SECONDS = 0.5
_SHIPPED = Path(__file__).with_name("physionet.npz")
_LATEST: WeakKeyDictionary[Any, tuple[Any, Array]] = WeakKeyDictionary()
_SIDES = {"left": "right", "right": "left"}


class Population:
    """The mean covariances of each class in a group of people; it holds no trials.

    Made by :func:`fit_population` and :func:`read_population`, and used by
    :class:`PretrainedClassifier`.

    Attributes
    ----------
    people : list of str
        Their names.
    classes : list of str
        The classes that each of them did.
    ch_names : list of str
        The electrodes.
    credit : str
        Where the recordings came from.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> mi.read_population().without("S007")
    <Population | 11 people, 64 channels, classes ['left', 'rest', 'right']>
    """

    def __init__(
        self,
        people: list[str],
        classes: list[str],
        ch_names: list[str],
        means: Array,
        credit: str,
    ) -> None:
        self.people, self.classes, self.ch_names = people, classes, ch_names
        self.credit = credit
        # People x classes x bands x the upper triangle of channels x channels.
        self._means = means

    def __repr__(self) -> str:
        return (
            f"<Population | {len(self.people)} people, {len(self.ch_names)} channels, "
            f"classes {self.classes}>"
        )

    def without(self, *people: str) -> "Population":
        """Leave people out, as is needed before scoring one of them.

        Parameters
        ----------
        *people : str
            Their names, such as ``"S007"``.

        Returns
        -------
        Population
            The others. This population is not changed.
        """
        people = tuple(str(name) for given in people for name in np.ravel(given))
        if unknown := [name for name in people if name not in self.people]:
            raise ValueError(f"{unknown} are not in the population: {self.people}.")
        kept = [k for k, name in enumerate(self.people) if name not in people]
        if not kept:
            raise ValueError("That would leave nobody in the population.")
        names = [self.people[k] for k in kept]
        return Population(
            names, self.classes, self.ch_names, self._means[kept], self.credit
        )

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the population to a file, which :func:`read_population` reads.

        Parameters
        ----------
        path : path-like
            The file, by custom ending in ``.npz``.
        overwrite : bool
            Whether to replace an existing file.
        """
        names = "people", "classes", "ch_names", "credit"
        header = {name: getattr(self, name) for name in names}
        write_archive(path, "population", header, {"means": self._means}, overwrite)


def read_population(path: str | os.PathLike[str] | None = None) -> Population:
    """Read a saved population, or the one that comes with the package.

    That one is people S001 to S012 of PhysioNet's EEG Motor Movement/Imagery Dataset.
    Before you score one of them, take them out with :meth:`Population.without`.

    Parameters
    ----------
    path : path-like | None
        A file written by :meth:`Population.save`. By default the package's own.

    Returns
    -------
    Population
        The population.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> mi.read_population().people[:3]
    ['S001', 'S002', 'S003']
    """
    with opened_archive(_SHIPPED if path is None else path, "population") as (
        header,
        arrays,
    ):
        people, classes, names = (
            [str(name) for name in header[key]]
            for key in ("people", "classes", "ch_names")
        )
        n_entries = len(names) * (len(names) + 1) // 2
        shape = len(people), len(classes), len(alignment.BANDS), n_entries
        if (
            arrays["means"].shape != shape
            or not all(shape)
            or {*names} - {*site_directions()}
        ):
            raise ValueError("The header does not describe the arrays.")
        return Population(
            people, classes, names, arrays["means"], str(header["credit"])
        )


def fit_population(
    people: Sequence[mne.BaseEpochs] | Mapping[str, mne.BaseEpochs],
    *,
    labels: Mapping[str, str] | None = None,
    credit: str = "",
) -> Population:
    """Make a population from your own cohort, for :class:`PretrainedClassifier`.

    The classes are the event names. If two of them are called left and right, each
    person also counts mirrored, which doubles the cohort. People may differ in sampling
    rate and trial length. The standard electrodes that are good in everyone are kept.

    Parameters
    ----------
    people : list of Epochs | dict
        One person's trials in each item; a dict gives their names. Lazy Epochs are
        loaded one person at a time.
    labels : dict | None
        Maps event names to classes, such as ``{"T1": "left", "T2": "right"}``. Other
        events are left out. By default every event name is a class.
    credit : str
        Where the recordings came from, to be kept with the population.

    Returns
    -------
    Population
        Each person's mean covariances of each class.

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raws = [mi.simulate_recording(random_state=k, n_trials=6) for k in range(3)]
    >>> cut = dict(tmin=0.5, tmax=3.5, baseline=None, verbose=False)
    >>> mi.fit_population([mne.Epochs(raw, **cut) for raw in raws])
    <Population | 3 people, 19 channels, classes ['left', 'rest', 'right']>
    """
    if isinstance(people, mne.BaseEpochs):
        raise TypeError(
            "Give a list with one Epochs for each person, such as [epochs]."
        )
    named = dict(
        people.items() if isinstance(people, Mapping) else enumerate(people, 1)
    )
    if not named or not all(isinstance(e, mne.BaseEpochs) for e in named.values()):
        raise TypeError("Give one Epochs for each person, in a list or a dict.")
    channels = [_electrodes(epochs.info) for epochs in named.values()]
    sites = [site for site in channels[0] if all(site in own for own in channels)]
    if len(sites) < 2:
        raise ValueError(
            f"Only the standard electrodes {sites} are good in everyone. Name the "
            "channels by their sites, a bipolar one by its middle, or leave out a "
            "person whose cap differs."
        )
    if labels is None:
        labels = {name: name for epochs in named.values() for name in epochs.event_id}
    classes = sorted({str(name) for name in labels.values()})
    if len(classes) < 2:
        raise ValueError(f"Got the class(es) {classes}. Give at least two.")
    means = [
        _class_means(str(name), epochs, [own[site] for site in sites], labels, classes)
        for (name, epochs), own in zip(named.items(), channels, strict=True)
    ]
    return Population([*map(str, named)], classes, sites, np.array(means), credit)


def as_population(population: Any) -> Population:
    """Return the population that an estimator's argument stands for."""
    if isinstance(population, Population):
        return population
    if population is None:
        return _shipped()
    if isinstance(population, str | os.PathLike):
        return read_population(population)
    raise TypeError(
        "population must be a Population, a path or None, not "
        f"{type(population).__name__}."
    )


def plain_class(name: object) -> str:
    """Return ``left`` for ``Left_Hand``, and likewise; other names stay as they are."""
    match = re.fullmatch(r"(?i)(left|right|rest)([ _/-]?(hand|fist))?", str(name))
    return match[1].lower() if match else str(name)


def mean_covariances(population: Population) -> Array:
    """Return people x classes x bands x channels x channels."""
    size = len(population.ch_names)
    rows, columns = np.triu_indices(size)
    means = np.zeros((*population._means.shape[:3], size, size))
    means[..., rows, columns] = means[..., columns, rows] = population._means
    return means


def person_patterns(
    population: Population,
    leads: list[_cap.Lead],
    groups: list[list[str]],
    averaged: bool,
) -> Array:
    """Return people x groups x bands x features, as this cap would have seen them.

    A group is the population's classes that count as one.
    """
    key = leads, groups, bool(averaged)
    # Cross-validation asks for the same again and again.
    latest = _LATEST.get(population)
    if latest is None or latest[0] != key:
        latest = _LATEST[population] = (
            key,
            _patterns(population, leads, groups, averaged),
        )
    return latest[1].copy()


def _patterns(
    population: Population,
    leads: list[_cap.Lead],
    groups: list[list[str]],
    averaged: bool,
) -> Array:
    means = mean_covariances(population)
    names = [plain_class(name) for name in population.classes]
    views = []
    for mirrored in (False, True) if {*_SIDES} <= {*names} else (False,):
        mixing = _cap.mixing(leads, population.ch_names, mirrored=mirrored)
        # A class such as "left foot" has no mirror image that is sure to be there.
        sided = [n for n in names if n not in _SIDES and re.search("(?i)left|right", n)]
        if mixing is None or (mirrored and sided):
            continue
        if averaged:
            mixing = _cap.average_reference(len(leads)) @ mixing
        seen = [_SIDES.get(name, name) for name in names] if mirrored else names
        members = np.array([np.isin(seen, group) / len(group) for group in groups])
        grouped = np.einsum("gc,pc...->pg...", members, mixing @ means @ mixing.T)
        views.append([alignment.class_patterns(person) for person in grouped])
    patterns = np.mean(views, axis=0)
    # The feet and the tongue have their rhythms elsewhere.
    if {name for group in groups for name in group} <= {*_SIDES, "rest"}:
        patterns *= alignment.pair_weights(_cap.nearness_to_hands(leads))
    return patterns


@cache
def _shipped() -> Population:
    return read_population()


def _electrodes(info: mne.Info) -> dict[str, int]:
    leads = _cap.leads_of(info)
    picks = resolve_picks(None, info.ch_names, info)
    return {leads[k][0]: k for k in picks if len(leads[k]) == 1}


def _class_means(
    person: str,
    epochs: mne.BaseEpochs,
    picks: list[int],
    labels: Mapping[str, str],
    classes: list[str],
) -> Array:
    signals = Signals(epochs)
    sfreq = check_number("The sampling rate", signals.sfreq, LOWEST_RATE)
    signals.long_spans(round(SHORTEST_SECONDS * sfreq), "band covariances", "")
    signals.check_values(picks)
    of_code = {code: labels.get(name) for name, code in epochs.event_id.items()}
    own = np.array([str(of_code[code]) for code in signals.epochs[0].events[:, 2]])
    if missing := [name for name in classes if np.sum(own == name) < 2]:
        raise ValueError(
            f"Person {person} has fewer than two trials of {missing}; their events are "
            f"{[*epochs.event_id]}. Map events to classes with labels."
        )
    used = np.isin(own, classes)
    x = signals.read(picks)[used]
    matrices = alignment.trial_covariances(x, sfreq)
    # A trial counts with its power, which is part of the effect, up to a limit.
    power = alignment.mean_power(matrices)
    matrices /= np.maximum(power / 1.5, np.median(power, axis=0))
    rows, columns = np.triu_indices(len(picks))
    means = np.array([matrices[own[used] == name].mean(axis=0) for name in classes])
    return means[..., rows, columns].astype(np.float32)
