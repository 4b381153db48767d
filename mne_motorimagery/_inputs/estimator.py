"""Base classes that hold every estimator to the input contract."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self, TypeVar

import mne
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone, is_classifier
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..dsp._common import Array
from .docs import fill_doc
from .params import warn
from .picks import Picks, match_names, resolve_picks
from .signals import Data, Signals, same_rate

E = TypeVar("E")

# Between any change of gain and a change of unit, which is a thousandfold at least.
_OTHER_UNIT = 100
# No trial is this many seconds long, but channels laid end to end are.
_FLATTENED_SECONDS = 20


@contextmanager
def refitting(estimator: E) -> Iterator[E]:
    """Yield an unfitted twin, and adopt its state only if fitting it succeeds."""
    twin = copy.copy(estimator)
    for name in [name for name in vars(twin) if name.endswith("_")]:
        delattr(twin, name)
    yield twin
    estimator.__dict__ = twin.__dict__


def check_same_rate(sfreq: float | None, fitted: float | None) -> None:
    """Refuse data at another sampling rate than ``fit`` saw."""
    if sfreq and fitted and not same_rate(sfreq, fitted):
        raise ValueError(
            f"The sampling rate is {sfreq:g} Hz, but it was {fitted:g} Hz in fit. "
            "Resample the data, or fit again."
        )


def warn_of_new_bads(
    used: Sequence[str], info: mne.Info | None, known: Sequence[str] = ()
) -> None:
    """Warn if channels that were good in ``fit`` are marked bad in later data."""
    bads = [] if info is None else info["bads"]
    if names := [name for name in used if name in bads and name not in known]:
        warn(
            f"The channel(s) {names} were used in fit and are now marked bad, so the "
            "results may mean nothing. Interpolate them, or fit again without them."
        )


def warn_of_other_unit(amplitude: Array, fitted: Array | float) -> None:
    """Warn if a channel of later data is of quite another size than in ``fit``."""
    known = (amplitude > 0) & (np.asarray(fitted) > 0)
    ratios = amplitude[known] / np.broadcast_to(fitted, known.shape)[known]
    if len(odd := ratios[np.abs(np.log(ratios)) > np.log(_OTHER_UNIT)]):
        warn(
            f"The amplitudes of {len(odd)} channel(s) are {np.median(odd):.2g} times "
            "those in fit, as after a change between volts and microvolts, or to a "
            "surface Laplacian. Use one unit, or fit again."
        )


def _treatment(signals: Signals) -> tuple[float, float, bool] | None:
    """Return the pass band, and whether it was re-referenced, if MNE knows them."""
    info: Any = signals.info
    if signals.raw is None and not signals.epochs:
        return None
    return info["highpass"], info["lowpass"], bool(info["custom_ref_applied"])


def _warn_of_other_treatment(now: Any, fitted: Any) -> None:
    """Warn of a filter or a reference that the data in ``fit`` did not have."""
    if now is None or fitted is None:
        return
    (low, high, referenced), (fitted_low, fitted_high, was_referenced) = now, fitted
    narrower = low > fitted_low + 3 or high < 0.9 * min(fitted_high, 30)
    if narrower or (referenced and not was_referenced):
        what = (
            f"filtered to {low:g}-{high:g} Hz" if narrower else "given a new reference"
        )
        warn(f"These data were {what}, and those in fit were not. Treat both alike.")


class TrialEstimator(BaseEstimator):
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
    _fitted_bads: Sequence[str] = ()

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
            twin._fit(twin._open_first(X), y)
        return self

    def _fit(self, signals: Signals, y: Any) -> None:
        raise NotImplementedError

    def _choose_channels(self, signals: Signals) -> list[int]:
        return resolve_picks(self.picks, signals.names, signals.info)

    def _other_channels(self) -> list[str]:
        """Name the channels that are read besides the picked ones."""
        return []

    def _open_first(self, X: Data) -> Signals:
        signals = Signals(X, self.sfreq, self.info)
        self._settle_channels(signals)
        self._select(signals)
        self._fitted_amplitude = signals.amplitude() if self._depends_on_unit() else 0.0
        self._fitted_bads = [] if signals.info is None else list(signals.info["bads"])
        self._fitted_treatment = (
            _treatment(signals) if self._learns_mixtures() else None
        )
        seconds = signals.n_times / (signals.sfreq or np.inf)
        if (
            signals.is_2d
            and signals.n_trials > 1
            and is_classifier(self)
            and seconds > _FLATTENED_SECONDS
        ):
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
        check_same_rate(signals.sfreq, self.sfreq_)
        signals.sfreq = self.sfreq_
        if signals.info is None or not self.input_is_named_:
            n_fitted = len(self.input_names_)
            if (
                signals.is_2d
                and signals.n_trials == n_fitted == self.n_features_in_ > 1
            ):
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
        warn_of_new_bads(self.ch_names_, signals.info, self._fitted_bads)
        _warn_of_other_treatment(_treatment(signals), self._fitted_treatment)
        if np.any(self._fitted_amplitude):
            warn_of_other_unit(signals.amplitude(), self._fitted_amplitude)
        return signals

    def _select(self, signals: Signals) -> Signals:
        signals.picks = match_names(self.ch_names_, signals.names)
        others = match_names(self._other_channels(), signals.names)
        signals.check_values(signals.picks + others)
        return signals

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


class _TableTransformer(TransformerMixin, TrialEstimator):
    """The methods that sklearn wraps to honour ``set_output``."""

    def transform(self, X: Data) -> Any:
        return self._transform(self._open(X))

    def fit_transform(self, X: Data, y: Any = None) -> Any:
        return self._refit_transform(X, y)

    def _refit_transform(self, X: Data, y: Any) -> Any:
        with refitting(self) as twin:
            return twin._fit_transform(twin._open_first(X), y)

    def _fit_transform(self, signals: Signals, y: Any) -> Any:
        self._fit(signals, y)
        return self._transform(signals)

    def _transform(self, signals: Signals) -> Any:
        raise NotImplementedError


class _SignalBypass:
    """Keeps signals out of ``set_output``, which would force them into a table.

    sklearn wraps only the methods that its own subclasses define, and this is not one.
    """

    @fill_doc
    def transform(self: Any, X: Data) -> Any:
        """Transform the data, which are left unchanged.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray | Raw | Epochs
            A table of trials x features or, from a signal step, the kind of object
            that was given. A list of Epochs becomes one Epochs.
        """
        if self._returns_signal():
            return self._transform(self._open(X))
        return _TableTransformer.transform(self, X)

    @fill_doc
    def fit_transform(self: Any, X: Data, y: Any = None) -> Any:
        """Fit to the data and transform them.

        Parameters
        ----------
        %(X)s
        y : array-like of shape (n_trials,) | None
            The class of each trial, for steps that learn from labels.

        Returns
        -------
        ndarray | Raw | Epochs
            As from ``transform``.
        """
        if self._returns_signal():
            return self._refit_transform(X, y)
        return _TableTransformer.fit_transform(self, X, y)


class Transformer(_SignalBypass, _TableTransformer):
    """A step from a signal to a signal, computed in ``_transform``."""

    def get_feature_names_out(
        self, input_features: Sequence[str] | None = None
    ) -> Array:
        """Name the columns of the table, or the channels of the signal.

        Parameters
        ----------
        input_features : list of str | None
            Names for the channels of a plain array, as a pipeline passes them on.

        Returns
        -------
        ndarray of str
            The names, channel by channel.
        """
        check_is_fitted(self)
        given = [] if input_features is None else list(input_features)
        if self.input_is_named_ or len(given) != len(self.input_names_):
            given = self.input_names_
        return np.array(
            self._names_out(dict(zip(self.input_names_, given, strict=True))), object
        )

    def _names_out(self, renamed: dict[str, str]) -> list[str]:
        if not (suffixes := self._suffixes()):
            return list(renamed.values())
        return [f"{renamed[name]}_{end}" for name in self.ch_names_ for end in suffixes]

    def _suffixes(self) -> list[str]:
        """Name each channel's features; a step that keeps its channels has none."""
        return []

    def _returns_signal(self) -> bool:
        return True

    def _depends_on_unit(self) -> bool:
        return not self._returns_signal()


class FeatureStep(Transformer):
    """A step from trials to a table."""

    def _returns_signal(self) -> bool:
        return False


def gives_table(step: Any) -> bool:
    """Tell whether a step is one of ours that turns trials into a table."""
    return isinstance(step, FeatureStep) and not step._returns_signal()


def fit_on_picks(step: E, signals: Signals, owner: TrialEstimator) -> tuple[E, Array]:
    """Fit a clone of a feature step to the channels its owner picked and checked."""
    inner = clone(step)
    if inner.picks is not None:
        raise ValueError(
            f"The step inside {type(owner).__name__} has picks={inner.picks!r}. Give "
            f"picks to {type(owner).__name__} itself."
        )
    check_same_rate(inner.sfreq, signals.sfreq)
    inner.picks = owner.ch_names_
    inner._settle_channels(signals)
    return inner, inner._fit_transform(_narrowed(inner, signals), None)


def transform_picks(inner: Any, signals: Signals) -> Array:
    """Run a step from `fit_on_picks` on data that its owner has checked."""
    return inner._transform(_narrowed(inner, signals))


def _narrowed(step: TrialEstimator, signals: Signals) -> Signals:
    view = copy.copy(signals)
    view.picks = match_names(step.ch_names_, signals.names)
    return view


def clone_for_arrays(estimator: Any, sfreq: float, info: mne.Info | None) -> Any:
    """Clone an estimator, telling our steps in it what the arrays they get hold."""
    estimator = clone(estimator)
    for step in [estimator, *estimator.get_params().values()]:
        if isinstance(step, TrialEstimator) and step.sfreq is None:
            step.sfreq = sfreq
    _name_first_steps(estimator, info)
    return estimator


def ignore_units(estimator: Any) -> None:
    """Stop a fitted estimator's steps from checking the unit; its owner does that."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    for step in [estimator, *estimator.get_params().values()]:
        if isinstance(step, TrialEstimator):
            step._fitted_amplitude = 0.0


def _name_first_steps(step: Any, info: mne.Info | None) -> None:
    if isinstance(step, TrialEstimator):
        step.info = step.info or info
    elif isinstance(step, FeatureUnion):
        for _, branch in step.transformer_list:
            _name_first_steps(branch, info)
    elif isinstance(step, Pipeline):
        for _, stage in step.steps:
            _name_first_steps(stage, info)
            if not isinstance(stage, Transformer) or isinstance(stage, FeatureStep):
                break
    elif hasattr(step, "get_params"):
        # A search, a calibrator or a vote hands its input on unchanged.
        inner = step.get_params(deep=False)
        for wrapped in [
            inner.get("estimator"),
            *(e for _, e in inner.get("estimators", ())),
        ]:
            _name_first_steps(wrapped, info)
