"""Event-related desynchronisation and synchronisation."""

from collections.abc import Iterator
from dataclasses import field
from functools import partial
from math import ceil, inf
from typing import Any

import mne
import numpy as np

from .._inputs.docs import fill_doc
from .._inputs.estimator import Transformer, arguments
from .._inputs.params import (
    Bands,
    check_bands,
    check_count,
    check_number,
    check_output_size,
    warn,
)
from .._inputs.picks import Picks, resolve_picks
from .._inputs.signals import Signals
from .._inputs.work import Verbose, fill_rows, map_rows
from ..dsp import morlet
from ..dsp._common import BLOCK_SIZE, Array, flat_rows
from ..dsp.erds import power_change
from ._band_power import spans_for_wavelet, warn_of_filtered_out

Baseline = tuple[float | None, float | None]
_EDGE_CYCLES = 2
_FEWEST_CYCLES = 2
# The least power that counts, as a share of a trial's greatest.
_FLOOR = 1e-12
_BANDS = {"mu": (8.0, 13.0), "beta": (14.0, 30.0)}


@fill_doc
@arguments
class ERDS(Transformer):
    """Each trial's band power in a window over that in its baseline, in decibels.

    A negative value is event-related desynchronisation (ERD), and a positive one is
    synchronisation (ERS). Half the amplitude is -6.02 dB. A flat channel gives 0.

    The baseline and the window are cut out before their spectra are taken, so neither
    leaks into the other. The longer of the two is measured in overlapping stretches as
    long as the shorter, whose decibels are averaged. A signal that does not change
    then gives 0 dB on average, whatever the two lengths. See :ref:`band-power`.

    Parameters
    ----------
    bands : dict | None
        Maps a name to (low, high) in hertz. By default mu 8-13 and beta 14-30.
    baseline, window : tuple of float | None
        The start and end of each, in seconds from the cue. None is the start or end of
        the trials that are transformed. They must not overlap, and each must hold two
        cycles of the lowest frequency; a second or more is better.
    tmin : float | None
        The time of a plain array's first sample, in seconds from the cue. Epochs carry
        their own. A Raw has no cue, and is refused.
    %(input)s
    %(work)s

    Attributes
    ----------
    bands_ : dict
        The bands used.
    tmin_ : float
        The time of the first sample in ``fit``, in seconds.
    %(fitted)s

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=20, effect=0.6)
    >>> epochs = mne.Epochs(raw, None, "right", -2, 3.5, None, verbose=False)
    >>> erds = mi.ERDS(picks=["C3", "C4"]).set_output(transform="pandas")
    >>> table = erds.fit_transform(epochs)
    >>> list(table)
    ['C3_mu', 'C3_beta', 'C4_mu', 'C4_beta']
    >>> print(table["C3_mu"].mean() < -2)
    True
    """

    bands: Bands | None = field(default=None, kw_only=False)
    baseline: Baseline = field(default=(None, 0), kw_only=False)
    window: Baseline = field(default=(0.5, None), kw_only=False)
    tmin: float | None = None
    sfreq: float | None = None
    info: mne.Info | None = None
    picks: Picks = None
    n_jobs: int | None = None
    verbose: Verbose = None

    _fit_only = "bands", "picks"

    def _check_params(self) -> None:
        baseline = _check_period("baseline", self.baseline)
        window = _check_period("window", self.window)
        if max(baseline[0], window[0]) < min(baseline[1], window[1]):
            raise ValueError(
                f"baseline={self.baseline!r} and window={self.window!r} overlap. End "
                "one before the other starts."
            )
        if self.tmin is not None:
            check_number("tmin", self.tmin, -inf)

    def _fit(self, signals: Signals, y: Any) -> None:
        bands = _BANDS if self.bands is None else self.bands
        self.bands_ = check_bands(bands, self.sfreq_)
        warn_of_filtered_out(self.bands_, signals.info)
        self.tmin_, self.n_times_ = self._first_time(signals), signals.n_times
        self._periods(signals)

    def _first_time(self, signals: Signals) -> float:
        """Return the time of the trials' first sample."""
        if signals.raw is not None:
            raise ValueError(
                "ERDS compares the time after a cue with a baseline, and a Raw has no "
                "cue. Cut Epochs from before the cues, as with tmin=-2, or use "
                "MorletBandPower for a recording of rest."
            )
        times = [part.tmin for part in signals.epochs]
        times += [] if self.tmin is None else [self.tmin]
        if times and np.ptp(times) * self.sfreq_ > 0.99:
            raise ValueError(
                f"The trials are said to start both at {min(times):g} s and at "
                f"{max(times):g} s. Cut all Epochs alike, and leave out tmin, since "
                "they carry their own."
            )
        if times:
            return float(times[0])
        if signals.n_times != getattr(self, "n_times_", None):
            raise ValueError(
                "ERDS needs the time of the first sample, which a plain array does not "
                "carry. Give it Epochs, or cut the trials from before the cue and pass "
                "that time as tmin, as in ERDS(tmin=-2)."
            )
        return self.tmin_

    def _periods(self, signals: Signals) -> list[slice]:
        """Return the samples of the baseline and of the window."""
        lowest = min(low for low, _ in self.bands_.values())
        least = ceil(_FEWEST_CYCLES * self.sfreq_ / lowest - 1e-6)
        signals.long_spans(2 * least, "a baseline and a window", "")
        first, last = self._first_time(signals), signals.n_times - 1
        periods = []
        for name, period in ("baseline", self.baseline), ("window", self.window):
            start, end = (
                own if time is None else round((time - first) * self.sfreq_)
                for time, own in zip(period, (0, last), strict=True)
            )
            # Resampling or rounding may have cost the trials a sample.
            is_outside = start < -1 or end > last + 1 or start >= end
            start, stop = max(start, 0), min(end, last) + 1
            if is_outside or stop - start < least:
                cause = (
                    "does not lie within"
                    if is_outside
                    else f"needs {least / self.sfreq_:.2g} s for {_FEWEST_CYCLES} "
                    f"cycles at {lowest:g} Hz, and has less of"
                )
                raise ValueError(
                    f"{name}={period!r} {cause} the trials, which run from {first:g} "
                    f"to {first + last / self.sfreq_:g} s. Cut them from before the "
                    f"cue to the task's end, as with tmin=-2, or change the {name}."
                )
            periods.append(slice(start, stop))
        return periods

    def _transform(self, signals: Signals) -> Array:
        measure = partial(self._change, periods=self._periods(signals))
        out = np.empty((signals.n_trials, len(signals.picks), len(self.bands_)))
        fill_rows(out, map_rows(measure, signals, signals.spans, self))
        if (unknown := np.isnan(out)).any():
            names = np.array(self.ch_names_)[unknown.any(axis=(0, 2))].tolist()
            warn(
                f"The channel(s) {names} are flat in the baseline or the window of "
                f"{unknown.any(axis=(1, 2)).sum()} trial(s), and give 0 dB there. Drop "
                "those trials."
            )
            out[unknown] = 0
        return out.reshape(len(out), -1)

    def _change(self, pieces: list[Array], periods: list[slice]) -> Array:
        (x,), (baseline, window) = pieces, periods
        bands = list(self.bands_.values())
        change = power_change(x[:, baseline], x[:, window], self.sfreq_, bands)
        # Channels that are flat throughout have been warned of already.
        change[flat_rows(x)] = 0
        return change

    def _depends_on_unit(self) -> bool:
        return False

    def _suffixes(self) -> list[str]:
        return list(self.bands_)


def _check_period(name: str, period: Any) -> tuple[float, float]:
    """Require two rising times, and return them with None as infinity."""
    try:
        start, end = (
            own if time is None else check_number(name, time, -inf)
            for time, own in zip(period, (-inf, inf), strict=True)
        )
    except (TypeError, ValueError):
        start = end = 0
    if not start < end:
        raise ValueError(
            f"{name}={period!r} cannot be used. Give (start, end) in seconds."
        )
    return start, end


def compute_erds(
    epochs: mne.BaseEpochs,
    *,
    bands: Bands | None = None,
    baseline: Baseline = (None, 0),
    picks: Picks = None,
    decim: int = 1,
    average: bool = True,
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
        The trials, beginning a second or two before the cue. To be averaged, they
        should be of one class.
    bands : dict | None
        Maps a name to (low, high) in hertz. By default mu 8-13 and beta 14-30.
    baseline : tuple of float | None
        Its start and end in seconds; None is the trial's own start or end.
    picks : str | list | slice | None
        The channels. By default the good EEG channels.
    decim : int
        Keep every so many samples.
    average : bool
        If False, keep the trials apart, as MNE's cluster tests need them. Each is then
        in decibels, less the mean of the decibels in its own baseline. That is 0 on
        average when nothing changes, whereas a single trial's percentage is too high.

    Returns
    -------
    mne.time_frequency.AverageTFR | mne.time_frequency.EpochsTFR
        Channels x bands x times, in percent. The rows rise in frequency, and ``freqs``
        holds each band's middle. MNE's ``plot_topomap``, ``to_data_frame`` and
        ``grand_average`` work on it; do not apply a baseline again. With
        ``average=False`` it is trials x channels x bands x times, in decibels, with the
        Epochs' events and metadata.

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
    >>> mi.compute_erds(epochs, picks="C3", decim=10, average=False).get_data().shape
    (10, 1, 2, 151)
    """
    courses = BandCourses(epochs, bands, baseline, picks, decim)
    channels = courses.signals.picks
    info = mne.pick_info(epochs.info, channels, verbose=False)
    if decim > 1:
        # MNE does not let the sampling rate of an Info be set.
        info = mne.create_info(
            info.ch_names, info["sfreq"] / decim, info.get_channel_types()
        )
        for channel, k in zip(info["chs"], channels, strict=True):
            channel["loc"] = epochs.info["chs"][k]["loc"].copy()
    if not average:
        return _single_trials(courses, info)
    power = np.array([trials.mean(axis=0) for trials in courses.powers()])
    return mne.time_frequency.AverageTFRArray(
        info,
        courses.percent(power),
        courses.times,
        courses.freqs,
        nave=courses.signals.n_trials,
        comment=f"ERD/ERS in percent: {', '.join(courses.bands)}",
        method="morlet",
    )


def _single_trials(courses: "BandCourses", info: mne.Info) -> Any:
    """Return every trial's change in decibels, as an EpochsTFR."""
    # Unlike lazy Epochs, these have lost their rejected trials.
    (epochs,), channels = courses.signals.epochs, courses.signals.picks
    shape = len(epochs), len(channels), len(courses.bands), len(courses.times)
    check_output_size(shape, "Use fewer channels or bands, or a larger decim.")
    data = np.empty(shape)
    for row, power in enumerate(courses.powers()):
        data[:, row] = courses.decibels(power)
    return mne.time_frequency.EpochsTFRArray(
        info,
        data,
        courses.times,
        courses.freqs,
        comment=f"ERD/ERS in dB: {', '.join(courses.bands)}",
        method="morlet",
        events=epochs.events.copy(),
        event_id=dict(epochs.event_id),
        selection=epochs.selection.copy(),
        drop_log=epochs.drop_log,
        metadata=None if epochs.metadata is None else epochs.metadata.copy(),
    )


class BandCourses:
    """Checks the arguments of `compute_erds`, and gives band power trial by trial."""

    def __init__(
        self,
        epochs: Any,
        bands: Bands | None,
        baseline: Baseline,
        picks: Picks,
        decim: int,
    ) -> None:
        if not isinstance(epochs, mne.BaseEpochs):
            raise TypeError(f"ERD needs Epochs, not {type(epochs).__name__}.")
        self.signals = signals = Signals(epochs)
        signals.picks = resolve_picks(picks, signals.names, signals.info)
        self._sfreq, self._decim = epochs.info["sfreq"], check_count("decim", decim)
        checked = check_bands(_BANDS if bands is None else bands, self._sfreq)
        self.bands = dict(sorted(checked.items(), key=lambda item: sum(item[1])))
        self.freqs = np.mean([*self.bands.values()], axis=1)
        if len({*self.freqs}) < len(self.bands):
            raise ValueError(
                "Two bands have the same middle, which names their rows. Move one."
            )
        spans_for_wavelet(signals, min(low for low, _ in self.bands.values()), "")
        signals.check_values(signals.picks)
        self.times = times = epochs.times[:: self._decim]
        if not isinstance(baseline, tuple | list) or len(baseline) != 2:
            raise ValueError(
                f"baseline={baseline!r} cannot be used. Give (start, end) in seconds."
            )
        start = -np.inf if baseline[0] is None else baseline[0]
        end = np.inf if baseline[1] is None else baseline[1]
        self._in_baseline = (times >= start) & (times <= end)
        if self._in_baseline.sum() < 2:
            raise ValueError(
                f"baseline={baseline!r} lies outside the trials, which run from "
                f"{times[0]:g} to {times[-1]:g} s. Cut them from before the cue, as "
                "with tmin=-2."
            )
        for name, (low, _) in self.bands.items():
            edge = self._edge(low)
            if not self._in_baseline[edge : len(times) - edge].any():
                warn(
                    f"The baseline is too short for the band {name!r}: it lies within "
                    f"{_EDGE_CYCLES / low:.2g} s of the trials' edge, where power "
                    "cannot be measured. Cut the trials from earlier, as with tmin=-2."
                )

    def powers(self) -> Iterator[Array]:
        """Yield each picked channel's power as trials x bands x times."""
        signals = self.signals
        for group in signals.channel_groups(BLOCK_SIZE, signals.n_trials):
            x = signals.read(signals.picks[group]).swapaxes(0, 1)
            yield from np.split(self._power(x.reshape(-1, signals.n_times)), len(x))

    def _power(self, rows: Array) -> Array:
        courses = []
        for band in self.bands.values():
            course = morlet.band_course(rows, self._sfreq, band, 2, self._decim)
            # The mirrored signal beyond the ends would show as a change in power.
            edge = self._edge(band[0])
            course[:, :edge] = course[:, [edge]]
            course[:, -edge - 1 :] = course[:, [-edge - 1]]
            courses.append(course)
        return np.stack(courses, 1)

    def percent(self, mean_power: Array) -> Array:
        """Return the change from the baseline, of power averaged over trials."""
        level = mean_power[..., self._in_baseline].mean(axis=-1, keepdims=True)
        return 100 * (mean_power - level) / np.where(level > 0, level, np.inf)

    def decibels(self, power: Array) -> Array:
        """Return the change of single trials from their own baselines."""
        # A flat trial gives 0, and a flat stretch stays finite.
        peak = power.max(axis=-1, keepdims=True)
        level = 10 * np.log10(np.maximum(power / np.where(peak > 0, peak, 1), _FLOOR))
        # The logarithm of the mean would be too high for single samples to match.
        return level - level[..., self._in_baseline].mean(axis=-1, keepdims=True)

    def _edge(self, freq: float) -> int:
        """Count the times at each end that the wavelet of a frequency overhangs."""
        count = ceil(_EDGE_CYCLES / freq * self._sfreq / self._decim)
        return min(count, (len(self.times) - 1) // 2)
