"""The mu peak, as a user gets it."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from .._inputs.docs import fill_doc
from .._inputs.picks import Picks
from ..dsp.mu_peak import MU, Spectra
from ..io import _mu_peak
from ..io._request import Recording
from ._figure import LEGEND, colour, finish, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 6


class MuPeak:
    """How far the mu rhythm stands out. Made by :func:`measure_mu_peak`.

    Attributes
    ----------
    height : float
        The peak's height above the background in dB, averaged over the channels.
    frequency : float
        Its frequency in hertz, in the channel where it is highest.
    heights, frequencies : pandas.Series
        The same for each channel, by name.
    advice : str
        What that means, in a few words.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=8)
    >>> list(mi.measure_mu_peak(raw).heights.index)
    ['C3', 'C4']
    """

    def __init__(self, names: list[str], spectra: Spectra, seconds: float) -> None:
        # Plain data, so that a pickle depends on no private class.
        self._spectra = spectra._asdict()
        self.heights = pd.Series(spectra.heights, names, name="height")
        self.frequencies = pd.Series(spectra.frequencies, names, name="frequency")
        self.height = float(spectra.heights.mean())
        self.frequency = float(spectra.frequencies[spectra.heights.argmax()])
        self.advice = f"There is {_mu_peak.advice(self.height, seconds)}."

    def __repr__(self) -> str:
        return f"<MuPeak | {self.height:.1f} dB at {self.frequency:.1f} Hz>"

    @fill_doc
    def plot(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw each channel's spectrum over its background, with the peak marked.

        Parameters
        ----------
        %(axes)s

        Returns
        -------
        %(figure)s
        """
        freqs, decibels, backgrounds, heights, peaks = Spectra(**self._spectra)
        figure, (ax,) = panels(axes, 1, (7.6, 3.6))
        ax.axvspan(*MU, color="0.93", label="mu band")
        # Of many channels, only those with the highest peaks fit.
        for k in np.sort(np.argsort(-heights)[:_MOST_DRAWN]).tolist():
            name, own = self.heights.index[k], colour(len(ax.collections))
            label = f"{plain(name)}: {heights[k]:.1f} dB at {peaks[k]:.1f} Hz"
            # From volts to microvolts.
            ax.plot(freqs, decibels[k] + 120, color=own, label=label)
            ax.plot(freqs, backgrounds[k] + 120, "--", color=own, linewidth=0.8)
            base = np.interp(peaks[k], freqs, backgrounds[k]) + 120
            ax.vlines(peaks[k], base, base + heights[k], own, ":")
        ax.plot([], [], "k--", linewidth=0.8, label="background")
        ax.set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
        ax.set_xlim(freqs[0], freqs[-1])
        ax.legend(**LEGEND)
        return finish(figure, show)


def measure_mu_peak(inst: Recording, *, picks: Picks = None) -> MuPeak:
    """Tell from a minute of rest whether there is a mu rhythm to work with.

    Imagery is decoded from the weakening of that rhythm, so people with a higher peak
    tend to score better. It is only a hint, and never a reason to send someone away.
    See :ref:`mu-peak`.

    Parameters
    ----------
    inst : Raw | Epochs
        Rest with open eyes, in volts and not filtered around the band. Trials will do.
    picks : str | list | None
        The channels. By default C3 and C4, or the electrodes beside them. The mean of
        the electrodes around each is subtracted, where the cap has three or more.

    Returns
    -------
    MuPeak
        The peak's ``height`` in dB and its ``frequency`` in hertz, with a ``plot``.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> peak = mi.measure_mu_peak(mi.simulate_recording(random_state=0, n_trials=8))
    >>> peak.height > 5, 9 < peak.frequency < 13
    (True, True)
    """
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs):
        raise TypeError(f"Give a Raw or Epochs, not {type(inst).__name__}.")
    return MuPeak(*_mu_peak.measure(inst, picks))
