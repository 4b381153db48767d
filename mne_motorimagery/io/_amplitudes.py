"""What the amplitudes show on reading: their unit, and which channels are unusable."""

from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw
from scipy.signal import periodogram

from .._inputs.spans import annotate, continuous_spans, to_mask, true_spans
from ..dsp._common import Array, Span
from ._request import UNITS, Recording, Request, listed

RAILED = "BAD_railed"
# Hum this many times the EEG's amplitude points to a poor ground or reference.
LOUD_HUM_RATIO = 5.0
# The spread of EEG within a second, from a narrow band to a lot of mains hum.
_PLAUSIBLE_VOLTS = 1e-7, 3e-3
# A channel is stuck if it stands still this long at its extreme, or anywhere else.
_RAIL_SECONDS, _STILL_SECONDS = 0.1, 1.0
# It is railed if that spoils this share of the stretches as long as a trial.
_TRIAL_SECONDS, _MOST_SPOILT = 4.0, 0.1
# It is noisy above this multiple of the median channel, and above this amplitude.
_NOISY_RATIO, _NOISY_VOLTS = 5.0, 20e-6
_BAND = 4.0, 40.0
_MAINS = 50, 60
# How many one-second windows are sampled, for the unit and for a channel's levels.
_N_SPREAD_WINDOWS, _N_LEVEL_WINDOWS = 100, 200


class Quality(NamedTuple):
    """A row for each EEG channel, and the spans in which usable channels are stuck."""

    table: pd.DataFrame
    stuck: dict[str, list[Span]]


def factor_to_volts(spread: float, stated: str | None, request: Request) -> float:
    """Return what turns numbers of this spread into volts.

    The user's unit outranks the one that the file states. Either may be None.
    """
    if request.unit is not None:
        _warn_if_implausible(spread * UNITS[request.unit], request)
        return UNITS[request.unit]
    if stated is None:
        for unit in ("uV", "V"):
            if not spread or is_plausible(spread * UNITS[unit]):
                request.changes.append(
                    f"Took the numbers, of no stated unit, as {unit}."
                )
                return UNITS[unit]
        raise ValueError(
            f"the file gives no unit, and a typical amplitude of {spread:.2g} suits "
            "neither volts nor microvolts. Give the unit option: V, mV, uV or nV."
        )
    volts = spread * UNITS[stated]
    if spread and not is_plausible(volts):
        for factor, word in ((1e-6, "large"), (1e6, "small")):
            if is_plausible(volts * factor):
                request.problems.append(
                    f"The amplitudes, about {volts:.2g} V, are a million times too "
                    f"{word} for EEG, so they were multiplied by {factor:g}. If they "
                    f"are right, give the unit option as {stated}."
                )
                return UNITS[stated] * factor
    _warn_if_implausible(volts, request)
    return UNITS[stated]


def typical_spread(rows: list[Array], sfreq: float) -> float:
    """Return the median standard deviation within a second, over channels not flat."""
    spreads = []
    for row in rows:
        length = min(len(row), max(8, round(sfreq)))
        starts = np.linspace(0, len(row) - length, _N_SPREAD_WINDOWS).astype(int)
        windows = row[starts[:, np.newaxis] + np.arange(length)]
        windows = windows[np.isfinite(windows).all(axis=1)]
        windows = windows[np.ptp(windows, axis=1) > 0]
        if len(windows):
            spreads.append(np.median(windows.std(axis=1)))
    return float(np.median(spreads)) if spreads else 0.0


def is_plausible(volts: float) -> bool:
    """Tell whether a spread in volts could be that of EEG."""
    return _PLAUSIBLE_VOLTS[0] <= volts < _PLAUSIBLE_VOLTS[1]


def mark_unusable(inst: Recording, request: Request) -> None:
    """Mark the channels and stretches that fail the check."""
    table, stuck = measure_quality(inst)
    request.quality = table
    for verdict, cause in (
        ("flat", "flat"),
        ("railed", "often stuck or at the amplifier's limit"),
        ("noisy", "far noisier than the other channels"),
    ):
        failed = table.index[table["verdict"] == verdict]
        if names := [name for name in failed if name not in inst.info["bads"]]:
            inst.info["bads"] = inst.info["bads"] + names
            request.problems.append(f"Marked {listed(names)} as bad: {cause}.")
    if stuck:
        _mark_stuck(inst, stuck, request)
    good = table[table["verdict"] == "good"]
    if len(good) and (good["hum"] > LOUD_HUM_RATIO * good["amplitude"]).mean() >= 0.5:
        request.problems.append(
            f"Mains hum of about {good['hum'].median():.0f} \u00b5V is far above the "
            "EEG. Check the ground and reference electrodes."
        )


def measure_quality(inst: Recording) -> Quality:
    """Measure loaded data. Trials are treated as stretches of one recording."""
    sfreq = inst.info["sfreq"]
    if isinstance(inst, BaseRaw):
        n_times, spans = int(inst.n_times), continuous_spans(inst, omit_bad=False)
    else:
        n_times = len(inst) * len(inst.times)
        spans = [(k, k + len(inst.times)) for k in range(0, n_times, len(inst.times))]
    recorded, windows = to_mask(spans, n_times), sample_windows(spans, sfreq)
    rows, stuck = {}, {}
    for k in mne.pick_types(inst.info, eeg=True, exclude=()).tolist():
        name, row = inst.ch_names[k], inst.get_data([k]).ravel()
        stuck[name] = stuck_spans(row, spans, sfreq)
        still = to_mask(stuck[name], n_times)
        rows[name] = {
            "verdict": "good" if np.any(recorded & ~still) and np.ptp(row) else "flat",
            **measure_levels(row[windows[~still[windows].any(axis=1)]], sfreq),
            "railed": still.mean(),
            "lost": 1 - recorded.mean(),
        }
    columns = ["verdict", "amplitude", "hum", "railed", "lost"]
    table = pd.DataFrame([*rows.values()], pd.Index([*rows], name="channel"), columns)
    table.loc[table["verdict"] == "flat", "railed"] = 0.0
    alive = table.index[table["verdict"] == "good"]
    railed = _often_stuck({name: stuck[name] for name in alive}, n_times, sfreq)
    table.loc[railed, "verdict"] = "railed"
    good = table["verdict"] == "good"
    if good.sum() >= 3:
        noisy = good & (table["amplitude"] > noisy_limit(table["amplitude"][good]))
        table.loc[noisy, "verdict"] = "noisy"
    marked = table.index.isin(inst.info["bads"]) & (table["verdict"] == "good")
    table.loc[marked, "verdict"] = "marked bad"
    usable = table.index[table["verdict"] == "good"]
    return Quality(table, {name: stuck[name] for name in usable if stuck[name]})


def sample_windows(spans: list[Span], sfreq: float) -> Array:
    """Return the samples of some windows of a second, spread over the spans."""
    longest = max((stop - start for start, stop in spans), default=1)
    length = max(1, min(round(sfreq), longest))
    starts = [np.arange(start, stop - length + 1, length) for start, stop in spans]
    every = np.concatenate([np.empty(0, int), *starts])
    return every[:: 1 + len(every) // _N_LEVEL_WINDOWS, np.newaxis] + np.arange(length)


def measure_levels(windows: Array, sfreq: float) -> dict[str, float]:
    """Return the RMS in microvolts of the EEG and of the hum, from windows x times."""
    windows = windows[np.isfinite(windows).all(axis=1)]
    if len(windows) == 0 or windows.shape[1] < 8:
        return {"amplitude": 0.0, "hum": 0.0}
    freqs, density = periodogram(1e6 * windows, sfreq, "hann")
    power = density * freqs[1]
    inside = (freqs >= _BAND[0]) & (freqs <= _BAND[1])
    hum = 0.0
    for mains in _MAINS:
        distance = np.abs(freqs - mains)
        peak, sides = distance < 1.5, (distance > 2.5) & (distance < 6.5)
        if peak.any() and sides.any():
            excess = power[:, peak].sum(1) - peak.sum() * power[:, sides].mean(1)
            hum = max(hum, np.median(excess))
    amplitude = np.median(power[:, inside].sum(axis=1))
    return {"amplitude": float(np.sqrt(amplitude)), "hum": float(np.sqrt(hum))}


def noisy_limit(amplitudes: pd.Series) -> float:
    """Return the amplitude in microvolts above which one of these channels is noisy."""
    return float(max(_NOISY_RATIO * amplitudes.median(), 1e6 * _NOISY_VOLTS))


def stuck_spans(row: Array, spans: list[Span], sfreq: float) -> list[Span]:
    """Return where, inside the spans, a channel repeats one value for too long."""
    same = np.zeros(len(row) + 1, bool)
    for start, stop in spans:
        same[start + 1 : stop] = row[start + 1 : stop] == row[start : stop - 1]
    starts, stops = np.flatnonzero(same[1:] != same[:-1]).reshape(-1, 2).T
    seconds = (stops + 1 - starts) / sfreq
    at_rail = np.isin(row[starts], [row.min(), row.max()]) & (stops - starts > 3)
    long = seconds >= np.where(at_rail, _RAIL_SECONDS, _STILL_SECONDS)
    return list(zip(starts[long].tolist(), (stops[long] + 1).tolist(), strict=True))


def _warn_if_implausible(volts: float, request: Request) -> None:
    if volts and not is_plausible(volts):
        request.problems.append(
            f"The amplitudes are about {volts:.2g} V, and those of EEG are near 1e-05 "
            "V. Check the unit option."
        )


def _mark_stuck(
    inst: Recording, stuck: dict[str, list[Span]], request: Request
) -> None:
    every = [span for spans in stuck.values() for span in spans]
    if isinstance(inst, BaseRaw):
        mask = to_mask(every, inst.n_times)
        mask &= to_mask(continuous_spans(inst, omit_bad=True), inst.n_times)
        if not mask.any():
            return
        annotate(inst, true_spans(mask), RAILED)
        done = f"for {mask.sum() / inst.info['sfreq']:.1f} s, which are marked {RAILED}"
    else:
        length = len(inst.times)
        trials = sorted({start // length for start, _ in every})
        inst.drop(trials, RAILED, verbose=False)
        done = f"in {len(trials)} trial(s), which were dropped"
    request.problems.append(
        f"{listed(stuck)}: stuck or at the amplifier's limit {done}."
    )


def _often_stuck(stuck: dict[str, list[Span]], n_times: int, sfreq: float) -> list[str]:
    """Name the channels that are stuck in many stretches where most others are not."""
    length = round(_TRIAL_SECONDS * sfreq)
    n_stretches = n_times // length + 1
    spoilt = np.zeros((len(stuck), n_stretches), bool)
    for row, spans in zip(spoilt, stuck.values(), strict=True):
        for start, stop in spans:
            row[start // length : stop // length + 1] = True
    in_minority = spoilt & (2 * spoilt.sum(axis=0) <= len(stuck))
    often = in_minority.sum(axis=1) > max(2, _MOST_SPOILT * n_stretches)
    return [name for name, fails in zip(stuck, often, strict=True) if fails]
