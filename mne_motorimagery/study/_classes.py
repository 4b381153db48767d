"""Which events are the classes."""

from collections import Counter

import numpy as np
from mne.io import BaseRaw

from .._inputs.conditions import event_names
from .._inputs.labels import Labels, LabelsLike, listing, read_labels
from .._inputs.spans import is_event
from ..io._events import FEWEST_TRIALS
from ..io._joins import GRAZ_CLASSES
from ..io._request import Recording
from ._runs import Account

_MOST_CLASSES_UNASKED = 12


def choose_events(
    runs: dict[str, Recording], wanted: LabelsLike, account: Account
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
    chosen = _default_events(runs, counts, account) if wanted is None else wanted
    if not len(chosen):
        raise _too_few(every)
    return chosen


def choose_classes(
    runs: dict[str, Recording], wanted: LabelsLike, account: Account
) -> Labels:
    """Settle two or more classes, whose labels are text in a study."""
    events = event_names(*runs.values())
    read = read_labels(choose_events(runs, wanted, account), events)
    meanings = {str(label): own for label, own in read.meanings.items()}
    if len(meanings) < 2:
        raise _too_few(Counter(events))
    of_event = {event: str(label) for event, label in read.of_event.items()}
    return Labels(of_event, meanings, str(read.rest))


def _too_few(counts: Counter[str]) -> ValueError:
    return ValueError(
        f"Scoring needs two classes of {FEWEST_TRIALS} or more trials. The events are "
        f"{listing(counts)}; choose or merge them with the events option."
    )


def _default_events(
    runs: dict[str, Recording], counts: Counter[str], account: Account
) -> list[str]:
    graz = [code for code in GRAZ_CLASSES if code in counts]
    if len(graz) >= 2:
        account.steps.append(f"Took Graz's cue codes {', '.join(graz)} as the classes.")
        return graz
    common = sorted(text for text in counts if counts[text] >= FEWEST_TRIALS)
    if len(common) > _MOST_CLASSES_UNASKED:
        raise ValueError(
            f"There are {len(common)} kinds of event, too many to be the classes. "
            f"Choose some with the events option; the commonest are {listing(counts)}."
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
