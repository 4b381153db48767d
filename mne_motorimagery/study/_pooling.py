"""Everyone's trials as one set, from which each person is held out in turn."""

from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np

from .._inputs.picks import shared_names
from .._inputs.views import TrialViews
from ..decoding._leaks import Cuts, refuse_shared_trials
from ..dsp import repeats
from ..dsp._common import Array
from ._baselines import joined
from ._cleaning import FEWEST_FOR_AVERAGE
from ._design import Design
from ._epochs import plain_info
from ._folds import Fold
from ._methods import Bench
from ._person import WHOLE_PEOPLE, Person, Plan, recording_warnings, score_person
from ._store import Store


class HeldOut(NamedTuple):
    """A person, and where their trials lie among everyone's."""

    person: Person
    design: Design
    trials: range
    pooled: Bench


def put_by(person: Person, store: Store) -> None:
    """Move the trials of a person who waits for the others into the store."""
    if own := person.waiting:
        broad, narrow = store.keep(own.broad), store.keep(own.narrow)
        person.waiting = own._replace(broad=broad, narrow=narrow)


def pool(people: dict[str, Person], plan: Plan, store: Store) -> dict[str, HeldOut]:
    """Bring the trials to what all caps share, one person at a time."""
    waiting: dict[str, Any] = {name: own.waiting for name, own in people.items()}
    shared = shared_names([person.info for person in people.values()])
    if not shared:
        raise ValueError(
            "Holding out people needs channels that all have. Check names."
        )
    rates = {name: person.info["sfreq"] for name, person in people.items()}
    sfreq = min(rates.values())
    length = min(
        round(own.broad[0].shape[1] * sfreq / rates[n]) for n, own in waiting.items()
    )

    def alike(name: str, x: Array) -> Array:
        x = x[:, [*map(people[name].info.ch_names.index, shared)]]
        if rates[name] != sfreq:
            x = mne.filter.resample(x, sfreq, rates[name], verbose="error")
        if len(shared) >= FEWEST_FOR_AVERAGE:
            x -= x.mean(axis=1, keepdims=True)
        return x[..., :length]

    trials: list[Any] = []
    narrow, cuts, places = [], {}, {}
    for name, own in waiting.items():
        narrow.append(plan.summarise(alike(name, store.take(own.narrow))))
        x = alike(name, store.take(own.broad))
        (probes,) = store.keep([repeats.probes(np.hstack([*x]))])
        cuts[name] = Cuts(probes, length * np.arange(len(x)))
        places[name] = range(len(trials), len(trials) + len(x))
        trials += store.keep(x)
    refuse_shared_trials(cuts, [], length, sfreq, moved=False)
    first = next(iter(people))
    info = plain_info(people[first].info, shared, sfreq)
    labels = np.concatenate([own.labels for own in waiting.values()])
    parts = info, joined(narrow), labels, waiting[first].meanings
    pooled = Bench(TrialViews(trials), *parts, set(), Design(), realign=True)
    return {
        name: HeldOut(
            replace(person, waiting=None, info=info, fold_kind=WHOLE_PEOPLE),
            waiting[name].design,
            places[name],
            pooled,
        )
        for name, person in people.items()
    }


def score_held_out(name: str, job: HeldOut, plan: Plan) -> Person:
    """Score a person with what is learnt from the others."""
    person, design, trials, pooled = job
    fold = Fold(
        np.delete(np.arange(len(pooled.labels)), trials), np.array(trials), name
    )
    with recording_warnings(person.account):
        bench = replace(pooled, known=person.known, design=design)
        score_person(person, bench, [fold], plan)
    return person
