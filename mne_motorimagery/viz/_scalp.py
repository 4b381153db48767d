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
from ..decoding._statistics import channel_of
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
        One value for each good EEG channel of ``info``, or values by channel name.
        Feature names such as ``C3_alpha`` give a map for each feature, and a dict of
        maps gives one for each key, all on one scale. Or rows of a
        :func:`compare_conditions` table with each channel once, whose effect sizes and
        significance are drawn.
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
        if significant is None:
            significant = values["significant"].tolist()
        if label is None and {"condition_a", "condition_b"} <= {*values}:
            pair = values.iloc[0]
            label = f"Effect size: {pair['condition_a']} minus {pair['condition_b']}"
        label = label or "Effect size"
        values = values.set_index("channel")["effect_size"]
    maps = _as_maps(values, info)
    every = np.concatenate(
        [own.to_numpy()[located(info, [*own.index], 2)] for own in maps.values()]
    )
    low, high = every.min(), every.max()
    if signed or low < 0 < high:
        high = max(-low, high) or 1
        low = -high
    low, high = vlim or (low, high)
    n_columns = len(maps) if len(maps) <= 4 else ceil(len(maps) / ceil(len(maps) / 4))
    n_rows = ceil(len(maps) / n_columns)
    size = (4.2, 3.4) if len(maps) == 1 else (1.2 + 2.3 * n_columns, 2.6 * n_rows)
    count = len(maps) if axes is not None else n_rows * n_columns
    grid = {"nrows": n_rows, "ncols": n_columns, "sharex": False}
    figure, axes = panels(axes, count, size, **grid)
    for ax in axes[len(maps) :]:
        ax.set_axis_off()
    for ax, (name, own) in zip(axes, maps.items(), strict=False):
        marks = np.asarray([False] * len(own) if significant is None else significant)
        if marks.dtype != bool:
            marks = np.isin(own.index, marks) | np.isin(own.index + f"_{name}", marks)
        if marks.shape != own.shape:
            raise ValueError(
                f"Got {len(marks)} marks for {len(own)} channels. Give one each, or "
                "names."
            )
        kept = located(info, [*own.index], least=2)
        picks = match_names(own.index[kept], info.ch_names)
        cap = mne.pick_info(info, picks, verbose=False)
        # A patch of electrodes says nothing of the rest of the head.
        is_patch = len(kept) > 4 and np.ptp([ch["loc"][1] for ch in cap["chs"]]) < 0.12
        image, _ = mne.viz.plot_topomap(
            own.to_numpy()[kept],
            cap,
            mask=marks[kept],
            mask_params={"markerfacecolor": "white", "markersize": 7},
            cmap="RdBu_r" if low < 0 < high else "viridis",
            vlim=(low, high),
            contours=0,
            res=96,
            extrapolate="local" if is_patch else "head",
            axes=ax,
            show=False,
        )
        ax.set_title(plain(name if title is None or len(maps) > 1 else title))
    if title and len(maps) > 1:
        figure.suptitle(plain(title))
    figure.colorbar(image, ax=axes, label=plain(label or ""), shrink=0.8)
    return finish(figure, show)


def _as_maps(values: Any, info: mne.Info) -> dict[str, pd.Series]:
    """Return each map's values by channel, under its name."""
    if isinstance(values, Mapping) and any(
        np.ndim(v) or isinstance(v, Mapping) for v in values.values()
    ):
        return {
            f"{name}, {part}" if part else str(name): own
            for name, given in values.items()
            for part, own in _as_maps(given, info).items()
        }
    if not isinstance(values, Mapping | pd.Series):
        names = [info.ch_names[k] for k in resolve_picks(None, info.ch_names, info)]
        if np.shape(values) != (len(names),):
            raise ValueError(
                f"Got values of shape {np.shape(values)} for {len(names)} channels. "
                "Give one value a channel, or a dict by channel or feature name."
            )
        values = dict(zip(names, values, strict=True))
    maps: dict[str, dict[str, float]] = {}
    for key, value in values.items():
        channel = key if key in info.ch_names else channel_of(str(key), info.ch_names)
        if channel is None:
            raise ValueError(
                f"{key!r} names no channel of info, nor a feature of one such as "
                "'C3_alpha'."
            )
        if not np.isfinite(value):
            raise ValueError(f"{key!r} is {value}. Give one finite value a channel.")
        feature = str(key).rpartition(f"{channel}_")[2] if key != channel else ""
        maps.setdefault(feature, {})[channel] = value
    return {name: pd.Series(own, dtype=float) for name, own in maps.items()}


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
    >>> epochs = mne.Epochs(raw, None, None, 0, 3.5, None, verbose=False)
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
    seconds, hertz = (_ticks(axis) for axis in (times, freqs))
    for name, image, (x, y) in zip(names, change, centres, strict=True):
        inset = ax.inset_axes((x - side / 2, y - side / 2, side, side))
        mesh = inset.pcolormesh(
            times, freqs, image, cmap="RdBu_r", vmin=-vmax, vmax=vmax
        )
        inset.set_title(plain(name), fontsize="small", pad=2)
        inset.set(xticks=seconds, yticks=hertz, xticklabels=[], yticklabels=[])
        inset.tick_params(length=2)
        if times[0] <= 0 <= times[-1]:
            inset.axvline(0, color="black", linestyle="--", linewidth=0.8)
    key = ax.inset_axes(
        (0.03, 0.03, 0.11, 0.11), xlim=times[[0, -1]], ylim=freqs[[0, -1]]
    )
    key.set(xticks=seconds, yticks=hertz)
    if times[0] <= 0 <= times[-1]:
        key.axvline(0, color="black", linestyle="--", linewidth=0.8)
    key.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    figure.colorbar(mesh, ax=ax, label="Power change from rest (dB)", shrink=0.6)
    return finish(figure, show)


def _ticks(values: Array) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    ticks = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(values.min(), values.max())
    return [tick for tick in ticks if values.min() <= tick <= values.max()]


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
    places = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    x, y, z = np.transpose([places[name] for name in names])
    # Unroll the head about a centre that lies some centimetres above the ears.
    y, z = y - 0.015, z - 0.04
    polar, around = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    points = np.column_stack([polar * np.cos(around), polar * np.sin(around)])
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    points /= np.abs(points).max() or 1
    gaps = np.abs(points[:, np.newaxis] - points).max(axis=-1)
    side = 0.8 * min(0.6, gaps[gaps > 0].min(initial=1))
    return 0.5 + points / (2 + side), side / (2 + side)
