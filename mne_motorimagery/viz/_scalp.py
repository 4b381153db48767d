"""Figures laid out over the scalp."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from .._inputs.docs import fill_doc
from .._inputs.picks import Picks, match_names, resolve_picks
from .._inputs.signals import Signals
from ..channels._montage import info_of
from ..dsp import morlet
from ..dsp._common import Array
from ..features._skeleton import check_freqs
from ._figure import finish, located, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
def plot_scalp_map(
    values: Sequence[float] | Array | Mapping[str, float] | pd.Series | pd.DataFrame,
    info: mne.Info,
    *,
    significant: Sequence[bool] | Sequence[str] | None = None,
    label: str | None = None,
    title: str | None = None,
    vlim: tuple[float, float] | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw one value a channel as a scalp map, with significant channels marked.

    Parameters
    ----------
    values : array-like | dict | pandas.Series | pandas.DataFrame
        One value for each good EEG channel of ``info``, or values by channel name, or
        rows of a :func:`compare_conditions` table with each channel once, whose effect
        sizes and significance are drawn.
    info : mne.Info
        The positions. Channels without one are left out.
    significant : array-like of bool | list of str | None
        The channels to mark with a white dot.
    label : str | None
        What the colours measure, with its unit.
    title : str | None
        The title.
    vlim : tuple of float | None
        The colour limits. By default the values' range, made even about 0 if both signs
        occur.
    %(axes)s

    Returns
    -------
    %(figure)s

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=2)
    >>> exponents = mi.DFAExponent().fit_transform(raw)[0]
    >>> figure = mi.plot_scalp_map(exponents, raw.info, label="Exponent", show=False)
    """
    info = info_of(info)
    signed = isinstance(values, pd.DataFrame)
    if isinstance(values, pd.DataFrame):
        if values["channel"].duplicated().any():
            raise ValueError(
                "The table has several rows for a channel. Select one pair of "
                "conditions and one feature."
            )
        significant = (
            values["significant"].tolist() if significant is None else significant
        )
        values = values.set_index("channel")["effect_size"]
        label = label or "Effect size"
    if isinstance(values, Mapping | pd.Series):
        names, data = (
            list(values.keys()),
            np.array([v for _, v in values.items()], float),
        )
    else:
        names = [info.ch_names[k] for k in resolve_picks(None, info.ch_names, info)]
        data = np.asarray(values, float)
    marks = (
        np.zeros(len(names), bool) if significant is None else np.asarray(significant)
    )
    if marks.dtype != bool:
        marks = np.isin(names, marks)
    if (
        data.shape != (len(names),)
        or marks.shape != data.shape
        or not np.isfinite(data).all()
    ):
        raise ValueError(
            f"Got values of shape {data.shape} and {len(marks)} marks for {len(names)} "
            "channels. Give one finite value a channel, or a dict by channel name."
        )
    channels = np.array(match_names(names, info.ch_names))
    kept = located(info, names, least=2)
    low, high = data[kept].min(), data[kept].max()
    if signed or low < 0 < high:
        high = max(-low, high) or 1
        low = -high
    low, high = vlim or (low, high)
    figure, (ax,) = panels(axes, 1, (4.2, 3.4))
    image, _ = mne.viz.plot_topomap(
        data[kept],
        mne.pick_info(info, channels[kept], verbose=False),
        mask=marks[kept],
        mask_params={"markerfacecolor": "white", "markersize": 7},
        cmap="RdBu_r" if low < 0 < high else "viridis",
        vlim=(low, high),
        contours=0,
        # A smooth interpolation would overshoot the values.
        image_interp="linear",
        extrapolate="head",
        axes=ax,
        show=False,
    )
    figure.colorbar(image, ax=ax, label=plain(label or ""), shrink=0.8)
    ax.set_title(plain(title or ""))
    return finish(figure, show)


@fill_doc
def plot_tfr_change(
    task: mne.BaseEpochs,
    rest: mne.BaseEpochs,
    *,
    freqs: Sequence[float] | Array | None = None,
    picks: Picks = None,
    vmax: float = 4.0,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw the change in wavelet power from rest, a panel at each electrode's place.

    Parameters
    ----------
    task : Epochs
        The trials to average.
    rest : Epochs
        The trials whose mean power over time is the reference.
    freqs : array-like | None
        The frequencies in hertz. By default 2 to 30.
    picks : str | list | None
        The channels. By default the good EEG channels that have a position.
    vmax : float
        The colour limit, in decibels.
    axes : matplotlib.axes.Axes | None
        The one Axes to lay the panels out in. By default a new figure is made.
    show : bool
        Whether to show the figure.

    Returns
    -------
    %(figure)s

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=4)
    >>> epochs = mne.Epochs(
    ...     raw, tmin=0, tmax=3.5, baseline=None, preload=True, verbose=False
    ... )
    >>> figure = mi.plot_tfr_change(epochs["left"], epochs["rest"], show=False)
    """
    freqs = np.arange(2, 30.1, 0.5) if freqs is None else np.array(freqs, float)
    check_freqs(freqs, task.info["sfreq"])
    names = [task.ch_names[k] for k in resolve_picks(picks, task.ch_names, task.info)]
    names = [names[k] for k in located(task.info, names, least=1)]
    (times, active), (_, quiet) = (_mean_power(e, names, freqs) for e in (task, rest))
    tiny = np.finfo(float).tiny
    change = 10 * np.log10((active + tiny) / (quiet.mean(-1, keepdims=True) + tiny))
    figure, (ax,) = panels(axes, 1, (8, 7))
    ax.set_axis_off()
    centres, side = _layout(task.info, names)
    for name, image, (x, y) in zip(names, change, centres, strict=True):
        inset = ax.inset_axes((x - side / 2, y - side / 2, side, side))
        mesh = inset.pcolormesh(
            times, freqs, image, cmap="RdBu_r", vmin=-vmax, vmax=vmax
        )
        inset.set_title(plain(name), fontsize="small", pad=2)
        inset.set(xticks=[], yticks=[])
    key = ax.inset_axes(
        (0.03, 0.03, 0.09, 0.09), xlim=times[[0, -1]], ylim=freqs[[0, -1]]
    )
    key.set(xticks=times[[0, -1]].round(1), yticks=freqs[[0, -1]])
    key.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    figure.colorbar(mesh, ax=ax, label="Power change from rest (dB)", shrink=0.6)
    return finish(figure, show)


def _mean_power(epochs: Any, names: list[str], freqs: Array) -> tuple[Array, Array]:
    """Return the times, and the mean power as channels x frequencies x times."""
    signals = Signals(epochs)
    channels = match_names(names, signals.names)
    signals.check_values(channels)
    decim = ceil(signals.n_times / 150)
    times = epochs.times[::decim]
    out = np.zeros((len(names), len(freqs), len(times)))
    for total, channel in zip(out, channels, strict=True):
        rows = signals.read([channel])[:, 0]
        for _, part, power in morlet.power_tiles(
            rows, epochs.info["sfreq"], freqs, decim
        ):
            total[:, part] += power.sum(axis=1)
    return times, out / signals.n_trials


def _layout(info: mne.Info, names: list[str]) -> tuple[Array, float]:
    """Return the panels' centres in the unit square, and a side at which none touch."""
    x, y, z = np.array(
        [info["chs"][info.ch_names.index(n)]["loc"][:3] for n in names]
    ).T
    # Unroll the head about a centre that lies some centimetres above the ears.
    y, z = y - 0.015, z - 0.04
    polar, around = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    points = np.column_stack([polar * np.cos(around), polar * np.sin(around)])
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    points /= np.abs(points).max() or 1
    gaps = np.abs(points[:, np.newaxis] - points).max(axis=-1)
    side = 0.8 * min(0.6, gaps[gaps > 0].min(initial=1))
    return 0.5 + points / (2 + side), side / (2 + side)
