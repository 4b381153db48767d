"""The classifier that needs no labels."""

import copy
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import mne
import numpy as np
from scipy.stats import mannwhitneyu
from sklearn.utils import Tags

from .._inputs.conditions import events_by_code
from .._inputs.docs import fill_doc
from .._inputs.params import check_number, warn
from .._inputs.picks import Picks
from .._inputs.signals import Data, Signals
from ..dsp import alignment, transfer
from ..dsp._common import Array
from . import _cap
from ._base import TrialClassifier
from ._labels import encode_labels
from ._population import (
    LOWEST_RATE,
    SHORTEST_SECONDS,
    Population,
    as_population,
    person_patterns,
    plain_class,
)

# To align with, a continuous recording is cut into pieces as long as a usual trial.
_PIECE_SECONDS = 3.0
_SWAP_P_VALUE = 0.01


@fill_doc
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
        classes the same label to merge them. No dict is needed if the labels are the
        event codes of Epochs whose events have these names, or count the classes from
        0.
    population : Population | path-like | None
        The people to learn from. By default those that come with the package.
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
    >>> epochs = mne.Epochs(
    ...     raw, None, ["left", "right"], 0.5, 3.5, None, preload=True, verbose=False
    ... )
    >>> model = mi.PretrainedClassifier().fit(epochs[:30])
    >>> model.classes_.tolist()
    ['left', 'right']
    >>> print((model.predict(epochs[30:]["left"]) == "left").mean() > 0.7)
    True
    """

    def __init__(
        self,
        *,
        classes: Sequence[str] | Mapping[str, Any] = ("left", "right"),
        population: Population | str | os.PathLike[str] | None = None,
        sfreq: float | None = None,
        info: mne.Info | None = None,
        picks: Picks = None,
    ) -> None:
        self.classes = classes
        self.population = population
        self.sfreq = sfreq
        self.info = info
        self.picks = picks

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
        features = self._align(self._covariances(signals, in_pieces=True))
        self._fitted_amplitude, self._fitted_treatment = signals.amplitude(), None
        self.intercept_ = transfer.balancing_offsets(
            transfer.scores(features, self.coef_)
        )
        return self

    def _choose_channels(self, signals: Signals) -> list[int]:
        picks = super()._choose_channels(signals)
        known = as_population(self.population).ch_names
        cap = _cap.choose_cap(
            signals.info, picks, known, with_rim=self.picks is not None
        )
        self.leads_ = cap.leads
        return cap.picks

    def _learns_mixtures(self) -> bool:
        return not _cap.is_rereferenced(self.leads_)

    def _fit(self, signals: Signals, y: Any) -> None:
        check_number("The sampling rate", self.sfreq_, LOWEST_RATE)
        population = as_population(self.population)
        labels = self._own_labels(population, signals, y)
        self.classes_ = _sorted_labels(labels)
        groups = [[n for n in labels if labels[n] == c] for c in self.classes_.tolist()]
        matrices = self._covariances(signals, in_pieces=y is None)
        # A few channels may have come on their own average reference.
        is_averaged = abs(matrices.sum()) < 1e-6 * np.einsum("nbii->", matrices)
        patterns = person_patterns(population, self.leads_, groups, is_averaged)
        self.trust_, self.swapped_ = None, False
        if y is None:
            features = self._align(
                matrices, signals.weights if signals.raw is None else None
            )
            self.coef_ = transfer.unlabelled_weights(
                transfer.consensus(patterns), features
            )
            self.intercept_ = transfer.balancing_offsets(
                transfer.scores(features, self.coef_)
            )
            return
        codes = self._codes(y, signals.n_trials)
        importance = np.ones(len(codes)) if signals.weights is None else signals.weights
        weights = importance / np.bincount(codes, importance)[codes]
        features = self._align(matrices, weights)
        centre = np.average(features, 0, weights)
        if ["left"] in groups and ["right"] in groups:
            hands = [groups.index(["left"]), groups.index(["right"])]
            self.swapped_ = hands_are_swapped(features, codes, patterns, hands)
            if self.swapped_:
                patterns[:, hands] = patterns[:, hands[::-1]]
        noise = transfer.trial_noise(features) / importance
        pattern = transfer.consensus(patterns)
        learnt = transfer.learn(features - centre, codes, pattern, patterns, noise)
        gain = transfer.calibrating_gain(learnt.held_out, codes, importance)
        self.coef_, self.trust_ = gain * learnt.weights, learnt.trust
        self.intercept_ = -transfer.scores(centre[np.newaxis], self.coef_)[0]

    def _own_labels(
        self, population: Population, signals: Signals, y: Any
    ) -> dict[str, Any]:
        """Map each of the population's classes in use to the user's label."""
        given = self.classes
        labels = known_classes(given, population)
        if isinstance(given, Mapping) or y is None:
            return labels
        found = encode_labels(y, signals.n_trials, self)[0].tolist()
        events = events_by_code(signals.epochs)
        for meanings in ({}, events, dict(enumerate(labels))):
            names = [plain_class(meanings.get(label, label)) for label in found]
            if sorted(names) == sorted(labels):
                return dict(zip(names, found, strict=True))
        return labels

    def _codes(self, y: Any, n_trials: int) -> Array:
        found, codes = encode_labels(y, n_trials, self)
        if found.tolist() != self.classes_.tolist():
            raise ValueError(
                f"The labels are {found.tolist()}, but the classes are "
                f"{self.classes_.tolist()}. Give trials of every class and no others, "
                "and say which label is which, as in classes={'left': 1, 'right': 2}."
            )
        return codes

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
        """Learn what is usual, and return these trials' features."""
        if len(matrices) < 2:
            raise ValueError(
                "Got 1 sample, but what is usual for a head takes at least two trials "
                "to learn, and better twenty. Give more trials, or a continuous Raw."
            )
        if np.linalg.matrix_rank(matrices.mean(axis=(0, 1)), rtol=1e-9) < 2:
            raise ValueError(
                "The channels hold fewer than two independent signals, as C3 and C4 do "
                "on their own average. Add a channel, or use another reference."
            )
        usual, tangents = alignment.align(matrices, weights)
        self.alignment_ = usual._asdict()
        return alignment.to_features(tangents, usual)

    def _logits(self, signals: Signals) -> Array:
        usual = alignment.Alignment(**self.alignment_)
        tangents = alignment.to_tangents(self._covariances(signals), usual.whiteners)
        features = alignment.to_features(tangents, usual)
        return transfer.scores(features, self.coef_) + self.intercept_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags


def known_classes(classes: Any, population: Population) -> dict[str, Any]:
    """Check a ``classes`` argument, and map the population's names to the labels."""
    if isinstance(classes, Mapping):
        labels = {plain_class(name): label for name, label in classes.items()}
    else:
        labels = {plain_class(name): name for name in np.atleast_1d(classes).tolist()}
    known = [plain_class(name) for name in population.classes]
    if not {*labels} <= {*known} or len({*labels.values()}) < 2:
        raise ValueError(
            f"classes={classes!r} cannot be used. Give two or more of {known}, or a "
            "dict from those to your labels. Other classes need fit_population."
        )
    return labels


def hands_are_swapped(
    features: Array, codes: Array, patterns: Array, hands: list[int]
) -> bool:
    """Tell, with a warning, whether the labels clearly contradict the population."""
    told = transfer.scores(features, transfer.consensus(patterns))
    rightward = told[:, hands[1]] - told[:, hands[0]]
    left, right = (rightward[codes == hand] for hand in hands)
    test = mannwhitneyu(right, left, alternative="less")
    if not test.pvalue < _SWAP_P_VALUE:
        return False
    warn(
        "The labels contradict the population, which scores a ROC-AUC of "
        f"{test.statistic / len(left) / len(right):.2f} on them. The hands or the "
        "sides of the cap may be swapped. The labels are followed."
    )
    return True


def _warn_of_early_start(signals: Signals) -> None:
    """Warn of trials that still hold their baseline, as files of trials often do."""
    for epochs in signals.epochs[:1]:
        if epochs.tmin <= -1 and epochs.tmax > SHORTEST_SECONDS:
            warn(
                f"The trials start {-epochs.tmin:g} s before their cue, when there is "
                "no imagery yet. Crop them, as with epochs.crop(0.5, 3.5)."
            )


def _sorted_labels(labels: dict[str, Any]) -> Array:
    if len({isinstance(label, str) for label in labels.values()}) > 1:
        raise ValueError(
            f"The labels {[*labels.values()]} mix text and numbers. Use one."
        )
    return np.unique([*labels.values()])
