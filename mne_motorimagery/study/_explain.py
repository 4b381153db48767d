"""What any model of trials has learnt."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import fft
from sklearn.base import clone
from sklearn.model_selection import StratifiedKFold

from .._inputs.conditions import (
    check_codes,
    encode_labels,
    event_names,
    events_of_labels,
)
from .._inputs.labels import HANDS, meanings_of
from .._inputs.nesting import class_scores
from .._inputs.params import Bands, check_bands, warn
from .._inputs.picks import resolve_picks
from .._inputs.signals import Signals
from ..decoding._leaks import file_name, shipped_people
from ..dsp._common import Array, Band
from ._design import IN_BLOCKS, Design, read_design
from ._explanation import Explanation
from ._folds import (
    Fold,
    UnmixedClassesError,
    distinct_trials,
    make_folds,
    trial_onsets,
)
from ._methods import for_arrays
from ._patterns import band_mask, correlate, default_bands, log_band_powers
from ._runs import Account
from ._scores import Score, roc_auc, score_folds

_WINDOW_SECONDS, _MOST_WINDOWS = 1.0, 9
# Each band is exchanged until about this many trials have been scored.
_ENOUGH_EXCHANGES = 200


def explain(
    model: Any,
    epochs: mne.BaseEpochs | Sequence[mne.BaseEpochs],
    y: Any = None,
    *,
    groups: Any = None,
    bands: Bands | None = None,
) -> Explanation:
    """Show where, in which band and when a model of trials finds its answer.

    Clones of the model are cross-validated, and only held-out answers are explained. If
    they do not beat luck, it warns, and the figure says so. See :ref:`explaining`.

    Parameters
    ----------
    model : estimator
        Any scikit-learn classifier or pipeline that takes an array of trials x channels
        x times. It is not changed. This package's steps in it are told the channels.
    epochs : Epochs | list of Epochs
        The trials, in the order in which they were recorded.
    y : array-like of shape (n_trials,) | None
        The class of each trial. By default the name of its event.
    groups : array-like of shape (n_trials,) | None
        The run of each trial; each is held out in turn. By default each Epochs of a
        list, or else up to five unbroken blocks.
    bands : dict | None
        Maps a name to (low, high) in hertz. By default delta 1-4, theta 4-8, mu 8-13,
        beta 13-30 and gamma 30-45, without those that were filtered out.

    Returns
    -------
    Explanation
        The patterns, each band's gain and the score over time, with a figure.

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=30, effect=0.7, sfreq=128)
    >>> hands = ["left", "right"]
    >>> epochs = mne.Epochs(raw, None, hands, 0.5, 2.5, None, verbose=False)
    >>> found = mi.explain(mi.PretrainedClassifier(), epochs)
    >>> patterns = found.patterns.set_index(["class", "band", "channel"])
    >>> print(patterns.loc[("right", "mu", "C3"), "correlation"] < 0)
    True
    """
    if not hasattr(model, "fit") or not hasattr(model, "predict"):
        raise TypeError(
            f"explain takes a classifier, not {type(model).__name__}. Put a feature in "
            "a pipeline that ends in one."
        )
    signals = Signals(epochs)
    if not (parts := signals.epochs) or (info := signals.info) is None:
        raise TypeError("explain needs Epochs. Wrap an array in mne.EpochsArray.")
    y = event_names(*parts) if y is None else y
    check_codes(parts, y)
    classes, codes = encode_labels(y, signals.n_trials, model)
    x, labels, sfreq = signals.array, classes[codes], info["sfreq"]
    chosen = check_bands(default_bands(info) if bands is None else bands, sfreq)
    eeg = resolve_picks(None, signals.names, info)
    signals.check_values(eeg)
    events = events_of_labels(parts, labels)
    known = shipped_people(map(file_name, parts), x[:, eeg], mne.pick_info(info, eeg))
    model = for_arrays(model, info, meanings_of(events, HANDS), known)
    trials = _HeldOut(model, labels, *_folds(parts, labels, groups), x)
    with mne.use_log_level("error"):
        fitted, found = trials.fit(x)
        score = trials.score(found)
        gains = [trials.gain(fitted, found, sfreq, band) for band in chosen.values()]
        time_course = trials.time_course(parts[0].times)
    powers = log_band_powers(x[:, eeg], sfreq, chosen)
    titles = [min(events[k]) if len(events[k]) == 1 else k for k in classes.tolist()]
    explanation = Explanation(
        correlate(powers, trials.folds, found),
        dict(zip(classes.tolist(), titles, strict=True)),
        pd.DataFrame(chosen, ["low", "high"]).T.assign(gain=gains).rename_axis("band"),
        time_course,
        mne.pick_info(info, eeg),
        score,
    )
    if not explanation.beats_luck:
        warn(explanation.verdict)
    return explanation


def _folds(
    parts: list[mne.BaseEpochs], labels: Array, groups: Any
) -> tuple[list[Fold], Design]:
    """Hold out the groups, with every trial counted once, as a study does."""
    runs = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    onsets = np.concatenate([trial_onsets(part) for part in parts])
    if all(len(part) == 1 for part in parts):
        runs, onsets = 0 * runs, 1e6 * runs
    if groups is not None and np.shape(groups) != labels.shape:
        raise ValueError(
            f"Got groups of shape {np.shape(groups)} for {len(labels)} trials. Give "
            "the run of each trial."
        )
    held = runs if groups is None else np.unique(groups, return_inverse=True)[1]
    runs = runs + len(parts) * held
    seconds = (len(parts[0].times) - 0.5) / parts[0].info["sfreq"]
    kept = np.ones(len(labels), bool)
    for own in (runs == run for run in np.unique(runs)):
        kept[own] = distinct_trials(labels[own], onsets[own], seconds)
    if not kept.all():
        warn(f"Left out {np.sum(~kept)} trials that overlap one of their class.")
    at = np.flatnonzero(kept)
    try:
        found, _ = make_folds(
            labels[at], held[at], runs[at], onsets[at], seconds, "groups", Account()
        )
    except UnmixedClassesError as error:
        if groups is not None or len(parts) > 1:
            raise
        warn(f"{error} If the trials were only sorted afterwards, the score holds.")
        splits = StratifiedKFold(3).split(at, labels[at])
        return [Fold(at[a], at[b], "") for a, b in splits], Design()
    folds = [Fold(at[train], at[test], name) for train, test, name in found]
    if not (design := read_design(labels, runs, folds)).is_shuffled:
        warn(IN_BLOCKS)
    return folds, design


class _HeldOut:
    """A model's held-out answers to some trials, whole or altered."""

    def __init__(
        self, model: Any, labels: Array, folds: list[Fold], design: Design, x: Array
    ) -> None:
        self.folds, self._model, self._design, self._x = folds, model, design, x
        self._classes, self._codes = np.unique(labels, return_inverse=True)

    def fit(self, x: Array) -> tuple[list[Any], list[Array]]:
        """Return each fold's model, and its scores for its test trials."""
        y = self._classes[self._codes]
        models = [clone(self._model).fit(x[f.train], y[f.train]) for f in self.folds]
        pairs = zip(models, self.folds, strict=True)
        return models, [self._answer(model, x[fold.test]) for model, fold in pairs]

    def score(self, found: list[Array]) -> Score:
        """Score the folds' answers beside luck."""
        seeds = np.ptp(self._x[:, 0], axis=-1)
        return score_folds(self._codes, self.folds, found, True, seeds, self._design)

    def gain(
        self, models: list[Any], found: list[Array], sfreq: float, band: Band
    ) -> float:
        """Return the ROC-AUC that is lost if a band comes from another test trial.

        A band that was filtered away instead would give the model unfamiliar data.
        """
        rng, losses = np.random.default_rng(0), []
        mask = band_mask(self._x.shape[-1], sfreq, band)
        for model, fold, whole in zip(models, self.folds, found, strict=True):
            x, truth = self._x[fold.test], self._codes[np.newaxis, fold.test]
            own, intact = fft.idct(fft.dct(x) * mask), roc_auc(truth, whole)
            for _ in range(ceil(_ENOUGH_EXCHANGES / len(self._x))):
                mixed = self._answer(model, x - own + rng.permutation(own))
                losses.append(intact - roc_auc(truth, mixed))
        return float(np.mean(losses))

    def time_course(self, times: Array) -> pd.DataFrame:
        """Train and score anew on windows, which grow until the model takes them."""
        step = times[1] - times[0]
        length = min(round(_WINDOW_SECONDS / step), len(times) // 2)
        rows: list[tuple[float, ...]] = []
        while not rows and length < len(times):
            count = min(_MOST_WINDOWS, round(4 * (len(times) / length - 1)) + 1)
            try:
                for start in np.linspace(0, len(times) - length, count).astype(int):
                    window = slice(start, start + length)
                    score = self.score(self.fit(self._x[..., window])[1])
                    span = times[window].mean(), length * step
                    rows.append((*span, score.mean_auc, score.chance_limit))
            except ValueError:
                rows, length = [], ceil(1.5 * length)
        columns = ["time", "window", "roc_auc", "chance_limit"]
        return pd.DataFrame(rows, columns=columns).set_index("time")

    def _answer(self, model: Any, x: Array) -> Array:
        return class_scores(model, x, self._classes, normalise=False)
