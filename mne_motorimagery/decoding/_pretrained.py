"""The classifier that needs no labels."""

import copy
import os
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any, Self

import mne
import numpy as np
from sklearn.utils import Tags

from .._inputs import conditions
from .._inputs.docs import fill_doc
from .._inputs.estimator import arguments
from .._inputs.params import check_number, warn
from .._inputs.picks import Picks
from .._inputs.signals import Data, Signals
from ..dsp import alignment, transfer
from ..dsp._common import Array
from . import _cap
from ._meanings import PopulationClassifier
from ._memory import MOST_TRIALS, Memory
from ._patterns import mean_pattern, warn_of_swap
from ._population import LOWEST_RATE, SHORTEST_SECONDS, Population, as_population

# To align with, a continuous recording is cut into pieces as long as a usual trial.
_PIECE_SECONDS = 3.0
# Stricter than in fit, because the test is repeated with every label.
_SWAP_P_VALUE = 0.002


@fill_doc
@arguments
class PretrainedClassifier(PopulationClassifier):
    """Tell left from right imagery in a person who has given few labels, or none.

    ``fit(X)`` learns only what is usual for this head and cap. The classes come from a
    population of other people. ``fit(X, y)`` adds the person's own labels, which also
    decide how far the population is trusted. :meth:`partial_fit` does both trial by
    trial, and so follows a signal that drifts. It uses 8 to 30 Hz, and filters for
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
        twin, is_first = copy.copy(self), not hasattr(self, "classes_")
        if is_first:
            signals = twin._open_first(X, y)
            twin._meanings = twin._read_labels(signals, None)
            twin.classes_ = np.unique([*twin._meanings])
        else:
            signals = twin._open_anew(X)
        matrices = twin._covariances(signals, in_pieces=y is None)
        if is_first:
            twin._memory = Memory.of(twin._pattern(matrices))._asdict()
            twin.intercept_ = np.zeros(len(twin.classes_))
            twin.trust_, twin.swapped_ = None, False
        codes = twin._codes(signals, y, classes)
        twin._follow(matrices, codes)
        if not twin._memory["n_outliers"] and (amplitude := signals.amplitude()).any():
            twin._fitted_amplitude = amplitude
        self.__dict__ = twin.__dict__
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
        twin = copy.copy(self)
        signals = twin._open_anew(X)
        twin._warn_of_mix(signals)
        features = twin._align(twin._covariances(signals, in_pieces=True))
        twin._balance(features)
        twin._memory = twin._recall().realigned(len(features))._asdict()
        twin._fitted_amplitude = signals.amplitude()
        self.__dict__ = twin.__dict__
        return self

    def _open_anew(self, X: Data) -> Signals:
        """Open data to align to, which may well be in another unit or reference."""
        amplitude, self._fitted_amplitude = self._fitted_amplitude, 0.0
        self._fitted_treatment = None
        signals, self._fitted_amplitude = self._open(X), amplitude
        return signals

    def _choose_channels(self, signals: Signals) -> list[int]:
        picks = super()._choose_channels(signals)
        known = as_population(self.population).ch_names
        with_rim = self.picks is not None
        cap = _cap.choose_cap(signals.info, picks, known, with_rim=with_rim)
        self.leads_ = cap.leads
        return cap.picks

    def _learns_mixtures(self) -> bool:
        return not _cap.is_rereferenced(self.leads_)

    def _pattern(self, matrices: Array) -> Array:
        check_number("The sampling rate", self.sfreq_, LOWEST_RATE)
        _check_rank(matrices)
        # A few channels may have come on their own average reference.
        is_averaged = abs(matrices.sum()) < 1e-6 * np.einsum("nbii->", matrices)
        population = as_population(self.population)
        return mean_pattern(population, self.leads_, self._groups(), is_averaged)

    def _fit(self, signals: Signals, y: Any) -> None:
        self.classes_, self.swapped_ = np.unique([*(self._meanings or ())]), False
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
        self.coef_, self.trust_, swapped = memory.weights(self._groups(), alpha)
        if swapped and not self.swapped_:
            warn_of_swap()
        self.swapped_, self._memory = swapped, memory._asdict()

    def _recall(self) -> Memory:
        if hasattr(self, "_memory"):
            return Memory(**self._memory)
        # What an older pickle has learnt stands in for the population.
        return Memory.of(self.coef_).realigned(MOST_TRIALS)

    def _follow(self, matrices: Array, codes: list[int]) -> None:
        """Update the alignment and the memory trial by trial, and then the weights."""
        memory, known = self._recall(), getattr(self, "alignment_", None)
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
        memory = self._recall()
        is_untaught = self.trust_ is None and not len(memory.codes)
        if is_untaught and (order := self._adopt(every, labels, signals)):
            self._memory = memory.reordered(order)._asdict()
            self.intercept_ = self.intercept_[order]
        same, own = self._own_labels(signals, labels), self.classes_.tolist()
        unknown = [label for label in every if same.get(label, label) not in own]
        if unknown:
            raise ValueError(
                f"The labels {unknown} are none of the classes {own}. Say which label "
                "is which, as in PretrainedClassifier(classes={'left': 1, 'right': 2})."
            )
        return [own.index(same[label]) for label in labels]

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
        matrices = []
        for start in starts:
            for _, x in signals.batches((start, start + length)):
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
        _check_rank(matrices)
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
