"""Where a Raw is continuous and usable, and how annotations map onto its samples."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import mne
import numpy as np
from mne.io import BaseRaw

from ..dsp._common import Array, Span

# Joins as MNE, EEGLAB and BrainVision write them.
_JOINS = ("edge", "bad boundary", "boundary", "new segment")
_SKIPPED = "bad_acq_skip"


def is_event(description: str) -> bool:
    """Tell an annotation of the experiment from one about the data's quality."""
    return not description.lower().startswith(("bad", *_JOINS))


def is_task(description: str) -> bool:
    """Tell whether an annotation is an event other than rest, PhysioNet's T0."""
    return is_event(description) and description.lower() not in ("rest", "t0")


def annotated_spans(raw: BaseRaw) -> list[tuple[int, int, str]]:
    """Return (start, stop, description), in samples from the first one."""
    notes = raw.annotations
    onsets = notes.onset - raw.first_time
    edges = np.round(np.array([onsets, onsets + notes.duration]) * raw.info["sfreq"])
    starts, stops = np.clip(edges, 0, raw.n_times).astype(int).tolist()
    return list(zip(starts, stops, map(str, notes.description), strict=True))


def continuous_spans(raw: BaseRaw, *, omit_bad: bool) -> list[Span]:
    """Cut at joins and leave out skipped spans, and ``BAD_`` ones if asked."""
    gaps = [(0, 0), (int(raw.n_times), int(raw.n_times))]
    for start, stop, description in annotated_spans(raw):
        text = description.lower()
        if text.startswith(_JOINS):
            # EEGLAB's duration is that of data already cut out.
            gaps.append((start, start))
        elif text.startswith("bad" if omit_bad else _SKIPPED):
            gaps.append((start, stop))
    spans, reached = [], 0
    for start, stop in sorted(gaps):
        if start > reached:
            spans.append((reached, start))
        reached = max(reached, stop)
    return spans


def to_mask(spans: Iterable[Span], n_times: int) -> Array:
    """Return True inside the spans."""
    mask = np.zeros(n_times, bool)
    for start, stop in spans:
        mask[start:stop] = True
    return mask


def runs(values: Array) -> list[Span]:
    """Return the spans over which a sequence stays the same."""
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    return list(pairwise([0, *changes.tolist(), len(values)])) if len(values) else []


def true_spans(values: Array) -> list[Span]:
    """Return the spans over which a sequence stays the same and is not 0."""
    return [span for span in runs(values) if values[span[0]]]


def to_annotations(
    raw: BaseRaw, spans: Sequence[Span], descriptions: Sequence[str]
) -> mne.Annotations:
    """Make annotations that ``raw.set_annotations`` puts on these samples."""
    edges = np.reshape(spans, (-1, 2)).T / raw.info["sfreq"]
    # MNE rounds to microseconds, and warns of a span that then sticks out of the data.
    starts, stops = np.clip(edges, 2e-6, raw.n_times / raw.info["sfreq"] - 2e-6)
    date = raw.info["meas_date"]
    # Without a date, set_annotations adds the first sample's time itself.
    origin = 0.0 if date is None else raw.first_time
    return mne.Annotations(starts + origin, stops - starts, descriptions, date)


def portable_annotations(inst: BaseRaw | mne.BaseEpochs) -> mne.Annotations | None:
    """Copy annotations for an object with the same samples and other channels."""
    notes = inst.annotations
    if notes is None:
        return None
    undated_raw = isinstance(inst, BaseRaw) and notes.orig_time is None
    return mne.Annotations(
        notes.onset - (inst.first_time if undated_raw else 0),
        notes.duration,
        notes.description,
        notes.orig_time,
        extras=notes.extras,
    )
