"""Wavelet power over time and frequency, laid out over the scalp."""

from collections.abc import Sequence
from math import ceil
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._inputs.docs import fill_doc
from .._inputs.picks import Picks, match_names, resolve_picks
from .._inputs.signals import Data, Signals
from ..dsp import morlet
from ..dsp._common import Array
from ..features._skeleton import check_freqs
from ._figure import finish, located, panels, plain, times_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
def plot_tfr_change(
    task: Data,
    rest: Data,
    *,
    freqs: Sequence[float] | Array | None = None,
    picks: Picks = None,
    vmax: float = 4.0,
    info: mne.Info | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw the change in wavelet power from rest, a panel at each electrode's place.

    Parameters
    ----------
    task : Epochs | list of Epochs | Raw | ndarray
        The trials to average.
    rest : Epochs | list of Epochs | Raw | ndarray
        The data whose mean power over time is the reference.
    freqs : array-like | None
        The frequencies in hertz. By default 2 to 30.
    picks : str | list | None
        The channels. By default the good EEG channels that have a position.
    vmax : float
        The colour limit, in decibels.
    info : mne.Info | None
        The channels and the sampling rate of plain arrays.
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
    both = [Signals(own, info=info) for own in (task, rest)]
    if (info := both[0].info) is None or both[1].info is None:
        raise ValueError("A plain array has no channel positions. Give info.")
    check_freqs(freqs, info["sfreq"])
    names = [info.ch_names[k] for k in resolve_picks(picks, info.ch_names, info)]
    names = [names[k] for k in located(info, names, least=1)]
    (times, active), (_, quiet) = (_mean_power(own, names, freqs) for own in both)
    tiny = np.finfo(float).tiny
    change = 10 * np.log10((active + tiny) / (quiet.mean(-1, keepdims=True) + tiny))
    figure, (ax,) = panels(axes, 1, (8, 7))
    ax.set_axis_off()
    centres, side = _layout(info, names)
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


def _mean_power(
    signals: Signals, names: list[str], freqs: Array
) -> tuple[Array, Array]:
    """Return the times, and the mean power as channels x frequencies x times."""
    channels = match_names(names, signals.names)
    signals.check_values(channels)
    decim = ceil(signals.n_times / 150)
    times = times_of(signals)[::decim]
    out = np.zeros((len(names), len(freqs), len(times)))
    for total, channel in zip(out, channels, strict=True):
        rows = signals.read([channel])[:, 0]
        for _, part, power in morlet.power_tiles(
            rows, signals.sfreq or 0, freqs, decim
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
