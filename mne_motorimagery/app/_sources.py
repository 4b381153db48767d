"""Where the stream command gets its samples: a recording, or LSL."""

import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

import mne_motorimagery as mi

from .._inputs.spans import continuous_spans
from ._console import tell

_CHUNK_SECONDS = 0.1
# Timestamps jitter, so only a longer jump counts as samples lost.
_GAP_SECONDS = 0.2
_LAG_SECONDS = 0.5
_LAG_REPORT_INTERVAL = 5.0


class Chunk(NamedTuple):
    """Channels x samples, after ``n_missing`` lost ones; ``stamp`` is LSL time."""

    data: NDArray
    n_missing: int = 0
    stamp: float | None = None
    restart: bool = False


def import_lsl() -> Any:
    """Return mne-lsl's bindings, or say how to get them."""
    try:
        import mne_lsl
    except ImportError as error:
        raise ValueError(
            'LSL needs mne-lsl. Install the "lsl" extra, or use --replay FILE alone.'
        ) from error
    mne_lsl.set_log_level("ERROR")
    return mne_lsl.lsl


class Replay:
    """A recording, played in chunks as fast as it can be or in real time."""

    def __init__(self, raw: mne.io.BaseRaw, realtime: bool) -> None:
        self._raw, self._realtime = raw, realtime
        self.info: mne.Info = self._raw.info

    def __iter__(self) -> Iterator[Chunk]:
        sfreq, began = self.info["sfreq"], time.monotonic()
        size = max(1, round(_CHUNK_SECONDS * sfreq))
        joins = {start for start, _ in continuous_spans(self._raw, omit_bad=False)}
        edges = sorted({*range(0, self._raw.n_times, size), *joins, self._raw.n_times})
        for start, stop in pairwise(edges):
            if self._realtime:
                time.sleep(max(0, began + stop / sfreq - time.monotonic()))
            data = self._raw.get_data(None, start, stop, reject_by_annotation="NaN")
            yield Chunk(data, restart=start in joins)


class Live:
    """An LSL stream. It reports lag and gaps, and fails when the source is lost."""

    def __init__(self, name: str, timeout: float) -> None:
        self._lsl, self._name, self._timeout = import_lsl(), name, timeout
        found = self._lsl.resolve_streams(timeout, name=name)
        if len(found) != 1:
            raise ValueError(
                f"Found {len(found)} LSL streams called {name!r} in {timeout:g} s. "
                "Start one source of that name, or raise --timeout."
            )
        if not found[0].sfreq or found[0].dtype == "string":
            raise ValueError(
                f"{name!r} is not a regularly sampled signal. Name the EEG."
            )
        self._inlet = self._lsl.StreamInlet(found[0], processing_flags=["clocksync"])
        self._inlet.open_stream(timeout)
        self.info = mi.standardize_montage(
            self._inlet.get_sinfo(timeout).get_channel_info()
        )

    def __iter__(self) -> Iterator[Chunk]:
        sfreq = self.info["sfreq"]
        previous, heard, told = None, time.monotonic(), -np.inf
        while True:
            try:
                data, stamps = self._inlet.pull_chunk(_CHUNK_SECONDS / 2, round(sfreq))
            except RuntimeError as error:
                raise ConnectionError(
                    f"Lost the source {self._name!r}: {error}"
                ) from error
            now = time.monotonic()
            if not len(stamps):
                if now - heard > self._timeout:
                    raise ConnectionError(
                        f"Lost the source {self._name!r}: no samples for "
                        f"{self._timeout:g} s."
                    )
                # An empty chunk lets the caller notice Ctrl-C.
                yield Chunk(data.T)
                continue
            heard, lag = now, self._lsl.local_clock() - stamps[-1]
            if lag > _LAG_SECONDS and now - told > _LAG_REPORT_INTERVAL:
                tell(f"warning: lag of {lag:.1f} s behind the source.")
                told = now
            yield from split_at_gaps(data.T, stamps, previous, sfreq)
            previous = float(stamps[-1])


def split_at_gaps(
    data: NDArray, stamps: NDArray, previous: float | None, sfreq: float
) -> Iterator[Chunk]:
    """Cut a pulled chunk wherever its timestamps jump."""
    jumps = np.diff(stamps, prepend=stamps[0] if previous is None else previous)
    missing = np.where(jumps > _GAP_SECONDS, np.round(jumps * sfreq) - 1, 0).astype(int)
    starts = sorted({0, *np.flatnonzero(missing).tolist()})
    for start, stop in zip(starts, [*starts[1:], len(stamps)], strict=True):
        yield Chunk(data[:, start:stop], int(missing[start]), float(stamps[start]))
