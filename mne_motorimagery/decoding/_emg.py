"""Trials labelled from the EMG."""

import mne
import numpy as np
import pandas as pd

from .._inputs.params import check_number, to_samples, warn
from .._inputs.picks import Picks, resolve_picks
from .._inputs.signals import Signals
from .._inputs.spans import to_mask, true_spans
from ..dsp import emg
from ..dsp._common import Array, Span

_REFERENCE = "reference"
# Seconds that a reference trial keeps from any burst.
_CLEARANCE = 1.0


def make_emg_epochs(
    raw: mne.io.BaseRaw,
    *,
    picks: Picks = "emg",
    tmin: float = -1.0,
    tmax: float = 0.0,
    threshold: float = 3.0,
    min_duration: float = 0.2,
    min_gap: float = 0.5,
    line_freq: float | None = None,
) -> mne.BaseEpochs:
    """Cut trials at the onsets of muscle activity, and reference trials far from any.

    By default a trial ends at the onset, so a classifier cannot see the movement. An
    onset with any muscle already active in the trial before it is left out. Reference
    trials are spread evenly over the quiet time, as many as the busiest muscle has if
    there is room. See :ref:`emg-labels`.

    Parameters
    ----------
    raw : Raw
        The recording, sampled at 100 Hz or more. The muscles must rest for at least a
        quarter of it.
    picks : str | list
        The EMG channels.
    tmin, tmax : float
        The start and the end of a trial, in seconds from the onset.
    threshold : float
        A muscle is active above this multiple of its resting level.
    min_duration : float
        Bursts shorter than this many seconds are ignored.
    min_gap : float
        Bursts closer than this many seconds are one.
    line_freq : float | None
        The mains frequency in hertz. By default ``info["line_freq"]``, or else both 50
        and 60 Hz are removed.

    Returns
    -------
    Epochs
        All channels, loaded. The event ``reference`` has code 0, and
        ``active/<channel>`` the codes from 1, so ``epochs["active"]`` selects every
        muscle. The metadata give ``muscle``, ``onset`` (in seconds from the first
        sample) and the burst's ``duration``.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=6, executed=True)
    >>> epochs = mi.make_emg_epochs(raw)
    >>> epochs.event_id
    {'reference': 0, 'active/EMG_left': 1, 'active/EMG_right': 2}
    >>> len(epochs["active"])
    6
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"make_emg_epochs takes a Raw, not {type(raw).__name__}.")
    sfreq = check_number("The sampling rate", raw.info["sfreq"], 100)
    check_number("tmax", tmax, check_number("tmin", tmin, -np.inf), open=True)
    check_number("threshold", threshold, 1, open=True)
    shortest = to_samples("min_duration", min_duration, sfreq)
    gap = round(check_number("min_gap", min_gap) * sfreq)
    line_freq = raw.info["line_freq"] if line_freq is None else line_freq
    mains = (
        [50.0, 60.0]
        if line_freq is None
        else [check_number("line_freq", line_freq, 10)]
    )
    signals = Signals(raw)
    channels = resolve_picks(picks, signals.names, raw.info)
    signals.check_values(channels)

    spans = signals.long_spans(round(sfreq), "an EMG envelope", "")
    bursts = {}
    for k in channels:
        x = signals.read([k])[0, 0]
        pieces = [emg.rectify(x[start:stop], sfreq, mains) for start, stop in spans]
        found = emg.find_bursts(pieces, sfreq, threshold, shortest, gap)
        bursts[signals.names[k]] = [
            (origin + start, origin + stop)
            for (origin, _), own in zip(spans, found, strict=True)
            for start, stop in own
        ]
    window = round(tmin * sfreq), round(tmax * sfreq) + 1
    rows = _active_trials(bursts, window, signals)
    if not rows:
        raise ValueError(
            f"Found no muscle onset after a quiet stretch in {list(bursts)} at "
            f"threshold={threshold:g}. Check the channels, or lower the threshold."
        )
    counts = pd.Series([muscle for _, _, muscle in rows]).value_counts()
    references = _reference_samples(bursts, window, signals, counts.max())
    if not references:
        warn("No quiet stretch is long enough for a reference trial. Shorten trials.")
    rows = sorted(rows + [(sample, 0, _REFERENCE) for sample in references])

    codes = {name: code for code, name in enumerate([_REFERENCE, *bursts])}
    events = np.array([(at + raw.first_samp, 0, codes[name]) for at, _, name in rows])
    event_id = {
        f"active/{name}" if code else name: code
        for name, code in codes.items()
        if code in events[:, 2]
    }
    metadata = pd.DataFrame(
        [(name, at / sfreq, length / sfreq) for at, length, name in rows],
        columns=["muscle", "onset", "duration"],
    )
    return mne.Epochs(
        raw,
        events,
        event_id,
        tmin,
        tmax,
        baseline=None,
        metadata=metadata,
        preload=True,
        verbose=False,
    )


def _active_trials(
    bursts: dict[str, list[Span]], window: Span, signals: Signals
) -> list[tuple[int, int, str]]:
    """Return (onset, length, muscle) of the onsets that have a quiet trial before."""
    rows, busy_until = [], 0
    every = sorted((*span, muscle) for muscle in bursts for span in bursts[muscle])
    for start, stop, muscle in every:
        first, last = start + min(window[0], -1), start + window[1]
        inside = any(a <= first and last <= b for a, b in signals.good_spans)
        if inside and first >= busy_until:
            rows.append((start, stop - start, muscle))
        busy_until = max(busy_until, stop)
    return rows


def _reference_samples(
    bursts: dict[str, list[Span]], window: Span, signals: Signals, count: int
) -> list[int]:
    """Return the event samples of up to ``count`` quiet trials that do not overlap."""
    length, clear = window[1] - window[0], round(_CLEARANCE * (signals.sfreq or 0))
    near = (
        (
            max(0, start + min(window[0], 0) - clear),
            max(stop, start + window[1]) + clear,
        )
        for spans in bursts.values()
        for start, stop in spans
    )
    quiet: Array = ~to_mask(near, signals.n_times)
    candidates = [
        origin + at - window[0]
        for origin, end in signals.good_spans
        for start, stop in true_spans(quiet[origin:end])
        for at in range(start, stop - length + 1, length)
    ]
    count = min(count, len(candidates))
    return [
        candidates[(2 * k + 1) * len(candidates) // (2 * count)] for k in range(count)
    ]
