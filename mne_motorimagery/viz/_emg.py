"""The EMG, with the trials that were cut from it."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.io import BaseRaw

from .._inputs.docs import fill_doc
from .._inputs.picks import Picks, resolve_picks
from .._inputs.signals import Signals
from ..dsp import emg
from ._figure import colour, finish, panels, plain, shade_tasks, time_span

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
def plot_emg_onsets(
    raw: BaseRaw,
    epochs: mne.BaseEpochs,
    *,
    picks: Picks = "emg",
    start: float = 0.0,
    duration: float | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw the onsets and the reference trials on the rectified EMG.

    Each class has a colour. A line marks an onset and a bar above the trace its burst.
    Bars below the trace are the reference trials.

    Parameters
    ----------
    raw : Raw
        The recording. Its annotated tasks are shaded.
    epochs : Epochs
        What :func:`make_emg_epochs` made of that recording.
    picks : str | list
        The EMG channels, a panel each, drawn without drift or mains hum.
    start, duration : float | None
        The time to draw, in seconds. By default all of it.
    %(axes)s

    Returns
    -------
    %(figure)s

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=4, executed=True)
    >>> len(mi.plot_emg_onsets(raw, mi.make_emg_epochs(raw), show=False).axes)
    2
    """
    if not isinstance(raw, BaseRaw):
        raise TypeError(f"plot_emg_onsets takes a Raw first, not {type(raw).__name__}.")
    table = getattr(epochs, "metadata", None)
    if table is None or not {"muscle", "onset", "duration"} <= {*table}:
        raise ValueError("epochs hold no EMG onsets. Make them with make_emg_epochs.")
    shown = slice(*time_span(raw.times, start, duration))
    times, sfreq = raw.times[shown], raw.info["sfreq"]
    signals = Signals(raw)
    channels = resolve_picks(picks, signals.names, raw.info)
    spans = signals.long_spans(round(sfreq), "an EMG envelope", "")
    mains = emg.mains_frequencies(raw.info["line_freq"])
    # The events stay right if the recording was cropped since; the metadata do not.
    onsets = epochs.events[:, 0] / sfreq - raw.first_time
    lengths = table["duration"].to_numpy()

    figure, axes = panels(axes, len(channels), (8, 0.9 + 1.5 * len(channels)))
    for ax, channel in zip(axes, channels, strict=True):
        x, trace = signals.read([channel])[0, 0], np.full(raw.n_times, np.nan)
        for first, last in spans:
            trace[first:last] = 1e6 * emg.rectify(x[first:last], sfreq, mains)
        ax.plot(times, trace[shown], color="0.3", linewidth=0.4)
        ax.set(xlim=times[[0, -1]], ylabel=f"{plain(signals.names[channel])} (µV)")
        ax.set_ylim(np.array([-0.12, 1.08]) * ax.get_ylim()[1])
        for name, code in epochs.event_id.items():
            own = epochs.events[:, 2] == code
            at = onsets[own]
            style = {"color": colour(code), "transform": ax.get_xaxis_transform()}
            if name == "reference":
                height, left, right = 0.04, at + epochs.tmin, at + epochs.tmax
            else:
                height, left, right = 0.96, at, at + lengths[own]
                ax.vlines(at, 0, 1, linewidth=1, zorder=3, **style)
            heights = np.full(len(at), height)
            ax.hlines(heights, left, right, linewidth=4, label=plain(name), **style)
    shade_tasks(axes, raw)
    axes[0].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    axes[-1].set_xlabel("Time (s)")
    figure.align_ylabels(axes)
    return finish(figure, show)
