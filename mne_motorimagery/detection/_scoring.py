"""How good a set of detections is, beside what chance would give."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.io import BaseRaw
from sklearn.utils import Bunch

from .._inputs.params import check_count, check_number, warn
from .._inputs.spans import continuous_spans, is_event, is_task
from ..dsp._common import Array

# In less rest than this, one false alarm more or less decides the rate.
LEAST_REST_SECONDS = 5.0
_INSTANT_SECONDS = 0.1
_FIGURES = (
    "hit_rate",
    "false_alarms_per_minute",
    "latency",
    "active_fraction",
    "active_in_task",
    "active_in_rest",
)


def score_detections(
    detected: mne.Annotations,
    truth: BaseRaw | mne.Annotations,
    *,
    labels: str | Sequence[str] | None = None,
    duration: float | None = None,
    tolerance: float = 0.5,
    n_shifts: int = 1000,
    random_state: int | np.random.Generator | None = 0,
) -> Bunch:
    """Score detected episodes against the true tasks, and against chance.

    A task is hit when an episode *begins* in it, or within ``tolerance`` of its end. An
    episode that begins anywhere else is a false alarm. So a detector that is always on
    hits next to nothing. Chance is the mean of each figure with all episodes shifted
    together by a random time, wrapping round, so a detector that fires often or
    regularly has a chance level as high as its hit rate. Classes are not compared.

    Parameters
    ----------
    detected : Annotations
        The episodes, as ``detect`` returns them.
    truth : Raw | Annotations
        The annotated recording, whose ``BAD_`` spans are not scored. Plain Annotations
        must count time from the same origin as ``detected``; those of a cropped Raw
        with no date do not, so pass the Raw.
    labels : str | list of str | None
        The annotations that are tasks. By default all but ``rest`` and ``T0``.
    duration : float | None
        With plain Annotations, the seconds scored from time 0. By default the time from
        the first annotation of either kind to the last.
    tolerance : float
        The seconds by which each task is extended.
    n_shifts : int
        How many random shifts give the chance level.
    random_state : int | numpy.random.Generator | None
        Seeds the shifts.

    Returns
    -------
    sklearn.utils.Bunch
        A dict whose keys are also attributes: ``hit_rate`` (0 to 1),
        ``false_alarms_per_minute`` (of rest), ``latency`` (the median seconds from a
        task's start to its first episode), and the shares of time ``active_fraction``,
        ``active_in_task`` and ``active_in_rest``. Each comes again with ``chance_`` in
        front, and is NaN where it is undefined. ``p_value`` is the share of shifts with
        at least as many hits; ``n_tasks`` and ``n_detections`` are counts.

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> truth = mne.Annotations([10, 30, 70], 4, "left")
    >>> detected = mne.Annotations([11, 31, 50], 2, "imagery")
    >>> scores = mi.score_detections(detected, truth, duration=73.5 + 60)
    >>> round(scores.hit_rate, 2), scores.false_alarms_per_minute, scores.latency
    (0.67, 0.5, 1.0)
    >>> round(scores.chance_hit_rate, 1)
    0.1
    """
    check_number("tolerance", tolerance)
    check_count("n_shifts", n_shifts, 1, 1_000_000)
    episodes, tasks, total = _on_scored_time(detected, truth, labels, duration)
    tasks[:, 1] = np.minimum(tasks[:, 1] + tolerance, total)
    shifts = np.random.default_rng(random_state).uniform(0, total, n_shifts)
    episodes, busy = merge(episodes), merge(tasks)
    if (rest := total - np.diff(busy).sum()) < LEAST_REST_SECONDS:
        warn(f"There are only {rest:.1f} s of rest, too few to count false alarms in.")
    actual = _figures(episodes, tasks, busy, total, 0.0)
    chance = np.array(
        [_figures(episodes, tasks, busy, total, shift) for shift in shifts]
    )
    out = with_chance(_FIGURES, actual, chance)
    as_good = 1 + int(np.count_nonzero(chance[:, 0] >= actual[0]))
    out.p_value = as_good / (1 + n_shifts) if len(tasks) else np.nan
    out.n_tasks, out.n_detections = len(tasks), len(episodes)
    return out


def with_chance(names: Sequence[str], actual: Sequence[float], chance: Array) -> Bunch:
    """Name some figures, and put beside each its mean over the rows of ``chance``."""
    out = Bunch(**dict(zip(names, map(float, actual), strict=True)))
    for name, column in zip(names, chance.T, strict=True):
        known = column[~np.isnan(column)]
        out[f"chance_{name}"] = float(known.mean()) if len(known) else np.nan
    return out


def episode_times(found: mne.Annotations, truth: BaseRaw | mne.Annotations) -> Array:
    """Return each episode's start and end on the clock of the truth's annotations."""
    notes = truth.annotations if isinstance(truth, BaseRaw) else truth
    edges = _edges(found)
    if found.orig_time and notes.orig_time:
        return edges + (found.orig_time - notes.orig_time).total_seconds()
    if isinstance(truth, BaseRaw) and not found.orig_time:
        return edges + truth.first_time
    return edges


def _on_scored_time(
    detected: mne.Annotations,
    truth: BaseRaw | mne.Annotations,
    labels: str | Sequence[str] | None,
    duration: float | None,
) -> tuple[Array, Array, float]:
    """Return episodes, tasks and the total, on a clock that stops in bad spans."""
    notes = truth.annotations if isinstance(truth, BaseRaw) else truth
    if not isinstance(detected, mne.Annotations) or not isinstance(
        notes, mne.Annotations
    ):
        raise TypeError(
            "Give the Annotations from detect, then the annotated Raw or its "
            f"Annotations, not {type(detected).__name__} and {type(truth).__name__}."
        )
    episodes = episode_times(detected, truth)[[*map(is_event, detected.description)]]
    tasks = _edges(notes)[_select_tasks(notes, labels)]
    if 2 * np.sum(np.diff(tasks) < _INSTANT_SECONDS) > len(tasks):
        raise ValueError(
            "The cues have no duration, so no episode could begin inside a task. Give "
            "them one with raw.annotations.set_durations."
        )
    if isinstance(truth, BaseRaw):
        if duration is not None:
            raise ValueError("A Raw has its own duration. Leave out duration.")
        samples = np.reshape(continuous_spans(truth, omit_bad=True), (-1, 2))
        scored = samples / truth.info["sfreq"] + truth.first_time
    elif duration is not None:
        scored = np.array([[0, check_number("duration", duration, open=True)]])
    else:
        every = np.vstack([episodes, _edges(notes)])
        scored = np.array([[every.min(), every.max()]]) if len(every) else every
    total = float(np.diff(scored).sum())
    if not total > 0:
        raise ValueError("There is no time to score. Give the Raw, or a duration.")

    def mapped(spans: Array) -> Array:
        clock = covered(scored, spans)
        begins_inside = inside(scored, spans[:, 0])
        return clock[begins_inside | (clock[:, 1] > clock[:, 0])]

    return mapped(episodes), mapped(tasks), total


def _select_tasks(
    notes: mne.Annotations, labels: str | Sequence[str] | None
) -> list[bool]:
    texts = [str(text) for text in notes.description]
    if labels is None:
        return [is_task(text) for text in texts]
    wanted = {labels} if isinstance(labels, str) else {*labels}
    if not wanted & {*texts}:
        raise ValueError(
            f"No annotation is called {sorted(wanted)}; the truth has "
            f"{sorted({*texts})}. Use those names in labels."
        )
    return [text in wanted for text in texts]


def _edges(notes: mne.Annotations) -> Array:
    return np.column_stack([notes.onset, notes.onset + notes.duration]).astype(float)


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
    """Return how much of some sorted, separate spans lies before each time."""
    if not len(spans):
        return np.zeros(times.shape)
    ends = np.cumsum(np.diff(spans)[:, 0])
    return np.interp(
        times, spans.ravel(), np.column_stack([np.r_[0, ends[:-1]], ends]).ravel()
    )


def _figures(
    episodes: Array, tasks: Array, busy: Array, total: float, shift: float
) -> list[float]:
    """Return `_FIGURES` for shifted episodes; ``busy`` is the tasks, merged."""
    starts = (episodes[:, 0] + shift) % total
    stops = starts + np.diff(episodes)[:, 0]
    task_time = np.diff(busy).sum()
    wrapped = covered(busy, stops - total)
    in_task = (covered(busy, stops) + wrapped - covered(busy, starts)).sum()
    active = (stops - starts).sum()
    onsets = np.r_[np.sort(starts), np.inf]
    first = onsets[np.searchsorted(onsets, tasks[:, 0] - 1e-9)]
    hit = first + 1e-9 < tasks[:, 1]
    rest = total - task_time if total - task_time >= LEAST_REST_SECONDS else 0
    return [
        _ratio(hit.sum(), len(tasks)),
        _ratio(60 * (~inside(busy, starts)).sum(), rest),
        np.median((first - tasks[:, 0])[hit]) if hit.any() else np.nan,
        active / total,
        _ratio(in_task, task_time),
        _ratio(active - in_task, rest),
    ]


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 1e-9 else np.nan
