"""The classifier that starts from a population, and so needs few labels or none."""

import copy
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple, Self

import mne
import numpy as np
from sklearn.utils import Tags

from .._inputs import conditions
from .._inputs.classes import (
    Classes,
    Meaning,
    counted,
    meanings_of,
    meant_class,
    names_class,
    stated_classes,
)
from .._inputs.docs import fill_doc
from .._inputs.estimator import arguments
from .._inputs.nesting import steps_in
from .._inputs.params import check_number, warn
from .._inputs.picks import Picks
from .._inputs.preparation import Preparation
from .._inputs.signals import Data, Signals
from .._inputs.spans import is_event
from ..channels import _cap
from ..dsp import alignment, transfer
from ..dsp._common import Array
from ..dsp.alignment import Alignment
from ._base import TrialClassifier
from ._population import (
    LOWEST_RATE,
    SHORTEST_SECONDS,
    Population,
    are_swapped,
    as_population,
    classes_of,
    mean_pattern,
    warn_of_swap,
)

# Only the latest labelled trials are kept, so that an update's cost stays the same.
MOST_TRIALS = 150
_SCORE_MEMORY_TRIALS = 4 * alignment.MEMORY_TRIALS
# To align with, a continuous recording is cut into pieces as long as a usual trial.
_PIECE_SECONDS = 3.0
# Stricter than in fit, because the test is repeated with every label.
_SWAP_P_VALUE = 0.002
_BAND_USED = np.min(alignment.BANDS), np.max(alignment.BANDS)


class Memory(NamedTuple):
    """The population's pattern with its scores' covariance, and the labelled trials.

    Each trial keeps the features that it had in its time, so drift is not learnt. The
    last three fields are the alignment's `alignment.Progress`.
    """

    pattern: Array
    covariance: Array
    n_scores: int
    features: Array
    codes: Array
    importance: Array
    mass: Array
    n_trials: int
    n_outliers: int

    @classmethod
    def of(cls, pattern: Array, features: Array | None = None) -> "Memory":
        """Begin with no labels, from the trials that were aligned, if there are any."""
        no_trials = np.zeros((0, *pattern.shape[1:]), np.float32)
        features = no_trials if features is None else features
        covariance = transfer.score_covariance(features, pattern)
        labelled = no_trials, np.zeros(0, int), np.ones(0)
        progress = alignment.Progress.after(len(features), len(pattern))
        return cls(pattern, covariance, len(features), *labelled, *progress)

    def realigned(self, n_trials: int) -> "Memory":
        """Note that the reference was learnt anew from some trials."""
        progress = alignment.Progress.after(n_trials, len(self.pattern))
        return self._replace(**progress._asdict())

    def reordered(self, order: list[int]) -> "Memory":
        """Put the classes in another order, before any has labels."""
        covariance = self.covariance[np.ix_(order, order)]
        return self._replace(pattern=self.pattern[order], covariance=covariance)

    def follow(
        self, reference: Alignment | None, matrices: Array, code: int | None
    ) -> tuple["Memory", alignment.Step]:
        """Take in one trial's covariances, and its class if that is known."""
        progress = alignment.Progress(*self[-3:])
        if reference is None:
            step = alignment.start(matrices, progress)
        else:
            step = alignment.follow(reference, progress, matrices, code)
        new = self._replace(**step.progress._asdict())
        if step.features is None:
            return new, step
        trial = step.features[np.newaxis].astype(np.float32)
        count = min(self.n_scores + 1, _SCORE_MEMORY_TRIALS)
        change = transfer.score_covariance(trial, self.pattern) - self.covariance
        new = new._replace(covariance=self.covariance + change / count, n_scores=count)
        if code is not None:
            features = np.concatenate([self.features, trial])
            labelled = np.r_[self.codes, code], np.r_[self.importance, 1]
            new = new.with_labels(features, *labelled, most=MOST_TRIALS)
        return new, step

    def with_labels(
        self, features: Array, codes: Array, importance: Array, most: int | None = None
    ) -> "Memory":
        """Replace the labelled trials by these, or by the latest of them."""
        kept = slice(None if most is None else -most, None)
        features = features[kept].astype(np.float32, copy=False)
        return self._replace(
            features=features, codes=codes[kept], importance=importance[kept]
        )

    def weights(self, classes: Classes, alpha: float) -> tuple[Array, Any, bool]:
        """Return ``coef_``, ``trust_`` and ``swapped_``, tested at ``alpha``."""
        prior = transfer.prior(self.pattern, self.covariance, self.n_scores)
        if len({*self.codes.tolist()}) < 2:
            return transfer.POPULATION_GAIN * prior.class_weights, None, False
        scores = transfer.class_scores(self.features, self.pattern.astype(np.float32))
        swapped = are_swapped(scores, self.codes, classes, alpha)
        order = classes.mirrored if swapped else np.arange(len(classes))
        codes = order[self.codes]
        is_new = not self.pattern.any(axis=(1, 2)).all()
        learnt = transfer.posterior(
            self.features, codes, prior, self.importance, has_new_class=is_new
        )
        gain = transfer.calibrating_gain(learnt.held_out, codes, self.importance)
        return gain * learnt.weights[order], learnt.trust[order], swapped


@fill_doc
@arguments
class PretrainedClassifier(TrialClassifier):
    """Tell imagined movements apart in a person who has given few labels, or none.

    ``fit(X)`` learns only what is usual for this head and cap. The classes come from a
    population of other people. ``fit(X, y)`` adds the person's own labels, which also
    decide how far the population is trusted. :meth:`partial_fit` does both trial by
    trial, and so follows a signal that drifts. It uses 8 to 30 Hz, and filters for
    itself. See :ref:`pretrained`.

    .. warning:: The default population is PhysioNet's S001 to S012, and its feet and
       hands rest on S001 to S005 alone. To score one of them fairly, pass
       ``population=mi.read_population().without("S007")``.

    Parameters
    ----------
    classes : tuple of str | dict
        Two or more of ``"left"``, ``"right"``, ``"hands"`` (both at once), ``"feet"``
        and ``"rest"``, or the classes of your own population. A class that the
        population lacks, such as ``"tongue"``, is learnt from labels alone. If your
        labels are called otherwise, give a dict such as
        ``{"left": 1, "right": 2}``; the predictions are then your labels too. Give two
        classes the same label to merge them. No dict is needed if the Epochs' events
        have these names, or if the labels count the classes from 0. See :ref:`labels`.
    %(population)s
    sfreq : float | None
        Sampling rate in hertz, which is only checked against that of the data.
    info : mne.Info | None
        Channel names and sampling rate of a plain array, which needs them.
    picks : str | list | slice | None
        The channels it may use. By default the good EEG channels, without those on the
        forehead and temples, where eyes and muscles are.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted.
    trust_ : ndarray of shape (n_classes,) | None
        The weight that labels gave to the population's score of each class: 0.4 before
        any evidence, and up to about 1. None until two classes have labels.
    swapped_ : bool
        Whether the labels showed left and right to be the other way round.
    %(fitted)s

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=40, effect=0.6)
    >>> cut = dict(tmin=0.5, tmax=3.5, baseline=None, preload=True, verbose=False)
    >>> epochs = mne.Epochs(raw, event_id=["left", "right"], **cut)
    >>> model = mi.PretrainedClassifier().fit(epochs[:30])
    >>> model.classes_.tolist()
    ['left', 'right']
    >>> print((model.predict(epochs[30:]["left"]) == "left").mean() > 0.7)
    True
    """

    classes: Sequence[str] | Mapping[str, Any] = ("left", "right")
    population: Population | str | os.PathLike[str] | None = None
    sfreq: float | None = None
    info: mne.Info | None = None
    picks: Picks = None

    _fit_only = "classes", "population", "picks"

    @fill_doc
    def partial_fit(self, X: Data, y: Any = None, classes: Any = None) -> Self:
        """Learn from the next trials, with their labels or without.

        It follows the head as the signal drifts, and may be the first call. To score it
        fairly, let it answer each trial before it learns from that trial. It learns
        nothing from a flat trial or a huge artifact, and keeps the latest 150 labelled
        trials. See :ref:`adapting`.

        Parameters
        ----------
        X : Raw | Epochs | list of Epochs | ndarray
            One trial or several, in the order of time. A Raw with no label, such as a
            minute of rest, is cut into pieces.
        y : array-like of shape (n_trials,) | None
            The class of each trial, if it is known.
        classes : array-like | None
            All the labels that will occur, as scikit-learn gives them. They are read as
            in ``fit``, so 0 is left and 1 is right. For other codes, give the
            classifier itself a dict such as ``classes={"left": 1, "right": 2}``.

        Returns
        -------
        self
            The classifier. If this fails, it is left as it was.

        Examples
        --------
        >>> import mne
        >>> import mne_motorimagery as mi
        >>> raw = mi.simulate_recording(random_state=0, n_trials=30, effect=0.6)
        >>> cut = dict(tmin=0.5, tmax=3.5, baseline=None, preload=True, verbose=False)
        >>> trials = mne.Epochs(raw, event_id=["left", "right"], **cut)
        >>> model, n_correct = mi.PretrainedClassifier().partial_fit(raw), 0
        >>> for k in range(30):
        ...     (cue,) = trials[k].event_id
        ...     n_correct += model.predict(trials[k]).item() == cue
        ...     model = model.partial_fit(trials[k], [cue])
        >>> n_correct > 22
        True
        """
        draft, is_first = copy.copy(self), not hasattr(self, "classes_")
        if is_first:
            signals = draft._open_first(X, y)
            draft._classes = draft._read_classes(signals, None)
            draft.classes_ = draft._classes.array
        else:
            signals = draft._open_anew(X, has_labels=y is not None)
        matrices = draft._covariances(signals, in_pieces=y is None)
        if is_first:
            draft._memory = Memory.of(draft._pattern(matrices))._asdict()
            draft.intercept_ = np.zeros(len(draft.classes_))
            draft.trust_, draft.swapped_ = None, False
            draft._untaught = draft._lacking()
        codes = draft._codes(signals, y, classes)
        draft._follow(matrices, codes)
        if codes:
            draft._note_seen(signals)
            taught = [draft._classes.meanings[k] for k in {*draft._memory["codes"]}]
            draft._untaught = [m for m in draft._untaught if m not in taught]
        if not draft._memory["n_outliers"] and (amplitude := signals.amplitude()).any():
            draft._fitted_amplitude = amplitude
        self.__dict__ = draft.__dict__
        return self

    @fill_doc
    def realign(self, X: Data) -> Self:
        """Adapt to a new session from unlabelled data, keeping what was learnt.

        A cap never sits the same way twice, and that alone can push every trial toward
        one hand. Give some twenty trials with a fair mix of the classes, or a minute of
        continuous EEG. For left against right, that may be rest.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        self
            The classifier. If this fails, it is left as it was.
        """
        draft = copy.copy(self)
        # Aligning anew is the remedy for another filter or reference.
        draft._preparation = Preparation(self._preparation.window)
        signals = draft._open_anew(X)
        draft._warn_of_mix(signals)
        features = draft._align(draft._covariances(signals, in_pieces=True))
        draft._balance(features)
        draft._memory = Memory(**draft._memory).realigned(len(features))._asdict()
        draft._fitted_amplitude = signals.amplitude()
        self.__dict__ = draft.__dict__
        return self

    def _open_anew(self, X: Data, has_labels: bool = False) -> Signals:
        """Open data to align to, in any unit, and adopt their preparation."""
        amplitude, self._fitted_amplitude = self._fitted_amplitude, 0.0
        signals, self._fitted_amplitude = self._open(X), amplitude
        window, self._preparation = self._preparation.window, Preparation.of(signals)
        # Epochs without labels may be pieces of rest, and tell nothing of the trials.
        if not (signals.epochs and (has_labels or window == Preparation.window)):
            self._preparation = replace(self._preparation, window=window)
        return signals

    def _choose_channels(self, signals: Signals) -> list[int]:
        picks = super()._choose_channels(signals)
        known = as_population(self.population).ch_names
        with_rim = self.picks is not None
        names = [name for name, _ in stated_classes(self.classes)]
        cap = _cap.choose_cap(
            signals.info, picks, known, with_rim=with_rim, classes=names
        )
        self.leads_ = cap.leads
        return cap.picks

    def _compare_preparation(self, later: Preparation, has_same_channels: bool) -> None:
        self._preparation.warn_of_other_filter(later, _BAND_USED)
        if not _cap.is_rereferenced(self.leads_):
            self._preparation.warn_of_other_reference(later, has_same_channels)

    def _pattern(self, matrices: Array) -> Array:
        check_number("The sampling rate", self.sfreq_, LOWEST_RATE)
        _check_rank(matrices)
        # A few channels may have come on their own average reference.
        is_averaged = abs(matrices.sum()) < 1e-6 * np.einsum("nbii->", matrices)
        population = as_population(self.population)
        return mean_pattern(population, self.leads_, self._classes, is_averaged)

    def _fit(self, signals: Signals, y: Any) -> None:
        self.classes_, self.swapped_ = self._classes.array, False
        self._untaught = []
        if y is None and (lacking := self._lacking()):
            raise ValueError(
                f"{self._lacks(lacking)} Give labels to fit or partial_fit, or choose "
                "from the population's classes."
            )
        matrices = self._covariances(signals, in_pieces=y is None)
        pattern = self._pattern(matrices)
        if y is None:
            self._warn_of_mix(signals)
            weights = signals.weights if signals.raw is None else None
            features = self._align(matrices, weights)
            self._learn(Memory.of(pattern, features))
            self._balance(features)
            return
        codes = conditions.encode_labels(y, signals.n_trials, self)[1]
        if codes.max() + 1 < len(self.classes_):
            raise ValueError("A class has no weight. Give some of its trials more.")
        importance = np.ones(len(codes)) if signals.weights is None else signals.weights
        weights = importance / np.bincount(codes, importance)[codes]
        features = self._align(matrices, weights)
        features -= (centre := np.average(features, 0, weights))
        memory = Memory.of(pattern, features)
        self._learn(memory.with_labels(features, codes, importance))
        kept = memory.with_labels(features, codes, importance, most=MOST_TRIALS)
        self._memory = kept._asdict()
        self.intercept_ = -transfer.class_scores(centre[np.newaxis], self.coef_)[0]

    def _learn(self, memory: Memory, alpha: float = 0.01) -> None:
        self.coef_, self.trust_, swapped = memory.weights(self._classes, alpha)
        if swapped and not self.swapped_:
            warn_of_swap()
        self.swapped_, self._memory = swapped, memory._asdict()

    def _follow(self, matrices: Array, codes: list[int]) -> None:
        """Update the alignment and the memory trial by trial, and then the weights."""
        memory, known = Memory(**self._memory), getattr(self, "alignment_", None)
        reference = alignment.Alignment(**known) if known else None
        for trial, code in zip_longest(matrices, codes):
            if trial.any():
                memory, step = memory.follow(reference, trial, code)
                reference, self.alignment_ = step.reference, step.reference._asdict()
                self.intercept_ = (1 - step.rate) * self.intercept_
        self._memory = memory._asdict()
        if codes or self.trust_ is None:
            self._learn(memory, _SWAP_P_VALUE)

    def _codes(self, signals: Signals, y: Any, classes: Any) -> list[int]:
        """Return the position in ``classes_`` of each label of `partial_fit`."""
        labels = [] if y is None else np.asarray(y).ravel().tolist()
        if y is not None and len(labels) != signals.n_trials:
            raise ValueError(
                f"Got {len(labels)} labels for {signals.n_trials} trials. Give one each"
            )
        if None in labels:
            raise ValueError("A label is None. Give such trials apart, with y=None.")
        every = np.unique(labels if classes is None else classes).tolist()
        if is_untaught := self.trust_ is None and not len(self._memory["codes"]):
            self._adopt_labels(every, labels, signals)
        codes: dict[Any, Any] = {
            label: k for k, label in enumerate(self._classes.labels)
        }
        codes |= self._match(signals, labels)
        if unknown := [label for label in every if codes.get(label) is None]:
            raise ValueError(
                f"The labels {unknown} are none of the classes "
                f"{self.classes_.tolist()}. Say which label is which, as in "
                "PretrainedClassifier(classes={'left': 1, 'right': 2})."
            )
        if is_untaught and {*labels} - {*self._classes.labels}:
            warn(
                f"The labels {every} do not tell what every class is called, so the "
                f"answers stay {self.classes_.tolist()}. To be answered in your "
                "labels, give all of them to partial_fit, as in classes=[1, 2]."
            )
        return [codes[label] for label in labels]

    def _adopt_labels(self, labels: list[Any], y: list[Any], signals: Signals) -> None:
        """Answer with the user's first labels, if each stands for one class."""
        before, counting = self._classes, [*range(len(self._classes))]
        if {*labels} <= {*before.labels}:
            return
        # One event's code says nothing of the other events' codes.
        if {*labels} < {*counting} and y != conditions.event_codes(signals.epochs):
            labels = counting
        events = conditions.events_of_labels(signals.epochs, y)
        meanings = self._meanings_of({k: events.get(k, set()) for k in labels})
        left_over = [m for m in before.meanings if m not in meanings.values()]
        if len(left_over) == 1:
            meanings = {label: m or left_over[0] for label, m in meanings.items()}
        if sorted(meanings.values()) == sorted(before.meanings):
            order = [before.meanings.index(m) for m in meanings.values()]
            self._classes, self.classes_ = Classes.of(meanings), np.array(labels)
            self._memory = Memory(**self._memory).reordered(order)._asdict()
            self.intercept_ = self.intercept_[order]

    def _read_classes(self, signals: Signals, y: Any) -> Classes:
        stated = self._stated_classes()
        classes = stated if y is None else super()._read_classes(signals, y)
        if sorted(classes.meanings) != sorted({*stated.meanings}):
            events = sorted(classes.label_of_event)
            raise ValueError(
                f"The labels are {[*classes.labels]}"
                + f", of the events {events}" * bool(events)
                + f", but classes is {self.classes!r}. Give trials of every class and "
                "no others, and say which label is which, as in classes={'left': 1, "
                "'right': 2}. Other classes need fit_population, or labels and "
                "a place in classes."
            )
        return classes

    def _stated_classes(self) -> Classes:
        """Check the ``classes`` argument against the population."""
        self._known = known = classes_of(as_population(self.population))
        stated = stated_classes(self.classes, known)
        names, labels = [name for name, _ in stated], [label for _, label in stated]
        others = [name for name in names if name not in known]
        # A class of the population in other words must not pass for a new one.
        is_misspelt = any(meant_class(name) in known for name in others)
        is_named = len(others) < len(names) or any(map(names_class, names))
        if is_misspelt or not is_named or len({*labels}) < 2:
            raise ValueError(
                f"classes={self.classes!r} cannot be used. Give two or more of "
                f"{known}, or map those to your labels. Other classes beside them are "
                "learnt from labels, or need fit_population."
            )
        if len({isinstance(label, str) for label in labels}) > 1:
            raise ValueError(f"The labels {labels} mix text and numbers. Use one.")
        merged = conditions.events_by_label(labels, names)
        return Classes.of({k: tuple(sorted(merged[k])) for k in merged}).sorted()

    def _lacking(self) -> list[Meaning]:
        """Return the classes of which the population knows nothing."""
        return [m for m in self._classes.meanings if not {*m} & {*self._known}]

    def _lacks(self, meanings: Sequence[Meaning]) -> str:
        names = [name for meaning in meanings for name in meaning]
        return (
            f"The population has only {self._known}, so {names} cannot be recognised "
            "without labelled trials."
        )

    def _meanings_of(self, events: Mapping[Any, Any]) -> dict[Any, Meaning]:
        classes, stated = self.classes, stated_classes(self.classes, self._known)
        order = sorted({label for _, label in stated})
        # Some of sklearn's tools replace the labels by their ranks.
        if isinstance(classes, Mapping) and {*events} == {*range(len(order))}:
            classes = {name: order.index(label) for name, label in stated}
        by_name = meanings_of(events, classes, self._known)
        meanings = counted(by_name, classes)
        for label, names in events.items():
            are_words = re.fullmatch(r"\D+", "".join(names))
            if meanings[label] != by_name[label] and are_words:
                warn(
                    f"The label {label} is taken for {meanings[label][0]}, though its "
                    f"events are called {sorted(names)}. If so, say it in classes."
                )
        return meanings

    def _warn_of_mix(self, signals: Signals) -> None:
        parts = signals.epochs if signals.raw is None else [signals.raw]
        events = [*filter(is_event, conditions.event_names(*parts))]
        # Uneven weights are the user's own way to mend the mix.
        is_even = signals.weights is None or not np.ptp(signals.weights)
        if is_even and len(events) > 1:
            conditions.warn_of_lopsided_mix(
                events, self._classes, are_trials=bool(signals.epochs)
            )

    def _balance(self, features: Array) -> None:
        scores = transfer.class_scores(features, self.coef_)
        self.intercept_ = transfer.balancing_offsets(scores)

    def _covariances(self, signals: Signals, in_pieces: bool = False) -> Array:
        _warn_of_early_start(signals)
        least = round(SHORTEST_SECONDS * self.sfreq_)
        spans = signals.long_spans(least, "band covariances", "")
        longest = max(spans, key=lambda span: span[1] - span[0])
        length = longest[1] - longest[0]
        if in_pieces and signals.raw is not None:
            length = max(least, min(round(_PIECE_SECONDS * self.sfreq_), length // 2))
            starts = [k for a, b in spans for k in range(a, b - length + 1, length)]
        else:
            starts = [longest[0]]
        is_rereferenced = _cap.is_rereferenced(self.leads_)

        def covariances(x: Array) -> Array:
            if is_rereferenced:
                x = x - x.mean(axis=1, keepdims=True)
            return alignment.trial_covariances(x, self.sfreq_)

        name = "covariances", self.sfreq_, is_rereferenced
        return np.concatenate(
            [signals.map_trials(covariances, (k, k + length), name) for k in starts]
        )

    def _align(self, matrices: Array, weights: Array | None = None) -> Array:
        """Learn the reference alignment, and return these trials' features."""
        if len(matrices) < 2:
            raise ValueError(
                "Got 1 sample, but aligning to a head takes at least two trials, "
                "and better twenty. Give more trials, or a continuous Raw."
            )
        _check_rank(matrices)
        reference, tangents = alignment.align(matrices, weights)
        self.alignment_ = reference._asdict()
        return alignment.to_features(tangents, reference)

    def _logits(self, signals: Signals) -> Array:
        if self._untaught:
            warn(f"{self._lacks(self._untaught)} Give some to partial_fit.")
        reference = alignment.Alignment(**self.alignment_)
        matrices = self._covariances(signals)
        tangents = alignment.to_tangents(matrices, reference.whiteners)
        features = alignment.to_features(tangents, reference)
        return transfer.class_scores(features, self.coef_) + self.intercept_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags


def tell_classes(estimator: Any, classes: Classes) -> None:
    """Tell the pretrained steps of an estimator what the labels they will get mean."""
    pairs = zip(classes.labels, classes.meanings, strict=True)
    label_of = {name: label for label, meaning in pairs for name in meaning}
    is_clear = {*label_of.values()} == {*classes.labels}
    for step in steps_in(estimator, PretrainedClassifier):
        if is_clear and not isinstance(step.classes, Mapping):
            step.classes = label_of


def _check_rank(matrices: Array) -> None:
    if np.linalg.matrix_rank(matrices.mean(axis=(0, 1)), rtol=1e-9) < 2:
        raise ValueError(
            "The channels hold fewer than two independent signals, as C3 and C4 do on "
            "their own average, or flat ones do. Add a channel, or use another "
            "reference."
        )


def _warn_of_early_start(signals: Signals) -> None:
    """Warn of trials that still hold their baseline, as files of trials often do."""
    for epochs in signals.epochs[:1]:
        if epochs.tmin <= -1 and epochs.tmax > SHORTEST_SECONDS:
            warn(
                f"The trials start {-epochs.tmin:g} s before their cue, when there is "
                "no imagery yet. Crop them, as with epochs.crop(0.5, 3.5)."
            )
