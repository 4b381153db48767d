"""How trials are prepared: their window, their filter and their reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import mne
import numpy as np
from mne.io import BaseRaw

from ..dsp._common import Array, Band, Span
from ..dsp.gaps import has_too_much_filled
from .params import check_number, warn
from .picks import electrode_names, find_channels
from .signals import Signals
from .spans import continuous_spans, filled_mask

# A reference is one of these, or the names of the electrodes whose mean it is.
AS_RECORDED, AVERAGE, UNKNOWN = "as recorded", "average", "unknown"
Reference = str | tuple[str, ...]
# Filters that differ only outside this band, in hertz, count as the same.
EEG_BAND = 2.0, 45.0
# Edges of a filter count as the same down to this ratio.
_SAME_EDGE = 0.9
# The power of some channels' mean, as a share of a channel's: none but for rounding,
# and what interpolating or dropping a few channels leaves of an average reference.
_NONE, _NEARLY_NONE = 1e-6, 0.02
# The most samples, from all trials together, by which a reference is told.
_REFERENCE_SAMPLES = 3000


class Cut(NamedTuple):
    """The whole trials, the first sample of each, and which of the cues gave one."""

    trials: list[Array]
    starts: Array
    kept: Array


@dataclass(frozen=True)
class Preparation:
    """The window in seconds from the cue, the pass band in hertz, and the reference.

    The last two are None where they are not known, as for a plain array.
    """

    window: tuple[float, float] = (0.5, 3.5)
    band: Band | None = None
    reference: Reference | None = None

    @classmethod
    def of(cls, signals: Signals) -> Self:
        """Read how a Raw or Epochs were prepared."""
        if signals.is_array:
            return cls()
        window = cls.window
        if signals.epochs:
            window = float(signals.epochs[0].tmin), float(signals.epochs[0].tmax)
        return cls(window, _pass_band(signals.info), _find_reference(signals))

    @classmethod
    def of_stream(cls, info: mne.Info) -> Self:
        """Read what an Info tells of samples that have not come yet."""
        reference = UNKNOWN if _is_referenced(info) else AS_RECORDED
        return cls(band=_pass_band(info), reference=reference)

    def span(self, cue: int, sfreq: float) -> Span:
        """Return a trial's samples. As in MNE, both ends of the window are in it."""
        tmin, tmax = self.window
        return cue + round(tmin * sfreq), cue + round(tmax * sfreq) + 1

    def cut(
        self, raw: BaseRaw, cues: Sequence[int] | Array, signal: Array | None = None
    ) -> Cut:
        """Cut the trials that lie within one good stretch of a recording.

        Those with too many filled samples are left out. The trials are views of
        ``signal``, which is by default the recording's data.
        """
        first, stop = self.span(0, raw.info["sfreq"])
        starts, length = np.asarray(cues, int) + first, stop - first
        good = np.reshape(continuous_spans(raw, omit_bad=True), (-1, 2, 1))
        kept = np.any((starts >= good[:, 0]) & (starts + length <= good[:, 1]), axis=0)
        kept &= ~self.too_much_filled(raw, cues)
        x = raw.get_data() if signal is None else signal
        return Cut([x[:, k : k + length] for k in starts[kept]], starts[kept], kept)

    def too_much_filled(self, raw: BaseRaw, cues: Sequence[int] | Array) -> Array:
        """Tell which trials have more filled samples than a trial may have."""
        filled = filled_mask(raw)
        spans = [np.maximum(self.span(int(cue), raw.info["sfreq"]), 0) for cue in cues]
        return np.array([has_too_much_filled(filled[a:b]) for a, b in spans], bool)

    def apply(self, data: BaseRaw | mne.BaseEpochs, channels: Sequence[str]) -> None:
        """Filter and re-reference in place, like data that had these ``channels``."""
        info = data.info
        low, high = self.band or (0, np.inf)
        l_freq = low if low > info["highpass"] else None
        h_freq = high if high < info["lowpass"] else None
        if l_freq or h_freq:
            data.filter(l_freq, h_freq)
        if self.reference in (None, AS_RECORDED):
            return
        good = [data.ch_names[k] for k in mne.pick_types(info, eeg=True)]
        wanted = self.reference if isinstance(self.reference, tuple) else channels
        electrodes = [good[k] for k in find_channels(wanted, good).values()]
        if self.reference == UNKNOWN:
            if _is_referenced(info):
                return
            warn(
                "The reference of the data in fit cannot be told, as its electrodes "
                "were not among them. The average is used. If it was another, give "
                "data that have it already."
            )
            electrodes = good
        elif self.reference != AVERAGE and len(electrodes) < len(wanted):
            raise ValueError(
                f"The reference in fit was {_describe(self.reference)}, but here only "
                f"{electrodes} of those are good. Fit again with another reference."
            )
        if electrodes:
            data.apply_proj().set_eeg_reference(electrodes)

    def warn_of_other_filter(self, later: Self, within: Band = EEG_BAND) -> None:
        """Warn if later data pass more or less of a band than those in ``fit`` did."""
        if self.band is None or later.band is None:
            return
        edges = np.clip([self.band, later.band], *within)
        if (edges.min(axis=0) < _SAME_EDGE * edges.max(axis=0)).any():
            warn(
                f"These data were {_describe_band(later.band)}, but those in fit were "
                f"{_describe_band(self.band)}. Filter both alike."
            )

    def warn_of_other_reference(self, later: Self, has_same_channels: bool) -> None:
        """Warn if later data have another reference than those in ``fit`` had."""
        both = {self.reference, later.reference}
        if len(both) == 1 or None in both:
            return
        # Among fewer channels, one and the same reference may not be recognised.
        if has_same_channels or UNKNOWN not in both or AS_RECORDED in both:
            warn(
                f"These data have a new reference, {_describe(later.reference)}. In "
                f"fit it was {_describe(self.reference)}. Give both the same."
            )


def check_window(tmin: Any, tmax: Any) -> tuple[float, float]:
    """Require a trial's first and last second from the cue, in that order."""
    start = check_number("tmin", tmin, -np.inf)
    end = check_number("tmax", tmax, -np.inf)
    if not start < end:
        raise ValueError(f"tmin={start:g} is not before tmax={end:g}. Swap them.")
    return start, end


def _pass_band(info: Any) -> Band:
    is_open = info["lowpass"] >= info["sfreq"] / 2
    return float(info["highpass"]), np.inf if is_open else float(info["lowpass"])


def _is_referenced(info: Any) -> bool:
    average = mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    by_projector = any(p["active"] and p["kind"] == average for p in info["projs"])
    return by_projector or bool(info["custom_ref_applied"])


def _find_reference(signals: Signals) -> Reference:
    """Find the electrodes whose mean is zero, since MNE does not note them."""
    is_referenced = _is_referenced(signals.info)
    eeg = mne.pick_types(signals.info, eeg=True).tolist()
    if len(eeg) < 2:
        return UNKNOWN if is_referenced else AS_RECORDED
    sample = signals.sample(eeg)
    sample = sample[..., : _REFERENCE_SAMPLES // len(sample)].swapaxes(0, 1)
    x = np.subtract(sample[..., 1:], sample[..., :-1], order="C").reshape(len(eeg), -1)
    x[~np.isfinite(x)] = 0
    typical = np.median(np.vecdot(x, x))

    def share(rows: Any) -> float:
        return np.sum(x[rows].mean(axis=0) ** 2) / typical if typical else np.inf

    if (of_all := share(...)) < _NONE:
        return AVERAGE
    if not is_referenced:
        return AS_RECORDED
    products = x @ x.T
    weakest = np.abs(np.linalg.eigh(products)[1][:, 0])
    # After ICA the weakest direction is one of several, so every pair is tried too.
    sums = np.add.outer(products.diagonal(), products.diagonal()) + 2 * products
    pair = np.unique(np.unravel_index(sums.argmin(), sums.shape))
    for rows in np.flatnonzero(weakest > weakest.max() / 2), pair:
        if share(rows) < _NONE and len(rows) <= len(eeg) / 2 + 1:
            names = [signals.names[eeg[k]] for k in rows]
            sites = zip(electrode_names(names), names, strict=True)
            return tuple(sorted(site or name for site, name in sites))
    is_dense = len(eeg) >= 8
    return AVERAGE if is_dense and of_all < _NEARLY_NONE else UNKNOWN


def _describe_band(band: Band) -> str:
    if np.isinf(band[1]):
        return f"high-pass filtered at {band[0]:g} Hz" if band[0] else "not filtered"
    return f"filtered to {band[0]:g}-{band[1]:g} Hz"


def _describe(reference: Reference | None) -> str:
    if isinstance(reference, tuple):
        return " and ".join(reference)
    words = {AS_RECORDED: "that of the recording", AVERAGE: "the average"}
    return words.get(str(reference), "one outside their channels")
