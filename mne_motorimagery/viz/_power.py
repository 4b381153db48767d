"""Figures of power: ERD over time, time-frequency maps, and the mu peak."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from .._inputs.conditions import conditions_in, event_names
from .._inputs.docs import fill_doc
from .._inputs.outputs import SignalCopy
from .._inputs.params import Bands, warn
from .._inputs.picks import Picks, channel_index, match_names, resolve_picks
from .._inputs.signals import Data, Signals
from ..dsp import morlet
from ..dsp._common import Array
from ..dsp.mu_peak import MU, Spectra, describe
from ..features._erds import BandCourses, Baseline
from ..features._skeleton import check_freqs
from ._figure import CUE_LINE, LEGEND, colour, finish, located, panels, plain, times_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_RESAMPLES = 500
_SMOOTHING_SECONDS = 0.12
_MOST_SPECTRA = 6


@fill_doc
def plot_erds(
    conditions: mne.BaseEpochs | Mapping[str, Any],
    *,
    picks: Sequence[str] = ("C3", "C4"),
    bands: Bands | None = None,
    baseline: Baseline = (None, 0),
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw each class's ERD over time with a 95% band, a panel a channel and band.

    Imagining a hand should pull the curve down most at the opposite electrode: the
    right hand at C3, and the left at C4. The curves are smoothed over a quarter of a
    second.

    Parameters
    ----------
    conditions : Epochs | list of Epochs | dict
        One person's trials, labelled by their events or in a dict by class; the band is
        then a bootstrap over trials. Or a dict from each class to a list of people's
        :func:`compute_erds` results; the band is then a t interval over people, and
        one result alone has none. One from a :class:`Study` is labelled with its
        subject, session and class.
    picks : list of str
        The channels.
    bands : dict | None
        For trials, as in :func:`compute_erds`.
    baseline : tuple of float | None
        For trials, its start and end in seconds.
    %(axes)s

    Returns
    -------
    %(figure)s

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=10)
    >>> epochs = mne.Epochs(raw, None, ["left", "right"], -2, 4, None, verbose=False)
    >>> len(mi.plot_erds(epochs, show=False).axes)
    4
    """
    names = [picks] if isinstance(picks, str) else list(picks)
    listed = conditions if isinstance(conditions, list | tuple) else []
    if listed and isinstance(listed[0], mne.BaseEpochs):
        conditions = SignalCopy(Signals(conditions)).result
    if isinstance(conditions, mne.BaseEpochs):
        epochs = conditions
        if not epochs.preload:
            epochs = epochs.copy().drop_bad(verbose=False)
        events = np.array(event_names(epochs))
        conditions = {name: epochs[events == name] for name in conditions_in([epochs])}
    elif not isinstance(conditions, Mapping):
        conditions = {_whose(conditions): conditions}
    has_trials = any(isinstance(x, mne.BaseEpochs) for x in conditions.values())
    if not has_trials and (bands is not None or baseline != (None, 0)):
        warn("bands and baseline are for trials. Give them to compute_erds instead.")
    curves = {
        name: _over_trials(given, names, bands, baseline)
        if isinstance(given, mne.BaseEpochs)
        else _over_subjects(given, names)
        for name, given in conditions.items()
    }
    rows = next(iter(curves.values())).bands
    size = 1.4 + 3.3 * len(names), 0.7 + 2.1 * len(rows)
    grid: dict[str, Any] = {"nrows": len(rows), "ncols": len(names), "sharey": "row"}
    figure, axes = panels(axes, len(rows) * len(names), size, **grid)
    for position, ax in enumerate(axes):
        band, channel = divmod(position, len(names))
        for k, (name, (times, _, *values)) in enumerate(curves.items()):
            mean, low, high = (x[channel, band] for x in values)
            ax.fill_between(times, low, high, color=colour(k), alpha=0.2, linewidth=0)
            ax.plot(times, mean, color=colour(k), label=plain(name))
        ax.axhline(0, color="black", linewidth=0.6)
        ax.axvline(0, **CUE_LINE)
        ax.set(title=plain(f"{names[channel]}, {rows[band]}"), xlim=times[[0, -1]])
        if not channel:
            ax.set_ylabel("Change in power (%)")
        if band == len(rows) - 1:
            ax.set_xlabel("Time after the cue (s)")
    axes[len(names) - 1].legend(**LEGEND)
    return finish(figure, show)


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
    both = Signals(task, info=info), Signals(rest, info=info)
    if (info := both[0].info) is None or both[1].info is None:
        raise ValueError("A plain array has no channel positions. Give info.")
    check_freqs(freqs, info["sfreq"])
    names = [info.ch_names[k] for k in resolve_picks(picks, info.ch_names, info)]
    names = [names[k] for k in located(info, names)]
    (times, active), (_, quiet) = (_mean_power(x, names, freqs) for x in both)
    tiny = np.finfo(float).tiny
    change = 10 * np.log10((active + tiny) / (quiet.mean(-1, keepdims=True) + tiny))
    figure, (ax,) = panels(axes, 1, (8, 7))
    ax.set_axis_off()
    centres, side = _layout(info, names)
    insets = [ax.inset_axes((x, y, side, side)) for x, y in centres - side / 2]
    for inset, name, image in zip(insets, names, change, strict=True):
        mesh = inset.pcolormesh(times, freqs, image, cmap="RdBu_r", clim=(-vmax, vmax))
        inset.set_title(plain(name), fontsize="small", pad=2)
        inset.tick_params(length=2, labelleft=False, labelbottom=False)
    # Only an empty panel in the corner has labels, as a key to the others.
    key = ax.inset_axes((0.03, 0.03, 0.11, 0.11))
    key.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    for inset in [*insets, key]:
        inset.set(xlim=times[[0, -1]], ylim=freqs[[0, -1]])
        inset.locator_params(nbins=3, steps=[1, 2, 5, 10])
        if times[0] <= 0 <= times[-1]:
            inset.axvline(0, **CUE_LINE)
    figure.colorbar(mesh, ax=ax, label="Power change from rest (dB)", shrink=0.6)
    return finish(figure, show)


def draw_mu_peak(names: list[str], spectra: Spectra, axes: Any, show: bool) -> "Figure":
    """Draw the figure of `MuPeak.plot`."""
    freqs, decibels, backgrounds, heights, peaks = spectra
    figure, (ax,) = panels(axes, 1, (7.6, 3.6))
    ax.axvspan(*MU, color="0.93", label="mu band")
    # Of many channels, only those with the highest peaks fit.
    for position, k in enumerate(np.sort(np.argsort(-heights)[:_MOST_SPECTRA])):
        shade = colour(position)
        label = f"{plain(names[k])}: {describe(heights[k], peaks[k])}"
        # From volts to microvolts.
        spectrum, background = decibels[k] + 120, backgrounds[k] + 120
        ax.plot(freqs, spectrum, color=shade, label=label)
        ax.plot(freqs, background, "--", color=shade, linewidth=0.8)
        base = np.interp(peaks[k], freqs, background)
        ax.vlines(peaks[k], base, base + heights[k], shade, ":")
    ax.plot([], [], "k--", linewidth=0.8, label="background")
    ax.set(
        xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)", xlim=freqs[[0, -1]]
    )
    ax.legend(**LEGEND)
    return finish(figure, show)


class _Curves(NamedTuple):
    """The mean and its 95% limits, each as channels x bands x times."""

    times: Array
    bands: list[str]
    mean: Array
    low: Array
    high: Array


def _over_trials(
    epochs: Any, names: list[str], bands: Bands | None, baseline: Baseline
) -> _Curves:
    """Average trials, with a bootstrap interval."""
    decim = ceil(epochs.info["sfreq"] / 32)
    courses = BandCourses(epochs, bands, baseline, names, decim)
    power = np.stack([*courses.powers()], axis=1)
    power = _smoothed(power, courses.times)
    evenly = np.full(len(power), 1 / len(power))
    draws = np.random.default_rng(0).multinomial(len(power), evenly, _N_RESAMPLES)
    resampled = courses.percent(np.tensordot(draws, power, 1))
    limits = np.quantile(resampled, [0.025, 0.975], 0)
    mean = courses.percent(power.mean(0))
    return _Curves(courses.times, [*courses.bands], mean, *limits)


def _over_subjects(results: Any, names: list[str]) -> _Curves:
    """Average results of `compute_erds`, with a t interval."""
    results = [*results.values()] if isinstance(results, Mapping) else results
    results = results if isinstance(results, list | tuple) else [results]
    if not results or not all(hasattr(tfr, "freqs") for tfr in results):
        raise TypeError("Give each class as Epochs, or as results of compute_erds.")
    first = results[0]

    def on_grid(tfr: Any) -> Array:
        rows = tfr.data[[channel_index(name, tfr.ch_names) for name in names]]
        return np.apply_along_axis(partial(np.interp, first.times, tfr.times), -1, rows)

    values = _smoothed(np.array([*map(on_grid, results)]), first.times)
    mean, half = values.mean(axis=0), 0.0
    if len(results) > 1:
        half = stats.t.ppf(0.975, len(results) - 1) * stats.sem(values)
    # compute_erds lists the bands' names at the end of its comment.
    bands = str(first.comment).rpartition(": ")[2].split(", ")
    if len(bands) != len(first.freqs):
        bands = [f"{freq:g} Hz" for freq in first.freqs]
    # Power cannot fall by more than all of it.
    return _Curves(first.times, bands, mean, np.maximum(mean - half, -100), mean + half)


def _whose(results: Any) -> str:
    """Label one result of a study with its subject, session and class."""
    if isinstance(results, list | tuple) and len(results) == 1:
        results = results[0]
    owner = str(getattr(results, "comment", "")).rpartition("; ERD/ERS")[0]
    return owner.replace(", ", "\n") or "mean"


def _smoothed(values: Array, times: Array) -> Array:
    return gaussian_filter1d(values, _SMOOTHING_SECONDS / (times[1] - times[0]))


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
        rows, sfreq = signals.read([channel])[:, 0], signals.sfreq or 0
        for _, part, power in morlet.power_tiles(rows, sfreq, freqs, decim):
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
