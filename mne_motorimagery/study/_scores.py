"""Cross-validated scores, and what luck alone would give."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata
from sklearn.metrics import confusion_matrix

from ..dsp._common import Array
from ._design import Design, common_design
from ._folds import Fold

# Stricter than the usual 0.05, because that one test is read as a yes or a no.
SURE, HINT = 0.01, 0.05
_N_SHUFFLES = 2000
_SHUFFLED = Design()


@dataclass
class Score:
    """One method's figures on each fold. ``luck`` is its ROC-AUC in each shuffle."""

    auc: list[float]
    accuracy: list[float]
    confusion: Array
    luck: Array
    design: Design = _SHUFFLED

    @property
    def mean_auc(self) -> float:
        """The mean ROC-AUC over the folds."""
        return float(np.mean(self.auc))

    @property
    def chance_limit(self) -> float:
        """The ROC-AUC that luck stays under 19 times in 20."""
        return min(1.0, float(np.quantile(self.luck, 0.95)))

    @property
    def p_value(self) -> float:
        """How often luck does as well."""
        return _share_as_high(self.luck, self.mean_auc)

    @property
    def beats_luck(self) -> bool:
        """Whether the score is above the limit, and is so as both are printed."""
        is_above = round(self.mean_auc, 2) > round(self.chance_limit, 2)
        return is_above and self.p_value < HINT


def score_folds(
    labels: Array,
    folds: Sequence[Fold],
    found: Sequence[Array],
    mutual: bool,
    power: Array,
    design: Design,
) -> Score:
    """Score each fold's test trials x classes; every method meets the same shuffles.

    With ``mutual``, the folds learn from each other's labels. A chance likeness of two
    folds then helps both, which doubles the variance that shuffling one side shows.
    The order of the trials' ``power`` seeds the shuffles, so that these differ
    between people and depend on no name.
    """
    classes, y = np.unique(labels, return_inverse=True)
    aucs, accuracies, shuffled = [], [], []
    confusion = np.zeros((len(classes), len(classes)), int)
    for fold, probabilities in zip(folds, found, strict=True):
        if not np.isfinite(probabilities).all():
            raise ValueError("it gave NaN or infinity.")
        truth, every = y[fold.test], range(len(classes))
        counts = confusion_matrix(truth, probabilities.argmax(axis=1), labels=every)
        confusion += counts
        sizes = counts.sum(axis=1)
        accuracies.append(
            float(np.mean(counts.diagonal()[sizes > 0] / sizes[sizes > 0]))
        )
        rng = np.random.default_rng(np.argsort(power[fold.test]).tolist())
        aucs.append(float(roc_auc(truth[np.newaxis], probabilities)[0]))
        others = rng.permuted(np.tile(truth, (_N_SHUFFLES, 1)), axis=1)
        shuffled.append(roc_auc(others, probabilities))
    spread = design.spread * (np.sqrt(2) if mutual else 1)
    luck = design.floor + (np.mean(shuffled, axis=0) - 0.5) * spread
    # Luck beyond 1 tells that not even a perfect score would count.
    luck = np.clip(luck, 0, 1) if design.is_shuffled else luck
    return Score(aucs, accuracies, confusion, luck, design)


def pooled(scores: Sequence[Score]) -> Score:
    """Join people's scores into one, in which each person is a fold."""
    design = common_design([score.design for score in scores])
    lift = design.floor - np.mean([score.design.floor for score in scores])
    return Score(
        [score.mean_auc for score in scores],
        [float(np.mean(score.accuracy)) for score in scores],
        np.zeros((0, 0), int),
        np.mean([score.luck for score in scores], axis=0) + lift,
        design,
    )


def p_among(score: Score, rivals: Collection[Score], auc: float | None = None) -> float:
    """Tell how often luck lifts any rival as far as a method, or as its ``auc``."""

    def lifted(own: Score, auc: Array | float) -> Array:
        return np.divide(np.subtract(auc, own.design.floor), max(own.luck.std(), 1e-9))

    best = np.max([lifted(own, own.luck) for own in rivals], axis=0)
    reached = score.mean_auc if auc is None else auc
    return _share_as_high(best, float(lifted(score, reached)))


def roc_auc(labellings: Array, probabilities: Array) -> Array:
    """Return the mean one-against-the-rest ROC-AUC for each row of labels."""
    areas = []
    for k in np.unique(labellings[0]):
        members = labellings == k
        count = members[0].sum()
        wins = members @ rankdata(probabilities[:, k]) - count * (count + 1) / 2
        areas.append(wins / (count * (members.shape[1] - count)))
    return np.mean(areas, axis=0)


def _share_as_high(luck: Array, value: float) -> float:
    return float((1 + np.sum(luck >= value - 1e-12)) / (1 + len(luck)))
