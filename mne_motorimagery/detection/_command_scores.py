"""Whether commands were the right ones, beside what chance would give."""

from collections.abc import Sequence
from math import log2
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw
from sklearn.utils import Bunch

from .._inputs.params import check_count, check_number, warn
from .._inputs.spans import continuous_spans, is_event
from ..dsp._common import Array
from ._scoring import (
    LEAST_REST_SECONDS,
    covered,
    episode_times,
    inside,
    merge,
    with_chance,
)
from ._tasks import (
    Labels,
    Task,
    as_list,
    descriptions_in,
    is_instant,
    settle_classes,
    tasks_in,
)

_FIGURES = (
    "right",
    "wrong",
    "missed",
    "false_alarms_per_minute",
    "latency",
    "bits_per_minute",
)
TOLERANCE = 0.5


class Timeline:
    """Some recordings' tasks end to end, on a clock that stops in bad spans."""

    def __init__(
        self,
        raws: Sequence[BaseRaw],
        tasks: Sequence[list[Task]],
        classes: Sequence[Any],
        tolerance: float = TOLERANCE,
    ) -> None:
        self.classes = [str(name) for name in classes]
        self._scored, self._offsets, self.total = [], [], 0.0
        spans, codes = [], []
        for raw, own in zip(raws, tasks, strict=True):
            sfreq = raw.info["sfreq"]
            scored = np.reshape(continuous_spans(raw, omit_bad=True), (-1, 2)) / sfreq
            self._scored.append(scored)
            self._offsets.append(self.total)
            length = float(np.diff(scored).sum())
            for task in own:
                start, stop = covered(scored, np.array(task[:2]) / sfreq)
                # A task that is mostly in a bad span gave no fair chance of a command.
                if task.code and stop - start > (task.stop - task.start) / sfreq / 2:
                    spans.append(
                        self.total + np.array([start, min(stop + tolerance, length)])
                    )
                    codes.append(task.code)
            self.total += length
        if not self.total > 0:
            raise ValueError(
                "There is no time to score: all of it is annotated as bad."
            )
        self._tasks, self._codes = np.reshape(spans, (-1, 2)), np.array(codes, int)
        # Tasks that follow each other closely must not share a command.
        self._tasks[:-1, 1] = np.minimum(self._tasks[:-1, 1], self._tasks[1:, 0])
        self._busy = merge(self._tasks)
        self.rest_seconds = self.total - float(np.diff(self._busy).sum())

    def place(self, commands: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        """Put each recording's (seconds, class positions) on this clock."""
        times, codes = [], []
        for (seconds, own), scored, offset in zip(
            commands, self._scored, self._offsets, strict=True
        ):
            counted = inside(scored, seconds)
            times.append(offset + covered(scored, seconds[counted]))
            codes.append(own[counted])
        return np.concatenate(times), np.concatenate(codes).astype(int)

    def count_false_alarms(self, times: Array) -> int:
        """Count the commands that come outside every task."""
        return int(np.sum(~inside(self._busy, times)))

    def score(
        self, times: Array, codes: Array, n_shifts: int = 1000, random_state: Any = 0
    ) -> Bunch:
        """Score placed commands, and the same commands shifted together at random."""
        shifts = np.random.default_rng(random_state).uniform(0, self.total, n_shifts)
        actual, *shifted = (
            self._figures((times + s) % self.total, codes) for s in (0, *shifts)
        )
        chance = np.array([figures for figures, _ in shifted])
        out = with_chance(_FIGURES, actual[0], chance)
        tables = actual[1], np.mean([table for _, table in shifted], axis=0)
        for name, table in zip(("confusion", "chance_confusion"), tables, strict=True):
            out[name] = confusion_table(
                np.roll(table[1:], -1, axis=1), self.classes[1:]
            )
        as_good = np.sum(chance[:, 0] - chance[:, 1] >= out.right - out.wrong - 1e-12)
        out.p_value = (
            (1 + int(as_good)) / (1 + n_shifts) if len(self._tasks) else np.nan
        )
        out.n_tasks, out.n_commands = len(self._tasks), len(times)
        return out

    def _figures(self, times: Array, codes: Array) -> tuple[list[float], Array]:
        order = np.argsort(times, kind="stable")
        onsets, codes = np.r_[times[order], np.inf], np.r_[codes[order], 0]
        first = np.searchsorted(onsets, self._tasks[:, 0] - 1e-9)
        answers = np.where(onsets[first] + 1e-9 < self._tasks[:, 1], codes[first], 0)
        table = np.zeros((len(self.classes), len(self.classes)), int)
        np.add.at(table, (self._codes, answers), 1)
        right = answers == self._codes
        counts = right.sum(), np.sum(~right & (answers > 0)), np.sum(answers == 0)
        has_rest = self.rest_seconds >= LEAST_REST_SECONDS
        return [
            *(count / len(answers) if len(answers) else np.nan for count in counts),
            60 * self.count_false_alarms(times) / self.rest_seconds
            if has_rest
            else np.nan,
            np.median((onsets[first] - self._tasks[:, 0])[right])
            if right.any()
            else np.nan,
            60 * _bits(counts[0], counts[1], len(self.classes) - 1) / self.total,
        ], table


def confusion_table(counts: Any, classes: list[str]) -> pd.DataFrame:
    """Label counts of tasks x (commands, then none)."""
    columns = pd.Index([*classes, "missed"], name="command")
    counts = np.reshape(counts, (len(classes), len(columns)))
    return pd.DataFrame(counts, pd.Index(classes, name="task"), columns)


def score_commands(
    commands: mne.Annotations | Sequence[mne.Annotations],
    truth: BaseRaw | mne.Annotations | Sequence[BaseRaw],
    *,
    labels: Labels = None,
    task_duration: float | None = None,
    duration: float | None = None,
    tolerance: float = TOLERANCE,
    n_shifts: int = 1000,
    random_state: int | np.random.Generator | None = 0,
) -> Bunch:
    """Score how often commands were the right ones, beside chance.

    The first command in a task, or within ``tolerance`` of its end, is that task's
    answer. A command at any other time is a false alarm. Chance is the mean of each
    figure with all commands shifted together by a random time, wrapping round.

    Parameters
    ----------
    commands : Annotations | list of Annotations
        The commands, named by their class, as a decoder's ``detect`` returns them.
    truth : Raw | Annotations | list of Raw
        The annotated recording, whose ``BAD_`` spans are not scored. Lists are pooled.
    labels : dict | list of str | None
        Maps an annotation to its class, such as ``{"T1": "left", "T2": "right"}``. By
        default every annotation but ``rest`` and ``T0`` is its own class.
    task_duration : float | None
        The seconds that a task lasts, if its annotation is a cue with no duration.
    duration : float | None
        With plain Annotations as the truth, the seconds scored from time 0. By default
        up to the end of the last annotation of either kind.
    tolerance : float
        The seconds by which each task is extended.
    n_shifts : int
        How many random shifts give the chance level.
    random_state : int | numpy.random.Generator | None
        Seeds the shifts.

    Returns
    -------
    sklearn.utils.Bunch
        A dict whose keys are also attributes. ``right``, ``wrong`` and ``missed`` are
        shares of the tasks. ``false_alarms_per_minute`` is per minute of rest.
        ``latency`` is the median seconds to a right command. ``confusion`` is a
        DataFrame that counts each class of task by its answer. ``bits_per_minute`` is
        Wolpaw's information rate of the answers, which takes no account of false
        alarms. Each comes again with ``chance_`` in front, and is NaN where it is
        undefined. ``p_value`` is the share of shifts with as high a ``right`` minus
        ``wrong``; ``n_tasks`` and ``n_commands`` are counts.

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> truth = mne.Annotations([10, 30, 50, 70], 4, ["left", "right"] * 2)
    >>> commands = mne.Annotations([11, 31, 40, 52], 1, ["left"] * 4)
    >>> scores = mi.score_commands(commands, truth, duration=78)
    >>> scores.right, scores.wrong, scores.missed, scores.false_alarms_per_minute
    (0.5, 0.25, 0.25, 1.0)
    """
    check_number("tolerance", tolerance)
    check_count("n_shifts", n_shifts, 1, 1_000_000)
    given, raws = as_list(commands), as_list(truth)
    if len(given) != len(raws) or not (
        all(isinstance(own, mne.Annotations) for own in given)
        and all(isinstance(raw, BaseRaw | mne.Annotations) for raw in raws)
    ):
        raise TypeError(
            "Give the Annotations from detect, then the annotated Raw; or a list of "
            "each, equally long."
        )
    raws = [_as_raw(own, raw, duration) for own, raw in zip(given, raws, strict=True)]
    classes, codes = settle_classes(descriptions_in(raws), labels)
    tasks = whole_tasks(raws, codes, task_duration)
    names = [str(name) for name in classes]
    said = {str(text) for own in given for text in own.description}
    said = {text for text in said if text in names[1:] or is_event(text)}
    if said and len(names) > 1 and not said & {*names}:
        raise ValueError(
            f"The commands are {sorted(said)}, and the tasks are {names[1:]}. Say "
            "which is which with labels, such as {'T1': 'left', 'T2': 'right'}."
        )
    names += sorted(said - {*names})
    timeline = Timeline(raws, tasks, names, tolerance)
    if timeline.rest_seconds < LEAST_REST_SECONDS:
        warn(
            f"There are only {timeline.rest_seconds:.1f} s of rest, too few to count "
            "false alarms in."
        )
    found = []
    for own, raw in zip(given, raws, strict=True):
        kinds = np.array(
            [names.index(t) if t in said else 0 for t in own.description], int
        )
        seconds = episode_times(own, raw)[:, 0] - raw.first_time
        found.append((seconds[kinds > 0], kinds[kinds > 0]))
    return timeline.score(*timeline.place(found), n_shifts, random_state)


def whole_tasks(
    raws: Sequence[BaseRaw], codes: dict[str, int], task_duration: float | None
) -> list[list[Task]]:
    """List each recording's tasks, refusing cues whose tasks have no known length."""
    tasks = [tasks_in(raw, codes, task_duration) for raw in raws]
    instant = [
        is_instant(task, raw.info["sfreq"])
        for raw, own in zip(raws, tasks, strict=True)
        for task in own
        if task.code
    ]
    if task_duration is None and 2 * sum(instant) > len(instant):
        raise ValueError(
            "The cues have no duration, so no command could fall inside a task. Give "
            "task_duration, the seconds that a task lasts."
        )
    return tasks


def _as_raw(commands: mne.Annotations, truth: Any, duration: float | None) -> BaseRaw:
    """Put plain annotations on a blank recording, with a sample each millisecond."""
    if isinstance(truth, BaseRaw):
        if duration is not None:
            raise ValueError("A Raw has its own duration. Leave out duration.")
        return truth
    if duration is None:
        ends = np.r_[episode_times(commands, truth)[:, 1], truth.onset + truth.duration]
        duration = float(ends.max(initial=0)) + 1e-3
    n_times = round(1000 * check_number("duration", duration, 0, 1e6, open=True))
    blank = np.broadcast_to(0.0, (1, n_times))
    raw = mne.io.RawArray(blank, mne.create_info(1, 1000), verbose=False)
    return raw.set_meas_date(truth.orig_time).set_annotations(truth, emit_warning=False)


def _bits(n_right: int, n_wrong: int, n_classes: int) -> float:
    """Return the information in some answers (Wolpaw et al. 1998)."""
    if n_classes < 2:
        return np.nan
    total = n_right + n_wrong
    if n_right * n_classes <= total:
        return 0.0
    bits = total * log2(n_classes) + n_right * log2(n_right / total)
    return bits + (n_wrong * log2(n_wrong / total / (n_classes - 1)) if n_wrong else 0)
