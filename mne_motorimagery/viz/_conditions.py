"""Figures that set conditions side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from sklearn.base import clone

from .._inputs.conditions import pool_conditions
from .._inputs.docs import fill_doc
from .._inputs.picks import Picks
from .._inputs.signals import Data, Signals
from ..dsp import dfa
from ..features._code_images import MultisetCodeImage
from ..features._dfa import DFAExponent
from ._figure import colour, finish, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
def plot_dfa(
    conditions: mne.BaseEpochs | Mapping[str, Data],
    *,
    feature: DFAExponent | None = None,
    picks: Picks = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw each condition's fluctuation function, with the fitted range and line.

    Parameters
    ----------
    conditions : Epochs | dict
        Trials labelled by their events, or a mapping from a name to trials.
    feature : DFAExponent | None
        The settings. By default ``DFAExponent()``.
    picks : str | list | None
        The channels, over which log F is averaged. By default those of ``feature``.
    %(axes)s

    Returns
    -------
    %(figure)s

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=4)
    >>> epochs = mne.Epochs(raw, None, None, 0.5, 3.5, None, verbose=False)
    >>> figure = mi.plot_dfa(epochs, picks="C3", show=False)
    """
    trials, labels, order = pool_conditions(conditions)
    step = _with_picks(feature or DFAExponent(), picks).fit(trials)
    sfreq, fitted = step.sfreq_, step.scales_
    longest = max(Signals(trials).n_times // 2, fitted[-1])
    limits = min(step.order + 3, fitted[0]) / sfreq, longest / sfreq
    wide = clone(step).set_params(scale_range=limits, n_scales=24).fit(trials)
    tiny = np.finfo(float).tiny
    curves, inside = (np.log(1e6 * s.fluctuations(trials) + tiny) for s in (wide, step))
    figure, (ax,) = panels(axes, 1, (6, 4.2))
    ax.axvspan(*fitted[[0, -1]] / sfreq, color="0.92", label="fitted range")
    for k, name in enumerate(order):
        curve, points = (
            np.exp(c[labels == name].mean((0, 1))) for c in (curves, inside)
        )
        slope = dfa.exponent(points, fitted)
        line = fitted**slope * np.exp(np.mean(np.log(points / fitted**slope)))
        ax.plot(wide.scales_ / sfreq, curve, "o", color=colour(k), markersize=3)
        ax.plot(
            fitted / sfreq, line, color=colour(k), label=f"{plain(name)}: {slope:.2f}"
        )
    ax.set(xscale="log", yscale="log", xlabel="Segment length (s)", ylabel="F (µV)")
    few = len(step.ch_names_) < 5
    ax.set_title(plain(", ".join(step.ch_names_)) if few else "Mean over channels")
    ax.legend(title="Exponent", frameon=False)
    return finish(figure, show)


@fill_doc
def plot_code_images(
    conditions: mne.BaseEpochs | Mapping[str, Data],
    *,
    feature: MultisetCodeImage | None = None,
    picks: Picks = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw each class's mean code image, as channels x codes, a panel a class.

    The colours are on a square-root scale, since a few codes hold most of the counts.

    Parameters
    ----------
    conditions : Epochs | dict
        Trials labelled by their events, or a mapping from a name to trials.
    feature : MultisetCodeImage | None
        The settings. By default ``MultisetCodeImage()``.
    picks : str | list | None
        The channels. By default those of ``feature``.
    %(axes)s

    Returns
    -------
    %(figure)s

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=4)
    >>> epochs = mne.Epochs(raw, None, None, 0.5, 3.5, None, verbose=False)
    >>> figure = mi.plot_code_images(epochs, picks=["C3", "C4"], show=False)
    """
    from matplotlib.colors import PowerNorm

    trials, labels, order = pool_conditions(conditions)
    step = _with_picks(feature or MultisetCodeImage(), picks)
    counts = np.asarray(step.fit_transform(trials))
    images = counts.reshape(len(counts), len(step.ch_names_), -1)
    means = np.array([images[labels == name].mean(axis=0) for name in order])
    height = 1 + len(order) * (0.5 + 0.17 * len(step.ch_names_))
    figure, axes = panels(axes, len(order), (8, height))
    norm = PowerNorm(0.5, 0, means.max())
    for ax, name, mean in zip(axes, order, means, strict=True):
        image = ax.imshow(mean, aspect="auto", norm=norm, interpolation="nearest")
        ax.set_yticks(range(len(mean)), map(plain, step.ch_names_), fontsize="small")
        ax.set_title(plain(name))
    ticks = range(0, len(step.codes_), max(1, len(step.codes_) // 25))
    axes[-1].set_xticks(ticks, [step.codes_[k] for k in ticks], rotation=90)
    axes[-1].set_xlabel("Code: the bands in order of their change in energy")
    figure.colorbar(image, ax=axes, label="Count per trial")
    return finish(figure, show)


def _with_picks(feature: Any, picks: Picks) -> Any:
    step = clone(feature)
    return step if picks is None else step.set_params(picks=picks)
