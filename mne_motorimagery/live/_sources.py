"""Samples as they arrive: what every source gives, and a recording played as one."""

import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Self

import mne
import numpy as np
from mne.io import BaseRaw

from .._inputs.chunks import Chunk
from .._inputs.spans import annotated_spans, continuous_spans, is_join, to_mask

CHUNK_SECONDS = 0.1


class Source:
    """Something to loop over for chunks, which can be used in a ``with`` block."""

    info: mne.Info
    # The time now, on the clock that stamps the chunks.
    _now: Callable[[], float] | None = None

    def __iter__(self) -> Iterator[Chunk]:
        raise NotImplementedError

    def close(self) -> None:
        """Let go of the source. The end of a ``with`` block does this."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ReplaySource(Source):
    """Play a recording in chunks of 0.1 s, to try a live program without a headset.

    Bad spans come as NaN, which a stream takes as a dropout, and a join restarts it.

    Parameters
    ----------
    raw : Raw
        The recording.
    realtime : bool
        Whether to play at the true speed, and not as fast as possible.

    Attributes
    ----------
    info : mne.Info
        The channels and the sampling rate, for the decoder's ``stream``.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=6, effect=0.8)
    >>> with mi.ReplaySource(raw) as source:
    ...     stream = mi.CommandDecoder().stream(source.info)
    ...     commands = [c for chunk in source for c in stream.push(chunk).commands]
    >>> len(commands) == len(mi.CommandDecoder().detect(raw))
    True
    """

    def __init__(self, raw: BaseRaw, *, realtime: bool = False) -> None:
        if not isinstance(raw, BaseRaw):
            raise TypeError(
                f"ReplaySource takes a Raw, not {type(raw).__name__}. Read the file "
                "with read_recording."
            )
        self.info, self._raw, self._realtime = raw.info, raw, realtime

    def __iter__(self) -> Iterator[Chunk]:
        due = time.monotonic()
        for chunk in chunks_of(self._raw, CHUNK_SECONDS):
            due += chunk.data.shape[1] / self.info["sfreq"]
            if self._realtime:
                time.sleep(max(0, due - time.monotonic()))
            yield chunk


def chunks_of(raw: BaseRaw, seconds: float) -> Iterator[Chunk]:
    """Cut a recording into chunks, with NaN for bad spans and a restart at joins."""
    joins = {at for at, _, text in annotated_spans(raw) if at and is_join(text)}
    spans = continuous_spans(raw, omit_bad=True)
    good = to_mask(spans, raw.n_times)
    regular = range(0, raw.n_times, max(1, round(seconds * raw.info["sfreq"])))
    edges = {*regular, *joins, *np.ravel(spans).tolist(), int(raw.n_times)}
    for start, stop in pairwise(sorted(edges)):
        data = raw.get_data(None, start, stop)
        if not good[start]:
            data = np.full(data.shape, np.nan)
        yield Chunk(data, restart=start in joins)
