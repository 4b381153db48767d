"""Learn the five weights that ImageryDetector ships with, from S001-S012.

python benchmarks/detector_weights.py
"""

from collections.abc import Sequence

import mne
import numpy as np
from recordings import IMAGINED, read_run
from sklearn.metrics import roc_auc_score

import mne_motorimagery as mi

RIDGE = 0.2


def in_task(raw: mne.io.BaseRaw) -> np.ndarray:
    """Mark the samples of the tasks, delayed by 0.5 s."""
    task = np.zeros(raw.n_times, bool)
    for note in raw.annotations:
        if note["description"] != "T0":
            since = raw.times - note["onset"] - 0.5
            task |= (since >= 0) & (since < note["duration"])
    return task


def detection_auc(raw: mne.io.BaseRaw, score: np.ndarray) -> float:
    """Compare a score with the delayed tasks, skipping the first second."""
    scored = raw.times >= 1
    return roc_auc_score(in_task(raw)[scored], score[scored])


def detector_with(weights: Sequence[float]) -> mi.ImageryDetector:
    """Return a detector with other weights; a term of weight 0 is left out."""
    detector = mi.ImageryDetector()
    pairs = zip(detector._terms, weights, strict=True)
    detector._terms = tuple(term._replace(weight=w) for term, w in pairs if w)
    return detector


def term_scores(subject: int) -> np.ndarray:
    """Return ten rows a second of one person: each term's score, then the truth."""
    rows = []
    for run in IMAGINED:
        raw = read_run(subject, run)
        alone = np.eye(len(mi.ImageryDetector._terms))
        scores = [detector_with(weights).decision_function(raw) for weights in alone]
        rows.append(np.column_stack([*scores, in_task(raw)])[160::16])
    return np.vstack(rows)


def learn(people: list[np.ndarray]) -> np.ndarray:
    """Fit a regularised linear discriminant, and scale it to unit length."""
    table = np.vstack(people)
    X, task = table[:, :-1], table[:, -1] > 0
    spread = np.cov(X.T) + RIDGE * np.eye(X.shape[1])
    weights = np.linalg.solve(spread, X[task].mean(0) - X[~task].mean(0))
    return weights / np.linalg.norm(weights)


if __name__ == "__main__":
    mne.set_log_level("error")
    learnt = learn([term_scores(subject) for subject in range(1, 13)])
    for term, weight in zip(mi.ImageryDetector._terms, learnt, strict=True):
        print(f"{weight:+.2f}  {term.band} Hz at {term.sites[0]}")
