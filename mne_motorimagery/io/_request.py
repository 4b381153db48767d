"""The options, the log, the units and the errors that all the readers share."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from mne import BaseEpochs
from mne.io import BaseRaw

from .._inputs.classes import match_events, names_class
from .._inputs.params import check_number
from .._inputs.picks import electrode_names
from ..channels._montage import type_from_name

Recording: TypeAlias = BaseRaw | BaseEpochs

MOST_CHANNELS = 4096
LOWEST_RATE, HIGHEST_RATE = 1.0, 1e6
VOLTAGES = ("eeg", "eog", "emg", "ecg")
UNITS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}


class EmptyRecordingError(ValueError):
    """A file holds nothing to work on, so that a study may go on without it."""


@dataclass
class Request:
    """The user's options for reading one file, and a log of what was done.

    ``changes`` are routine, and ``problems`` deserve a warning.
    """

    channels: Sequence[str] | Mapping[str, str | None] | None = None
    sfreq: float | None = None
    unit: str | None = None
    events: Any = None
    stream_name: str | None = None
    changes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    # What each channel that did not keep its name became, or None if it was dropped.
    renamed: dict[str, str | None] = field(default_factory=dict)
    # The table of `measure_quality`, by which channels were marked bad.
    quality: Any = None

    def __post_init__(self) -> None:
        if self.sfreq is not None:
            self.sfreq = check_number("sfreq", self.sfreq, LOWEST_RATE, HIGHEST_RATE)
        if self.unit is not None:
            unit, self.unit = self.unit, unit_called(str(self.unit))
            if self.unit is None:
                raise ValueError(f"unit={unit!r} is not known. Use one of {[*UNITS]}.")
        # The sets of names that the events option may mean: a dict's keys or values.
        given = [self.events] if isinstance(self.events, str) else self.events
        sides = [] if given is None else [given]
        if isinstance(given, Mapping) and all(map(names_class, given)):
            sides.append(given.values())
        self.wanted = [{*map(str, side)} for side in sides if len(side)]
        if self.channels is not None:
            names = self.channels
            if isinstance(names, Mapping):
                names = [new for new in names.values() if new is not None]
            if (
                isinstance(self.channels, str)
                or not len(self.channels)
                or not all(isinstance(name, str) and name for name in names)
                or len({*names}) < len(names)
            ):
                raise ValueError(
                    f"channels={self.channels!r} cannot be used. Give a list of "
                    "different names, or a dict from old names to new ones."
                )

    def share_in(self, names: Collection[str]) -> float:
        """Return the share of the events asked for that are among these names."""
        shares = [len(match_events(side, names)) / len(side) for side in self.wanted]
        return max(shares, default=0)

    def is_voltage(self, name: str, kind: str) -> bool:
        """Tell whether a channel holds a voltage, by its type or by its new name."""
        new = self.channels.get(name) if isinstance(self.channels, Mapping) else None
        named = new and (electrode_names([new])[0] or type_from_name(new) in VOLTAGES)
        return kind in VOLTAGES or bool(named)

    @property
    def n_named(self) -> int | None:
        """How many of the first EEG channels are to be kept, if not all."""
        if self.channels is None or isinstance(self.channels, Mapping):
            return None
        return len(self.channels)


def unit_called(text: str) -> str | None:
    """Return the key in `UNITS` for a spelling such as ``microvolts``."""
    word = text.strip().lower().replace("\u00b5", "u").replace("\u03bc", "u")
    for long, short in (("micro", "u"), ("milli", "m"), ("nano", "n"), ("volts", "v")):
        word = word.replace(long, short)
    word = word.replace("volt", "v").replace(" ", "")
    return next((unit for unit in UNITS if unit.lower() == word), None)


def check_header(n_channels: float, sfreq: float | None = None) -> None:
    """Refuse a header that describes no real recording."""
    if not 0 < n_channels <= MOST_CHANNELS:
        raise ValueError(
            f"its header gives {n_channels:.0f} channels, and 1 to {MOST_CHANNELS} can "
            "be read. The header may be damaged, or the file transposed."
        )
    if sfreq is not None and not 0 < sfreq <= HIGHEST_RATE:
        raise ValueError(
            f"its header gives a sampling rate of {sfreq:g} Hz, which cannot be. "
            "Export the recording again."
        )


def truncated(detail: str) -> ValueError:
    """Make the error for a file that is shorter than it says it is."""
    return ValueError(f"the file is truncated: {detail}. Copy or export it again.")


def with_and(words: Iterable[str]) -> str:
    """Join words as a sentence does: ``a, b and c``."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def listed(names: Collection[str], most: int = 12) -> str:
    """Join names for a message, leaving out the end of a long list."""
    shown = ", ".join(list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
