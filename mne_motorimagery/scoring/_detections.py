"""How good a set of detections is, beside what chance would give."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.io import BaseRaw
from sklearn.utils import Bunch

from .._inputs.docs import fill_doc
from .._inputs.labels import LabelsLike
from ..dsp.intervals import covered, merge
from ._truth import TOLERANCE, median, read_episodes, read_truth, share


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
    onsets, _ = known.place([own[:, 0] for own in spans])
    episodes = merge(np.vstack([known.on_clock(*pair) for pair in enumerate(spans)]))
    total, busy, lengths = known.total, known.busy, np.diff(episodes)[:, 0]

    def figures(shift: float) -> tuple[float, dict[str, float]]:
        counts = known.count((onsets + shift) % total)
        is_hit = counts.first >= 0
        starts = (episodes[:, 0] + shift) % total
        stops = starts + lengths
        wrapped = covered(busy, stops - total)
        in_task = np.sum(covered(busy, stops) + wrapped - covered(busy, starts))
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
