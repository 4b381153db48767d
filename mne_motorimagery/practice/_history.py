"""The latest samples of a signal, in memory that does not grow."""

from collections import deque

import numpy as np

from ..dsp._common import Array


class History:
    """The latest chunk, and ``length`` samples before it. ``stop`` counts them all."""

    def __init__(self, n_channels: int, length: int) -> None:
        self.length, self._start, self.stop = length, 0, 0
        self._chunks = deque([np.empty((n_channels, 0))])

    def add(self, data: Array) -> None:
        """Append channels x samples."""
        while len(self._chunks) > 1:
            if self.stop - self._start - self._chunks[0].shape[1] < self.length:
                break
            self._start += self._chunks.popleft().shape[1]
        self._chunks.append(data)
        self.stop += data.shape[1]

    def since(self, start: int, stop: int | None = None) -> Array:
        """Return what is still held of the samples from one up to another."""
        parts, reached = [], self.stop
        for chunk in reversed(self._chunks):
            parts.append(chunk)
            if (reached := reached - chunk.shape[1]) <= start:
                break
        end = None if stop is None else max(stop - reached, 0)
        return np.hstack(parts[::-1])[:, max(start - reached, 0) : end]
