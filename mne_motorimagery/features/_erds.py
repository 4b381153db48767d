"""Event-related desynchronisation and synchronisation."""

from math import ceil
from typing import Any, NamedTuple

import mne
import numpy as np

from .._inputs.params import Bands, check_bands, check_count, warn
from .._inputs.picks import Picks, resolve_picks
from .._inputs.signals import Signals
from ..dsp import morlet
from ..dsp._common import Array, Band
from ._band_power import spans_for_wavelet

Baseline = tuple[float | None, float | None]
_EDGE_CYCLES = 2
_BANDS = {"mu": (8.0, 13.0), "beta": (14.0, 30.0)}


class BandCourses(NamedTuple):
    """Checked trials, and how to turn them into band power over time."""

    signals: Signals
    bands: dict[str, Band]
    times: Array
    in_baseline: Array
    decim: int

    @classmethod
    def of(
        cls,
        epochs: Any,
        bands: Bands | None,
        baseline: Baseline,
        picks: Picks,
        decim: int,
    ) -> "BandCourses":
        """Check the arguments of `compute_erds`."""
        if not isinstance(epochs, mne.BaseEpochs):
            raise TypeError(f"ERD needs Epochs, not {type(epochs).__name__}.")
        signals = Signals(epochs)
        signals.picks = resolve_picks(picks, signals.names, signals.info)
        checked = check_bands(_BANDS if bands is None else bands, epochs.info["sfreq"])
        checked = dict(sorted(checked.items(), key=lambda item: sum(item[1])))
        if len({sum(band) for band in checked.values()}) < len(checked):
            raise ValueError(
                "Two bands have the same middle, which names their rows. Move one."
            )
        spans_for_wavelet(signals, min(low for low, _ in checked.values()), "")
        signals.check_values(signals.picks)
        times = epochs.times[:: check_count("decim", decim)]
        if not isinstance(baseline, tuple | list) or len(baseline) != 2:
            raise ValueError(
                f"baseline={baseline!r} cannot be used. Give (start, end) in seconds."
            )
        start, end = baseline
        inside = (times >= (-np.inf if start is None else start)) & (
            times <= (np.inf if end is None else end)
        )
        if inside.sum() < 2:
            raise ValueError(
                f"baseline={baseline!r} lies outside the trials, which run from "
                f"{times[0]:g} to {times[-1]:g} s. Cut them from before the cue, as "
                "with tmin=-2."
            )
        courses = cls(signals, checked, times, inside, decim)
        for name, (low, _) in checked.items():
            edge = courses.edge(low)
            if not inside[edge : len(times) - edge].any():
                warn(
                    f"The baseline is too short for the band {name!r}: it lies within "
                    f"{_EDGE_CYCLES / low:.2g} s of the trials' edge, where power "
                    "cannot be measured. Cut the trials from earlier, as with tmin=-2."
                )
        return courses

    def edge(self, low: float) -> int:
        """Count the times at each end that the wavelet of a frequency overhangs."""
        count = ceil(_EDGE_CYCLES / low * (self.signals.sfreq or 0) / self.decim)
        return min(count, (len(self.times) - 1) // 2)

    def power(self, channel: int) -> Array:
        """Return one channel's power as trials x bands x times."""
        rows, sfreq = self.signals.read([channel])[:, 0], self.signals.sfreq or 0
        bands = self.bands.values()
        courses = [morlet.band_course(rows, sfreq, b, 2, self.decim) for b in bands]
        # The mirrored signal beyond the ends would show as a change in power.
        for course, (low, _) in zip(courses, bands, strict=True):
            edge = self.edge(low)
            course[:, :edge] = course[:, [edge]]
            course[:, -edge - 1 :] = course[:, [-edge - 1]]
        return np.stack(courses, 1)

    def percent(self, mean_power: Array) -> Array:
        """Return power that is already averaged over trials, against its baseline."""
        reference = mean_power[..., self.in_baseline].mean(axis=-1, keepdims=True)
        return (
            100 * (mean_power - reference) / np.where(reference > 0, reference, np.inf)
        )


def compute_erds(
    epochs: mne.BaseEpochs,
    *,
    bands: Bands | None = None,
    baseline: Baseline = (None, 0),
    picks: Picks = None,
    decim: int = 1,
) -> Any:
    """Compute how band power changes after the cue, in percent of a baseline.

    A drop is event-related desynchronisation (ERD), and a rise is synchronisation
    (ERS), after Pfurtscheller and Lopes da Silva (1999). Morlet power is averaged over
    the trials first and divided by the baseline afterwards, which avoids an upward
    bias. Power cannot be measured within two cycles of a band's lowest frequency from
    either end of the trials, so the curve holds its nearest true value there.

    Parameters
    ----------
    epochs : Epochs
        The trials of one class, beginning a second or two before the cue.
    bands : dict | None
        Maps a name to (low, high) in hertz. By default mu 8-13 and beta 14-30.
    baseline : tuple of float | None
        Its start and end in seconds; None is the trial's own start or end.
    picks : str | list | slice | None
        The channels. By default the good EEG channels.
    decim : int
        Keep every so many samples.

    Returns
    -------
    mne.time_frequency.AverageTFR
        Channels x bands x times, in percent. The rows rise in frequency, and ``freqs``
        holds each band's middle. MNE's ``plot_topomap``, ``to_data_frame`` and
        ``grand_average`` work on it; do not apply a baseline again.

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=20, effect=0.6)
    >>> epochs = mne.Epochs(raw, None, "right", -2, 4, None, verbose=False)
    >>> erds = mi.compute_erds(epochs, picks="C3")
    >>> erds.freqs.tolist()
    [10.5, 22.0]
    >>> print(erds.get_data(tmin=1, tmax=3).mean() < -20)
    True
    """
    courses = BandCourses.of(epochs, bands, baseline, picks, decim)
    channels = courses.signals.picks
    power = np.array([courses.power(k).mean(axis=0) for k in channels])
    info = mne.pick_info(epochs.info, channels, verbose=False)
    if decim > 1:
        info = mne.create_info(
            info.ch_names, info["sfreq"] / decim, info.get_channel_types()
        )
        for channel, k in zip(info["chs"], channels, strict=True):
            channel["loc"] = epochs.info["chs"][k]["loc"].copy()
    return mne.time_frequency.AverageTFRArray(
        info,
        courses.percent(power),
        courses.times,
        np.array([sum(band) / 2 for band in courses.bands.values()]),
        nave=courses.signals.n_trials,
        comment=f"ERD/ERS in percent: {', '.join(courses.bands)}",
        method="morlet",
    )
