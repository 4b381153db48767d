"""Base classes that hold every estimator to the input contract."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar, dataclass_transform

import mne
import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..dsp._common import Array
from . import later_data
from .conditions import check_codes
from .docs import fill_doc
from .params import warn
from .picks import Picks, match_names, resolve_picks
from .signals import Data, Signals

E = TypeVar("E")

# No trial is this many seconds long, but channels laid end to end are.
_FLATTENED_SECONDS = 20


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(field,))
def arguments(estimator: type[E]) -> type[E]:
    """Make ``__init__`` from the annotated attributes. It only stores, as sklearn asks.

    An older pickle that lacks an argument thereby gets the default.
    """
    return dataclass(estimator, kw_only=True, eq=False, repr=False)


@contextmanager
def refitting(estimator: E) -> Iterator[E]:
    """Yield an unfitted twin, and adopt its state only if fitting it succeeds."""
    twin = copy.copy(estimator)
    for name in [n for n in vars(twin) if n.endswith("_") or n == "_as_fitted"]:
        delattr(twin, name)
    yield twin
    estimator.__dict__ = twin.__dict__


class Estimator(BaseEstimator):
    """An estimator that says so when it is used with a setting that awaits ``fit``."""

    ch_names_: list[str]
    # The arguments that only fit reads.
    _fit_only: tuple[str, ...] = ("picks",)
    # Estimators pickled by the first release lack this.
    _fitted_bads: Sequence[str] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        state = self.__dict__
        if name in self._fit_only and any(key.endswith("_") for key in state):
            state["_as_fitted"] = {name: state[name]} | state.get("_as_fitted", {})
        super().__setattr__(name, value)

    def _warn_of_changes(self, info: mne.Info | None, picks: Sequence[int]) -> None:
        """Warn of settings and bad channels that are new since ``fit``."""
        old = vars(self).get("_as_fitted", {})
        if names := [n for n in old if repr(old[n]) != repr(getattr(self, n))]:
            warn(f"{names} changed after fit, and will count only once you fit again.")
        if info is None or "ch_names_" not in vars(self):
            return
        used = zip(self.ch_names_, (info.ch_names[k] for k in picks), strict=True)
        bads = [
            n for old, n in used if n in info["bads"] and old not in self._fitted_bads
        ]
        if bads:
            warn(
                f"The channel(s) {bads} were used in fit and are now marked bad, so "
                "the results may mean nothing. Interpolate them, or fit without them."
            )


class TrialEstimator(Estimator):
    """An estimator of trials. Subclasses learn in ``_fit`` and read with ``_open``.

    Fitted state is plain data or sklearn's own objects, so that pickles depend on no
    private class of this package.
    """

    sfreq: float | None
    info: mne.Info | None
    picks: Picks
    _needs_sfreq = True
    # Estimators pickled by the first release lack these.
    _fitted_amplitude: Array | float = 0.0
    _fitted_treatment: Any = None
    # The first and the last time of the trials, if they were Epochs.
    _fitted_window: tuple[float, float] | None = None

    @fill_doc
    def fit(self, X: Data, y: Any = None) -> Self:
        """Check the data, settle the channels, and learn what there is to learn.

        Parameters
        ----------
        %(X)s
        y : array-like of shape (n_trials,) | None
            The class of each trial, for estimators that learn from labels.

        Returns
        -------
        self
            The fitted estimator. If fitting fails, it is left as it was.
        """
        with refitting(self) as twin:
            twin._fit(twin._open_first(X, y), y)
        return self

    def _fit(self, signals: Signals, y: Any) -> None:
        raise NotImplementedError

    def _choose_channels(self, signals: Signals) -> list[int]:
        return resolve_picks(self.picks, signals.names, signals.info)

    def _other_channels(self) -> list[str]:
        """Name the channels that are read besides the picked ones."""
        return []

    def _open_first(self, X: Data, y: Any = None) -> Signals:
        signals = Signals(X, self.sfreq, self.info)
        check_codes(signals.epochs, y)
        self._settle_channels(signals)
        self._select(signals)
        self._fitted_amplitude = signals.amplitude() if self._depends_on_unit() else 0.0
        self._fitted_bads = [] if signals.info is None else list(signals.info["bads"])
        treatment = later_data.treatment(signals)
        self._fitted_treatment = treatment if self._learns_mixtures() else None
        times = signals.epochs[0].times[[0, -1]].tolist() if signals.epochs else None
        self._fitted_window = times and (*times,)
        seconds = signals.n_times / (signals.sfreq or np.inf)
        is_table = signals.is_2d and signals.n_trials > 1
        if is_table and is_classifier(self) and seconds > _FLATTENED_SECONDS:
            warn(
                f"A 2-D array is one channel, so these trials are {seconds:.0f} s "
                "long. If the channels were flattened, give trials x channels x times "
                "instead."
            )
        return signals

    def _learns_mixtures(self) -> bool:
        """Tell whether what is learnt holds only for one reference and filter."""
        return is_classifier(self)

    def _depends_on_unit(self) -> bool:
        """Tell whether what is learnt, or what comes out, holds only in one unit."""
        return True

    def _settle_channels(self, signals: Signals) -> None:
        if signals.sfreq is None and self._needs_sfreq:
            raise ValueError(
                f"{type(self).__name__} needs the sampling rate, which a plain array "
                "does not carry. Pass sfreq or info, or give it Epochs."
            )
        self.sfreq_: Any = signals.sfreq
        self.ch_names_ = [signals.names[k] for k in self._choose_channels(signals)]
        self.input_names_ = signals.names
        self.input_is_named_ = signals.info is not None
        self.n_features_in_ = signals.width

    def _open(self, X: Data) -> Signals:
        check_is_fitted(self)
        signals = Signals(X, self.sfreq, self.info)
        later_data.check_same_rate(signals.sfreq, self.sfreq_)
        signals.sfreq = self.sfreq_
        if signals.info is None or not self.input_is_named_:
            n_fitted = len(self.input_names_)
            is_square = signals.n_trials == n_fitted == self.n_features_in_
            if signals.is_2d and is_square and n_fitted > 1:
                raise ValueError(
                    f"X has the shape {n_fitted, signals.n_times} of one trial, so the "
                    "trial axis is missing. Give trials x channels x times, as "
                    "X[np.newaxis]."
                )
            if (signals.n_channels, signals.width) != (n_fitted, self.n_features_in_):
                raise ValueError(
                    f"X has {signals.width} features, but {type(self).__name__} is "
                    f"expecting {self.n_features_in_} features as input. Without "
                    f"names, give the same {n_fitted} channel(s) as in fit, in the "
                    "same order and shape."
                )
            signals.names = self.input_names_
        self._select(signals)
        self._warn_of_changes(signals.info, signals.picks)
        later_data.warn_of_other_treatment(signals, self._fitted_treatment)
        if np.any(self._fitted_amplitude):
            later_data.warn_of_other_unit(signals.amplitude(), self._fitted_amplitude)
        return signals

    def _select(self, signals: Signals) -> None:
        signals.picks = match_names(self.ch_names_, signals.names)
        others = match_names(self._other_channels(), signals.names)
        signals.check_values(signals.picks + others)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags
