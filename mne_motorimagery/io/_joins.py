"""Joins, lost samples and Graz's trial codes, as MNE's own annotations."""

import numpy as np
from mne.io import BaseRaw

from .._inputs.spans import (
    MNE_JOIN,
    SKIPPED,
    annotate,
    annotated_spans,
    continuous_spans,
    is_join,
    to_mask,
    true_spans,
)
from ..dsp._common import Array
from ._request import Request, listed

REJECTED = "BAD_rejected"
GRAZ_CLASSES = ("769", "770", "771", "772")
_TRIAL_START, _TRIAL_END, _UNKNOWN_CUE, _REJECT = "768", "800", "783", "1023"
_NEW_RUN = "32766"
# A channel that lacks more than this share of its samples is given up.
_MOST_MISSING = 0.1


def mark_joins(raw: BaseRaw, samples: list[int]) -> None:
    """Annotate joins as ``mne.concatenate_raws`` does, each before its sample."""
    inside = sorted({sample for sample in samples if 0 < sample < raw.n_times})
    for description in MNE_JOIN:
        annotate(raw, [(sample, sample) for sample in inside], description)


def unify_joins(raw: BaseRaw, request: Request) -> None:
    """Replace every format's way of marking a join by MNE's."""
    spans = annotated_spans(raw)
    graz = _is_graz(spans)
    foreign = {
        k: start
        for k, (start, _, text) in enumerate(spans)
        if (graz and text == _NEW_RUN)
        or (is_join(text) and not text.lower().startswith(("bad", "edge")))
    }
    raw.annotations.delete(list(foreign))
    known = {start for start, _, text in spans if text == MNE_JOIN[0]}
    if new := {*foreign.values()} - known - {0, raw.n_times}:
        mark_joins(raw, list(new))
        request.changes.append(f"Marked {len(new)} join(s) in the recording.")


def settle_graz_trials(raw: BaseRaw, request: Request) -> None:
    """Let each cue last to its trial's end, and mark the rejected trials as bad."""
    spans = annotated_spans(raw)
    if not _is_graz(spans):
        return
    starts = np.array([start for start, _, text in spans if text == _TRIAL_START])
    nexts = np.r_[starts[1:], raw.n_times]
    ends = np.array([stop for _, stop, text in spans if text == _TRIAL_START])
    for start, _, text in spans:
        trial = np.searchsorted(starts, start) - 1
        if text == _TRIAL_END and trial >= 0 and ends[trial] == starts[trial]:
            ends[trial] = start
    ends = np.minimum(ends, nexts)
    rejected, n_longer = set(), 0
    for k, (start, stop, text) in enumerate(spans):
        trial = np.searchsorted(starts, start + 1, side="right") - 1
        if trial < 0:
            continue
        if text in (*GRAZ_CLASSES, _UNKNOWN_CUE) and ends[trial] > stop:
            raw.annotations.duration[k] = (ends[trial] - start) / raw.info["sfreq"]
            n_longer += 1
        elif text == _REJECT:
            end = ends[trial] if ends[trial] > starts[trial] else nexts[trial]
            rejected.add((int(starts[trial]), int(end)))
    rejected -= {(start, stop) for start, stop, text in spans if text == REJECTED}
    annotate(raw, sorted(rejected), REJECTED)
    if n_longer:
        request.changes.append(f"Made {n_longer} cues last to the end of their trials.")
    if rejected:
        request.changes.append(
            f"Marked as bad the {len(rejected)} trial(s) that the file rejects (1023)."
        )


def mend_missing(raw: BaseRaw, channels: list[int], request: Request) -> None:
    """Bridge NaN and infinity, and mark the stretch or the channel as bad."""
    holes = {}
    for k in channels:
        row = raw.get_data([k])[0]
        if (hole := ~np.isfinite(row)).any():
            holes[k] = hole
            raw[k, :] = bridge(row, hole)
    good = [k for k in channels if raw.ch_names[k] not in raw.info["bads"]]
    holes = {k: hole for k, hole in holes.items() if k in good}
    if not holes:
        return
    counted = to_mask(continuous_spans(raw, omit_bad=False), raw.n_times)
    lost = np.logical_and.reduce([*holes.values()]) & (len(holes) == len(good))
    given_up = []
    for k, hole in list(holes.items()):
        if np.mean(hole & counted & ~lost) > _MOST_MISSING:
            given_up.append(raw.ch_names[k])
            del holes[k]
    if given_up:
        raw.info["bads"] = raw.info["bads"] + given_up
        request.problems.append(
            f"Marked {listed(given_up)} as bad: many samples are missing or NaN."
        )
    if spans := true_spans(np.logical_or.reduce([lost, *holes.values()]) & counted):
        annotate(raw, spans, SKIPPED)
        request.problems.append(
            f"Values are missing or NaN in {len(spans)} stretch(es), first at "
            f"{spans[0][0] / raw.info['sfreq']:.2f} s. They are marked {SKIPPED}."
        )


def bridge(row: Array, hole: Array) -> Array:
    """Fill holes in place with straight lines, which add no step for a filter."""
    if hole.all():
        row[:] = 0
    elif hole.any():
        rims = np.flatnonzero(
            ~hole & (np.r_[hole[1:], False] | np.r_[False, hole[:-1]])
        )
        row[hole] = np.interp(np.flatnonzero(hole), rims, row[rims])
    return row


def _is_graz(spans: list[tuple[int, int, str]]) -> bool:
    texts = {text for _, _, text in spans}
    return _TRIAL_START in texts and bool(texts & {*GRAZ_CLASSES, _UNKNOWN_CUE})
