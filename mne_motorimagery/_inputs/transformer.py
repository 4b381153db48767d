"""Base classes of the steps from a signal to a signal, or to a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..dsp._common import Array
from .docs import fill_doc
from .estimator import TrialEstimator, refitting
from .pipelines import refuse_table_step_after
from .signals import Data, Signals


class _TableTransformer(TransformerMixin, TrialEstimator):
    """The methods that sklearn wraps to honour ``set_output``."""

    def transform(self, X: Data) -> Any:
        return self._transform(self._open(X))

    def fit_transform(self, X: Data, y: Any = None) -> Any:
        return self._refit_transform(X, y)

    def _refit_transform(self, X: Data, y: Any) -> Any:
        with refitting(self) as twin:
            return twin._fit_transform(twin._open_first(X, y), y)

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
            refuse_table_step_after(self, X)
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
        renamed = dict(zip(self.input_names_, given, strict=True))
        return np.array(self._names_out(renamed), object)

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
