"""DFA exponents."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from .._inputs.docs import fill_doc
from .._inputs.estimator import Transformer, arguments
from .._inputs.params import check_count, check_range, to_samples
from .._inputs.picks import Picks
from .._inputs.signals import Data, Signals
from .._inputs.work import Verbose, fill_rows, map_rows
from ..dsp import dfa
from ..dsp._common import Array, Span


@fill_doc
@arguments
class DFAExponent(Transformer):
    """The scaling exponent of detrended fluctuation analysis, trials x channels.

    White noise gives 0.5, pink noise 1 and a random walk 1.5, in any unit. A flat
    channel gives 0. See :ref:`dfa`.

    Parameters
    ----------
    scale_range : tuple of float
        The shortest and the longest segment, in seconds. The default is the range of
        Grishina (2018).
    n_scales : int
        How many lengths, evenly spaced in their logarithm. Lengths that round to the
        same number of samples count once.
    order : int
        The degree of the polynomial removed from each segment: 1, 2 or 3.
    %(input)s
    %(work)s

    Attributes
    ----------
    scales_ : ndarray of int
        The segment lengths, in samples.
    %(fitted)s

    Examples
    --------
    >>> import numpy as np
    >>> import mne_motorimagery as mi
    >>> noise = np.random.default_rng(0).normal(size=(20, 2, 2500))
    >>> exponents = mi.DFAExponent(sfreq=250).fit_transform(noise)
    >>> print(exponents.shape, exponents.mean().round(1))
    (20, 2) 0.5
    """

    scale_range: tuple[float, float] = (0.1, 0.63)
    n_scales: int = 12
    order: int = 1
    sfreq: float | None = None
    info: mne.Info | None = None
    picks: Picks = None
    n_jobs: int | None = None
    verbose: Verbose = None

    _fit_only = "scale_range", "n_scales", "picks"

    @fill_doc
    def fluctuations(self, X: Data) -> Array:
        """Compute the fluctuation function F(n) that the exponent is fitted to.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_trials, n_channels, n_scales)
            F at each of ``scales_``, in the unit of the data.
        """
        return self._map(self._fluctuations, self._open(X), len(self.scales_))

    def _check_params(self) -> None:
        order = check_count("order", self.order, 1, 3)
        shortest, _ = check_range("scale_range", self.scale_range)
        to_samples("scale_range[0]", shortest, self.sfreq_, least=order + 2)

    def _fit(self, signals: Signals, y: Any) -> None:
        count = check_count("n_scales", self.n_scales, 2, 1000)
        limits = check_range("scale_range", self.scale_range)
        self.scales_ = dfa.window_lengths(limits, count, self.sfreq_)
        if len(self.scales_) < 2:
            raise ValueError(
                f"scale_range={self.scale_range} holds one segment length at "
                f"{self.sfreq_:g} Hz, and a slope needs two. Widen it."
            )
        self._long_spans(signals)

    def _long_spans(self, signals: Signals) -> list[Span]:
        longest = int(self.scales_[-1])
        return signals.long_spans(longest, "the longest scale", "lower scale_range")

    def _transform(self, signals: Signals) -> Array:
        return self._map(self._exponents, signals)

    def _map(
        self, measure: Callable[[list[Array]], Array], signals: Signals, *shape: int
    ) -> Array:
        results = map_rows(measure, signals, self._long_spans(signals), self)
        out = np.empty((signals.n_trials, len(signals.picks), *shape))
        return fill_rows(out, results)

    def _fluctuations(self, pieces: list[Array]) -> Array:
        return dfa.fluctuations(pieces, self.scales_, self.order)

    def _exponents(self, pieces: list[Array]) -> Array:
        return dfa.exponent(self._fluctuations(pieces), self.scales_)

    def _depends_on_unit(self) -> bool:
        return False

    def _suffixes(self) -> list[str]:
        return ["dfa"]
