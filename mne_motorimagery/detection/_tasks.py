"""The tasks in annotated recordings."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from mne.io import BaseRaw

from .._inputs.params import check_number, warn
from .._inputs.spans import annotated_spans, is_task
from ..dsp._common import Array
from ..io._events import HELD_SECONDS, match_events

Labels = Mapping[str, Any] | Sequence[str] | None
UNUSED = -1


class Task(NamedTuple):
    """An annotation's samples, and the position of its class, where 0 is rest."""

    start: int
    stop: int
    code: int


def as_list(raws: Any) -> list[Any]:
    """Return one recording, or several, as a list that is not empty."""
    raws = list(raws) if isinstance(raws, list | tuple) else [raws]
    if not raws:
        raise ValueError("Got no recording. Give a Raw or a list of them.")
    return raws


def settle_classes(
    found: set[str], labels: Labels, rest: Any = None
) -> tuple[Array, dict[str, int]]:
    """Return the classes, rest first, and the position there of each annotation."""
    if labels is None:
        labels = [text for text in found if is_task(text)]
        codes = sorted(text for text in labels if text.isdigit())
        if codes and {"left", "right"} <= found:
            warn(
                f"The events {codes} are taken as classes beside left and right. If "
                "they are not tasks, give labels=['left', 'right']."
            )
    if not isinstance(labels, Mapping):
        labels = {text: text for text in np.atleast_1d(labels).tolist()}
    labels = {str(text): name for text, name in labels.items()}
    meant = match_events(labels, found)
    if missing := [text for text in labels if text not in meant]:
        raise ValueError(
            f"No annotation is called {missing}; the recordings have "
            f"{sorted(found)}. Use those names in labels."
        )
    if rest is None:
        rest = 0 if _all_numbers(labels) else "rest"
    classes = [rest, *sorted({c for c in labels.values() if c != rest}, key=str)]
    return as_classes(classes), {meant[t]: classes.index(c) for t, c in labels.items()}


def as_classes(classes: Sequence[Any]) -> Array:
    """Make an array of labels, in which numbers do not turn into text."""
    mixed = len({isinstance(name, str) for name in classes}) > 1
    return np.array(classes, dtype=object if mixed else None)


def descriptions_in(raws: Sequence[BaseRaw]) -> set[str]:
    """Return the names of all the annotations."""
    return {str(text) for raw in raws for text in raw.annotations.description}


def tasks_in(raw: BaseRaw, codes: dict[str, int], duration: float | None) -> list[Task]:
    """List the annotations in use. A cue lasts ``duration``, or to the next."""
    sfreq = raw.info["sfreq"]
    tasks = sorted(
        Task(a, b, codes[t]) for a, b, t in annotated_spans(raw) if t in codes
    )
    if duration is None:
        return tasks
    length = round(check_number("task_duration", duration, open=True) * sfreq)
    starts = np.array([*(task.start for task in tasks), raw.n_times, raw.n_times])
    return [
        task._replace(
            stop=int(
                min(
                    task.start + length,
                    starts[starts > task.start].min(initial=raw.n_times),
                )
            )
        )
        if is_instant(task, sfreq)
        else task
        for task in tasks
    ]


def is_instant(task: Task, sfreq: float) -> bool:
    """Tell a cue, which says only when a task begins, from the task itself."""
    return task.stop - task.start < HELD_SECONDS * sfreq


def class_of_samples(tasks: list[Task], n_times: int, has_rest: bool) -> Array:
    """Return each sample's class. If rest is annotated, other time is `UNUSED`."""
    truth = np.full(n_times, UNUSED if has_rest else 0)
    # Tasks are written last, so they win over a rest that overlaps them.
    for start, stop, code in sorted(tasks, key=lambda task: task.code):
        truth[start:stop] = code
    return truth


def _all_numbers(labels: Mapping[str, Any]) -> bool:
    return bool(labels) and not any(isinstance(name, str) for name in labels.values())
