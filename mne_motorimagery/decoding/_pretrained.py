"""The classifier that needs no labels."""

import copy
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Self

import mne
import numpy as np
from sklearn.utils import Tags

from .._inputs import conditions
from .._inputs.docs import fill_doc
from .._inputs.estimator import arguments
from .._inputs.labels import Meanings, counted, meanings_of, stated_classes
from .._inputs.nesting import steps_in
from .._inputs.params import check_number, warn
from .._inputs.picks import Picks
from .._inputs.signals import Data, Signals
from .._inputs.spans import is_event
from ..dsp import alignment, transfer
from ..dsp._common import Array
from . import _cap
from ._base import TrialClassifier
from ._patterns import classes_of, follow_swapped_hands, person_patterns
from ._population import LOWEST_RATE, SHORTEST_SECONDS, Population, as_population

# To align with, a continuous recording is cut into pieces as long as a usual trial.
_PIECE_SECONDS = 3.0


@fill_doc
@arguments
class PretrainedClassifier(TrialClassifier):
    """Tell left from right imagery in a person who has given few labels, or none.

    ``fit(X)`` learns only what is usual for this head and cap. The classes come from a
    population of other people. ``fit(X, y)`` adds the person's own labels, which also
    decide how far the population is trusted. It uses 8 to 30 Hz, and filters for
    itself. See :ref:`pretrained`.

    .. warning:: The default population is PhysioNet's S001 to S012. To score one of
       them fairly, pass ``population=mi.read_population().without("S007")``.

    Parameters
    ----------
    classes : tuple of str | dict
        Two or three of ``"left"``, ``"right"`` and ``"rest"``, or the classes of your
        own population. If your labels are called otherwise, give a dict such as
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
        After ``fit`` with labels, the weight that they gave to the population's score
        of each class: 0.2 before any evidence, and up to about 1.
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
        # A new session may well come in another unit, or on another reference.
        twin = copy.copy(self)
        twin._fitted_amplitude, twin._fitted_treatment = 0.0, None
        signals = twin._open(X)
        self._warn_of_mix(signals)
        features = self._align(self._covariances(signals, in_pieces=True))
        self._fitted_amplitude, self._fitted_treatment = signals.amplitude(), None
        self._balance(features)
        return self

    def _choose_channels(self, signals: Signals) -> list[int]:
        picks = super()._choose_channels(signals)
        known = as_population(self.population).ch_names
        with_rim = self.picks is not None
        cap = _cap.choose_cap(signals.info, picks, known, with_rim=with_rim)
        self.leads_ = cap.leads
        return cap.picks

    def _learns_mixtures(self) -> bool:
        return not _cap.is_rereferenced(self.leads_)

    def _stated(self) -> Meanings:
        """Return the labels that ``classes`` gives, and what each stands for."""
        self._known = known = classes_of(as_population(self.population))
        stated = stated_classes(self.classes, known)
        names, labels = [name for name, _ in stated], [label for _, label in stated]
        if not {*names} <= {*known} or len({*labels}) < 2:
            raise ValueError(
                f"classes={self.classes!r} cannot be used. Give two or more of "
                f"{known}, or map those to your labels. Others need fit_population."
            )
        if len({isinstance(label, str) for label in labels}) > 1:
            raise ValueError(f"The labels {labels} mix text and numbers. Use one.")
        groups = conditions.events_by_label(labels, names)
        return {label: tuple(sorted(own)) for label, own in groups.items()}

    def _meanings_of(self, events: Mapping[Any, Any]) -> Meanings:
        # Older pickles lack the population's classes, which their dicts begin with.
        classes, known = self.classes, getattr(self, "_known", self.classes)
        stated = stated_classes(classes, known)
        order = sorted({label for _, label in stated})
        # Some of sklearn's tools replace the labels by their ranks.
        if isinstance(classes, Mapping) and {*events} == {*range(len(order))}:
            classes = {name: order.index(label) for name, label in stated}
        by_name = meanings_of(events, classes, known)
        meanings = counted(by_name, classes)
        for label, own in events.items():
            if meanings[label] != by_name[label] and re.fullmatch(r"\D+", "".join(own)):
                warn(
                    f"The label {label} is taken for {meanings[label][0]}, though its "
                    f"events are called {sorted(own)}. If so, say it in classes."
                )
        return meanings

    def _read_labels(self, signals: Signals, y: Any) -> Meanings:
        stated, self._events = self._stated(), {}
        meanings = stated if y is None else super()._read_labels(signals, y)
        if sorted(meanings.values()) != sorted({*stated.values()}):
            named = sorted({name for own in self._events.values() for name in own})
            raise ValueError(
                f"The labels are {sorted(meanings)}"
                + f", of the events {named}" * bool(named)
                + f", but classes is {self.classes!r}. Give trials of every class and "
                "no others, and say which label is which, as in classes={'left': 1, "
                "'right': 2}. Other classes need fit_population."
            )
        return meanings

    def _fit(self, signals: Signals, y: Any) -> None:
        check_number("The sampling rate", self.sfreq_, LOWEST_RATE)
        meanings = self._meanings or {}
        self.classes_ = np.unique([*meanings])
        groups = [meanings[label] for label in self.classes_.tolist()]
        matrices = self._covariances(signals, in_pieces=y is None)
        # A few channels may have come on their own average reference.
        is_averaged = abs(matrices.sum()) < 1e-6 * np.einsum("nbii->", matrices)
        population = as_population(self.population)
        patterns = person_patterns(population, self.leads_, groups, is_averaged)
        self.trust_, self.swapped_ = None, False
        if y is None:
            self._warn_of_mix(signals)
            weights = signals.weights if signals.raw is None else None
            features = self._align(matrices, weights)
            pattern = transfer.mean_pattern(patterns)
            self.coef_ = transfer.unlabelled_weights(pattern, features)
            self._balance(features)
            return
        codes = conditions.encode_labels(y, signals.n_trials, self)[1]
        if codes.max() + 1 < len(groups):
            raise ValueError("A class has no weight. Give some of its trials more.")
        importance = np.ones(len(codes)) if signals.weights is None else signals.weights
        weights = importance / np.bincount(codes, importance)[codes]
        features = self._align(matrices, weights)
        centre = np.average(features, 0, weights)
        self.swapped_ = follow_swapped_hands(patterns, groups, features, codes)
        noise = transfer.trial_noise(features) / importance
        learnt = transfer.posterior(features - centre, codes, patterns, noise)
        gain = transfer.calibrating_gain(learnt.held_out, codes, importance)
        self.coef_, self.trust_ = gain * learnt.weights, learnt.trust
        self.intercept_ = -transfer.class_scores(centre[np.newaxis], self.coef_)[0]

    def _balance(self, features: Array) -> None:
        scores = transfer.class_scores(features, self.coef_)
        self.intercept_ = transfer.balancing_offsets(scores)

    def _warn_of_mix(self, signals: Signals) -> None:
        parts = signals.epochs if signals.raw is None else [signals.raw]
        events = [*filter(is_event, conditions.event_names(*parts))]
        classes = self._fitted_meanings().values()
        # Uneven weights are the user's own way to mend the mix.
        is_even = signals.weights is None or not np.ptp(signals.weights)
        if is_even and len(events) > 1:
            conditions.warn_of_lopsided_mix(
                events, classes, are_trials=bool(signals.epochs)
            )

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
        matrices = []
        for start in starts:
            x = signals.read(signals.picks, span=(start, start + length))
            if _cap.is_rereferenced(self.leads_):
                x = x - x.mean(axis=1, keepdims=True)
            matrices.append(alignment.trial_covariances(x, self.sfreq_))
        return np.concatenate(matrices)

    def _align(self, matrices: Array, weights: Array | None = None) -> Array:
        """Learn the reference alignment, and return these trials' features."""
        if len(matrices) < 2:
            raise ValueError(
                "Got 1 sample, but aligning to a head takes at least two trials, "
                "and better twenty. Give more trials, or a continuous Raw."
            )
        if np.linalg.matrix_rank(matrices.mean(axis=(0, 1)), rtol=1e-9) < 2:
            raise ValueError(
                "The channels hold fewer than two independent signals, as C3 and C4 do "
                "on their own average. Add a channel, or use another reference."
            )
        reference, tangents = alignment.align(matrices, weights)
        self.alignment_ = reference._asdict()
        return alignment.to_features(tangents, reference)

    def _logits(self, signals: Signals) -> Array:
        reference = alignment.Alignment(**self.alignment_)
        matrices = self._covariances(signals)
        tangents = alignment.to_tangents(matrices, reference.whiteners)
        features = alignment.to_features(tangents, reference)
        return transfer.class_scores(features, self.coef_) + self.intercept_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags


def tell_meanings(estimator: Any, meanings: Meanings) -> None:
    """Tell the pretrained steps of an estimator what the labels they will get mean."""
    pairs = {name: label for label, own in meanings.items() for name in own}
    is_clear = {*pairs.values()} == {*meanings}
    for step in steps_in(estimator, PretrainedClassifier):
        if is_clear and not isinstance(step.classes, Mapping):
            step.classes = pairs


def _warn_of_early_start(signals: Signals) -> None:
    """Warn of trials that still hold their baseline, as files of trials often do."""
    for epochs in signals.epochs[:1]:
        if epochs.tmin <= -1 and epochs.tmax > SHORTEST_SECONDS:
            warn(
                f"The trials start {-epochs.tmin:g} s before their cue, when there is "
                "no imagery yet. Crop them, as with epochs.crop(0.5, 3.5)."
            )
