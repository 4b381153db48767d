"""Which events are the classes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from mne.io import BaseRaw

from .._inputs.spans import annotated_spans, is_event
from ..io._events import FEWEST_TRIALS, match_events
from ..io._joins import GRAZ_CLASSES
from ..io._request import Recording
from ._runs import Account

_MOST_CLASSES_UNASKED = 12


class Cue(NamedTuple):
    """A task: its first sample, the sample after its last, and its class."""

    start: int
    stop: int
    name: str


def as_classes(events: Mapping | Sequence | None) -> dict[str, str] | None:
    """Map events to classes, as text; in a list each event is its own class."""
    if events is None:
        return None
    if not isinstance(events, Mapping):
        events = {
            event: event for event in ([events] if isinstance(events, str) else events)
        }
    return {str(event): str(name) for event, name in events.items()}


def names_in(data: Recording) -> list[str]:
    """Return the name of every annotation, or of every trial."""
    if isinstance(data, BaseRaw):
        return [str(text) for text in data.annotations.description]
    names = {code: str(name) for name, code in data.event_id.items()}
    return [names[code] for code in data.events[:, 2]]


def choose_classes(
    runs: dict[str, Recording],
    wanted: dict[str, str] | None,
    account: Account,
    fewest: int = 2,
) -> dict[str, str]:
    """Map the recordings' own event names to at least ``fewest`` classes."""
    every = Counter(name for data in runs.values() for name in names_in(data))
    counts = Counter({name: n for name, n in every.items() if is_event(name)})
    listing = ", ".join(f"{text!r} ({n})" for text, n in counts.most_common(12))
    if not counts and not match_events(wanted or (), every):
        if named := sorted(name for name in every if name.islower()):
            raise ValueError(
                f"MNE takes {named} for bad spans or joins, by how they begin. If they "
                "are classes, name them with the events option."
            )
        raise ValueError(
            f"{', '.join(runs)}: no events. Trials need annotations, markers, a "
            "trigger channel or a BIDS events.tsv."
        )
    if wanted is None:
        classes = _default_classes(runs, counts, listing, account)
    else:
        # On the command line, an event called a=b looks like an event and its class.
        wanted = dict(
            (whole, whole) if (whole := f"{event}={name}") in every else (event, name)
            for event, name in wanted.items()
        )
        found = match_events(wanted, every)
        if missing := [text for text in wanted if text not in found]:
            raise ValueError(f"No event is called {missing}. The events are {listing}.")
        classes = {found[text]: name for text, name in wanted.items()}
    if len({*classes.values()}) < fewest:
        raise ValueError(
            f"Scoring needs two classes of {FEWEST_TRIALS} or more trials. The events "
            f"are {listing}; choose or merge them with the events option."
        )
    return classes


def take_cues(raw: BaseRaw, classes: dict[str, str]) -> list[Cue]:
    """Return the tasks, and leave only joins and bad spans in the annotations.

    So a task called "bad hand" is never taken for a bad span.
    """
    spans = annotated_spans(raw)
    events = [
        k for k, (_, _, text) in enumerate(spans) if text in classes or is_event(text)
    ]
    raw.annotations.delete(events)
    cues = {(a, classes[text]): b for a, b, text in spans if text in classes}
    return sorted(Cue(start, stop, name) for (start, name), stop in cues.items())


def _default_classes(
    runs: dict[str, Recording], counts: Counter[str], listing: str, account: Account
) -> dict[str, str]:
    graz = [code for code in GRAZ_CLASSES if code in counts]
    if len(graz) >= 2:
        account.steps.append(f"Took Graz's cue codes {', '.join(graz)} as the classes.")
        return {code: code for code in graz}
    common = sorted(text for text in counts if counts[text] >= FEWEST_TRIALS)
    if len(common) > _MOST_CLASSES_UNASKED:
        raise ValueError(
            f"There are {len(common)} kinds of event, too many to be the classes. "
            f"Choose some with the events option; the commonest are {listing}."
        )
    if rare := len(counts) - len(common):
        account.steps.append(f"Left out {rare} kind(s) of event that are too rare.")
    most = max((counts[text] for text in common), default=0)
    cues = [text for text in common if counts[text] < 0.9 * most]
    one_each = abs(sum(counts[text] for text in cues) - most) <= 0.1 * most
    if len(cues) >= 2 and one_each and _often_coincide(runs, common):
        account.warnings.append(
            f"The events {sorted({*common} - {*cues})} seem to frame every trial, so "
            f"{cues} were taken as the classes. Choose them with the events option."
        )
        common = cues
    return {text: text for text in common}


def _often_coincide(runs: dict[str, Recording], names: list[str]) -> bool:
    """Tell whether events come at the same moment, so that not all can be classes."""
    gaps = [
        gap
        for raw in runs.values()
        if isinstance(raw, BaseRaw)
        for gap in np.diff(raw.annotations.onset[np.isin(names_in(raw), names)])
    ]
    return bool(gaps) and bool(np.mean(np.less(gaps, 0.1)) > 0.2)
