"""The methods that a study scores, and the checks for eyes and muscle."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .._inputs.classes import Classes, names_class
from .._inputs.conditions import warn_of_lopsided_mix
from .._inputs.nesting import class_scores
from .._inputs.signals import TrialViews
from ..channels._cap import Cap, is_on_rim, leads_of, thinned
from ..channels._sites import region_of
from ..decoding._motor_imagery import MotorImageryClassifier
from ..decoding._population import as_population, classes_of
from ..decoding._pretrained import PretrainedClassifier
from ..dsp._common import Array, slices
from ..evaluation._explain import default_bands, log_band_powers
from ..evaluation._folds import Fold
from ..evaluation._leaks import for_arrays, without_people
from ..evaluation._scores import Design
from ..features._band_power import MorletBandPower
from ..features._code_images import MultisetCodeImage
from ..features._dfa import DFAExponent
from ..features._skeleton import WaveletSkeleton
from ._alpha_trend import AlphaTrend
from ._fbcsp import FilterBankCSP, band_covariances

POWER, SKELETON, TREND = "band power", "skeleton", "EMD trend"
DFA, CODES = "DFA", "code images"
UNION, CLASSIFIER = "union (power, DFA, codes)", "MotorImageryClassifier"
UNLABELLED, PRETRAINED = "pretrained, no labels", "pretrained, with labels"
ADAPTIVE = "pretrained, adapting"
CSP, TANGENT = "CSP + LDA (baseline)", "tangent space (baseline)"
FBCSP = "FBCSP + LDA (baseline)"

SHORT_NAMES = {
    "power": POWER,
    "skeleton": SKELETON,
    "emd": TREND,
    "dfa": DFA,
    "codes": CODES,
    "union": UNION,
    "classifier": CLASSIFIER,
    "unlabelled": UNLABELLED,
    "pretrained": PRETRAINED,
    "adaptive": ADAPTIVE,
    "csp": CSP,
    "tangent": TANGENT,
    "fbcsp": FBCSP,
}


def built_in(name: str) -> str:
    """Return a method's full name, given that or its short one."""

    def letters(text: str) -> str:
        return re.sub(r"\(.*|[^a-z]", "", text.lower())

    known = {letters(full): full for full in SHORT_NAMES.values()} | SHORT_NAMES
    known["pretrainedclassifier"] = PRETRAINED
    if letters(name) not in known:
        raise ValueError(
            f"There is no method {name!r}. Choose from {', '.join(SHORT_NAMES)}."
        )
    return known[letters(name)]


BASELINES = CSP, TANGENT


class BandPassed(NamedTuple):
    """Of trials from 8 to 32 Hz, their power and what each baseline takes."""

    power: Array
    inputs: dict[str, Array]


def summarise(
    trials: Array | TrialViews, methods: Collection[Any] | None
) -> BandPassed:
    """Reduce band-passed trials for those of the methods that use them; None is all."""
    makers = {CSP: _shortened, TANGENT: _shrunk_covariances}
    wanted = [name for name in BASELINES if methods is None or name in methods]
    parts = []
    for part in slices(len(trials), trials.shape[1] * trials.shape[2]):
        x = trials[part]
        power = np.einsum("nct,nct->n", x, x)
        parts.append(BandPassed(power, {name: makers[name](x) for name in wanted}))
    return joined(parts)


def joined(parts: list[BandPassed]) -> BandPassed:
    """Put the trials of several summaries one after another."""
    inputs = {k: np.concatenate([p.inputs[k] for p in parts]) for k in parts[0].inputs}
    return BandPassed(np.concatenate([part.power for part in parts]), inputs)


def baseline(method: str, n_classes: int) -> Any:
    """Return the estimator that takes a baseline's input."""
    from pyriemann.tangentspace import TangentSpace

    if method == TANGENT:
        linear = LogisticRegression(class_weight="balanced", max_iter=1000)
        return make_pipeline(TangentSpace(), linear)
    even = np.full(n_classes, 1 / n_classes)
    if method == FBCSP:
        # A filter's pair or its neighbouring band may nearly repeat it.
        lda = LinearDiscriminantAnalysis("lsqr", shrinkage="auto", priors=even)
        return make_pipeline(FilterBankCSP(), lda)
    lda = LinearDiscriminantAnalysis(priors=even)
    return make_pipeline(mne.decoding.CSP(6, reg=1e-6), lda)


def _shortened(x: Array) -> Array:
    """Return trials of as many samples as channels, with the same covariances."""
    roots = np.matrix_transpose(np.linalg.qr(x.mT, "r"))
    return roots * np.sqrt(roots.shape[-1] / x.shape[-1])


def _shrunk_covariances(x: Array) -> Array:
    from pyriemann.estimation import Covariances

    return Covariances("oas").fit_transform(x)


MOTOR, EYES, MUSCLE = "motor rhythms", "eyes", "muscle"
SLOW = SKELETON, TREND, CODES
_PRETRAINED = UNLABELLED, PRETRAINED, ADAPTIVE
_POWERS = "band powers of the patterns"
_DENSE, _SPREAD_OUT = 32, 19
_CHECK_BANDS = {
    MOTOR: {"mu": (8, 13), "beta": (13, 30)},
    EYES: {"slow": (1, 4)},
    MUSCLE: {"fast": (30, 45)},
}


def channels_of_checks(info: mne.Info) -> dict[str, list[int]]:
    """Return the channels that lie where each check should look, which may be none."""
    sites = [lead[0] if lead else "" for lead in leads_of(info)]
    regions = np.array([region_of(site) for site in sites])
    rim = np.array([is_on_rim(site) for site in sites])
    wanted = {
        MOTOR: regions == "central",
        EYES: rim & (regions == "frontal"),
        MUSCLE: rim | (regions == "occipital"),
    }
    return {name: np.flatnonzero(mask).tolist() for name, mask in wanted.items()}


def slow_among(methods: Collection[str]) -> list[str]:
    """Name the slow features that some methods use."""
    return [n for n in SLOW if n in methods or (n == CODES and UNION in methods)]


def spread_out(info: mne.Info) -> list[str]:
    """Name the channels for the slow features: fewer than all, if the cap is dense."""
    leads = leads_of(info)
    if len(leads) <= _DENSE or not all(leads):
        return info.ch_names
    kept = thinned(Cap(list(range(len(leads))), leads), _SPREAD_OUT).picks
    return [info.ch_names[k] for k in kept]


def choose_methods(methods: Any) -> dict[str, Any] | None:
    """Map each method's name to the user's estimator, or to a built-in one's name."""
    if methods is None:
        return None
    if not isinstance(methods, Mapping):
        given = methods if isinstance(methods, list | tuple) else [methods]
        if not all(isinstance(name, str) for name in given):
            raise TypeError("Name your own estimators in a dict, as {'mine': model}.")
        methods = {built_in(name): name for name in given}
    if not methods:
        raise ValueError("methods is empty. Name some, or leave it out for all.")
    for name, method in methods.items():
        if not isinstance(method, str) and not hasattr(method, "fit"):
            raise TypeError(f"The method {name!r} is neither a name nor an estimator.")
    return {
        str(n): built_in(m) if isinstance(m, str) else m for n, m in methods.items()
    }


@dataclass
class Evaluator:
    """Trials, from which each method gives the class probabilities of a fold.

    ``known`` are the people among them who are in the shipped population. With
    ``realign``, a fold's test trials are one session of another person.
    ``sessions_apart`` names each trial's session, if none may learn from another.
    """

    trials: Array | TrialViews
    info: mne.Info
    band_passed: BandPassed
    labels: Array
    classes: Classes
    known: set[str]
    design: Design
    tmin: float
    realign: bool = False
    sessions_apart: Array | None = None
    # Features that learn nothing. The evaluators of held-out subjects share them.
    _tables: dict[str, Array] = field(default_factory=dict)
    _of_folds: dict[Any, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        every = TrialViews.of(self.trials, range(len(self.trials))).trials
        self._views = TrialViews(every, [{} for _ in every])

    def default_methods(self) -> dict[str, str]:
        """Return the built-in methods that suit the classes, except FBCSP."""
        unasked = [FBCSP]
        if not self._suits_population or len(self.classes) - len(self.lacking) < 2:
            unasked += _PRETRAINED
        elif self.lacking:
            unasked += [UNLABELLED, ADAPTIVE] if self.realign else [UNLABELLED]
        return {name: name for name in SHORT_NAMES.values() if name not in unasked}

    def checks(self) -> dict[str, Any]:
        """Return classifiers that each see only the motor rhythms, eyes or muscle."""
        channels = channels_of_checks(self.info)
        return {
            name: MotorImageryClassifier(
                bands=bands, features=["covariance"], picks=channels[name] or None
            )
            for name, bands in _CHECK_BANDS.items()
            if max(high for _, high in bands.values()) < self.info["sfreq"] / 2
        }

    def predict(self, method: Any, fold: Fold) -> Array:
        """Learn from a fold's training trials; return its test trials x classes."""
        model, x = self._model(method, fold)
        if method == ADAPTIVE:
            return self._in_time_order(model, fold)
        is_unlabelled = method == UNLABELLED
        # A user's estimator, even a subclass of these, expects an array.
        takes_views = type(model) in (MotorImageryClassifier, PretrainedClassifier)

        def cut(chosen: Array) -> Any:
            if x is not self._views:
                return x[chosen]
            views = TrialViews.of(x, chosen)
            return views if takes_views else views[:]

        # The sessions of a held-out person all learn from the same trials.
        fitted = self._of_folds if self.realign else {}
        if (key := ("model", id(method))) not in fitted:
            y = None if is_unlabelled else self.labels[fold.train]
            model.fit(cut(fold.train), y)
            fitted[key] = model
        model = fitted[key]
        realigns = self.realign and isinstance(model, PretrainedClassifier)
        if is_unlabelled or realigns:
            labels = self.labels[fold.test if realigns else fold.train].tolist()
            meant = dict(zip(self.classes.labels, self.classes.meanings, strict=True))
            events = [meant[k][0] if meant[k] else k for k in labels]
            warn_of_lopsided_mix(events, self.classes, are_trials=True)
        score = partial(class_scores, classes=np.unique(self.labels), normalise=True)
        if not realigns:
            return score(model, cut(fold.test))
        # No trial is scored with an alignment that has seen it.
        a, b = map(cut, np.array_split(fold.test, 2))
        return np.vstack([score(model.realign(b), a), score(model.realign(a), b)])

    def _in_time_order(self, model: Any, fold: Fold) -> Array:
        """Answer each trial, then learn from it; a held-out person gives no labels."""
        if not self.design.is_shuffled and not self.realign:
            raise ValueError("with cues in blocks, each label gives away the next.")
        n_trials, sessions = len(self.labels), self.sessions_apart
        seen = fold.test if self.realign else np.arange(n_trials)
        if sessions is not None:
            seen = np.flatnonzero(sessions == sessions[fold.test[0]])
        # One pass serves all the folds that it covers.
        if (key := (ADAPTIVE, seen[0])) not in self._of_folds:
            answers = np.full((n_trials, len(self.classes)), 1 / len(self.classes))
            for k in seen.tolist():
                x = TrialViews.of(self._views, [k])
                if hasattr(model, "alignment_"):
                    answers[k] = model.predict_proba(x)[0]
                model.partial_fit(x, None if self.realign else self.labels[[k]])
                # Every class gets its labels in turn, so there is nothing to warn of.
                model._untaught = ()
            self._of_folds[key] = answers
        return self._of_folds[key][fold.test]

    @cached_property
    def _slow_channels(self) -> list[str]:
        return spread_out(self.info)

    def band_powers(self) -> Array:
        """Return trials x bands x channels, for the patterns."""
        if _POWERS not in self._tables:
            sfreq, bands = self.info["sfreq"], default_bands(self.info)
            self._tables[_POWERS] = log_band_powers(self.trials, sfreq, bands)
        return self._tables[_POWERS]

    @property
    def lacking(self) -> list[Any]:
        """The labels of the classes that nobody left in the population did."""
        known = {*classes_of(without_people(None, self.known))}
        pairs = zip(self.classes.labels, self.classes.meanings, strict=True)
        return [label for label, meaning in pairs if not {*meaning} & known]

    @property
    def _suits_population(self) -> bool:
        """Whether the classes differ, and enough of them have a name that tells."""
        meant = [*chain(*self.classes.meanings)]
        n_named = sum(any(map(names_class, m)) for m in self.classes.meanings)
        return n_named >= 2 and len({*meant}) == len(meant)

    def _pretrained(self, method: str) -> PretrainedClassifier:
        if not self._suits_population:
            raise ValueError(
                f"The population has the classes {classes_of(as_population(None))}, "
                f"and these are {[*self.classes.labels]}. Choose and name them with "
                "the events option, as in T1=left T2=right."
            )
        gets_no_labels = method == UNLABELLED or (method == ADAPTIVE and self.realign)
        if self.lacking and gets_no_labels:
            raise ValueError(
                f"The population lacks {self.lacking}, which only labels can teach. "
                "Use the method 'pretrained', or leave that out with the events option."
            )
        pairs = zip(self.classes.labels, self.classes.meanings, strict=True)
        return PretrainedClassifier(
            classes={name: k for k, meaning in pairs for name in meaning or [str(k)]}
        )

    def _model(self, method: Any, fold: Fold) -> tuple[Any, Any]:
        """Return an unfitted estimator, and what it takes of every trial."""
        if method in BASELINES:
            model = baseline(method, len(self.classes))
            return model, self.band_passed.inputs[method]
        if method == FBCSP:
            return baseline(method, len(self.classes)), self._table(method, fold)
        if method == CLASSIFIER:
            method = MotorImageryClassifier()
        elif method in _PRETRAINED:
            method = self._pretrained(method)
        elif isinstance(method, str):
            linear = LogisticRegression(C=0.1, class_weight="balanced", max_iter=1000)
            return make_pipeline(StandardScaler(), linear), self._table(method, fold)
        model = for_arrays(method, self.info, self.tmin, self.classes, self.known)
        return model, self._views

    def _table(self, method: str, fold: Fold) -> Array:
        """Return a feature set. One that learns nothing is computed only once."""
        if method == UNION:
            parts = POWER, DFA, CODES
            return np.hstack([self._table(part, fold) for part in parts])
        given = {
            "info": self.info,
            "picks": self._slow_channels if method in SLOW else None,
        }
        if method == CODES:
            if (key := (method, fold.train.tobytes())) not in self._of_folds:
                counts = _count_codes(
                    MultisetCodeImage(**given), self.trials, fold.train
                )
                self._of_folds[key] = counts.astype(np.min_scalar_type(counts.max()))
            return self._of_folds[key]
        makers: dict[str, Callable[[Any], Array]] = {
            POWER: MorletBandPower(**given).fit_transform,
            SKELETON: WaveletSkeleton(**given).fit_transform,
            DFA: DFAExponent(**given).fit_transform,
            TREND: AlphaTrend(**given).fit_transform,
            FBCSP: partial(band_covariances, sfreq=self.info["sfreq"]),
        }
        if method not in self._tables:
            self._tables[method] = np.asarray(makers[method](self.trials))
        return self._tables[method]


def _count_codes(step: MultisetCodeImage, x: Array | TrialViews, train: Array) -> Array:
    """Count every trial's codes against the training trials, and filter each once."""
    others = np.setdiff1d(np.arange(len(x)), train)
    learnt = step.fit_transform(TrialViews.of(x, train))
    counts = np.empty((len(x), np.shape(learnt)[1]), int)
    counts[train], counts[others] = learnt, step.transform(TrialViews.of(x, others))
    return counts
