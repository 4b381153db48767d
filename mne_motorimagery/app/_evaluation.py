"""Cross-validated scores of a study's trials."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

import mne_motorimagery as mi

from ..decoding._population import plain_class
from ..study._trials import Trials
from ._console import tell

_N_SHUFFLES = 1000
HEADER = ("method", "ROC-AUC", "chance", "95% of chance", "balanced accuracy", "chance")


@dataclass
class Score:
    """One method's figures on each fold, and what shuffled labels give."""

    auc: list[float]
    accuracy: list[float]
    chance_limit: float
    p_value: float

    def as_dict(self) -> dict[str, Any]:
        """Return the figures under the names that the JSON file has."""
        return {
            "roc_auc": float(np.mean(self.auc)),
            "roc_auc_std": float(np.std(self.auc, ddof=1)),
            "roc_auc_folds": self.auc,
            "roc_auc_chance_95": self.chance_limit,
            "p_value": self.p_value,
            "balanced_accuracy": float(np.mean(self.accuracy)),
            "balanced_accuracy_std": float(np.std(self.accuracy, ddof=1)),
            "balanced_accuracy_folds": self.accuracy,
        }


def evaluate(study: Trials) -> dict[str, Score]:
    """Score each method on the same folds; warn of any that cannot run."""
    scores, failure = {}, None
    methods = _methods(study)
    for count, (name, (model, data)) in enumerate(methods.items(), start=1):
        tell(f"[{count}/{len(methods)}] {name}")
        try:
            scores[name] = _cross_validate(model, data(), study)
        except (ValueError, np.linalg.LinAlgError) as error:
            failure = failure or error
            warnings.warn(
                f"{name} was not scored: {error}", RuntimeWarning, stacklevel=1
            )
    if not scores:
        raise ValueError(f"No method could be scored. {failure}")
    return scores


def table_rows(scores: dict[str, Score], n_classes: int) -> list[tuple[str, ...]]:
    """Format the scores under `HEADER`."""

    def spread(values: list[float]) -> str:
        return f"{np.mean(values):.2f} +/- {np.std(values, ddof=1):.2f}"

    return [
        (name, spread(s.auc), "0.50", f"< {s.chance_limit:.2f}", spread(s.accuracy),
         f"{1 / n_classes:.2f}")
        for name, s in scores.items()
    ]  # fmt: skip


def _methods(study: Trials) -> dict[str, tuple[Any, Any]]:
    """Return each method's model, and a function that gives its input."""
    epochs, info = study.epochs, study.epochs.info
    trials = epochs.get_data

    def linear(*steps: Any) -> Any:
        final = LogisticRegression(C=0.1, class_weight="balanced", max_iter=1000)
        return make_pipeline(*steps, StandardScaler(), final)

    power, dfa = mi.MorletBandPower(info=info), mi.DFAExponent(info=info)
    images = mi.MultisetCodeImage(info=info)
    n_classes = len({*study.labels})
    csp = make_pipeline(
        mne.decoding.CSP(6, reg=1e-6),
        LinearDiscriminantAnalysis(priors=np.full(n_classes, 1 / n_classes)),
    )
    # The skeleton and the trend learn nothing, so they are computed once for all folds.
    methods = {
        "band power": (linear(power), trials),
        "skeleton": (linear(), lambda: mi.WaveletSkeleton().fit_transform(epochs)),
        "EMD trend": (linear(), lambda: _alpha_trend(epochs)),
        "DFA": (linear(dfa), trials),
        "code images": (linear(images), trials),
        "union (power, DFA, codes)": (linear(make_union(power, dfa, images)), trials),
        "MotorImageryClassifier": (mi.MotorImageryClassifier(info=info), trials),
        "CSP + LDA (baseline)": (csp, lambda: study.narrow),
    }
    names = [plain_class(name) for name in np.unique(study.labels)]
    if {"left", "right"} <= {*names} <= {"left", "right", "rest"}:
        population = mi.read_population()
        own = {name[:4] for name in study.runs if re.match(r"S\d{3}R\d\d", name)}
        options = {
            "classes": {name: code for code, name in enumerate(names)},
            "population": population.without(*own & {*population.people}),
            "info": info,
        }
        methods["pretrained, no labels"] = _Unlabelled(**options), trials
        methods["pretrained, with labels"] = mi.PretrainedClassifier(**options), trials
    return methods


class _Unlabelled(mi.PretrainedClassifier):
    def fit(self, X: Any, y: Any = None) -> Any:
        return super().fit(X)


def _alpha_trend(epochs: mne.BaseEpochs) -> NDArray:
    """Return the trend of log alpha power, averaged over each quarter of the trial."""
    alpha = mi.MorletBandPower(bands={"alpha": (8, 12)}, average=False)
    courses = alpha.fit_transform(epochs).get_data()
    smooth = courses[..., :: max(1, int(epochs.info["sfreq"] / 32))]
    with warnings.catch_warnings():
        # With a single mode, the residue is that same trend.
        warnings.filterwarnings("ignore", ".*fewer than 2 modes")
        trend = mi.EMDTrend(mode=2, output="trend").fit_transform(smooth)
    return np.hstack([part.mean(-1) for part in np.array_split(trend, 4, axis=-1)])


def _cross_validate(model: Any, X: NDArray, study: Trials) -> Score:
    y = np.unique(study.labels, return_inverse=True)[1]
    rng = np.random.default_rng(0)
    aucs, accuracies, shuffled = [], [], []
    for train, test in study.folds:
        probabilities = clone(model).fit(X[train], y[train]).predict_proba(X[test])
        truth, guess = y[test], probabilities.argmax(axis=1)
        accuracies.append(
            float(np.mean([np.mean(guess[truth == k] == k) for k in {*truth}]))
        )
        aucs.append(float(_auc(truth[np.newaxis], probabilities)[0]))
        others = rng.permuted(np.tile(truth, (_N_SHUFFLES, 1)), axis=1)
        shuffled.append(_auc(others, probabilities))
    chance = np.mean(shuffled, axis=0)
    p_value = (1 + np.sum(chance >= np.mean(aucs) - 1e-12)) / (1 + _N_SHUFFLES)
    return Score(aucs, accuracies, float(np.quantile(chance, 0.95)), float(p_value))


def _auc(labellings: NDArray, probabilities: NDArray) -> NDArray:
    """Return the mean one-against-the-rest ROC-AUC for each row of labels."""
    areas = []
    for k in np.unique(labellings[0]):
        members = labellings == k
        count = members[0].sum()
        wins = members @ rankdata(probabilities[:, k]) - count * (count + 1) / 2
        areas.append(wins / (count * (members.shape[1] - count)))
    return np.mean(areas, axis=0)
