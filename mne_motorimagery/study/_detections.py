"""The detectors' scores on a study's recordings."""

from typing import Any

from .._inputs.spans import annotate
from ..detection._emd_rule import EMDImageryDetector
from ..detection._imagery import ImageryDetector
from ..scoring._detections import score_detections
from ._runs import Account
from ._trials import Trials

DETECTORS: dict[str, Any] = {
    "ImageryDetector": ImageryDetector,
    "published EMD rule": EMDImageryDetector,
}


def score_detectors(study: Trials, account: Account) -> list[dict[str, Any]]:
    """Run the detectors that need no calibration on the data as recorded."""
    rows = []
    for name, detector in DETECTORS.items():
        for file, run in study.runs.items():
            if not run.is_continuous:
                continue
            # Each task lasts at least to the end of its trial.
            truth = run.raw.copy()
            least = round(max(study.epochs.tmax, 0) * truth.info["sfreq"])
            tasks = [(a, max(b, a + least)) for a, b, _, code in run.cues if code]
            annotate(truth, [(a, min(b, truth.n_times)) for a, b in tasks], "task")
            try:
                found = detector(picks=study.epochs.ch_names).detect(truth)
                scores = score_detections(found, truth, n_shifts=300)
            except ValueError as error:
                account.steps.append(f"{file}: {name} was not run. {error}")
                continue
            rows.append({"file": file, "detector": name} | scores)
    return rows
