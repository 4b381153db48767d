"""Causal, self-normalising band power."""

from math import copysign, exp, log, nan

import numpy as np
from scipy import signal

from ._common import Array, Band

_SMOOTHING_SECONDS = 0.6
_MEMORY_SECONDS = 30.0
_CLIP = 3.0
# What the spread of log power is taken to be before any is seen, and for how long.
_PRIOR_SPREAD, _PRIOR_SECONDS = 0.5, 5.0
# From the mean absolute deviation of a Gaussian to its standard deviation.
_TO_SIGMA = 1.25


class RunningBandPower:
    """Robust z-scores of smoothed log power, for fixed mixtures of the channels.

    Each of ``filters`` pairs a band with a matrix of mixtures x channels.
    """

    warmup = 1.0
    delay = _SMOOTHING_SECONDS

    def __init__(
        self, filters: list[tuple[Band, Array]], sfreq: float, hop: int
    ) -> None:
        self._mixing = [matrix for _, matrix in filters]
        self._sos = [
            signal.butter(2, band, "bandpass", fs=sfreq, output="sos")
            for band, _ in filters
        ]
        self._hop, self._step = hop, hop / sfreq
        self._n_rows = sum(map(len, self._mixing))
        self._mean = np.zeros(self._n_rows)
        self._spread = np.full(self._n_rows, _PRIOR_SPREAD)
        self._counts = np.zeros(self._n_rows)
        self.restart()

    def restart(self) -> None:
        """Empty the filters after a gap; the person's usual levels are kept."""
        self._origin: Array | None = None
        self._states = [np.zeros((2, len(matrix), 2)) for matrix in self._mixing]
        self._power = np.zeros(self._n_rows)
        self._filled, self._n_steps = 0.0, 0

    def push(self, x: Array) -> Array:
        """Return steps x mixtures for whole steps of samples; NaN while warming up."""
        if self._origin is None:
            self._origin = x[:, :1].copy()
        x = x - self._origin
        powers = []
        for k, (matrix, sos) in enumerate(zip(self._mixing, self._sos, strict=True)):
            passed, self._states[k] = signal.sosfilt(
                sos, matrix @ x, zi=self._states[k]
            )
            powers.append(np.square(passed).reshape(len(matrix), -1, self._hop).mean(2))
        power = np.vstack(powers)
        keep, shares = exp(-self._step / _SMOOTHING_SECONDS), []
        for _ in range(power.shape[1]):
            self._filled = keep * self._filled + (1 - keep)
            self._n_steps += 1
            is_ready = self._n_steps * self._step >= self.warmup
            shares.append(self._filled if is_ready else 0.0)
        scores = [self._follow(k, row, shares) for k, row in enumerate(power.tolist())]
        return np.transpose(scores)

    def _follow(
        self, row: int, powers: list[float], shares: list[float]
    ) -> list[float]:
        """Score one mixture's steps; ``shares`` tell how full the smoothing is, or 0.

        Each step needs the last, and plain numbers are quicker at that than arrays.
        """
        state = self._power, self._mean, self._spread, self._counts
        smooth, mean, spread, count = (float(values[row]) for values in state)
        keep = exp(-self._step / _SMOOTHING_SECONDS)
        memory, prior = _MEMORY_SECONDS / self._step, _PRIOR_SECONDS / self._step
        scores = []
        for power, share in zip(powers, shares, strict=True):
            # Capped, a huge artifact fades from the smoothed power in seconds.
            if count and power > (cap := 1e3 * exp(mean)):
                power = cap
            smooth = keep * smooth + (1 - keep) * power
            if not (share and power > 0 and smooth > 0):
                # A flat signal is neither above nor below its usual level.
                scores.append(0.0 if share else nan)
                continue
            level, sigma = log(smooth / share), _TO_SIGMA * spread
            mean, count = mean if count else level, count + 1
            if abs(score := (level - mean) / sigma) > _CLIP:
                score = copysign(_CLIP, score)
            scores.append(score)
            mean += score * sigma / min(count, memory)
            deviation = max(abs(score) * sigma, 0.01)
            spread += (deviation - spread) / min(count + prior, memory)
        for values, value in zip(state, (smooth, mean, spread, count), strict=True):
            values[row] = value
        return scores
