"""The methods that a study scores, and the checks for eyes and muscle."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain
from typing import Any

import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .._inputs.conditions import warn_of_lopsided_mix
from .._inputs.labels import HANDS, REST, Meanings
from .._inputs.nesting import class_scores, clone_for_arrays, steps_in
from ..channels._regions import region_of
from ..decoding._cap import Cap, is_on_rim, leads_of, thinned
from ..decoding._leaks import without_people
from ..decoding._meanings import tell_meanings
from ..decoding._motor_imagery import MotorImageryClassifier
from ..decoding._pretrained import PretrainedClassifier
from ..dsp._common import Array
from ..features._band_power import MorletBandPower
from ..features._code_images import MultisetCodeImage
from ..features._dfa import DFAExponent
from ..features._skeleton import WaveletSkeleton
from ..preprocessing._emd import EMDTrend
from . import _names as names
from ._design import Design
from ._folds import Fold

MOTOR, EYES, MUSCLE = "motor rhythms", "eyes", "muscle"
SLOW = names.SKELETON, names.TREND, names.CODES
_PRETRAINED = names.UNLABELLED, names.PRETRAINED, names.ADAPTIVE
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
            raise TypeError("Name your own estimators in a dict, as {'mine': model}.")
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
    meanings: Meanings
    known: set[str]
    realign: bool = False
    design: Design = field(default_factory=Design)
    _tables: dict[Any, Array] = field(default_factory=dict)

    def default_methods(self) -> dict[str, str]:
        """Return the built-in methods that suit the classes."""
        hands = self._suits_population and {*HANDS} <= {*chain(*self.meanings.values())}
        unfit = () if hands else _PRETRAINED
        return {name: name for name in names.SHORT_NAMES.values() if name not in unfit}

    def checks(self) -> dict[str, Any]:
        """Return classifiers that each see only the motor rhythms, eyes or muscle."""
        info = self.epochs.info
        sites = [lead[0] if lead else "" for lead in leads_of(info)]
        regions = np.array([region_of(site) for site in sites])
        rim = np.array([is_on_rim(site) for site in sites])
        wanted = {
            MOTOR: regions == "central",
            EYES: rim & (regions == "frontal"),
            MUSCLE: rim | (regions == "occipital"),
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
        if method == names.ADAPTIVE:
            return self._in_time_order(model, x, fold)
        is_unlabelled = method == names.UNLABELLED
        model.fit(x[fold.train], None if is_unlabelled else self.labels[fold.train])
        realigns = self.realign and isinstance(model, PretrainedClassifier)
        if is_unlabelled or realigns:
            aligned_on = self.labels[fold.test if realigns else fold.train].tolist()
            events = [
                self.meanings[k][0] if self.meanings[k] else k for k in aligned_on
            ]
            warn_of_lopsided_mix(events, self.meanings.values(), are_trials=True)
        score = partial(class_scores, classes=np.unique(self.labels), normalise=False)
        if not realigns:
            return score(model, x[fold.test])
        # No trial is scored with an alignment that has seen it.
        a, b = (x[half] for half in np.array_split(fold.test, 2))
        return np.vstack([score(model.realign(b), a), score(model.realign(a), b)])

    def _in_time_order(self, model: Any, x: Array, fold: Fold) -> Array:
        """Answer each trial, then learn from it; a held-out person gives no labels."""
        if not self.design.is_shuffled and not self.realign:
            raise ValueError("with cues in blocks, each label gives away the next.")
        key = names.ADAPTIVE, fold.name if self.realign else ""
        if key not in self._tables:
            found = np.full((len(x), len(self.meanings)), 1 / len(self.meanings))
            for k in fold.test if self.realign else range(len(x)):
                if hasattr(model, "alignment_"):
                    found[k] = model.predict_proba(x[[k]])[0]
                model.partial_fit(x[[k]], None if self.realign else self.labels[[k]])
            self._tables[key] = found
        return self._tables[key][fold.test]

    @cached_property
    def spread_out(self) -> mne.BaseEpochs:
        """The trials on fewer channels, if the cap is dense, for the slow features."""
        leads = leads_of(self.epochs.info)
        if len(leads) <= _DENSE or not all(leads):
            return self.epochs
        kept = thinned(Cap(list(range(len(leads))), leads), _SPREAD_OUT).picks
        return self.epochs.copy().pick(kept)

    @property
    def _suits_population(self) -> bool:
        meant = [*chain(*self.meanings.values())]
        is_known = all(self.meanings.values()) and {*meant} <= {*HANDS, REST}
        return is_known and len({*meant}) == len(meant)

    def _model(self, method: Any, fold: Fold) -> tuple[Any, Array]:
        """Return an unfitted estimator, and what it takes of every trial."""
        if method in (names.CSP, names.TANGENT):
            return _baseline(method, len(self.meanings)), self.narrow
        if method == names.CLASSIFIER:
            method = MotorImageryClassifier()
        elif method in _PRETRAINED:
            if not self._suits_population:
                raise ValueError(
                    "The population has no class but left, right and rest, and the "
                    f"classes are {[*self.meanings]}. Choose and name them with the "
                    "events option, as in T1=left T2=right."
                )
            method = PretrainedClassifier()
        elif isinstance(method, str):
            linear = LogisticRegression(C=0.1, class_weight="balanced", max_iter=1000)
            return make_pipeline(StandardScaler(), linear), self._table(method, fold)
        model = for_arrays(method, self.epochs.info, self.meanings, self.known)
        return model, self.epochs.get_data(copy=False)

    def _table(self, method: str, fold: Fold) -> Array:
        """Return a feature set. One that learns nothing is computed only once."""
        if method == names.UNION:
            parts = names.POWER, names.DFA, names.CODES
            return np.hstack([self._table(part, fold) for part in parts])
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


def for_arrays(model: Any, info: mne.Info, meanings: Meanings, known: set[str]) -> Any:
    """Clone a model for plain trials of some ``known`` people of the population."""
    model = clone_for_arrays(model, info["sfreq"], info)
    tell_meanings(model, meanings)
    for step in steps_in(model, PretrainedClassifier):
        step.population = without_people(step.population, known)
    return model


def _baseline(method: str, n_classes: int) -> Any:
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    if method == names.TANGENT:
        linear = LogisticRegression(class_weight="balanced", max_iter=1000)
        return make_pipeline(Covariances("oas"), TangentSpace(), linear)
    even = np.full(n_classes, 1 / n_classes)
    lda = LinearDiscriminantAnalysis(priors=even)
    return make_pipeline(mne.decoding.CSP(6, reg=1e-6), lda)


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
