"""Preparing a recording for cutting into trials."""

import mne
import numpy as np
from mne.io import BaseRaw

from .._inputs.classes import Classes
from .._inputs.conditions import event_names
from .._inputs.outputs import part_of
from .._inputs.spans import annotated_spans, continuous_spans, to_mask, true_spans
from .._inputs.timeline import Cue
from ..dsp._common import BLOCK_SIZE, Array, Span, slices
from ..io._amplitudes import RAILED
from ..io._request import listed
from ..io._runs import Log
from ..io._samples import mark_joins
from ..preprocessing._eog import EOGGramSchmidt

FEWEST_FOR_AVERAGE = 8
_EXAMPLE_SECONDS = 10
EOG_METHODS = {
    "auto": "auto",
    "adaptive": "adaptive",
    "published": "sequential",
    "none": None,
}


def join_trials(
    epochs: mne.BaseEpochs, classes: Classes, sfreq: float
) -> tuple[BaseRaw, list[Cue]]:
    """Lay the trials of these classes end to end, so that one path serves all data."""
    if epochs.info["sfreq"] != sfreq:
        epochs = epochs.copy().resample(sfreq, npad="auto")
    length, zero = len(epochs.times), round(-epochs.tmin * sfreq)
    raw = mne.io.RawArray(np.hstack(epochs.get_data(copy=False)), epochs.info)
    mark_joins(raw, list(range(0, raw.n_times, length)))
    label_of, states = classes.label_of_event, classes.rest_first()
    return raw, [
        Cue.of(k * length + zero, (k + 1) * length, label_of[event], states)
        for k, event in enumerate(event_names(epochs))
        if event in label_of
    ]


def shared_channels(runs: dict[str, BaseRaw], log: Log) -> list[str]:
    """Return the EEG channels that are good in every recording."""
    seen: dict[str, None] = {}
    usable = []
    for raw in runs.values():
        picks = mne.pick_types(raw.info, eeg=True, exclude=())
        every = [raw.ch_names[k] for k in picks]
        seen |= dict.fromkeys(every)
        usable.append({*every} - {*raw.info["bads"]})
    shared = [name for name in seen if all(name in good for good in usable)]
    if not shared:
        raise ValueError("No good EEG channel is in every file. Analyse each alone.")
    log.steps.append(f"Used the channels {', '.join(shared)}.")
    if dropped := [name for name in seen if name not in shared]:
        log.steps.append(f"Left out {', '.join(dropped)}: bad or not in every file.")
    return shared


def clean(
    name: str,
    raw: BaseRaw,
    channels: list[str],
    sfreq: float,
    method: str,
    log: Log,
    with_example: bool,
) -> tuple[BaseRaw, tuple[BaseRaw, BaseRaw] | None]:
    """Return the cleaned signal, and if asked its start before and after that."""
    eog = [raw.ch_names[k] for k in mne.pick_types(raw.info, eog=True)]
    if waiting := [proj["desc"] for proj in raw.info["projs"] if not proj["active"]]:
        raw = raw.copy().apply_proj()
        log.steps.append(f"{name}: applied the projector(s) {listed(waiting)}.")
    out = part_of(raw, [*map(raw.ch_names.index, channels + eog)])
    out[:, :] = band_passed(out.get_data(), unbroken(out), out.info["sfreq"], 1, None)
    if out.info["sfreq"] != sfreq:
        log.steps.append(f"{name}: resampled to {sfreq:g} Hz.")
        out.resample(sfreq)
    if not eog or not (kind := EOG_METHODS[method]):
        why = "as asked" if eog else "as there is no EOG channel"
        log.steps.append(f"{name}: did not remove eye artifacts, {why}.")
        return out, None
    remover = EOGGramSchmidt(method=kind)
    cleaned, blink = remover._fit_and_report(out)
    used = " and ".join(" minus ".join(names) for names in remover.references_)
    kind = "adaptive" if method == "auto" else method
    how = f"({kind} Gram-Schmidt) with {used}"
    if hasattr(remover, "blink_filter_"):
        kind = "blink filter"
        how = "with a blink filter learnt from the EEG, which did better than the EOG"
    left = blink or "there are too few blinks at the forehead to tell how well"
    log.steps.append(f"{name}: removed eye artifacts {how}; {left}.")
    log.eye_methods += (kind,)
    if blink:
        log.blinks_left += (blink.share,)
    if not with_example:
        return cleaned, None
    every, stop = range(len(out.ch_names)), round(_EXAMPLE_SECONDS * sfreq) + 1
    before, after = (part_of(signal, every, stop).crop() for signal in (out, cleaned))
    return cleaned, (before, after)


def band_passed(
    x: Array, spans: list[Span], sfreq: float, low: float, high: float | None
) -> Array:
    """Filter each span by itself and in place, as MNE would; the rest becomes 0."""
    x[:, ~to_mask(spans, x.shape[1])] = 0
    for start, stop in spans:
        # MNE copies what it filters, and designs the filter anew in each call.
        for rows in slices(len(x), stop - start, 4 * BLOCK_SIZE):
            part = x[rows, start:stop]
            # An offset of 0.1 V would leak through the filter's stop band.
            part -= part.mean(axis=1, keepdims=True)
            part[:] = mne.filter.filter_data(part, sfreq, low, high, verbose="error")
    return x


def brought_to(
    x: Array, sfreq: float, rows: list[int], new_sfreq: float, times: slice
) -> Array:
    """Copy some channels of trials, and keep some samples at another subject's rate."""
    x = x[:, rows]
    if sfreq != new_sfreq:
        x = mne.filter.resample(x, new_sfreq, sfreq, verbose="error")
    return x[..., times]


def unbroken(raw: BaseRaw) -> list[Span]:
    """Return the stretches that a filter may run through."""
    railed = [(a, b) for a, b, text in annotated_spans(raw) if text == RAILED]
    usable = ~to_mask(railed, raw.n_times)
    return [
        (start + first, start + last)
        for start, stop in continuous_spans(raw, omit_bad=False)
        for first, last in true_spans(usable[start:stop])
        if last - first > 1
    ]
