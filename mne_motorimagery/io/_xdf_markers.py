"""One event for each cue, from the marker streams that programs write."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from .._inputs.labels import event_name
from .._inputs.timeline import HELD_SECONDS
from ..dsp._common import Array
from ._events import merely_counts
from ._request import Request
from ._triggers import read_triggers
from ._xdf_streams import Stream, descriptions, nominal_rate, text_of

MARKER_TYPES = ("marker", "markers", "event", "events", "stim", "trigger", "triggers")
# A stream sends a state if this share of its markers repeat the last, this promptly.
_STATE_SHARE, _STATE_SECONDS = 0.7, 1.5
_FEWEST_REPEATS = 8

Events = tuple[Array, Array, list[str]]


def is_markers(stream: Stream) -> bool:
    """Tell a stream of events from one of a signal."""
    kind, values = text_of(stream["info"], "type").lower(), stream["time_series"]
    if kind in (*MARKER_TYPES, "annotations") or isinstance(values, list):
        return True
    return not nominal_rate(stream) and values.shape[1] == 1


def read_markers(stream: Stream, request: Request) -> Iterator[Events]:
    """Yield the times, durations and names of a stream's events, if it has any."""
    if not is_markers(stream):
        return
    stamps, values = stream["time_stamps"], stream["time_series"]
    source, sfreq = text_of(stream["info"], "name"), nominal_rate(stream)
    # Many programs declare a rate, and then send one sample for each cue.
    is_regular = sfreq and len(stamps) > max(2, np.ptp(stamps) * sfreq / 4)
    if is_regular and not isinstance(values, list):
        for row in values.T:
            for found in read_triggers(source, row.astype(float), sfreq, request)[:1]:
                yield stamps[found.onsets], found.lengths / sfreq, found.names
    elif text_of(stream["info"], "type") == "annotations":
        # mne-lsl's player has a channel for each name, which holds the duration.
        labels = [text_of(own, "label") for own in descriptions(stream, request)]
        rows, columns = np.nonzero(values)
        seconds = np.maximum(values[rows, columns], 0)
        yield stamps[rows], seconds, [labels[k] for k in columns]
    else:
        names = _names(values, source, request)
        yield _once_each(stamps, names, source, request)


def _names(rows: Sequence[Any], source: str, request: Request) -> list[str]:
    """Name each marker by the fields that hold the events asked for, or that recur."""
    whole = ["/".join(filter(None, map(event_name, row))) for row in rows]
    fields = [_fields(row) for row in rows]
    columns = {
        key: [own.get(key, "") for own in fields]
        for key in dict.fromkeys(key for own in fields for key in own)
    }
    if [*columns] == ["0"] or request.share_in({*whole}) == 1:
        return whole
    given = {key: [*filter(None, own)] for key, own in columns.items()}
    recurring = [key for key in columns if not merely_counts(given[key])]
    # A field that every marker has alike says nothing.
    telling = [key for key in recurring if len({*columns[key]}) > 1] or recurring
    names = ["/".join(filter(None, map(own.get, telling))) for own in fields]
    names = [name or text for name, text in zip(names, whole, strict=True)]
    best = max(recurring, key=lambda key: request.share_in({*given[key]}), default=None)
    if best and request.share_in({*given[best]}) > request.share_in({*names}):
        pairs = zip(columns[best], names, strict=True)
        names, telling = [own or name for own, name in pairs], [best]
    if names != whole:
        request.changes.append(
            f"Named the markers of {source} by the field(s) {telling} of {[*columns]}."
        )
    return names


def _fields(row: Sequence[Any]) -> dict[str, str]:
    """Split a marker into its channels, and any JSON in those into its values."""
    found: dict[str, str] = {}

    def add(key: str, value: Any) -> None:
        if isinstance(value, dict | list):
            for own in value if isinstance(value, dict) else range(len(value)):
                add(f"{key}.{own}", value[own])
        elif value is not None:
            found[key] = event_name(value)

    for channel, cell in enumerate(row):
        if isinstance(cell, str) and cell.lstrip().startswith(("{", "[")):
            with suppress(ValueError, RecursionError):
                cell = json.loads(cell)
        add(str(channel), cell)
    return found


def _once_each(
    stamps: Array, names: list[str], source: str, request: Request
) -> Events:
    """Make one event of a state that is sent again and again."""
    steps, texts = np.diff(stamps), np.array(names, object)
    repeats = (texts[1:] == texts[:-1]) & (steps >= 0) & (steps <= _STATE_SECONDS)
    if repeats.sum() >= max(_FEWEST_REPEATS, _STATE_SHARE * len(steps)):
        period = np.median(steps[repeats])
        repeats &= steps <= max(3 * period, HELD_SECONDS)
        edges = [0, *np.flatnonzero(~repeats) + 1, len(stamps)]
        firsts, stops = np.array([*pairwise(edges)]).T
        seconds = stamps[stops - 1] - stamps[firsts] + period
        stamps, texts = stamps[firsts], texts[firsts]
        # As on a trigger channel, 0 is the state between cues unless it is asked for.
        texts[(texts == "0") & (not request.share_in(["0"]))] = ""
        request.changes.append(f"{source} repeats its state; took each change once.")
    else:
        seconds = np.zeros(len(stamps))
    kept = texts != ""
    return stamps[kept], seconds[kept], texts[kept].tolist()
