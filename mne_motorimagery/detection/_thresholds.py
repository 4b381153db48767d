"""How commands change as the threshold moves."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from mne.io import BaseRaw

from .._inputs.params import warn
from ..dsp._common import Array
from ._base import ClassDecoder
from ._command_scores import Timeline, whole_tasks
from ._episodes import EpisodeRule, starts_of
from ._tasks import Labels, as_list, descriptions_in, settle_classes

_COLUMNS = ("right", "wrong", "missed", "false_alarms_per_minute")


class Steps(NamedTuple):
    """The seconds at which steps end, and steps x classes without rest."""

    seconds: Array
    evidence: Array


def commands_at(
    level: float,
    rule: Callable[[float], EpisodeRule],
    runs: Sequence[Steps],
    timeline: Timeline,
) -> tuple[Array, Array]:
    """Return the times and classes of the commands that a threshold gives."""
    found = []
    for seconds, evidence in runs:
        states = rule(level).run(evidence)
        starts = starts_of(states)
        found.append((seconds[starts], states[starts]))
    return timeline.place(found)


def threshold_for(
    rate: float,
    rule: Callable[[float], EpisodeRule],
    runs: Sequence[Steps],
    timeline: Timeline,
) -> float:
    """Lower the threshold for as long as new data should keep to a false-alarm rate."""
    if timeline.rest_seconds < 10:
        raise ValueError(
            f"The recordings hold {timeline.rest_seconds:.1f} s of rest, and a "
            "threshold needs 10 s, or better some minutes. Record pauses between the "
            "tasks."
        )
    # The next false alarm below the threshold would have been one too many.
    allowed = rate * timeline.rest_seconds / 60 - 1
    if rate and allowed < -0.5:
        warn(
            f"{timeline.rest_seconds:.0f} s of rest are too few to show {rate:g} false "
            "alarms a minute, so the threshold allows none in them. Record "
            f"{1 / rate:.3g} min."
        )
    best = np.concatenate([evidence.max(axis=1) for _, evidence in runs])
    levels = np.nanquantile(best, np.linspace(1, 0.2, 161)).tolist()
    chosen = levels[0]
    for level in levels:
        times, _ = commands_at(level, rule, runs, timeline)
        if timeline.count_false_alarms(times) > max(allowed, 0):
            break
        chosen = level
    return chosen


def score_thresholds(
    decoder: Any,
    raws: BaseRaw | Sequence[BaseRaw],
    *,
    labels: Labels = None,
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
    labels : dict | list of str | None
        Maps an annotation to its class, as in :func:`score_commands`.
    task_duration : float | None
        The seconds that a task lasts, if its annotation is a cue with no duration.

    Returns
    -------
    pandas.DataFrame
        A row for each threshold, from high to low, with ``right``, ``wrong``,
        ``missed`` and ``false_alarms_per_minute``, and each again with ``chance_`` in
        front.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=10, effect=0.7)
    >>> table = mi.score_thresholds(mi.CommandDecoder(), raw)
    >>> print(table["right"].iloc[0] < table["right"].max())
    True
    """
    if not isinstance(decoder, ClassDecoder):
        raise TypeError(
            f"{type(decoder).__name__} gives no classes. Use CommandDecoder or "
            "SlidingWindowDecoder."
        )
    raws = as_list(raws)
    runs = [Steps(*decoder.evidence_by_step(raw)) for raw in raws]
    names = decoder.state_names()
    classes, codes = settle_classes(descriptions_in(raws), labels)
    if unknown := [str(name) for name in classes[1:] if str(name) not in names]:
        raise ValueError(
            f"The decoder's classes are {names[1:]}, not {unknown}. Say which is which "
            "with labels."
        )
    codes = {
        text: names.index(str(classes[code])) if code else 0
        for text, code in codes.items()
    }
    timeline = Timeline(raws, whole_tasks(raws, codes, task_duration), names)
    step = float(np.median(np.diff(runs[0].seconds)))
    best = np.concatenate([evidence.max(axis=1) for _, evidence in runs])
    columns = [prefix + name for prefix in ("", "chance_") for name in _COLUMNS]
    rows = {}
    for level in np.nanquantile(best, 1 - np.linspace(0.05, 0.85, 25) ** 2).tolist():
        found = commands_at(
            level, lambda on: decoder.episode_rule(step, on), runs, timeline
        )
        scores = timeline.score(*found, n_shifts=200)
        rows[level] = [scores[name] for name in columns]
    return pd.DataFrame([*rows.values()], pd.Index([*rows], name="threshold"), columns)
