"""The methods that a study scores, and the checks for eyes and muscle."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .._inputs.estimator import clone_for_arrays
from ..channels._regions import region_of
from ..decoding._cap import Cap, is_on_rim, leads_of, thinned
from ..decoding._motor_imagery import MotorImageryClassifier
from ..decoding._population import Population, as_population, plain_class
from ..decoding._pretrained import PretrainedClassifier
from ..dsp._common import Array
from ..features._band_power import MorletBandPower
from ..features._code_images import MultisetCodeImage
from ..features._dfa import DFAExponent
from ..features._skeleton import WaveletSkeleton
from ..preprocessing._emd import EMDTrend
from . import _names as names
from ._folds import Fold

MOTOR, EYES, MUSCLE = "motor rhythms", "eyes", "muscle"
SLOW = names.SKELETON, names.TREND, names.CODES
_DENSE, _SPREAD_OUT = 32, 19
_CHECK_BANDS = {
    MOTOR: {"mu": (8, 13), "beta": (13, 30)},
    EYES: {"slow": (1, 4)},
    MUSCLE: {"fast": (30, 45)},
}


def choose_methods(methods: Any) -> dict[str, Any] | None:
    """Map each method's name to the user's estimator, or to a built-in one's name."""
    if methods is None:
        return None
    if not isinstance(methods, Mapping):
        given = methods if isinstance(methods, list | tuple) else [methods]
        if not all(isinstance(name, str) for name in given):
            raise TypeError(
                "Name your own estimators in a dict, as in {'mine': pipeline}."
            )
        methods = {names.built_in(name): name for name in given}
    if not methods:
        raise ValueError("methods is empty. Name some, or leave it out for all.")
    for name, method in methods.items():
        if not isinstance(method, str) and not hasattr(method, "fit"):
            raise TypeError(f"The method {name!r} is neither a name nor an estimator.")
    return {
        str(n): names.built_in(m) if isinstance(m, str) else m
        for n, m in methods.items()
    }


@dataclass
class Bench:
    """Trials, from which each method gives the class probabilities of a fold.

    ``known`` are the people among them who are in the shipped population. With
    ``realign``, a fold's test trials are of another person.
    """

    epochs: mne.BaseEpochs
    narrow: Array
    labels: Array
    known: set[str]
    realign: bool = False
    importances: list[Array] = field(default_factory=list)
    _tables: dict[Any, Array] = field(default_factory=dict)

    def default_methods(self) -> dict[str, str]:
        """Return the built-in methods that suit the classes."""
        hands = {"left", "right"} <= {*self._meanings} <= {"left", "right", "rest"}
        unfit = () if hands else (names.UNLABELLED, names.PRETRAINED)
        return {name: name for name in names.SHORT_NAMES.values() if name not in unfit}

    def checks(self) -> dict[str, Any]:
        """Return classifiers that each see only the motor rhythms, eyes or muscle."""
        info = self.epochs.info
        sites = [lead[0] if lead else "" for lead in leads_of(info)]
        regions = [region_of(site) for site in sites]
        rim = [is_on_rim(site) for site in sites]
        wanted = {
            MOTOR: [region == "central" for region in regions],
            EYES: [
                edge and r == "frontal" for edge, r in zip(rim, regions, strict=True)
            ],
            MUSCLE: [
                edge or r == "occipital" for edge, r in zip(rim, regions, strict=True)
            ],
        }
        return {
            name: MotorImageryClassifier(
                bands=bands,
                features=["covariance"],
                picks=np.flatnonzero(wanted[name]).tolist() or None,
            )
            for name, bands in _CHECK_BANDS.items()
            if max(high for _, high in bands.values()) < info["sfreq"] / 2
        }

    def predict(self, method: Any, fold: Fold) -> Array:
        """Learn from a fold's training trials; return its test trials x classes."""
        model, x = self._model(method, fold)
        model.fit(
            x[fold.train],
            None if method == names.UNLABELLED else self.labels[fold.train],
        )
        if method == names.CLASSIFIER:
            self.importances.append(model.channel_importances_)
        if not (self.realign and isinstance(model, PretrainedClassifier)):
            return _probabilities(model, x[fold.test], self.classes)
        # No trial is scored with an alignment that has seen it.
        halves = np.array_split(fold.test, 2)
        return np.vstack([
            _probabilities(model.realign(x[other]), x[own], self.classes)
            for own, other in (halves, halves[::-1])
        ])  # fmt: skip

    @cached_property
    def classes(self) -> Array:
        """The classes, sorted."""
        return np.unique(self.labels)

    @cached_property
    def _population(self) -> Population:
        return as_population(None).without(*self.known)

    @cached_property
    def spread_out(self) -> mne.BaseEpochs:
        """The trials on fewer channels, if the cap is dense, for the slow features."""
        leads = leads_of(self.epochs.info)
        if len(leads) <= _DENSE or not all(leads):
            return self.epochs
        kept = thinned(Cap(list(range(len(leads))), leads), _SPREAD_OUT).picks
        return self.epochs.copy().pick(kept)

    @property
    def _meanings(self) -> dict[str, str]:
        return {plain_class(name): name for name in self.classes.tolist()}

    def _model(self, method: Any, fold: Fold) -> tuple[Any, Array]:
        """Return an unfitted estimator, and what it takes of every trial."""
        if method in (names.CSP, names.TANGENT):
            return _baseline(method, len(self.classes)), self.narrow
        if method == names.CLASSIFIER:
            method = MotorImageryClassifier()
        elif method in (names.UNLABELLED, names.PRETRAINED):
            if not {*self._meanings} <= {"left", "right", "rest"}:
                raise ValueError(
                    "it needs classes called left, right or rest. Choose them with "
                    "events."
                )
            method = PretrainedClassifier(classes=self._meanings)
        elif isinstance(method, str):
            linear = LogisticRegression(C=0.1, class_weight="balanced", max_iter=1000)
            return make_pipeline(StandardScaler(), linear), self._table(method, fold)
        model = clone_for_arrays(method, self.epochs.info["sfreq"], self.epochs.info)
        for step in [model, *model.get_params().values()]:
            if isinstance(step, PretrainedClassifier) and step.population is None:
                step.population = self._population
        return model, self.epochs.get_data(copy=False)

    def _table(self, method: str, fold: Fold) -> Array:
        """Return a feature set. One that learns nothing is computed only once."""
        if method == names.UNION:
            return np.hstack(
                [self._table(m, fold) for m in (names.POWER, names.DFA, names.CODES)]
            )
        key = (method, fold.train.tobytes()) if method == names.CODES else method
        makers: dict[str, Callable[[Any], Array]] = {
            names.POWER: MorletBandPower().fit_transform,
            names.SKELETON: WaveletSkeleton().fit_transform,
            names.DFA: DFAExponent().fit_transform,
            names.TREND: _alpha_trend,
            names.CODES: lambda epochs: (
                MultisetCodeImage().fit(epochs[fold.train]).transform(epochs)
            ),
        }
        if key not in self._tables:
            epochs = self.spread_out if method in SLOW else self.epochs
            self._tables[key] = np.asarray(makers[method](epochs))
        return self._tables[key]


def _baseline(method: str, n_classes: int) -> Any:
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    if method == names.TANGENT:
        linear = LogisticRegression(class_weight="balanced", max_iter=1000)
        return make_pipeline(Covariances("oas"), TangentSpace(), linear)
    even = np.full(n_classes, 1 / n_classes)
    return make_pipeline(
        mne.decoding.CSP(6, reg=1e-6), LinearDiscriminantAnalysis(priors=even)
    )


def _alpha_trend(epochs: mne.BaseEpochs) -> Array:
    """Return the trend of log alpha power, averaged over each quarter of the trial."""
    alpha = MorletBandPower(bands={"alpha": (8, 12)}, average=False, info=epochs.info)
    courses = alpha.fit_transform(epochs.get_data(copy=False))
    smooth = courses[..., :: max(1, int(epochs.info["sfreq"] / 32))]
    with warnings.catch_warnings():
        # With a single mode, the residue is that same trend.
        warnings.filterwarnings("ignore", ".*fewer than 2 modes")
        trend = EMDTrend(mode=2, output="trend").fit_transform(smooth)
    return np.hstack([part.mean(-1) for part in np.array_split(trend, 4, axis=-1)])


def _probabilities(model: Any, x: Array, classes: Array) -> Array:
    """Return trials x classes, on any scale on which more is likelier."""
    if hasattr(model, "predict_proba"):
        return model.predict_proba(x)
    if not hasattr(model, "decision_function"):
        return 1.0 * (model.predict(x)[:, np.newaxis] == classes)
    margins = model.decision_function(x)
    return np.column_stack([-margins, margins]) if margins.ndim == 1 else margins
