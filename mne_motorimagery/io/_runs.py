"""One person's recordings, read and tidied, and which of their events are classes."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.io import BaseRaw

from .._inputs.classes import Classes, LabelsLike, listing, read_labels
from .._inputs.conditions import event_names
from .._inputs.outputs import part_of
from .._inputs.params import warn
from .._inputs.spans import is_event
from ._events import FEWEST_TRIALS, GRAZ_CLASSES, OUTSIDE
from ._paths import as_path, is_folder, recordings_in, shown
from ._recording import read, tidy
from ._request import EmptyRecordingError, Recording, Request

Source: TypeAlias = str | os.PathLike[str] | Recording


@dataclass
class Log:
    """What was done to a person's data, and what deserves a warning."""

    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # For each recording that had its eye artifacts removed.
    eye_methods: tuple[str, ...] = ()
    blinks_left: tuple[float, ...] = ()
    # How the first recording's channels were renamed.
    renamed: dict[str, str | None] | None = None
    # Each recording's `Request.quality`, until a study takes it.
    quality: dict[str, Any] | None = None

    def warn(self) -> None:
        """Give the warnings to the caller."""
        for text in self.warnings:
            warn(text)

    def add(self, name: str, request: Request) -> None:
        """Take over what the reading of one recording had to say."""
        self.renamed = self.renamed or request.renamed
        self.quality = {**(self.quality or {}), name: request.quality}
        self.steps += [f"{name}: {change}" for change in request.changes]
        self.warnings += [f"{name}: {problem}" for problem in request.problems]


@contextmanager
def naming_lost_cues(log: Log) -> Iterator[None]:
    """Add to an error that cues lay outside the EEG, which is then its likely cause."""
    try:
        yield
    except ValueError as error:
        causes = [text for text in log.warnings if OUTSIDE in text]
        if not causes:
            raise
        raise ValueError(f"{error} {causes[0]}") from error


def read_runs(
    sessions: Mapping[str, Sequence[Source]], options: Request, log: Log
) -> tuple[dict[str, Recording], dict[str, str]]:
    """Read files and copy objects; return them and their sessions, by name.

    Among several, empty ones are skipped.
    """
    pairs = [
        (session, item)
        for session, sources in sessions.items()
        for source in sources
        for item in _expanded(source)
    ]
    items = [item for _, item in pairs]
    session_of = {name: s for name, (s, _) in zip(_names(items), pairs, strict=True)}
    runs: dict[str, Recording] = {}
    for name, item in zip(session_of, items, strict=True):
        request = replace(options, changes=[], problems=[], renamed={})
        try:
            if isinstance(item, Path):
                runs[name] = read(item, request)
            else:
                runs[name] = _tidy_copy(name, item, request)
        except EmptyRecordingError as error:
            if len(items) == 1:
                raise
            log.warnings.append(f"Skipped {error}")
        else:
            log.add(name, request)
    if not runs:
        raise ValueError("There is no recording with samples in it. Check the files.")
    return runs, session_of


def _tidy_copy(name: str, data: Recording, request: Request) -> Recording:
    try:
        with mne.use_log_level("warning"):
            if isinstance(data, mne.io.RawArray):
                return tidy(part_of(data, range(len(data.ch_names))), request)
            return tidy(data.copy().load_data(), request)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def _expanded(source: Source) -> Sequence[Path | Recording]:
    if isinstance(source, BaseRaw | mne.BaseEpochs):
        return [source]
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"A recording is a path, a Raw or Epochs, not {type(source).__name__}."
        )
    path = as_path(source)
    if not is_folder(path):
        return [path]
    if not (paths := recordings_in(path)):
        raise ValueError(f"{shown(path)}: the folder holds no recording.")
    return paths


def _names(items: Sequence[Path | Recording]) -> list[str]:
    """Name each by its file, by its whole path if need be, or else by its number."""
    paths = [item for item in items if isinstance(item, Path)]
    for k, path in enumerate(paths):
        if path.resolve() in [other.resolve() for other in paths[:k]]:
            raise ValueError(
                f"{shown(path)} repeats a file, which would put the same trials in "
                "training and test. Give each recording once."
            )
    short = len({path.name for path in paths}) == len(paths)
    return [
        shown(item.name if short else item) if isinstance(item, Path) else f"run {k}"
        for k, item in enumerate(items, start=1)
    ]


_MOST_CLASSES_UNASKED = 12


def choose_events(
    runs: dict[str, Recording], wanted: LabelsLike, log: Log
) -> LabelsLike:
    """Return the events option or, by default, the events that seem to be classes."""
    every = Counter(event_names(*runs.values()))
    counts = Counter({name: n for name, n in every.items() if is_event(name)})
    asked = (
        [wanted] if isinstance(wanted, str) else [*(() if wanted is None else wanted)]
    )
    if not counts and not {*every} & {*map(str, asked)}:
        if named := sorted(name for name in every if name.islower()):
            raise ValueError(
                f"MNE takes {named} for bad spans or joins, by how they begin. If they "
                "are classes, name them with the events option."
            )
        raise ValueError(
            f"{', '.join(runs)}: no events. Trials need annotations, markers, a "
            "trigger channel or a BIDS events.tsv."
        )
    chosen = _default_events(runs, counts, log) if wanted is None else wanted
    if not len(chosen):
        raise _too_few(every)
    return chosen


def choose_classes(runs: dict[str, Recording], wanted: LabelsLike, log: Log) -> Classes:
    """Settle two or more classes, whose labels are text in a study."""
    events = event_names(*runs.values())
    read = read_labels(choose_events(runs, wanted, log), events)
    if len(read) < 2:
        raise _too_few(Counter(events))
    labels = tuple(map(str, read.labels))
    return replace(read, labels=labels, rest_label=str(read.rest_label)).sorted()


def _too_few(counts: Counter[str]) -> ValueError:
    return ValueError(
        f"Scoring needs two classes of {FEWEST_TRIALS} or more trials. The events are "
        f"{listing(counts)}; choose or merge them with the events option."
    )


def _default_events(
    runs: dict[str, Recording], counts: Counter[str], log: Log
) -> list[str]:
    graz = [code for code in GRAZ_CLASSES if code in counts]
    if len(graz) >= 2:
        log.steps.append(f"Took Graz's cue codes {', '.join(graz)} as the classes.")
        return graz
    common = sorted(text for text in counts if counts[text] >= FEWEST_TRIALS)
    if len(common) > _MOST_CLASSES_UNASKED:
        raise ValueError(
            f"There are {len(common)} kinds of event, too many to be the classes. "
            f"Choose some with the events option; the commonest are {listing(counts)}."
        )
    if rare := len(counts) - len(common):
        log.steps.append(f"Left out {rare} kind(s) of event that are too rare.")
    most = max((counts[text] for text in common), default=0)
    cues = [text for text in common if counts[text] < 0.9 * most]
    one_each = abs(sum(counts[text] for text in cues) - most) <= 0.1 * most
    if len(cues) >= 2 and one_each and _often_coincide(runs, common):
        log.warnings.append(
            f"The events {sorted({*common} - {*cues})} seem to frame every trial, so "
            f"{cues} were taken as the classes. Choose them with the events option."
        )
        common = cues
    return common


def _often_coincide(runs: dict[str, Recording], names: list[str]) -> bool:
    """Tell whether events come at the same moment, so that not all can be classes."""
    gaps = [
        gap
        for raw in runs.values()
        if isinstance(raw, BaseRaw)
        for gap in np.diff(raw.annotations.onset[np.isin(event_names(raw), names)])
    ]
    return bool(gaps) and bool(np.mean(np.less(gaps, 0.1)) > 0.2)
