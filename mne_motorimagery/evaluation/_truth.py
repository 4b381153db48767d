"""The tasks and the rest that episodes are counted against, for every scorer."""

import statistics
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.io import BaseRaw
from sklearn.utils import Bunch

from .._inputs.classes import Classes, LabelsLike, read_labels
from .._inputs.conditions import event_names
from .._inputs.params import as_list, check_count, check_number, warn
from .._inputs.spans import is_event
from .._inputs.timeline import HELD_SECONDS, Timeline
from ..dsp._common import Array

TOLERANCE = 0.5
# In less rest than this, one false alarm more or less decides the rate.
_LEAST_REST_SECONDS = 5.0
_INSTANT_SECONDS = 0.1


class Counts(NamedTuple):
    """For each task, its first episode and the seconds to it; -1 and NaN if none."""

    first: Array
    latencies: Array
    n_false_alarms: int
    false_alarms_per_minute: float


class Truth:
    """Some recordings' tasks end to end, on a clock that stops in unusable spans."""

    def __init__(self, runs: Sequence[Timeline], tolerance: float = TOLERANCE) -> None:
        check_number("tolerance", tolerance)
        self._usable = [np.reshape(run.usable, (-1, 2)) / run.sfreq for run in runs]
        self._offsets = np.cumsum([0, *(np.diff(run).sum() for run in self._usable)])
        self.total, spans, codes = float(self._offsets[-1]), [], []
        if not self.total > 0:
            raise ValueError(
                "There is no time to score. Give the Raw or a duration, and see that "
                "not all of it is annotated as bad."
            )
        for k, run in enumerate(runs):
            for task in run.tasks:
                seconds = np.array(task[:2]) / run.sfreq
                start, stop = self.on_clock(k, seconds)
                # A task that is mostly in a bad span gave no fair chance of an episode.
                if stop - start > np.ptp(seconds) / 2:
                    spans.append((start, min(stop + tolerance, self._offsets[k + 1])))
                    codes.append(task.code)
        self.tasks, self.codes = np.reshape(spans, (-1, 2)), np.array(codes, int)
        self.busy = merge(self.tasks)
        # Tasks that follow each other closely must not share an episode.
        self.tasks[:-1, 1] = np.minimum(self.tasks[:-1, 1], self.tasks[1:, 0])
        self.rest_seconds = self.total - float(np.diff(self.busy).sum())

    def on_clock(self, run: int, seconds: Array) -> Array:
        """Convert seconds from one recording's first sample."""
        return self._offsets[run] + covered(self._usable[run], seconds)

    def place(self, onsets: Sequence[Array]) -> tuple[Array, Array]:
        """Put each recording's onsets on the clock; tell which of all were usable."""
        times = [self.on_clock(k, seconds) for k, seconds in enumerate(onsets)]
        kept = np.concatenate([*map(inside, self._usable, onsets)])
        return np.concatenate(times)[kept], kept

    def count(self, times: Array) -> Counts:
        """Give each task the first episode that begins in it; count those at rest."""
        order = np.append(np.argsort(times, kind="stable"), -1)
        onsets = np.append(times, np.inf)[order]
        first = np.searchsorted(onsets, self.tasks[:, 0] - 1e-9)
        is_hit = onsets[first] + 1e-9 < self.tasks[:, 1]
        n_false = int(np.sum(~inside(self.busy, times)))
        return Counts(
            np.where(is_hit, order[first], -1),
            np.where(is_hit, onsets[first] - self.tasks[:, 0], np.nan),
            n_false,
            self.per_rest_second(60 * n_false),
        )

    def per_rest_second(self, amount: float) -> float:
        """Divide by the time at rest, if there is enough of it."""
        is_enough = self.rest_seconds >= _LEAST_REST_SECONDS
        return amount / self.rest_seconds if is_enough else np.nan

    def beside_chance(
        self,
        figures: Callable[[float], tuple[float, dict[str, Any]]],
        n_shifts: int,
        random_state: Any,
    ) -> Bunch:
        """Put beside some figures their means with all episodes shifted at random.

        ``figures`` takes a shift, and returns the statistic for the p value first.
        """
        check_count("n_shifts", n_shifts, 1, 1_000_000)
        shifts = np.random.default_rng(random_state).uniform(0, self.total, n_shifts)
        statistic, actual = figures(0.0)
        shifted = [figures(shift) for shift in shifts]
        out = Bunch(**{n: v if np.ndim(v) else float(v) for n, v in actual.items()})
        for name in actual:
            values = np.array([result[name] for _, result in shifted])
            known = values[~np.isnan(values).reshape(n_shifts, -1).any(axis=1)]
            mean = known.mean(axis=0) if len(known) else np.nan
            out[f"chance_{name}"] = mean if np.ndim(mean) else float(mean)
        as_good = 1 + sum(bool(result >= statistic) for result, _ in shifted)
        out.p_value = as_good / (1 + n_shifts) if len(self.tasks) else np.nan
        out.n_tasks = len(self.tasks)
        return out


def share(part: float, whole: float) -> float:
    """Divide, with NaN for a share of nothing."""
    return part / whole if whole > 1e-9 else np.nan


def median(values: Array) -> float:
    """Return the median, or NaN for no values."""
    return statistics.median(values.tolist()) if len(values) else np.nan


def read_truth(
    raws: Sequence[BaseRaw],
    labels: LabelsLike,
    task_duration: float | None,
    tolerance: float = TOLERANCE,
    **options: Any,
) -> tuple[Truth, Classes]:
    """Find the tasks and their classes, rest first; `read_labels` gets ``options``."""
    read = read_labels(labels, event_names(*raws), **options)
    runs = [Timeline(raw, read, task_duration) for raw in raws]
    lengths = [(t.stop - t.start) / run.sfreq for run in runs for t in run.tasks]
    if task_duration is None and lengths and np.median(lengths) < HELD_SECONDS:
        text = (
            "The cues have no duration, or next to none, so little could fall inside a "
            "task. Give task_duration, the seconds that a task lasts."
        )
        if np.median(lengths) < _INSTANT_SECONDS:
            raise ValueError(text)
        warn(text)
    if task_duration is not None and all(run.has_durations for run in runs):
        warn("task_duration plays no part, because every task has its own duration.")
    truth = Truth(runs, tolerance)
    if (rest := truth.rest_seconds) < _LEAST_REST_SECONDS:
        warn(f"There are only {rest:.1f} s of rest, too few to count false alarms in.")
    return truth, read.rest_first()


def read_episodes(
    detected: Any, truth: Any, labels: LabelsLike, duration: float | None
) -> tuple[list[BaseRaw], list[Array], list[str]]:
    """Return the recordings, each one's episodes in its seconds, and their names."""
    given, truths = as_list(detected), as_list(truth)
    if len(given) != len(truths) or not (
        all(isinstance(item, mne.Annotations) for item in given)
        and all(isinstance(item, BaseRaw | mne.Annotations) for item in truths)
    ):
        raise TypeError(
            "Give the Annotations from detect, then the annotated Raw or its "
            "Annotations; or a list of each, equally long."
        )
    # A class may begin like a bad span, as "edge" does.
    asked = [*map(str, labels.values())] if isinstance(labels, Mapping) else []
    raws, spans, names = [], [], []
    for item, raw in zip(given, truths, strict=True):
        notes = getattr(raw, "annotations", raw)
        kept = np.array(
            [is_event(text) or text in asked for text in item.description], bool
        )
        edges = _edges(item)[kept]
        if item.orig_time and notes.orig_time:
            edges += (item.orig_time - notes.orig_time).total_seconds()
        elif isinstance(raw, BaseRaw) and not item.orig_time:
            edges += raw.first_time
        if not isinstance(raw, BaseRaw):
            raw = _as_recording(notes, edges, duration)
        elif duration is not None:
            raise ValueError("A Raw has its own duration. Leave out duration.")
        raws.append(raw)
        spans.append(edges - raw.first_time)
        names += [str(text) for text in item.description[kept]]
    return raws, spans, names


def _edges(notes: mne.Annotations) -> Array:
    return np.column_stack([notes.onset, notes.onset + notes.duration]).astype(float)


def _as_recording(
    notes: mne.Annotations, episodes: Array, duration: float | None
) -> Any:
    """Stand in for a Raw that has these annotations, and a sample each microsecond."""
    every, start = np.vstack([episodes, _edges(notes)]), 0.0
    if duration is not None:
        check_number("duration", duration, open=True)
    elif len(every):
        start = every.min()
        duration = max(every.max(), episodes[:, 0].max(initial=start) + 1e-3) - start
    n_times, info = round(1e6 * (duration or 0)), {"sfreq": 1e6}
    return SimpleNamespace(
        annotations=notes, first_time=start, n_times=n_times, info=info
    )


def merge(spans: Array) -> Array:
    """Join the spans that overlap."""
    spans = spans[np.argsort(spans[:, 0])]
    if len(spans) < 2:
        return spans
    reach = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] >= reach[:-1] - 1e-9
    return np.column_stack([spans[np.r_[True, apart], 0], reach[np.r_[apart, True]]])


def inside(spans: Array, times: Array) -> Array:
    """Tell which times fall in one of some sorted, separate spans."""
    return np.searchsorted(spans.ravel(), times + 1e-9, side="right") % 2 == 1


def covered(spans: Array, times: Array) -> Array:
    """Return how much of the sorted, separate spans lies before each time."""
    if not len(spans):
        return np.zeros(times.shape)
    ends = np.cumsum(np.diff(spans)[:, 0])
    totals = np.column_stack([np.r_[0, ends[:-1]], ends])
    return np.interp(times, spans.ravel(), totals.ravel())
