"""The three continuous decoders on PhysioNet, person by person, beside chance.

python benchmarks/detection.py [--subjects 1 2 3] [--n-jobs 2]
"""

import argparse

import mne
import numpy as np
import pandas as pd
from detector_weights import detection_auc, detector_with, learn, term_scores
from joblib import Parallel, delayed
from recordings import CAP, CAPS, GROUPS, IMAGINED, read_run

import mne_motorimagery as mi

# The test data hold the eyes-open baseline of these people only.
WITH_BASELINE = range(1, 7)
DETECTORS = {
    "EMDImageryDetector, offline": mi.EMDImageryDetector(),
    "EMDImageryDetector, causal": mi.EMDImageryDetector(causal=True),
}
FIGURES = ["hit_rate", "false_alarms_per_minute", "latency", "active_in_task"]


def measure(subject: int, cap: str, weights: np.ndarray) -> list[dict]:
    """Score every decoder on each of one person's runs."""
    mne.set_log_level("error")
    channels = CAPS[cap]
    raws = {run: read_run(subject, run, channels) for run in IMAGINED}
    full = channels == CAP
    baseline = read_run(subject, 1) if full and subject in WITH_BASELINE else None
    rows = []
    for run, raw in raws.items():
        others = [raws[other] for other in raws if other != run]
        trained = mi.SlidingWindowDecoder().fit(others, {"T1": "task", "T2": "task"})
        decoders = DETECTORS | {
            "ImageryDetector": detector_with(weights),
            "SlidingWindowDecoder": trained,
        }
        if baseline is not None:
            decoders["ImageryDetector, fitted"] = detector_with(weights).fit(baseline)
        for name, decoder in decoders.items():
            if name.startswith("EMD") and "Fz" not in channels:
                continue
            row = {"decoder": name, "cap": cap, "subject": subject}
            row["auc"] = detection_auc(raw, decoder.decision_function(raw))
            if full:
                row |= mi.score_detections(decoder.detect(raw), raw)
            # The fitted detector has seen the baseline, so it is not scored there.
            if baseline is not None and not name.endswith("fitted"):
                row["baseline"] = (
                    60 * len(decoder.detect(baseline)) / baseline.times[-1]
                )
            rows.append(row)
    return rows


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, nargs="+", default=range(1, 13))
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    mne.set_log_level("error")
    terms = {subject: term_scores(subject) for subject in range(1, 13)}
    # ImageryDetector's weights are learnt again without the person being scored.
    weights = {s: learn([terms[k] for k in terms if k != s]) for s in args.subjects}
    parts = Parallel(args.n_jobs)(
        delayed(measure)(subject, cap, weights[subject])
        for subject in args.subjects
        for cap in CAPS
    )
    table = pd.DataFrame([row for part in parts for row in part])
    auc = table.pivot_table("auc", ["decoder", "cap"], "subject", sort=False)
    means = {g: auc.filter(list(people)).mean(axis=1) for g, people in GROUPS.items()}
    print("Detection ROC-AUC; chance is 0.5")
    print(auc.assign(**means).round(3).to_string())
    columns = [prefix + figure for figure in FIGURES for prefix in ("", "chance_")]
    columns += ["active_in_rest", "active_fraction", "baseline"]
    full = table[table["cap"] == "19 channels"].filter(["decoder", "subject", *columns])
    print("\nEpisodes on 19 channels; baseline is false alarms a minute in run 1")
    by_person = full.groupby(["decoder", "subject"], sort=False).mean()
    print(by_person.sort_index().round(2).to_string())
    print(by_person.groupby("decoder").mean().round(2).T.to_string())


if __name__ == "__main__":
    main()
