"""The state of the electrodes, their traces, and what to do about them."""

from typing import Any

import numpy as np
from scipy.signal import butter, sosfilt, sosfilt_zi

from ..dsp._common import Array
from ..io._quality import judge_contact
from ..io._request import UNITS, listed
from ._headset import Headset
from ._history import History

_SECONDS, _LEAST_SECONDS = 4.0, 2.0
_TRACE_BAND, _TRACE_RATE = (1.0, 30.0), 80
UNUSABLE = "flat", "railed", "loose"
_ADVICE = {
    "flat": "no signal. Check that the lead is plugged in.",
    "railed": "at the amplifier's limit. Press it down, and check the reference.",
    "loose": "very noisy, as when loose. Part the hair, add gel, and sit still.",
    "hum": "mains hum. Check the ground electrode, and move away from power cables.",
}


class SignalCheck:
    """A judgement of the latest seconds of each electrode, renewed once a second."""

    def __init__(self, headset: Headset) -> None:
        self._headset, sfreq = headset, headset.sfreq
        self._history = History(len(headset.electrodes), round(_SECONDS * sfreq))
        self._judged_at, self._lost = 0, 0.0
        self.states: list[str] = []
        self._filter = butter(2, _TRACE_BAND, "bandpass", fs=sfreq, output="sos")
        self._filter_state: Array | None = None
        self._stride = max(1, int(sfreq // _TRACE_RATE))
        self._traced = 0

    def push(self, data: Array) -> None:
        """Take the next samples of the headset's channels."""
        history, sfreq = self._history, self._headset.sfreq
        history.add(data[self._headset.electrodes])
        if history.stop >= max(_LEAST_SECONDS * sfreq, self._judged_at + sfreq):
            x, self._judged_at = history.since(0), history.stop
            is_lost = ~np.isfinite(x).any(axis=0)
            # Closing the gaps lets a link that loses many samples still be judged.
            verdicts = judge_contact(np.nan_to_num(x[:, ~is_lost], posinf=0), sfreq)
            self.states = ["loose" if v == "noisy" else v for v in verdicts]
            self._lost = float(is_lost.mean())

    def named(self, *states: str) -> list[str]:
        """Name the electrodes that are in one of some states."""
        pairs = zip(self._headset.names, self.states, strict=False)
        return [name for name, state in pairs if state in states]

    def advice(self) -> list[str]:
        """Say what is wrong, and how to mend it."""
        lines = [
            f"{listed(names, 6)}: {text}"
            for state, text in _ADVICE.items()
            if (names := self.named(state))
        ]
        if self._lost:
            lines.append(
                f"Samples are being lost ({self._lost:.1%}). Bring the receiver "
                "closer, and charge the battery."
            )
        return lines

    def traces(self) -> dict[str, Any] | None:
        """Return the samples since the last call, filtered, thinned and in µV."""
        x = self._history.since(self._traced)
        first, self._traced = self._history.stop - x.shape[1], self._history.stop
        if not (x := np.nan_to_num(x[:, np.isfinite(x).any(axis=0)], posinf=0)).size:
            return None
        if self._filter_state is None:
            self._filter_state = sosfilt_zi(self._filter)[:, np.newaxis] * x[:, :1]
        x, self._filter_state = sosfilt(self._filter, x, zi=self._filter_state)
        shown = x[:, -first % self._stride :: self._stride] / UNITS["uV"]
        return {
            "rate": self._headset.sfreq / self._stride,
            "samples": np.clip(shown, -999, 999).round().astype(int).tolist(),
        }
