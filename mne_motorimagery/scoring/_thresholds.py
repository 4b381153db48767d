"""How commands change as the threshold moves."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from mne.io import BaseRaw

from .._inputs.docs import fill_doc
from .._inputs.labels import LabelsLike, find_label
from .._inputs.params import as_list, warn
from ..dsp._common import Array
from ._commands import score_placed
from ._truth import Truth, read_truth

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
    found = [decoder.episode_rule(step, level).episodes(run.evidence) for run in runs]
    onsets = [run.seconds[at] for run, (at, _) in zip(runs, found, strict=True)]
    times, kept = truth.place(onsets)
    return times, np.concatenate([codes for _, codes in found])[kept]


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
    truth, read = read_truth(raws, labels, task_duration)
    classes, meanings = decoder.state_labels().tolist(), decoder.state_meanings()
    same = {k: find_label(k, read.meanings[k], meanings) for k in read.tasks}
    if unknown := [label for label in same if same[label] not in classes[1:]]:
        raise ValueError(
            f"The decoder's classes are {classes[1:]}, not {unknown}. Say which is "
            "which with labels."
        )
    truth.labels = [same[label] for label in truth.labels]
    rows = {}
    for level in levels_of(runs, 1 - np.linspace(0.05, 0.85, 25) ** 2).tolist():
        found = commands_at(level, decoder, runs, truth)
        scores = score_placed(truth, classes, *found, n_shifts=200)
        rows[level] = [scores[name] for name in _COLUMNS]
    return pd.DataFrame([*rows.values()], pd.Index([*rows], name="threshold"), _COLUMNS)
