"""The detectors' scores on a study's recordings."""

from typing import Any

from mne.io import BaseRaw

from .._inputs.spans import annotate, is_rest, is_task
from ..detection._emd_rule import EMDImageryDetector
from ..detection._imagery import ImageryDetector
from ..detection._scoring import score_detections
from ._runs import Account
from ._trials import Run, Trials

DETECTORS: dict[str, Any] = {
    "ImageryDetector": ImageryDetector,
    "published EMD rule": EMDImageryDetector,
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


def score_detectors(study: Trials, account: Account) -> list[dict[str, Any]]:
    """Run the detectors that need no calibration on the data as recorded."""
    rows = []
    for name, detector in DETECTORS.items():
        for file, run in study.runs.items():
            if not run.is_continuous:
                continue
            truth = with_tasks(run, study)
            try:
                found = detector(picks=study.epochs.ch_names).detect(truth)
                scores = score_detections(found, truth, n_shifts=300)
            except ValueError as error:
                account.steps.append(f"{file}: {name} was not run. {error}")
                continue
            rows.append({"file": file, "detector": name} | scores)
    return rows
