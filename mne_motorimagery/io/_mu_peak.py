"""The mu peak of a recording, and what to make of it."""

from collections.abc import Collection

import mne
import numpy as np

from .._inputs.params import check_number
from .._inputs.picks import Picks, resolve_picks
from .._inputs.signals import Signals
from ..channels._sites import electrode_sites, site_directions
from ..dsp import mu_peak
from ..dsp._common import Array
from ._request import Recording

_CLEAR_DECIBELS, _FAINT_DECIBELS = 5.0, 2.0
# In radians: how far an electrode may be from C3 or C4, and a neighbour from it.
_STAND_IN_REACH, _NEIGHBOUR_REACH = 0.55, 0.95
_MOST_WINDOWS, _LEAST_SECONDS = 300, 10
# In fewer seconds, noise alone often rises by 2 dB.
_SURE_SECONDS = 30
# Only a filter puts an end of the spectrum this far below beta.
_LOW_END_DECIBELS, _HIGH_END_DECIBELS = 10, 20
# The lowest rate, and the least pass band, that hold some background on either side.
_LOWEST_RATE, _LEAST_BAND = 75, (2.5, 34.0)


def measure(
    inst: Recording, picks: Picks = None, without: Collection[str] = ()
) -> tuple[list[str], mu_peak.Spectra, float]:
    """Return the channels that were measured, their spectra, and the seconds used."""
    info = inst.info
    sfreq = check_number("The sampling rate", info["sfreq"], _LOWEST_RATE)
    if info["highpass"] > _LEAST_BAND[0] or info["lowpass"] < _LEAST_BAND[1]:
        raise ValueError(
            f"The data were filtered to {info['highpass']:g}-{info['lowpass']:g} Hz, "
            "which leaves no background for a peak. Give them unfiltered, or keep at "
            "least 2-35 Hz."
        )
    signals, places = Signals(inst), _places(info, without)
    chosen = (
        _hands(places) if picks is None else resolve_picks(picks, info.ch_names, info)
    )
    mixing = np.array([_laplacian(k, places, signals.n_channels) for k in chosen])
    used = np.flatnonzero(mixing.any(axis=0)).tolist()
    signals.check_values(used)
    spans = signals.long_spans(round(sfreq), "a spectrum", "")
    length = min(round(mu_peak.WINDOW_SECONDS * sfreq), max(b - a for a, b in spans))
    starts = [k for a, b in spans for k in range(a, b - length + 1, length // 2)]
    if (
        seconds := signals.n_trials * sum(b - a for a, b in spans) / sfreq
    ) < _LEAST_SECONDS:
        raise ValueError(f"There are {seconds:.1f} s of EEG. Record a minute of rest.")
    windows = [
        mixing[:, used] @ signals.read(used, span=(start, start + length))
        for start in starts[:: 1 + len(starts) // _MOST_WINDOWS]
    ]
    names = [info.ch_names[k] for k in chosen]
    spectra = mu_peak.find_peaks(np.concatenate(windows), sfreq)
    # Arrays and tables do not say that they were filtered, but their spectra do.
    freqs, decibels = spectra.freqs, np.median(spectra.decibels, axis=0)
    middle = np.median(decibels[(freqs > 15) & (freqs < 30)])
    if (
        decibels[0] < middle - _LOW_END_DECIBELS
        or decibels[-1] < middle - _HIGH_END_DECIBELS
    ):
        raise ValueError(
            "The spectrum falls off at 3 or 35 Hz as after a filter, which leaves no "
            "background for a peak. Give the data unfiltered."
        )
    return names, spectra, seconds


def advice(height: float, seconds: float) -> str:
    """Say what a peak of some decibels, in a recording of some length, means."""
    figure = f"{max(height, 0):.1f} dB"
    if seconds < _SURE_SECONDS:
        figure += f", but {seconds:.0f} s are too short to be sure"
    if height >= _CLEAR_DECIBELS:
        return f"a clear mu rhythm ({figure}), which usually decodes well"
    if height >= _FAINT_DECIBELS:
        return f"a modest mu rhythm ({figure}), which is often enough"
    return f"hardly any mu rhythm ({figure}), which is common, and may still decode"


def _places(info: mne.Info, without: Collection[str]) -> dict[int, Array]:
    """Return the direction of each good EEG channel whose site is known."""
    sites, directions = electrode_sites(info), site_directions()
    good = mne.pick_types(
        info, eeg=True, csd=True, exclude=[*info["bads"], *without]
    ).tolist()
    return {k: directions[site] for k in good if (site := sites[k] or "") in directions}


def _hands(places: dict[int, Array]) -> list[int]:
    """Return C3 and C4, or the electrodes beside them."""
    found = []
    for target in (site_directions()["C3"], site_directions()["C4"]):
        cosines = {k: place @ target for k, place in places.items()}
        if max(cosines.values(), default=0) > np.cos(_STAND_IN_REACH):
            found.append(max(cosines, key=lambda k: cosines[k]))
    if not found:
        raise ValueError(
            "There is no good electrode at or beside C3 or C4. Name the channels by "
            "their sites, or choose some with picks."
        )
    return found


def _laplacian(channel: int, places: dict[int, Array], n_channels: int) -> Array:
    """Return a channel minus the electrodes around it, if there are three or more."""
    row = np.zeros(n_channels)
    if channel in places:
        near = [
            k
            for k, own in places.items()
            if own @ places[channel] > np.cos(_NEIGHBOUR_REACH)
        ]
        if len(near) > 3:
            row[near] = -1 / (len(near) - 1)
    row[channel] = 1
    return row
