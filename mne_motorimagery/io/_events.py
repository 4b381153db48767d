"""Events: their names, and putting them on a recording."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from mne.io import BaseRaw

from ..dsp._common import Array
from ._request import Request

FEWEST_TRIALS = 4
# A code that is held this long is a state with a duration, not a pulse.
HELD_SECONDS = 0.5


class Markers(NamedTuple):
    """The events of one source, in samples from the first."""

    source: str
    onsets: Array
    lengths: Array
    names: list[str]


def event_name(value: object) -> str:
    """Spell a marker: ``2.000000`` is ``2``, and text stays as it is."""
    text = str(value).strip()
    if re.fullmatch(r"[-+]?\d+[.,]\d*([eE][-+]?\d{1,2})?", text):
        number = float(text.replace(",", "."))
        return f"{number:.15g}"
    return text


def match_events(wanted: Iterable[str], names: Collection[str]) -> dict[str, str]:
    r"""Map what the user typed to the event that it stands for, where one does.

    A name may be typed as it is printed, with ``\n`` for a line break, and with any
    spacing. BrainVision's ``Stimulus/S  1`` may be typed as ``S1`` or ``1``.
    """
    spellings: dict[str, set[str]] = {}
    for name in names:
        own = {name, repr(name)[1:-1]}
        if match := re.fullmatch(r"Stimulus/(S *(\d+))", name):
            own |= {match[1], match[2]}
        for spelling in own:
            spellings.setdefault("".join(spelling.split()), set()).add(name)
    found = {}
    for typed in wanted:
        options = spellings.get("".join(event_name(typed).split()), set())
        if typed in names or len(options) == 1:
            found[typed] = typed if typed in names else next(iter(options))
    return found


def held_markers(
    source: str, starts: Array, names: list[str], n_times: int, sfreq: float
) -> Markers:
    """Make an event of each run of one name; ``0`` and no name are no event."""
    lengths = np.diff(starts, append=n_times)
    kept = np.array([name not in ("", "0", "-0") for name in names], bool)
    lengths = np.where(lengths >= HELD_SECONDS * sfreq, lengths, 0)
    names = [name for name, keep in zip(names, kept, strict=True) if keep]
    return Markers(source, starts[kept], lengths[kept], names)


def add_markers(raw: BaseRaw, sources: list[Markers], request: Request) -> None:
    """Annotate every source's events. Two sources never share a name."""
    taken: set[str] = set()
    for markers in best_first(sources, request):
        names = markers.names
        if taken & {*names}:
            names = [f"{markers.source}/{name}" for name in names]
            request.changes.append(
                f"Put '{markers.source}/' before that source's events, because another "
                "source uses the same names."
            )
        taken |= {*names}
        inside = (markers.onsets > -0.5) & (markers.onsets < raw.n_times - 0.5)
        if not inside.all():
            request.problems.append(
                f"{np.sum(~inside)} event(s) of {markers.source} lie outside the EEG "
                "and were left out."
            )
        onsets = np.round(markers.onsets[inside])
        lengths = np.minimum(markers.lengths[inside], raw.n_times - onsets)
        raw.annotations.append(
            onsets / raw.info["sfreq"] + raw.first_time,
            lengths / raw.info["sfreq"],
            [name for name, keep in zip(names, inside, strict=True) if keep],
        )
        request.changes.append(f"Took {len(onsets)} events from {markers.source}.")


def best_first(sources: list[Markers], request: Request) -> list[Markers]:
    """Sort by the events asked for, then by having several codes, then by number."""

    def merit(markers: Markers) -> tuple[int, bool, int]:
        kinds = {*markers.names}
        asked = len(match_events(request.events or (), kinds))
        return -asked, len(kinds) < 2, -len(markers.names)

    return sorted((markers for markers in sources if markers.names), key=merit)
