"""Events: their names, and putting them on a recording."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mne.io import BaseRaw

from .._inputs.labels import match_events
from .._inputs.timeline import HELD_SECONDS
from ..dsp._common import Array
from ._request import Request

FEWEST_TRIALS = 4
# The words by which a failed study finds its cause among the warnings.
OUTSIDE = "lie outside the EEG"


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
        inside = report_outside(markers, raw, request)
        onsets = np.round(markers.onsets[inside])
        lengths = np.minimum(markers.lengths[inside], raw.n_times - onsets)
        raw.annotations.append(
            onsets / raw.info["sfreq"] + raw.first_time,
            lengths / raw.info["sfreq"],
            [name for name, keep in zip(names, inside, strict=True) if keep],
        )
        request.changes.append(f"Took {len(onsets)} events from {markers.source}.")


def report_outside(markers: Markers, raw: BaseRaw, request: Request) -> Array:
    """Count the events that have no EEG; return which of them have."""
    onsets, last = markers.onsets, raw.n_times - 1
    inside = (onsets > -0.5) & (onsets < last + 0.5)
    if n_unplaced := np.isnan(onsets).sum():
        request.problems.append(
            f"{n_unplaced} event(s) of {markers.source} {OUTSIDE}, in a pause or where "
            "its clock stepped back, and were left out."
        )
    if len(beyond := onsets[~inside & ~np.isnan(onsets)]):
        seconds = np.maximum(-beyond, beyond - last).max() / raw.info["sfreq"]
        cause = (
            " Their times may be on another clock, or in milliseconds or samples. Give "
            "them in seconds, on the EEG's clock."
        )
        request.problems.append(
            f"{len(beyond)} event(s) of {markers.source} {OUTSIDE}, by up to "
            f"{seconds:,.1f} s, and were left out."
            + cause
            * (2 * len(beyond) > len(onsets))
        )
    return inside


def merely_counts(names: Sequence[object]) -> bool:
    """Tell values that hardly recur, as a trial's number or a time, from classes."""
    return len(names) >= FEWEST_TRIALS and len({*names}) > 0.75 * len(names)


def best_first(sources: list[Markers], request: Request) -> list[Markers]:
    """Sort by the events asked for and how they recur, then by having classes."""

    def merit(markers: Markers) -> tuple[float, int, bool, bool, int]:
        counts = Counter(markers.names)
        asked = [match_events(side, counts).values() for side in request.wanted]
        n_asked = max((sum(counts[n] for n in own) for own in asked), default=0)
        is_count = merely_counts(markers.names)
        return (
            -request.share_in(counts),
            -n_asked,
            is_count,
            len(counts) < 2,
            -counts.total(),
        )

    return sorted((markers for markers in sources if markers.names), key=merit)
