"""The detectors' scores on a study's recordings."""

import warnings
from typing import Any

import numpy as np
from mne.io import BaseRaw

import mne_motorimagery as mi

from ._console import tell
from ._study import NOT_EVENTS, REST_NAMES, Study

HEADER = (
    "file",
    "detector",
    "hit rate",
    "false alarms / min",
    "latency (s)",
    "time on",
)
_FIGURES = ("hit_rate", "false_alarms_per_minute", "latency", "active_fraction")
DETECTORS: dict[str, Any] = {
    "ImageryDetector": mi.ImageryDetector,
    "published EMD rule": mi.EMDImageryDetector,
}


def with_tasks(raw: BaseRaw, study: Study) -> BaseRaw:
    """Copy a recording, keeping joins and bad spans, and tasks named by class."""
    marked = raw.copy()
    notes = marked.annotations
    tasks = {
        text: name
        for text, name in study.classes.items()
        if name.lower() not in REST_NAMES and text in notes.description
    }
    quality = [text.lower().startswith(NOT_EVENTS) for text in notes.description]
    is_task = np.array([text in tasks for text in notes.description])
    # A cue with no real duration lasts until the end of its trial.
    notes.duration[is_task & (notes.duration < 0.1)] = max(study.epochs.tmax, 0)
    notes.delete(np.flatnonzero(~(is_task | quality)))
    notes.rename(tasks)
    return marked


def score_detectors(study: Study) -> list[dict[str, Any]]:
    """Run the detectors that need no calibration on the data as recorded."""
    rows = []
    for name, detector in DETECTORS.items():
        tell(f"Detecting with {name}")
        for file, raw in study.recorded.items():
            truth = with_tasks(raw, study)
            try:
                found = detector(picks=study.epochs.ch_names).detect(truth)
            except ValueError as error:
                warnings.warn(
                    f"{name} was not run: {error}", RuntimeWarning, stacklevel=1
                )
                continue
            rows.append(
                {"file": file, "detector": name} | mi.score_detections(found, truth)
            )
    return rows


def table_rows(detections: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    """Format the scores under `HEADER`, each with its chance level in brackets."""
    return [
        (
            row["file"],
            row["detector"],
            *(f"{row[key]:.2f} ({row['chance_' + key]:.2f})" for key in _FIGURES),
        )
        for row in detections
    ]
