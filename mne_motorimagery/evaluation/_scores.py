"""Cross-validated scores of trials, and their null distribution.

Shuffling the labels gives the null distribution only if the cues were shuffled too. If
they come in blocks, slow drift can pass for an effect, so the `Design` of the cues
widens and raises the distribution.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.stats import rankdata, t
from sklearn.metrics import roc_auc_score

from ..dsp._common import Array
from ..io._runs import Log
from ._commands import total_bits
from ._folds import Fold

ALPHA = 0.05
# For a test whose result is read as a plain yes or no.
STRICT_ALPHA = 0.01
# The scores of a fold, with their names in prose.
METRICS = {
    "roc_auc": "ROC-AUC",
    "balanced_accuracy": "balanced accuracy",
    "accuracy": "accuracy",
    "kappa": "kappa",
    "itr": "bits a trial",
}
# In trials: how long a drift may take to forget its past.
_MEMORIES = 1, 3, 10, 100
_N_SHUFFLES = 2000
# For each of five tests, so that shuffled cues fail one of them about once in 100.
_UNLIKE_SHUFFLED = 0.003
IN_BLOCKS = (
    "The classes come in blocks or change with time, so slow drift could pass for an "
    "effect. The chance level was raised to allow for that. To lower it, shuffle "
    "the cues."
)


class Design(NamedTuple):
    """What the order of the cues does to the ROC-AUC of a person with no effect.

    It scatters about ``floor``, which is what the time alone scores, and ``spread``
    times as widely as with shuffled cues. ``clock`` is the time's held-out score.
    """

    is_shuffled: bool = True
    floor: float = 0.5
    spread: float = 1.0
    clock: float = 0.5


_SHUFFLED = Design()


def check_design(labels: Array, runs: Array, folds: Sequence[Fold], log: Log) -> Design:
    """Read the design of the cues, and log a warning if drift could pass for them."""
    if not (design := read_design(labels, runs, folds)).is_shuffled:
        log.warnings.append(IN_BLOCKS)
    return design


def read_design(labels: Array, runs: Array, folds: Sequence[Fold]) -> Design:
    """Compare the order of each fold's test labels with that of shuffled ones.

    For a score that drifts with the autocorrelation K, its covariance with the centred
    labels c has the variance c' K c (Bartlett 1935). The spread takes the worst K.
    """
    codes, rng = np.unique(labels, return_inverse=True)[1], np.random.default_rng(0)
    clocks = [_clock(runs[fold.test]) for fold in folds]
    ratios, products = [], []
    for fold, clock in zip(folds, clocks, strict=True):
        # The first row stays in the true order.
        orders = np.tile(codes[fold.test], (1 + _N_SHUFFLES, 1))
        orders[1:] = rng.permuted(orders[1:], axis=1)
        variances, by_class = np.zeros((len(_MEMORIES), len(orders))), []
        for code in range(codes.max() + 1):
            centred = (orders == code) - np.mean(orders[0] == code)
            variances += [_drift_variance(centred, memory) for memory in _MEMORIES]
            by_class.append(centred @ clock)
        ratios.append(variances / variances[:, 1:].mean(axis=1, keepdims=True))
        products.append(by_class)
    ratio, product = np.mean(ratios, axis=0), np.sum(products, axis=0)
    inverse = np.linalg.pinv(sum(clock.T @ clock for clock in clocks))
    tests = np.vstack([ratio, np.sum(product @ inverse * product, axis=(0, 2))])
    p_values = np.mean(tests >= tests[:, :1] - 1e-9, axis=1)
    fitted = np.array([product[:, 0] @ inverse] * len(folds))
    held_out = fitted - np.array(products)[:, :, 0] @ inverse
    clock_score = _clock_score(codes, folds, clocks, held_out)
    if p_values.min() >= _UNLIKE_SHUFFLED:
        return Design(clock=clock_score)
    floor = 0.5
    if p_values[-1] < ALPHA:
        floor = max(floor, _clock_score(codes, folds, clocks, fitted))
    spread = max(1.0, float(np.sqrt(ratio[:, 0].max())))
    return Design(False, floor, spread, clock_score)


def common_design(designs: Sequence[Design]) -> Design:
    """Join the subjects' designs. A slight effect of time counts if all show it."""
    is_shuffled, floors, spreads, clocks = map(np.array, zip(*designs, strict=True))
    lead, n = clocks.mean() - 0.5 - 1e-9, len(clocks)
    has_lead = n > 1 and lead > t.ppf(0.99, n - 1) * clocks.std(ddof=1) / np.sqrt(n)
    floor = max(floors.mean(), clocks.mean() if has_lead else 0.5)
    return Design(
        bool(is_shuffled.all()), float(floor), spreads.mean(), float(clocks.mean())
    )


def _drift_variance(centred: Array, memory: float) -> Array:
    """Return c' K c for each row c, where K falls off as exp(-distance / memory)."""
    past = lfilter([1], [1, -np.exp(-1 / memory)], centred)
    return np.vecdot(centred, 2 * past - centred)


def _clock(runs: Array) -> Array:
    """Return trials x centred slow functions of the time in the fold and in the run."""
    in_fold, in_run = np.linspace(-1, 1, len(runs)), np.zeros(len(runs))
    for run in np.unique(runs):
        in_run[runs == run] = np.linspace(-1, 1, np.sum(runs == run))
    columns = np.transpose([in_fold, in_fold**2, in_run, in_run**2])
    return columns - columns.mean(axis=0)


def _clock_score(
    codes: Array, folds: Sequence[Fold], clocks: list[Array], weights: Array
) -> float:
    """Score the time itself, as a drift that is the same in every run would score."""
    areas = [
        roc_auc_score(codes[fold.test] == code, np.round(clock @ by_class[code], 9))
        for fold, clock, by_class in zip(folds, clocks, weights, strict=True)
        for code in np.unique(codes[fold.test])
    ]
    return float(np.mean(areas))


@dataclass
class Score:
    """One method's figures on each fold. ``null`` is its ROC-AUC in each shuffle."""

    auc: list[float]
    balanced_accuracy: list[float]
    confusion: Array
    null: Array
    design: Design = _SHUFFLED
    accuracy: Sequence[float] = ()
    kappa: Sequence[float] = ()
    itr: Sequence[float] = ()

    @property
    def metrics(self) -> dict[str, Sequence[float]]:
        """Each of the `METRICS` by fold. A pickle from before 0.4.0 has only two."""
        every = self.auc, self.balanced_accuracy, self.accuracy, self.kappa, self.itr
        return {name: x for name, x in zip(METRICS, every, strict=True) if len(x)}

    @property
    def mean_auc(self) -> float:
        """The mean ROC-AUC over the folds."""
        return float(np.mean(self.auc))

    @property
    def chance_limit(self) -> float:
        """The chance level: the 95th percentile of the null distribution."""
        return min(1.0, float(np.quantile(self.null, 0.95)))

    @property
    def p_value(self) -> float:
        """The share of the null distribution that is at least as high as the score."""
        return _share_as_high(self.null, self.mean_auc)

    @property
    def is_significant(self) -> bool:
        """Whether the score is above the chance level, also when both are rounded."""
        is_above = round(self.mean_auc, 2) > round(self.chance_limit, 2)
        return is_above and self.p_value < ALPHA


def score_folds(
    labels: Array,
    folds: Sequence[Fold],
    answers: Sequence[Array],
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
    aucs, answered, shuffled = [], [], []
    confusion = np.zeros((len(classes), len(classes)), int)
    for fold, probabilities in zip(folds, answers, strict=True):
        if not np.isfinite(probabilities).all():
            raise ValueError("it gave NaN or infinity.")
        truth, counts = y[fold.test], np.zeros_like(confusion)
        np.add.at(counts, (truth, probabilities.argmax(axis=1)), 1)
        confusion += counts
        answered.append(_score_answers(counts))
        rng = np.random.default_rng(np.argsort(power[fold.test]).tolist())
        aucs.append(float(roc_auc(truth[np.newaxis], probabilities)[0]))
        others = rng.permuted(np.tile(truth, (_N_SHUFFLES, 1)), axis=1)
        shuffled.append(roc_auc(others, probabilities))
    spread = design.spread * (np.sqrt(2) if mutual else 1)
    null = design.floor + (np.mean(shuffled, axis=0) - 0.5) * spread
    # With cues in blocks it may exceed 1, and then no score can be significant.
    null = np.clip(null, 0, 1) if design.is_shuffled else null
    balanced, *more = np.transpose(answered).tolist()
    return Score(aucs, balanced, confusion, null, design, *more)


def _score_answers(counts: Array) -> tuple[float, float, float, float]:
    """Return the `METRICS` after the ROC-AUC, from true x predicted classes."""
    sizes, total, n_correct = counts.sum(axis=1), counts.sum(), counts.trace()
    accuracy, by_chance = n_correct / total, sizes @ counts.sum(axis=0) / total**2
    return (
        np.mean(counts.diagonal()[sizes > 0] / sizes[sizes > 0]),
        accuracy,
        (accuracy - by_chance) / (1 - by_chance),
        total_bits(n_correct, total - n_correct, len(counts)) / total,
    )


def chance_scores(sizes: Array) -> dict[str, float]:
    """Return the `METRICS` of always naming the commonest class, given their sizes."""
    counts = np.zeros((len(sizes), len(sizes)), int)
    counts[:, sizes.argmax()] = sizes
    return dict(zip(METRICS, map(float, (0.5, *_score_answers(counts))), strict=True))


def score_range(metric: str, n_classes: int) -> tuple[float, float]:
    """Return the lowest and the highest value of one of the `METRICS`."""
    return {"kappa": (-1, 1), "itr": (0, np.log2(n_classes))}.get(metric, (0, 1))


def pooled(scores: Sequence[Score]) -> Score:
    """Join people's scores into one, in which each person is a fold."""
    design = common_design([score.design for score in scores])
    lift = design.floor - np.mean([score.design.floor for score in scores])
    means = [[np.mean(folds) for folds in score.metrics.values()] for score in scores]
    aucs, balanced, *more = np.transpose(means).tolist()
    return Score(
        aucs,
        balanced,
        np.zeros((0, 0), int),
        np.mean([score.null for score in scores], axis=0) + lift,
        design,
        *more,
    )


def p_among(score: Score, rivals: Collection[Score], auc: float | None = None) -> float:
    """Return a method's p value, corrected for its rivals by the maximum statistic.

    With ``auc``, it is the p value that the method would have with that score.
    """

    def z_score(rival: Score, auc: Array | float) -> Array:
        return np.divide(
            np.subtract(auc, rival.design.floor), max(rival.null.std(), 1e-9)
        )

    best = np.max([z_score(rival, rival.null) for rival in rivals], axis=0)
    reached = score.mean_auc if auc is None else auc
    return _share_as_high(best, float(z_score(score, reached)))


def roc_auc(labellings: Array, probabilities: Array) -> Array:
    """Return the mean one-against-the-rest ROC-AUC for each row of labels.

    Of two probabilities that add up to 1, only the second counts, as in scikit-learn.
    The first says the same, but with ties wherever 1 - p rounds to 1.
    """
    is_binary = probabilities.shape[1] == 2 and np.allclose(
        probabilities.sum(axis=1), 1
    )
    areas = []
    for k in [1] if is_binary else np.unique(labellings[0]):
        members = labellings == k
        count = members[0].sum()
        wins = members @ rankdata(probabilities[:, k]) - count * (count + 1) / 2
        areas.append(wins / (count * (members.shape[1] - count)))
    return np.mean(areas, axis=0)


def _share_as_high(null: Array, value: float) -> float:
    return float((1 + np.sum(null >= value - 1e-12)) / (1 + len(null)))
