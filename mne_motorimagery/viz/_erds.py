"""Curves of ERD and ERS."""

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
from .._inputs.picks import channel_index
from .._inputs.signals import Signals
from ..dsp._common import Array
from ..features._erds import BandCourses, Baseline
from ._figure import LEGEND, colour, finish, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_RESAMPLES = 500
_SMOOTHING_SECONDS = 0.12


class _Curves(NamedTuple):
    """The mean and its 95% limits, each as channels x bands x times."""

    times: Array
    bands: list[str]
    mean: Array
    low: Array
    high: Array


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
        one result alone has none.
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
    if isinstance(conditions, list | tuple) and isinstance(
        next(iter(conditions), None), mne.BaseEpochs
    ):
        conditions = SignalCopy(Signals(conditions)).result
    if isinstance(conditions, mne.BaseEpochs):
        epochs = conditions
        if not epochs.preload:
            epochs = epochs.copy().drop_bad(verbose=False)
        events = np.array(event_names(epochs))
        conditions = {name: epochs[events == name] for name in conditions_in([epochs])}
    elif not isinstance(conditions, Mapping):
        conditions = {"mean": conditions}
    has_trials = any(isinstance(own, mne.BaseEpochs) for own in conditions.values())
    if not has_trials and (bands is not None or baseline != (None, 0)):
        warn("bands and baseline are for trials. Give them to compute_erds instead.")
    curves = {
        name: _of_trials(given, names, bands, baseline)
        if isinstance(given, mne.BaseEpochs)
        else _of_people(given, names)
        for name, given in conditions.items()
    }
    rows = next(iter(curves.values())).bands
    size = 1.4 + 3.3 * len(names), 0.7 + 2.1 * len(rows)
    grid: dict[str, Any] = {"nrows": len(rows), "ncols": len(names), "sharey": "row"}
    figure, axes = panels(axes, len(rows) * len(names), size, **grid)
    for position, ax in enumerate(axes):
        band, channel = divmod(position, len(names))
        for k, (name, own) in enumerate(curves.items()):
            limits = own.low[channel, band], own.high[channel, band]
            ax.fill_between(own.times, *limits, color=colour(k), alpha=0.2, linewidth=0)
            mean = own.mean[channel, band]
            ax.plot(own.times, mean, color=colour(k), label=plain(name))
        ax.axhline(0, color="black", linewidth=0.6)
        ax.axvline(0, color="black", linewidth=0.8, linestyle="--")
        ax.set(title=plain(f"{names[channel]}, {rows[band]}"), xlim=own.times[[0, -1]])
        if not channel:
            ax.set_ylabel("Change in power (%)")
        if band == len(rows) - 1:
            ax.set_xlabel("Time after the cue (s)")
    axes[len(names) - 1].legend(**LEGEND)
    return finish(figure, show)


def _smoothed(values: Array, times: Array) -> Array:
    return gaussian_filter1d(values, _SMOOTHING_SECONDS / (times[1] - times[0]))


def _of_trials(
    epochs: Any, names: list[str], bands: Bands | None, baseline: Baseline
) -> _Curves:
    decim = ceil(epochs.info["sfreq"] / 32)
    courses = BandCourses.of(epochs, bands, baseline, names, decim)
    power = np.stack([courses.power(k) for k in courses.signals.picks], axis=1)
    power = _smoothed(power, courses.times)
    evenly = np.full(len(power), 1 / len(power))
    draws = np.random.default_rng(0).multinomial(len(power), evenly, _N_RESAMPLES)
    resampled = courses.percent(np.tensordot(draws, power, 1))
    limits = np.quantile(resampled, [0.025, 0.975], 0)
    mean = courses.percent(power.mean(0))
    return _Curves(courses.times, [*courses.bands], mean, *limits)


def _of_people(people: Any, names: list[str]) -> _Curves:
    people = [*people.values()] if isinstance(people, Mapping) else people
    people = people if isinstance(people, list | tuple) else [people]
    if not people or not all(hasattr(own, "freqs") for own in people):
        raise TypeError("Give each class as Epochs, or as results of compute_erds.")
    first = people[0]

    def on_grid(own: Any) -> Array:
        rows = own.data[[channel_index(name, own.ch_names) for name in names]]
        return np.apply_along_axis(partial(np.interp, first.times, own.times), -1, rows)

    values = _smoothed(np.array([*map(on_grid, people)]), first.times)
    mean, half = values.mean(axis=0), 0.0
    if len(people) > 1:
        half = stats.t.ppf(0.975, len(people) - 1) * stats.sem(values)
    bands = str(first.comment).rpartition(": ")[2].split(", ")
    if len(bands) != len(first.freqs):
        bands = [f"{freq:g} Hz" for freq in first.freqs]
    # Power cannot fall by more than all of it.
    return _Curves(first.times, bands, mean, np.maximum(mean - half, -100), mean + half)
