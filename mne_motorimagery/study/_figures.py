"""The figures of a study."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..dsp._common import Array
from ..viz._conditions import plot_dfa
from ..viz._figure import colour, finish, panels, plain
from ..viz._scalp import plot_scalp_map
from ._scores import Score


def plot_scores(
    table: pd.DataFrame, overall: Mapping[str, Score], axes: Any, show: bool
) -> Any:
    """Draw a row for each method, with a dot for each person or else each fold."""
    unit = "subject" if table["subject"].nunique() > 1 else "fold"
    order = sorted(overall, key=lambda name: -overall[name].mean_auc)
    dots = table.pivot_table("roc_auc", "method", unit).loc[order].to_numpy()
    figure, (ax,) = panels(axes, 1, (8, 1.3 + 0.32 * len(order)))
    rows = np.arange(len(order))
    limits = np.array([overall[name].chance_limit for name in order])
    luck = ax.barh(rows, 2 * (limits - 0.5), 0.8, left=1 - limits, color="0.88")
    style = ".-" if unit == "subject" else "."
    each = ax.plot(dots, rows, style, color=colour(5), linewidth=0.6, alpha=0.8)
    means = [overall[name].mean_auc for name in order]
    (mean,) = ax.plot(means, rows, "D", color=colour(0))
    ax.axvline(0.5, color="black", linewidth=0.8)
    ax.set_yticks(rows, [plain(name) for name in order])
    left = min(0.3, np.nanmin(dots) - 0.02)
    ax.set(xlim=(left, 1.02), ylim=(len(order) - 0.5, -0.5))
    ax.set_xlabel("ROC-AUC (0.5 is guessing)")
    dot = "a person" if unit == "subject" else "a fold"
    keys = [mean, each[0], luck[0]], ["mean", dot, "a mean that luck can give"]
    ax.legend(*keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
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
