"""Scores of detections and commands beside chance, at one threshold or at many."""

from collections.abc import Callable, Sequence
from math import log2
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw
from scipy.special import xlogy
from sklearn.utils import Bunch

from .._inputs.classes import Classes, LabelsLike
from .._inputs.docs import fill_doc
from .._inputs.params import as_list, warn
from ..dsp._common import Array
from ._truth import (
    TOLERANCE,
    Truth,
    covered,
    median,
    merge,
    read_episodes,
    read_truth,
    share,
)


@fill_doc
def score_detections(
    detected: mne.Annotations | Sequence[mne.Annotations],
    truth: BaseRaw | mne.Annotations | Sequence[BaseRaw],
    *,
    labels: LabelsLike = None,
    task_duration: float | None = None,
    duration: float | None = None,
    tolerance: float = TOLERANCE,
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
    detected : Annotations | list of Annotations
        The episodes, as ``detect`` returns them.
    %(truth)s
    %(labels)s
    %(task_duration)s
    %(scoring)s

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
    raws, spans, _ = read_episodes(detected, truth, labels, duration)
    known, _ = read_truth(raws, labels, task_duration, tolerance, strict=False)
    onsets, _ = known.place([edges[:, 0] for edges in spans])
    episodes = merge(np.vstack([known.on_clock(*pair) for pair in enumerate(spans)]))
    total, busy, lengths = known.total, known.busy, np.diff(episodes)[:, 0]

    def figures(shift: float) -> tuple[float, dict[str, float]]:
        counts = known.count((onsets + shift) % total)
        is_hit = counts.first >= 0
        starts = (episodes[:, 0] + shift) % total
        stops = starts + lengths
        before, until, wrapped = covered(busy, np.array([starts, stops, stops - total]))
        in_task = np.sum(until + wrapped - before)
        return is_hit.sum(), {
            "hit_rate": share(is_hit.sum(), len(is_hit)),
            "false_alarms_per_minute": counts.false_alarms_per_minute,
            "latency": median(counts.latencies[is_hit]),
            "active_fraction": lengths.sum() / total,
            "active_in_task": share(in_task, total - known.rest_seconds),
            "active_in_rest": known.per_rest_second(lengths.sum() - in_task),
        }

    out = known.beside_chance(figures, n_shifts, random_state)
    out.n_detections = len(onsets)
    return out


@fill_doc
def score_commands(
    commands: mne.Annotations | Sequence[mne.Annotations],
    truth: BaseRaw | mne.Annotations | Sequence[BaseRaw],
    *,
    labels: LabelsLike = None,
    task_duration: float | None = None,
    duration: float | None = None,
    tolerance: float = TOLERANCE,
    n_shifts: int = 1000,
    random_state: int | np.random.Generator | None = 0,
) -> Bunch:
    """Score how often commands were the correct ones, beside chance.

    The first command in a task, or within ``tolerance`` of its end, is that task's
    answer. A command at any other time is a false alarm. Chance is the mean of each
    figure with all commands shifted together by a random time, wrapping round.

    Parameters
    ----------
    commands : Annotations | list of Annotations
        The commands, named by their class, as a decoder's ``detect`` returns them.
    %(truth)s
    %(labels)s
    %(task_duration)s
    %(scoring)s

    Returns
    -------
    sklearn.utils.Bunch
        A dict whose keys are also attributes. ``correct``, ``wrong`` and ``missed`` are
        shares of the tasks, and ``right`` is another name for ``correct``.
        ``false_alarms_per_minute`` is per minute of rest. ``latency`` is the median
        seconds to a correct command. ``confusion`` is a DataFrame that counts each
        class of task by its answer. ``bits_per_minute`` is Wolpaw's information rate of
        the answers, which takes no account of false alarms. Each comes again with
        ``chance_`` in front, and is NaN where it is undefined. ``p_value`` is the share
        of shifts with as high a ``correct`` minus ``wrong``; ``n_tasks`` and
        ``n_commands`` are counts.

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> truth = mne.Annotations([10, 30, 50, 70], 4, ["left", "right"] * 2)
    >>> commands = mne.Annotations([11, 31, 40, 52], 1, ["left"] * 4)
    >>> scores = mi.score_commands(commands, truth, duration=78)
    >>> scores.correct, scores.wrong, scores.missed, scores.false_alarms_per_minute
    (0.5, 0.25, 0.25, 1.0)
    """
    raws, spans, said = read_episodes(commands, truth, labels, duration)
    known, classes = read_truth(raws, labels, task_duration, tolerance)
    names, code_of = [*classes.labels], classes.match(Classes.named(said))
    if unknown := sorted(name for name in code_of if code_of[name] is None):
        text = (
            f"The commands {unknown} are none of the tasks {names[1:]}. Say which is "
            "which with labels, such as {'T1': 'left', 'T2': 'right'}."
        )
        if classes.tasks and len(unknown) == len(code_of):
            raise ValueError(text)
        if {*classes.tasks} - {*code_of.values()}:
            warn(text)
        code_of |= {name: k for k, name in enumerate(unknown, start=len(names))}
    times, kept = known.place([edges[:, 0] for edges in spans])
    codes = np.array([code_of[name] for name in said], int)[kept]
    placed = times[codes > 0], codes[codes > 0]
    return score_placed(known, names + unknown, *placed, n_shifts, random_state)


def score_placed(
    truth: Truth,
    classes: Sequence[Any],
    times: Array,
    codes: Array,
    n_shifts: int = 1000,
    random_state: Any = 0,
) -> Bunch:
    """Score commands on the truth's clock; their codes are positions in ``classes``."""
    tasks = truth.codes

    def figures(shift: float) -> tuple[float, dict[str, Any]]:
        counts = truth.count((times + shift) % truth.total)
        answers = np.r_[codes, 0][counts.first]
        table = np.zeros((len(classes), len(classes)), int)
        np.add.at(table, (tasks, answers), 1)
        n_correct, n_missed = np.trace(table), table[:, 0].sum()
        n_wrong = len(tasks) - n_correct - n_missed
        bits = total_bits(n_correct, n_wrong, len(classes) - 1)
        return n_correct - n_wrong, {
            "correct": share(n_correct, len(tasks)),
            "wrong": share(n_wrong, len(tasks)),
            "missed": share(n_missed, len(tasks)),
            "false_alarms_per_minute": counts.false_alarms_per_minute,
            "latency": median(counts.latencies[answers == tasks]),
            "bits_per_minute": 60 * bits / truth.total,
            "confusion": np.roll(table[1:], -1, axis=1),
        }

    out = truth.beside_chance(figures, n_shifts, random_state)
    out.n_commands = len(times)
    return completed(out, classes)


def completed(scores: Bunch, classes: Sequence[Any]) -> Bunch:
    """Label the confusion tables, and give ``correct`` under both of its names."""
    names = [str(name) for name in classes[1:]]
    rows = pd.Index(names, name="task")
    columns = pd.Index([*names, "missed"], name="command")
    for prefix in ("", "chance_"):
        counts = np.reshape(scores[f"{prefix}confusion"], (len(rows), len(columns)))
        scores[f"{prefix}confusion"] = pd.DataFrame(counts, rows, columns)
        correct = scores.get(f"{prefix}correct", scores.get(f"{prefix}right"))
        scores[f"{prefix}correct"] = scores[f"{prefix}right"] = correct
    return scores


def total_bits(n_correct: int, n_wrong: int, n_classes: int) -> float:
    """Return the information in some answers (Wolpaw et al. 1998)."""
    if n_classes < 2:
        return np.nan
    if n_correct * n_classes <= (total := n_correct + n_wrong):
        return 0.0
    shares = np.array([n_correct, *[n_wrong / (n_classes - 1)] * (n_classes - 1)])
    return total * log2(n_classes) + xlogy(shares, shares / total).sum() / np.log(2)


_FIGURES = "right", "wrong", "missed", "false_alarms_per_minute"
_COLUMNS = [*_FIGURES, *(f"chance_{n}" for n in _FIGURES), "correct", "chance_correct"]
_LEAST_REST_SECONDS = 10


class Steps(NamedTuple):
    """The seconds at which a decoder's steps end, and steps x classes without rest."""

    seconds: Array
    evidence: Array


def commands_at(
    level: float, decoder: Any, runs: Sequence[Steps], truth: Truth
) -> tuple[Array, Array]:
    """Return the times and classes of the commands that a threshold gives."""
    step = float(np.median(np.diff(runs[0].seconds)))
    episodes = [
        decoder.episode_rule(step, level).episodes(run.evidence) for run in runs
    ]
    onsets = [run.seconds[at] for run, (at, _) in zip(runs, episodes, strict=True)]
    times, kept = truth.place(onsets)
    return times, np.concatenate([codes for _, codes in episodes])[kept]


def allowed_false_alarms(rate: float, rest_seconds: float) -> float:
    """Return how many false alarms a rate allows in some rest, if that is enough."""
    if rest_seconds < _LEAST_REST_SECONDS:
        raise ValueError(
            f"There are {rest_seconds:.1f} s of rest, and a threshold needs "
            f"{_LEAST_REST_SECONDS} s, or better some minutes. Record more rest."
        )
    if 0 < (allowed := rate * rest_seconds / 60) < 0.5:
        warn(
            f"{rest_seconds:.0f} s of rest are too few to show {rate:g} false alarms a "
            f"minute, so the threshold allows none in them. Record {1 / rate:.3g} min."
        )
    return allowed


def lowest_threshold(
    levels: Array, count: Callable[[float], int], allowed: float
) -> float:
    """Step down some levels for as long as the false alarms stay within a number."""
    chosen, *lower = levels.tolist()
    for level in lower:
        if count(level) > max(allowed, 0):
            break
        chosen = level
    return chosen


def levels_of(runs: Sequence[Steps], quantiles: Array) -> Array:
    """Return quantiles of the likeliest class's evidence."""
    best = np.concatenate([run.evidence.max(axis=1) for run in runs])
    return np.nanquantile(best, quantiles)


@fill_doc
def score_thresholds(
    decoder: Any,
    raws: BaseRaw | Sequence[BaseRaw],
    *,
    labels: LabelsLike = None,
    task_duration: float | None = None,
) -> pd.DataFrame:
    """Score a decoder's commands at each of many thresholds, to choose among them.

    Use recordings that the decoder was not fitted to. :func:`plot_thresholds` draws the
    result.

    Parameters
    ----------
    decoder : CommandDecoder | SlidingWindowDecoder
        The decoder, which is not changed.
    raws : Raw | list of Raw
        The annotated recordings.
    %(labels)s
    %(task_duration)s

    Returns
    -------
    pandas.DataFrame
        A row for each threshold, from high to low, with ``correct``, ``wrong``,
        ``missed`` and ``false_alarms_per_minute``, and each again with ``chance_`` in
        front. ``right`` is another name for ``correct``.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=10, effect=0.7)
    >>> table = mi.score_thresholds(mi.CommandDecoder(), raw)
    >>> print(table["correct"].iloc[0] < table["correct"].max())
    True
    """
    if not hasattr(decoder, "evidence_by_step"):
        raise TypeError(
            f"{type(decoder).__name__} gives no classes. Use CommandDecoder or "
            "SlidingWindowDecoder."
        )
    raws = as_list(raws)
    runs = [Steps(*decoder.evidence_by_step(raw)) for raw in raws]
    truth, cued = read_truth(raws, labels, task_duration)
    classes = decoder.state_classes().labels
    codes = [0, *decoder.state_classes().match(cued.take(cued.tasks)).values()]
    if unknown := [cued.labels[k] for k in cued.tasks if not codes[k]]:
        raise ValueError(
            f"The decoder's classes are {[*classes[1:]]}, not {unknown}. Say which is "
            "which with labels."
        )
    truth.codes = np.array(codes)[truth.codes]
    rows = {}
    for level in levels_of(runs, 1 - np.linspace(0.05, 0.85, 25) ** 2).tolist():
        commands = commands_at(level, decoder, runs, truth)
        scores = score_placed(truth, classes, *commands, n_shifts=200)
        rows[level] = [scores[name] for name in _COLUMNS]
    return pd.DataFrame([*rows.values()], pd.Index([*rows], name="threshold"), _COLUMNS)
