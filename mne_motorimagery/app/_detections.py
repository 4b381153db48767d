"""The detectors' scores on a study's recordings."""

import warnings
from typing import Any

from mne.io import BaseRaw

import mne_motorimagery as mi

from .._inputs.spans import annotate, is_rest, is_task
from ..study._trials import Run, Trials
from ._console import tell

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


def with_tasks(run: Run, study: Trials) -> BaseRaw:
    """Copy a recording, with each task annotated at least to the end of its trial."""
    marked = run.raw.copy()
    least = round(max(study.epochs.tmax, 0) * marked.info["sfreq"])
    for start, stop, name in run.cues:
        if not is_rest(name):
            stop = min(max(stop, start + least), marked.n_times)
            annotate(
                marked, [(start, stop)], name if is_task(name) else f"task: {name}"
            )
    return marked


def score_detectors(study: Trials) -> list[dict[str, Any]]:
    """Run the detectors that need no calibration on the data as recorded."""
    rows = []
    for name, detector in DETECTORS.items():
        tell(f"Detecting with {name}")
        for file, run in study.runs.items():
            if not run.is_continuous:
                continue
            truth = with_tasks(run, study)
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
