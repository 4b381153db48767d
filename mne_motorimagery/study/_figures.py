"""The figures of a study."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._inputs.picks import shared_names
from ..dsp._common import Array
from ..viz._conditions import plot_dfa
from ..viz._figure import colour, finish, panels, plain
from ..viz._scalp import plot_scalp_map
from ._explanation import draw_patterns, maps_size
from ._patterns import default_bands
from ._person import Person
from ._scores import Score

# Each person has a colour and a marker of their own. Black is kept for the means.
_MARKERS, _N_COLOURS, _NAMES_IN_COLUMN = "os^vPX*<>ph", 6, 18
_MOST_NAMED = len(_MARKERS) * _N_COLOURS


def plot_scores(
    table: pd.DataFrame, overall: Mapping[str, Score], axes: Any, show: bool
) -> Any:
    """Draw a row for each method, with a dot for each person or else each fold."""
    unit = "subject" if table["subject"].nunique() > 1 else "fold"
    order = sorted(overall, key=lambda name: -overall[name].mean_auc)
    dots = table.pivot_table("roc_auc", "method", unit, sort=False).loc[order]
    is_named = unit == "subject" and dots.shape[1] <= _MOST_NAMED
    n_rows = min(dots.shape[1], _NAMES_IN_COLUMN) * is_named
    height = max(1.3 + 0.32 * len(order), 1 + 0.2 * n_rows)
    figure, (ax,) = panels(axes, 1, (8 + is_named, height))
    rows = np.arange(len(order))
    limits = np.array([overall[name].chance_limit for name in order])
    luck = ax.barh(rows, 2 * (limits - 0.5), 0.8, left=1 - limits, color="0.88")
    style = ".-" if unit == "subject" else "."
    each = ax.plot(
        dots.to_numpy(), rows, style, color=colour(5), linewidth=0.6, alpha=0.8
    )
    means = [overall[name].mean_auc for name in order]
    (mean,) = ax.plot(means, rows, "D", color="black", markeredgecolor="white", ms=9)
    ax.axvline(0.5, color="black", linewidth=0.8)
    ax.set_yticks(rows, [plain(name) for name in order])
    left = min(0.3, np.nanmin(dots) - 0.02)
    ax.set(xlim=(left, 1.02), ylim=(len(order) - 0.5, -0.5))
    ax.set_xlabel("ROC-AUC (0.5 is guessing)")
    keys = {"mean": mean, "a mean that luck can give": luck[0]}
    if not is_named:
        keys["a person" if unit == "subject" else "a fold"] = each[0]
    place: dict[str, Any] = {"bbox_to_anchor": (1, 1), "frameon": False}
    above = ax.legend(keys.values(), keys, loc="lower right", ncols=3, **place)
    if is_named:
        for k, (line, name) in enumerate(zip(each, dots, strict=True)):
            marker = _MARKERS[k // _N_COLOURS]
            line.set(color=colour(k % _N_COLOURS), marker=marker, markersize=4)
            line.set_label(plain(name))
        ax.add_artist(above).set_clip_on(False)
        n_columns = ceil(len(each) / _NAMES_IN_COLUMN)
        ax.legend(loc="upper left", ncols=n_columns, fontsize="small", **place)
    return finish(figure, show)


def plot_confusion(counts: Array, classes: list[str]) -> Any:
    """Draw how each class's trials were classified."""
    side = 2.4 + 0.5 * len(classes)
    figure, (ax,) = panels(None, 1, (side + 0.6, side))
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        shade = "white" if shares[row, column] > 0.6 else "black"
        ax.text(column, row, str(count), ha="center", va="center", color=shade)
    ax.set_xticks(range(len(classes)), map(plain, classes))
    ax.set_yticks(range(len(classes)), map(plain, classes))
    ax.set(xlabel="Predicted", ylabel="True class")
    return figure


def plot_erd_maps(erds: Mapping[str, list[Any]], tmin: float, tmax: float) -> Any:
    """Draw each class's mean ERD during the trial, a map a band, on one scale."""
    first = next(iter(erds.values()))[0]
    during = (first.times >= tmin) & (first.times <= tmax)
    maps = {
        f"{name}, {band}": np.mean([e.data[:, row, during] for e in people], (0, 2))
        for row, band in enumerate(("mu", "beta"))
        for name, people in erds.items()
    }
    limit = max(np.abs(values).max() for values in maps.values()) or 1
    label, vlim = "Change in power (%)", (-limit, limit)
    return plot_scalp_map(maps, first.info, label=label, vlim=vlim, show=False)


def plot_dfa_apart(groups: Mapping[str, mne.BaseEpochs], channels: list[str]) -> Any:
    """Draw DFA for each channel: the hands' effects would cancel in their mean."""
    n = len(channels)
    figure, axes = panels(None, n, (4.4 * n, 3.6), nrows=1, ncols=n, sharey=True)
    for ax, channel in zip(axes, channels, strict=True):
        plot_dfa(groups, picks=channel, axes=ax, show=False)
    return figure


def plot_patterns(people: Sequence[Person], method: str) -> Any:
    """Draw a method's mean patterns, on the bands and channels that all people have."""
    import matplotlib.pyplot as plt

    first = people[0]
    names = shared_names([person.info for person in people])
    bands = min((default_bands(person.info) for person in people), key=len)
    found = [
        own.patterns[method][:, : len(bands), [*map(own.info.ch_names.index, names)]]
        for own in people
        if own.patterns and method in own.patterns
    ]
    if not found or not names:
        raise ValueError("No patterns were kept on channels that everyone has.")
    mean = np.mean(found, axis=0)
    figure = plt.figure(figsize=maps_size(mean), layout="constrained")
    info = mne.pick_info(first.info, [*map(first.info.ch_names.index, names)])
    draw_patterns(figure, mean, [*first.counts], bands, info)
    return figure
