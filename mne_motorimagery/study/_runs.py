"""One person's recordings, read and tidied."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import mne
from mne.io import BaseRaw

from .._inputs.outputs import part_of
from ..io._events import OUTSIDE
from ..io._paths import is_folder, recordings_in, shown
from ..io._recording import read, tidy
from ..io._request import EmptyRecordingError, Recording, Request

Source: TypeAlias = str | os.PathLike[str] | Recording


@dataclass
class Account:
    """What was done to a person's data, and what deserves a warning."""

    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # For each recording that had its eye artifacts removed.
    eye_methods: tuple[str, ...] = ()
    blinks_left: tuple[float, ...] = ()
    # How the first recording's channels were renamed.
    renamed: dict[str, str | None] | None = None

    def add(self, name: str, request: Request) -> None:
        """Take over what the reading of one recording had to say."""
        self.renamed = self.renamed or request.renamed
        self.steps += [f"{name}: {change}" for change in request.changes]
        self.warnings += [f"{name}: {problem}" for problem in request.problems]


@contextmanager
def naming_lost_cues(account: Account) -> Iterator[None]:
    """Add to an error that cues lay outside the EEG, which is then its likely cause."""
    try:
        yield
    except ValueError as error:
        causes = [text for text in account.warnings if OUTSIDE in text]
        if not causes:
            raise
        raise ValueError(f"{error} {causes[0]}") from error


def read_runs(
    sessions: Mapping[str, Sequence[Source]], options: Request, account: Account
) -> tuple[dict[str, Recording], dict[str, str]]:
    """Read files and copy objects; return them and their sessions, by name.

    Among several, empty ones are skipped.
    """
    pairs = [
        (s, item)
        for s, own in sessions.items()
        for source in own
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
            account.warnings.append(f"Skipped {error}")
        else:
            account.add(name, request)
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
    path = Path(source)
    if not is_folder(path):
        return [path]
    if not (found := recordings_in(path)):
        raise ValueError(f"{shown(path)}: the folder holds no recording.")
    return found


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
