"""The channels that a visit records: where they are, and how good their signal is."""

import re
import warnings
from collections import Counter, deque
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import mne
import numpy as np
from scipy.signal import butter, sosfilt, sosfilt_zi

from .._inputs.params import check_number
from .._inputs.picks import electrode_names
from ..channels._cap import leads_of
from ..channels._montage import standardize_montage
from ..channels._sites import electrode_sites, site_directions
from ..decoding._population import LOWEST_RATE
from ..dsp._common import Array
from ..dsp.gaps import has_too_much_filled
from ..io._request import UNITS, VOLTAGES, listed, with_and
from ..io._samples import unique_names
from ..preprocessing._quality import judge_contact

# The signal check judges this many seconds, and begins when it has this many.
_SECONDS, _LEAST_SECONDS = 4.0, 2.0
_LOSS_SECONDS = 10.0
# How near the amplifier's limit counts as at it. Beyond that, its gain was lowered.
_AT_LIMIT = 0.005
_TRACE_BAND, _TRACE_RATE = (1.0, 30.0), 80
UNUSABLE = "flat", "railed", "loose"
_SYMPTOMS = {
    "flat": "no signal",
    "railed": "at the amplifier's limit",
    "loose": "very noisy, as when loose",
    "hum": "mains hum",
}
REMEDIES = {
    "flat": "Check that the lead is plugged in.",
    "railed": "Press on the electrode, and check the reference.",
    "loose": "Part the hair, add gel, and sit still.",
    "hum": "Check the ground electrode, and move away from power cables.",
}
LINK_REMEDY = "Bring the receiver closer, and charge the battery."
# A smaller share of lost samples is ordinary for a radio, and needs no advice.
_ORDINARY_LOSS = 0.02


class History:
    """The latest chunk, and ``length`` samples before it. ``stop`` counts them all."""

    def __init__(self, n_channels: int, length: int) -> None:
        self.length, self._start, self.stop = length, 0, 0
        self._chunks = deque([np.empty((n_channels, 0))])

    def add(self, data: Array) -> None:
        """Append channels x samples."""
        while len(self._chunks) > 1:
            if self.stop - self._start - self._chunks[0].shape[1] < self.length:
                break
            self._start += self._chunks.popleft().shape[1]
        self._chunks.append(data)
        self.stop += data.shape[1]

    def since(self, start: int, stop: int | None = None) -> Array:
        """Return what is still held of the samples from one up to another."""
        parts, reached = [], self.stop
        for chunk in reversed(self._chunks):
            parts.append(chunk)
            if (reached := reached - chunk.shape[1]) <= start:
                break
        end = None if stop is None else max(stop - reached, 0)
        return np.hstack(parts[::-1])[:, max(start - reached, 0) : end]


class Headset:
    """A source's channels of voltage, under names that alone say where they are.

    ``rows`` are their positions in a chunk, and ``electrodes`` those of the EEG among
    them. ``info`` describes them as a reader of the recording will find them.
    ``limit`` is the most volts that the amplifier can give, if that is known.
    """

    def __init__(
        self,
        source: mne.Info,
        renamed: Mapping[str, str | None],
        limit: float | None = None,
    ) -> None:
        self._renamed, self._limit = dict(renamed), limit
        self.sfreq = check_number("The sampling rate", source["sfreq"], LOWEST_RATE)
        kinds, sites = source.get_channel_types(), electrode_sites(source)
        self.rows = [k for k, kind in enumerate(kinds) if kind in VOLTAGES]
        self._kinds = [kinds[k] for k in self.rows]
        self.electrodes = [k for k, kind in enumerate(self._kinds) if kind == "eeg"]
        if not self.electrodes:
            raise ValueError(
                f"None of the channels {source.ch_names} is EEG. Name their sites with "
                "the channels option."
            )
        self.source_names = [source.ch_names[k] for k in self.rows]
        self._is_bad = [name in source["bads"] for name in self.source_names]
        counts = Counter(sites)
        # The files keep no positions, so a numbered electrode takes its site's name.
        names = [
            sites[k] if sites[k] and counts[sites[k]] == 1 else name
            for k, name in zip(self.rows, self.source_names, strict=True)
        ]
        self._describe(unique_names([_storable(name or "") for name in names]))

    @property
    def names(self) -> list[str]:
        """The names of the EEG electrodes."""
        return [self.info.ch_names[k] for k in self.electrodes]

    @property
    def channels_option(self) -> dict[str, str | None] | None:
        """The ``channels`` argument that turns the amplifier's names into these."""
        original = {new: old for old, new in self._renamed.items()}
        pairs = zip(self.source_names, self.info.ch_names, strict=True)
        option = self._renamed | {original.get(a, a): b for a, b in pairs if a != b}
        return option or None

    def rename(self, names: Sequence[str]) -> dict[int, str]:
        """Name the EEG electrodes anew, or else say what is wrong with some of them."""
        sites = [electrode_names([name])[0] for name in names]
        every = [*self.info.ch_names]
        for k, site, name in zip(self.electrodes, sites, names, strict=True):
            every[k] = site or _storable(name)
        errors = {}
        for row, site in enumerate(sites):
            rows = [str(k + 1) for k, other in enumerate(sites) if other == site]
            if site and len(rows) > 1:
                both = with_and(rows)
                errors[row] = f"Rows {both} have the same site, {site}. Rename one."
            elif site and every.count(site) > 1:
                errors[row] = f"Row {row + 1}: {site} is a channel that is not EEG."
        if not errors:
            # Several unused inputs may be given one name.
            self._describe(unique_names(every))
        return errors

    def judge(self, x: Array) -> list[str]:
        """Tell the state of each electrode from a few seconds of them all."""
        x = np.nan_to_num(x, posinf=0, neginf=0)
        states = ["loose" if v == "noisy" else v for v in judge_contact(x, self.sfreq)]
        if self._limit and x.size:
            # An offset can pass for the limit, and a touch of it for a good signal.
            peaks = np.abs(x).max(axis=1) / self._limit
            for k, (state, peak) in enumerate(zip(states, peaks, strict=True)):
                if abs(peak - 1) < _AT_LIMIT:
                    states[k] = "railed"
                elif state == "railed" and peak < 1:
                    states[k] = "flat"
        return states

    def with_bads(self, bads: Collection[str]) -> mne.Info:
        """Return a copy of ``info`` in which some more channels are bad."""
        info = self.info.copy()
        info["bads"] = [n for n in info.ch_names if n in bads or n in info["bads"]]
        return info

    def _find_places(self) -> list[list[float] | None]:
        """Return each electrode seen from above, nose up, with the ears at 1."""
        leads, places = leads_of(self.info), []
        for lead in (leads[k] for k in self.electrodes):
            x, y, z = sum((site_directions()[site] for site in lead), np.zeros(3))
            level = np.hypot(x, y)
            scale = np.arctan2(level, z) / (np.pi / 2) / max(level, 1e-9)
            places.append([round(x * scale, 3), round(y * scale, 3)] if lead else None)
        return places

    def _describe(self, names: list[str]) -> None:
        # The page shows which electrodes have no known site.
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            info = standardize_montage(mne.create_info(names, self.sfreq, self._kinds))
        info["bads"] = np.compress(self._is_bad, info.ch_names).tolist()
        self.info = info
        self.places = self._find_places()


class SignalCheck:
    """A judgement of the latest seconds of each electrode, renewed once a second."""

    def __init__(self, headset: Headset) -> None:
        self._headset, sfreq = headset, headset.sfreq
        self._history = History(len(headset.electrodes), round(_SECONDS * sfreq))
        self._filled = History(1, round(_LOSS_SECONDS * sfreq))
        self._judged_at, self._is_link_poor = 0, False
        # The share of the latest samples that were lost, whether filled in or not.
        self.loss = 0.0
        self.states: list[str] = []
        self._filter = butter(2, _TRACE_BAND, "bandpass", fs=sfreq, output="sos")
        self._filter_state: Array | None = None
        self._stride = max(1, int(sfreq // _TRACE_RATE))
        self._traced = 0

    def push(self, data: Array, filled: Array) -> None:
        """Take the next samples of the headset's channels, and which were filled in."""
        history, sfreq = self._history, self._headset.sfreq
        history.add(data[self._headset.electrodes])
        self._filled.add((filled | ~np.isfinite(data).any(axis=0))[np.newaxis])
        if history.stop >= max(_LEAST_SECONDS * sfreq, self._judged_at + sfreq):
            x, self._judged_at = history.since(0), history.stop
            is_lost, missing = ~np.isfinite(x).any(axis=0), self._filled.since(0)[0]
            # Lost samples are left out, so that a poor link can still be judged.
            self.states = self._headset.judge(x[:, ~is_lost])
            self.loss = float(missing.mean())
            self._is_link_poor = bool(is_lost.any()) or has_too_much_filled(missing)

    def named(self, *states: str) -> list[str]:
        """Name the electrodes that are in one of some states."""
        pairs = zip(self._headset.names, self.states, strict=False)
        return [name for name, state in pairs if state in states]

    def advice(self) -> list[str]:
        """Say what is wrong, and how to mend it."""
        lines = [
            f"{listed(names, 6)}: {symptom}. {REMEDIES[state]}"
            for state, symptom in _SYMPTOMS.items()
            if (names := self.named(state))
        ]
        if self._is_link_poor or self.loss > _ORDINARY_LOSS:
            cost = ", so trials would not count" * self._is_link_poor
            lines.append(
                f"Samples are being lost ({self.loss:.1%}){cost}. {LINK_REMEDY}"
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


def _storable(name: str) -> str:
    """Replace what would break a line or a cell of the recording's files."""
    printable = "".join(c if c.isprintable() else " " for c in name)
    return re.sub(r'["\\%#;]', "_", printable).strip() or "unnamed"
