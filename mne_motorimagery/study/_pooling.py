"""Everyone's trials as one set, kept on disk, from which each subject is held out."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib.parallel import get_active_backend

from .._inputs.picks import shared_names
from .._inputs.signals import TrialViews
from ..dsp._common import Array
from ..evaluation._folds import Fold, HoldOutSplit
from ..evaluation._leaks import Probe, refuse_shared_trials
from ..evaluation._scores import Design
from ._cleaning import FEWEST_FOR_AVERAGE, brought_to
from ._methods import Evaluator, joined
from ._subject import Person, Plan, recording_warnings, score_person
from ._trials import plain_info

_LOCAL_BACKENDS = "Sequential", "Threading", "Loky", "Multiprocessing"


@dataclass(frozen=True, slots=True)
class StoredTrial:
    """An array in a file. Unlike a memory map, it holds no memory once it was read."""

    path: str
    offset: int
    shape: tuple[int, ...]

    def __getitem__(self, index: Any) -> Array:
        values = np.fromfile(self.path, float, prod(self.shape), offset=self.offset)
        return values.reshape(self.shape)[index]


class Store:
    """Writes trials into a folder or, without one, leaves them in memory."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._n_files = folder, 0

    def keep(self, trials: Sequence[Array] | Array) -> list[Any]:
        """Return something like an array for each of some trials of one shape."""
        if self._folder is None:
            return [*trials]
        self._n_files += 1
        path, shape = str(self._folder / f"{self._n_files}.bin"), trials[0].shape
        try:
            with open(path, "wb") as file:
                for trial in trials:
                    file.write(trial.astype(float, copy=False).tobytes())
        except OSError as error:
            raise OSError(
                f"Could not keep the cohort's trials in {self._folder.parent}: "
                f"{error.strerror}. Make room there, or name another folder in the "
                "environment variable TMPDIR."
            ) from error
        size = np.dtype(float).itemsize * prod(shape)
        return [StoredTrial(path, k * size, shape) for k in range(len(trials))]

    def take(self, trials: Sequence[Any]) -> Array:
        """Return as one array what `keep` returned, and give up its file."""
        x = np.array([trial[:] for trial in trials])
        if self._folder is not None:
            Path(trials[0].path).unlink()
        return x


@contextmanager
def temporary_store() -> Iterator[Store]:
    """Yield a store that the workers can read, and delete it afterwards."""
    # The workers of a cluster may not see this machine's temporary folder.
    if not type(get_active_backend()[0]).__name__.startswith(_LOCAL_BACKENDS):
        yield Store(None)
        return
    with tempfile.TemporaryDirectory(prefix="mne_motorimagery_") as folder:
        yield Store(Path(folder))


class HeldOut(NamedTuple):
    """A subject, and for each session the fold that learns from everyone else."""

    person: Person
    design: Design
    folds: list[Fold]
    pooled: Evaluator


def put_by(person: Person, store: Store) -> None:
    """Move the trials of a person who waits for the others into the store."""
    if waiting := person.waiting:
        broad, band_passed = store.keep(waiting.broad), store.keep(waiting.band_passed)
        person.waiting = waiting._replace(broad=broad, band_passed=band_passed)


def pool(people: dict[str, Person], plan: Plan, store: Store) -> dict[str, HeldOut]:
    """Bring the trials to what all caps share, one person at a time."""
    waiting: dict[str, Any] = {name: p.waiting for name, p in people.items()}
    shared = shared_names([person.info for person in people.values()])
    if not shared:
        raise ValueError(
            "Holding out people needs channels that all have. Check names."
        )
    rates = {name: person.info["sfreq"] for name, person in people.items()}
    sfreq = min(rates.values())
    length = min(
        round(w.broad[0].shape[1] * sfreq / rates[n]) for n, w in waiting.items()
    )

    def alike(name: str, x: Array) -> Array:
        rows = [*map(people[name].info.ch_names.index, shared)]
        x = brought_to(x, rates[name], rows, sfreq, slice(length))
        if len(shared) >= FEWEST_FOR_AVERAGE:
            x -= x.mean(axis=1, keepdims=True)
        return x

    trials: list[Any] = []
    band_passed, probes, subjects = [], {}, []
    for name, w in waiting.items():
        band_passed.append(plan.summarise(alike(name, store.take(w.band_passed))))
        x = alike(name, store.take(w.broad))
        signal, starts = Probe.of_trials(x)
        probes[name] = Probe(store.keep([signal])[0], starts)
        subjects += [name] * len(x)
        trials += store.keep(x)
    refuse_shared_trials(probes, [], length, sfreq, moved=False)
    first = next(iter(people))
    info = plain_info(people[first].info, shared, sfreq)
    labels = np.concatenate([w.labels for w in waiting.values()])
    parts = info, joined(band_passed), labels, waiting[first].classes
    tmin = people[first].span[0]
    pooled = Evaluator(TrialViews(trials), *parts, set(), Design(), tmin, realign=True)
    splits = HoldOutSplit(np.arange(len(labels))).split(groups=subjects)
    return {
        name: HeldOut(
            replace(person, waiting=None, info=info),
            waiting[name].design,
            [Fold(train, own[np.sort(f.test)], name) for f in waiting[name].folds],
            pooled,
        )
        for (name, person), (train, own) in zip(people.items(), splits, strict=True)
    }


def score_held_out(name: str, job: HeldOut, plan: Plan) -> Person:
    """Score a person with what is learnt from the others."""
    person, design, folds, pooled = job
    with recording_warnings(person.log):
        evaluator = replace(pooled, known=person.known, design=design)
        score_person(person, evaluator, folds, plan)
    return person
