"""CommandDecoder with and without calibration, beside SlidingWindowDecoder.

python benchmarks/commands.py [--subjects 1 2 3] [--no-tau] [--n-jobs 2]

Each run is decoded after calibration on the person's other runs, unfiltered. The person
being scored is never in the population.
"""

import argparse
import warnings

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pretrained import population_without
from recordings import IMAGINED, PEOPLE, group_of, lab_runs, read_run
from sklearn.metrics import roc_auc_score

import mne_motorimagery as mi

HANDS = ["left", "right"]
FIGURES = ["correct", "wrong", "false_alarms_per_minute", "latency", "bits_per_minute"]
# The test data hold the eyes-open baseline of these people only.
WITH_BASELINE = range(1, 7)


def aucs(raw: mne.io.BaseRaw, proba: np.ndarray) -> dict[str, float]:
    """Compare every decoded sample with the tasks, delayed by 0.5 s."""
    truth = np.zeros(raw.n_times, int)
    for note in raw.annotations:
        if note["description"] in HANDS:
            since = raw.times - note["onset"] - 0.5
            truth[(since >= 0) & (since < note["duration"])] = 1 + HANDS.index(
                note["description"]
            )
    decoded = proba[:, 0] < 1
    task = decoded & (truth > 0)
    rightward = proba[task, 2] / proba[task, 1:].sum(axis=1)
    return {
        "detection AUC": roc_auc_score(truth[decoded] > 0, -proba[decoded, 0]),
        "hand AUC": roc_auc_score(truth[task] == 2, rightward),
    }


def measure(who: int | str, sliding: bool = True) -> list[dict]:
    """Score every decoder on each run of a PhysioNet person, or of tau."""
    mne.set_log_level("error")
    warnings.filterwarnings("ignore", "The labels contradict|Dropout")
    population, baseline = mi.read_population(), None
    if isinstance(who, str):
        raws = lab_runs(who)
    else:
        population = population_without(who)
        raws = [read_run(who, run) for run in IMAGINED]
        for raw in raws:
            raw.annotations.rename({"T0": "rest", "T1": "left", "T2": "right"})
        baseline = read_run(who, 1) if who in WITH_BASELINE else None
    rows = []
    for raw in raws:
        others = [other for other in raws if other is not raw]
        decoders = {
            "no calibration": mi.CommandDecoder(population=population),
            "calibrated": mi.CommandDecoder(population=population).fit(others, HANDS),
            "calibrated, 8-30 Hz": mi.CommandDecoder(
                population=population, broadband=False
            ).fit(others, HANDS),
        }
        if sliding:
            decoders["SlidingWindowDecoder"] = mi.SlidingWindowDecoder().fit(
                others, HANDS
            )
        for name, decoder in decoders.items():
            scores = mi.score_commands(decoder.detect(raw), raw, labels=HANDS)
            row = {
                "data": group_of(who),
                "decoder": name,
                "who": who,
            }
            row |= aucs(raw, decoder.predict_proba(raw))
            row |= {
                p + key: scores[p + key] for key in FIGURES for p in ("", "chance_")
            }
            if baseline is not None:
                row["baseline"] = (
                    60 * len(decoder.detect(baseline)) / baseline.times[-1]
                )
            rows.append(row)
    return rows


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, nargs="*", default=PEOPLE)
    parser.add_argument("--no-tau", action="store_true")
    parser.add_argument("--no-sliding", action="store_true")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    people = [*args.subjects] if args.no_tau else ["tau", *args.subjects]
    parts = Parallel(args.n_jobs)(
        delayed(measure)(who, not args.no_sliding) for who in people
    )
    table = pd.DataFrame([row for part in parts for row in part])
    by_person = table.groupby(["data", "decoder", "who"], sort=False).mean()
    print("Means over people; baseline is false alarms a minute in the eyes-open run")
    print(
        by_person.groupby(["data", "decoder"], sort=False).mean().round(3).T.to_string()
    )
    print("\nCorrect minus wrong commands, by person")
    print(
        (by_person["correct"] - by_person["wrong"])
        .droplevel(0)
        .unstack()
        .round(2)
        .to_string()
    )


if __name__ == "__main__":
    main()
