"""Events: their names, and putting them on a recording."""

from typing import NamedTuple

import numpy as np
from mne.io import BaseRaw

from .._inputs.timeline import HELD_SECONDS
from ..dsp._common import Array
from ._request import Request

FEWEST_TRIALS = 4


class Markers(NamedTuple):
    """The events of one source, in samples from the first."""

    source: str
    onsets: Array
    lengths: Array
    names: list[str]


def held_markers(
    source: str, starts: Array, names: list[str], n_times: int, sfreq: float, idle: str
) -> Markers:
    """Make an event of each run of one name; ``idle`` and no name are no event."""
    lengths = np.diff(starts, append=n_times)
    kept = np.array([name not in ("", idle, f"-{idle}") for name in names], bool)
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

    def merit(markers: Markers) -> tuple[float, bool, int]:
        kinds = {*markers.names}
        return -request.share_in(kinds), len(kinds) < 2, -len(markers.names)

    return sorted((markers for markers in sources if markers.names), key=merit)
