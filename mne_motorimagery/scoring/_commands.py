"""Whether commands were the correct ones, beside what chance would give."""

from collections.abc import Sequence
from math import log2
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw
from scipy.special import xlogy
from sklearn.utils import Bunch

from .._inputs.docs import fill_doc
from .._inputs.labels import HANDS, REST, LabelsLike, find_label, meanings_of
from .._inputs.params import warn
from ..dsp._common import Array
from ._truth import TOLERANCE, Truth, median, read_episodes, read_truth, share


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
    known, read = read_truth(raws, labels, task_duration, tolerance)
    classes = read.classes.tolist()
    among = read.meanings | {read.rest: (REST,)}
    meanings = meanings_of(dict.fromkeys(said, ()), HANDS)
    same = {name: find_label(name, own, among) for name, own in meanings.items()}
    if unknown := sorted(name for name in same if same[name] is None):
        text = (
            f"The commands {unknown} are none of the tasks {classes[1:]}. Say which is "
            "which with labels, such as {'T1': 'left', 'T2': 'right'}."
        )
        if read.tasks and len(unknown) == len(same):
            raise ValueError(text)
        if {*read.tasks} - {*same.values()}:
            warn(text)
        classes += unknown
    labelled = [name if same[name] is None else same[name] for name in said]
    codes = np.array([classes.index(k) if k in classes else 0 for k in labelled], int)
    times, kept = known.place([own[:, 0] for own in spans])
    is_command = codes[kept] > 0
    found = times[is_command], codes[kept][is_command]
    return score_placed(known, classes, *found, n_shifts, random_state)


def score_placed(
    truth: Truth,
    classes: list[Any],
    times: Array,
    codes: Array,
    n_shifts: int = 1000,
    random_state: Any = 0,
) -> Bunch:
    """Score commands on the truth's clock; their codes are positions in ``classes``."""
    tasks = np.array([classes.index(label) for label in truth.labels], int)

    def figures(shift: float) -> tuple[float, dict[str, Any]]:
        counts = truth.count((times + shift) % truth.total)
        answers = np.r_[codes, 0][counts.first]
        table = np.zeros((len(classes), len(classes)), int)
        np.add.at(table, (tasks, answers), 1)
        n_correct, n_missed = np.trace(table), table[:, 0].sum()
        n_wrong = len(tasks) - n_correct - n_missed
        bits = _bits(n_correct, n_wrong, len(classes) - 1)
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


def _bits(n_correct: int, n_wrong: int, n_classes: int) -> float:
    """Return the information in some answers (Wolpaw et al. 1998)."""
    if n_classes < 2:
        return np.nan
    if n_correct * n_classes <= (total := n_correct + n_wrong):
        return 0.0
    shares = np.array([n_correct, *[n_wrong / (n_classes - 1)] * (n_classes - 1)])
    return total * log2(n_classes) + xlogy(shares, shares / total).sum() / np.log(2)
