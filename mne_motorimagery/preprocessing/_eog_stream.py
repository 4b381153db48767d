"""The sliding eye-artifact removal on a stream."""

import mne
import numpy as np

from .._inputs.chunks import Chunk, check_chunk, warn_of_dropout
from ..dsp import blinks
from ..dsp._common import Array
from ..dsp.gram_schmidt import clean_sliding
from ._eog_references import combine


class EOGStream:
    """Cleans samples as they arrive. Made by :meth:`EOGGramSchmidt.stream`.

    Output sample *i* is always input sample *i*, cleaned; it comes out once half a
    window of later samples is in. The output can be pushed into a decoder's stream.

    Attributes
    ----------
    delay : float
        The seconds by which the output lags the input: half a window, or a quarter of
        a second for ``veog="auto"``.
    warmup : float
        The seconds of input before the first output, the same.
    n_dropouts : int
        How many dropouts there have been.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=2)
    >>> stream = mi.EOGGramSchmidt(mode="sliding", window=2.0).stream(raw.info)
    >>> stream.delay
    1.0
    >>> stream.push(raw.get_data(stop=300)).shape, stream.flush().shape
    ((23, 50), (23, 250))
    """

    # Streams pickled before veog="auto" existed have no such attribute.
    _blink: tuple[Array, Array, Array] | None = None

    def __init__(
        self,
        info: mne.Info,
        picks: list[int],
        references: list[list[int]],
        half: int,
        joint: bool,
        blink: tuple[Array, Array, Array] | None = None,
    ) -> None:
        self._blink = blink
        self.delay = self.warmup = half / info["sfreq"]
        self.n_dropouts = 0
        self._sfreq = info["sfreq"]
        self._picks, self._references = picks, references
        self._used = picks + [k for reference in references for k in reference]
        self._half, self._joint = half, joint
        self._buffer = np.empty((info["nchan"], 0))
        self._n_waiting = self._n_seen = 0
        self._in_dropout = False

    def push(self, chunk: Array | Chunk) -> Array:
        """Add samples, and get those whose window is now complete.

        A chunk with NaN or infinity is a dropout. It warns, ends the segment as
        :meth:`flush` does, and comes out as NaN so that later stages see it too.

        Parameters
        ----------
        chunk : ndarray of shape (n_channels, n_samples) | Chunk
            The next samples of every channel in ``info``, or what a source gave. No
            window runs across a source's restart.

        Returns
        -------
        ndarray of shape (n_channels, n_ready)
            Cleaned samples, none at first. Channels not picked pass unchanged.
        """
        restart = isinstance(chunk, Chunk) and chunk.restart
        chunk = check_chunk(chunk, len(self._buffer))
        if restart:
            return np.hstack([self.flush(), self.push(chunk)])
        started = self._n_seen / self._sfreq
        self._n_seen += chunk.shape[1]
        if not np.isfinite(chunk[self._used]).all():
            if not self._in_dropout:
                self.n_dropouts += 1
                self._in_dropout = True
                warn_of_dropout("NaN or infinity", started)
            lost = chunk.copy()
            lost[self._picks] = np.nan
            return np.hstack([self.flush(), lost])
        self._in_dropout &= not chunk.size
        self._buffer = np.hstack([self._buffer, chunk])
        self._n_waiting += chunk.shape[1]
        out = self._release(max(0, self._n_waiting - self._half))
        self._buffer = self._buffer[:, -2 * self._half :].copy()
        return out

    def flush(self) -> Array:
        """End the segment, and get the samples that were still waiting.

        Returns
        -------
        ndarray of shape (n_channels, n_waiting)
            The last samples, cleaned in windows that are cut short.
        """
        out = self._release(self._n_waiting)
        self._buffer = self._buffer[:, :0]
        return out

    def _release(self, count: int) -> Array:
        first = self._buffer.shape[1] - self._n_waiting
        ready = slice(first, first + count)
        out = self._buffer[:, ready].copy()
        if count and self._blink is not None:
            sources = self._buffer[np.newaxis, self._references[0]]
            out[self._picks] -= blinks.artifact(sources, *self._blink)[0, :, ready]
        elif count:
            data = self._buffer[np.newaxis]
            eyes = combine([data[:, rows] for rows in self._references])
            out[self._picks] = clean_sliding(
                data[:, self._picks], eyes, np.ones(1), self._half, self._joint
            )[0, :, ready]
        self._n_waiting -= count
        return out
