"""The EMD trend as a table of features, for `evaluate` and `extract_features`."""

import warnings
from typing import Any

import mne
import numpy as np

from .._inputs.estimator import Transformer, arguments
from .._inputs.picks import Picks
from .._inputs.signals import Signals
from ..dsp._common import BLOCK_SIZE, Array, slices
from ..features._band_power import MorletBandPower
from ..preprocessing._emd import EMDTrend

_N_PARTS, _ENVELOPE_RATE = 4, 32


@arguments
class AlphaTrend(Transformer):
    """The EMD trend of log alpha power, averaged over each quarter of a trial."""

    sfreq: float | None = None
    info: mne.Info | None = None
    picks: Picks = None

    def _fit(self, signals: Signals, y: Any) -> None:
        pass

    def _transform(self, signals: Signals) -> Array:
        info = mne.create_info(self.ch_names_, self.sfreq_, "eeg")
        alpha = MorletBandPower(bands={"alpha": (8, 12)}, average=False, info=info)
        decim, rows = max(1, int(self.sfreq_ / _ENVELOPE_RATE)), []
        size = len(signals.picks) * signals.n_times
        for trials in slices(signals.n_trials, size, 2 * BLOCK_SIZE):
            power = alpha.fit_transform(signals.read(signals.picks, trials))
            with warnings.catch_warnings():
                # With a single mode, the residue is that same trend.
                warnings.filterwarnings("ignore", ".*fewer than 2 modes")
                trend = EMDTrend(mode=2, output="trend").fit_transform(
                    power[..., ::decim]
                )
            means = [part.mean(-1) for part in np.array_split(trend, _N_PARTS, -1)]
            rows.append(np.stack(means, axis=-1))
        return np.concatenate(rows).reshape(signals.n_trials, -1)

    def _suffixes(self) -> list[str]:
        return [f"alpha_trend_{part}" for part in range(1, _N_PARTS + 1)]
