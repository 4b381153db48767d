"""What `explain` found, and its figure."""

import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from ..channels._montage import has_position, standardize_montage
from ..dsp._common import Array
from ..viz._figure import GREY, colour, finish, plain
from ..viz._scalp import plot_scalp_map
from ._scores import Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAP_INCHES = 1.45


class Explanation:
    """The result of :func:`explain`.

    Attributes
    ----------
    roc_auc : float
        The mean held-out ROC-AUC, where 0.5 is guessing.
    chance_limit : float
        The ROC-AUC that luck stays under 19 times in 20.
    beats_luck : bool
        Whether the score is above that limit. If not, the tables below mean nothing.
    verdict : str
        The score beside the limit, in words.
    patterns : pandas.DataFrame
        A row for each ``class``, ``band`` and ``channel``. ``correlation`` is that of
        the log band power with the model's score for the class, from -1 to 1. It is
        negative where less power speaks for the class.
    bands : pandas.DataFrame
        A row for each band, with its edges ``low`` and ``high`` in hertz. ``gain`` is
        the ROC-AUC that the model loses if that band is taken from another trial.
    time_course : pandas.DataFrame
        The ``roc_auc`` and ``chance_limit`` of the model when it is trained and tested
        on a ``window`` of some seconds, by the ``time`` of the window's middle. It is
        empty if the model cannot work on a part of a trial.

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=24, effect=0.8, sfreq=128)
    >>> hands = ["left", "right"]
    >>> epochs = mne.Epochs(raw, None, hands, 0.5, 2.5, None, verbose=False)
    >>> found = mi.explain(mi.PretrainedClassifier(), epochs)
    >>> found.beats_luck, found.bands["gain"].idxmax()
    (True, 'mu')
    """

    def __init__(
        self,
        correlations: Array,
        titles: Mapping[Any, Any],
        bands: pd.DataFrame,
        time_course: pd.DataFrame,
        info: mne.Info,
        score: Score,
    ) -> None:
        self._correlations, self._titles, self._info = correlations, titles, info
        self.bands, self.time_course = bands, time_course
        levels = [*titles], bands.index, info.ch_names
        index = pd.MultiIndex.from_product(levels, names=["class", "band", "channel"])
        self.patterns = index.to_frame(False).assign(correlation=correlations.ravel())
        self.roc_auc, self.chance_limit = score.mean_auc, score.chance_limit
        self.beats_luck = score.beats_luck
        self.verdict = (
            f"The held-out ROC-AUC is {self.roc_auc:.2f}, where chance is 0.5 and luck "
            f"reaches {self.chance_limit:.2f}."
        )
        if not self.beats_luck and not score.design.is_shuffled:
            self.verdict += " With the cues in blocks, drift alone could give that."
        elif not self.beats_luck:
            self.verdict += " The model is at chance, so there is nothing to explain."

    def __repr__(self) -> str:
        return f"<Explanation | {self.verdict}>"

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the patterns, each band's gain and the score over time.

        For a model at chance, the figure says only that.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        import matplotlib.pyplot as plt

        if not self.beats_luck:
            figure, ax = plt.subplots(figsize=(6, 1.2))
            text = textwrap.fill(self.verdict, 62)
            ax.text(0.5, 0.5, text, ha="center", va="center")
            ax.set_axis_off()
            return finish(figure, show)
        width, height = maps_size(self._correlations)
        figure = plt.figure(figsize=(width, height + 2.5), layout="constrained")
        rows = figure.add_gridspec(2, height_ratios=[height, 2.3])
        above, below = (figure.add_subfigure(rows[k]) for k in range(2))
        edges = self.bands[["low", "high"]].apply(tuple, axis=1).to_dict()
        titles = [*self._titles.values()]
        draw_patterns(above, self._correlations, titles, edges, self._info)
        gains, course = below.subplots(1, 2, width_ratios=[2, 3])
        self._draw_gains(gains)
        self._draw_time_course(course)
        figure.suptitle(self.verdict, fontsize="medium")
        return finish(figure, show)

    def _draw_gains(self, ax: Any) -> None:
        rows = range(len(self.bands))
        ax.barh(rows, self.bands["gain"], color=colour(0))
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set_yticks(rows, map(plain, self.bands.index))
        ax.invert_yaxis()
        ax.set_xlabel("ROC-AUC that the band adds")
        ax.spines[["top", "right"]].set_visible(False)

    def _draw_time_course(self, ax: Any) -> None:
        course = self.time_course
        if course.empty:
            ax.text(0.5, 0.5, "The model needs whole trials.", ha="center")
            ax.set_axis_off()
            return
        limits = course["chance_limit"]
        ax.fill_between(course.index, 0, limits, color="0.9", label="what luck reaches")
        ax.axhline(0.5, color=GREY, linestyle="--", linewidth=0.8)
        ax.plot(course["roc_auc"], "o-", color=colour(0), markersize=4)
        window = course["window"].iloc[0]
        ax.set_xlabel(f"Time after the cue (s), in windows of {window:.2g} s")
        ax.set(ylabel="ROC-AUC", ylim=(min(0.3, course["roc_auc"].min() - 0.05), 1.03))
        ax.legend(loc="lower right", frameon=True, fontsize="small")
        ax.spines[["top", "right"]].set_visible(False)


def maps_size(correlations: Array) -> tuple[float, float]:
    """Return the inches that `draw_patterns` needs."""
    n_classes, n_bands, _ = correlations.shape
    return max(6.8, 1.3 + _MAP_INCHES * n_bands), 0.6 + _MAP_INCHES * n_classes


def draw_patterns(
    figure: Any,
    correlations: Array,
    classes: Sequence[Any],
    bands: Mapping[str, Any],
    info: mne.Info,
) -> None:
    """Draw classes x bands x channels as a row of maps for each class."""
    axes = figure.subplots(len(classes), len(bands), squeeze=False)
    if not any(map(has_position, info["chs"])):
        with warnings.catch_warnings(action="ignore"):
            info = standardize_montage(info)
    maps = {
        k: dict(zip(info.ch_names, values, strict=True))
        for k, values in enumerate(np.concatenate(correlations))
    }
    limit = np.abs(correlations).max() or 1
    label = "Correlation of power\nwith the score"
    try:
        options: dict[str, Any] = {"vlim": (-limit, limit), "axes": axes, "show": False}
        plot_scalp_map(maps, info, label=label, **options)
    except ValueError:
        # Channels with no position are drawn as bars.
        for ax, own in zip(axes.flat, maps.values(), strict=True):
            ax.barh([*map(plain, own)], [*own.values()], color=colour(0))
            ax.set(xlim=(-limit, limit), xlabel="Correlation")
            ax.label_outer()
    for (row, column), ax in np.ndenumerate(axes):
        name, (low, high) = [*bands.items()][column]
        ax.set_title(f"{plain(name)}\n{low:g}-{high:g} Hz" * (not row), size="medium")
        ax.set_ylabel(plain(classes[row]) * (not column))
