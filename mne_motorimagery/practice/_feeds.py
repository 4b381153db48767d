"""What brings a visit its samples, and tells when each was taken."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

from .._inputs.chunks import Chunk, check_chunk
from ..dsp.gaps import Bridge
from ..live._simulated import SimulatedSource
from ..live._sources import Amplifier, chunks_of
from ._protocol import LONGEST_UNATTENDED_PAUSE, Visit

_CHUNK_SECONDS = 0.04
_SILENCE_SECONDS, _RETRY_SECONDS = 1.0, 0.3
# A source that is paced here skips a longer delay, and does not race to catch up.
_MOST_BEHIND_SECONDS = 0.25
# In free control the simulated person tries for four seconds, and rests for four.
_ATTEMPT_SECONDS = 8.0
# The chunks of this many seconds time a cue. Over more, the clocks would drift apart.
_TIMING_SECONDS = 3.0


class Feed:
    """Pushes a chunk into a visit at each `advance`, at the true speed if paced."""

    def __init__(self, visit: Visit, is_paced: bool) -> None:
        self._visit, self._is_paced, self._sfreq = visit, is_paced, visit.headset.sfreq
        self._due, self._n_samples = time.monotonic(), 0
        # Each of the latest chunks' last sample, and the time that it gives sample 0.
        self._origins: deque[tuple[int, float]] = deque()

    def advance(self) -> None:
        """Wait for the next samples, if they are not there yet, and push them."""
        raise NotImplementedError

    def seconds_ahead(self, moment: float) -> float:
        """Tell how long after the latest sample a moment of the monotonic clock is."""
        # Chunks are never early: take the least.
        origin = min(origin for _, origin in self._origins)
        return moment - origin - self._n_samples / self._sfreq

    def _push(self, chunk: Chunk, age: float = 0.0) -> None:
        """Push a chunk that ended some seconds ago."""
        self._n_samples += chunk.data.shape[1]
        self._wait(chunk.data.shape[1] / self._sfreq)
        origins, oldest = self._origins, self._n_samples - _TIMING_SECONDS * self._sfreq
        while origins and (chunk.restart or origins[0][0] < oldest):
            origins.popleft()
        origin = time.monotonic() - age - self._n_samples / self._sfreq
        origins.append((self._n_samples, origin))
        self._visit.push(chunk)

    def _wait(self, seconds: float) -> None:
        if self._is_paced:
            now = time.monotonic()
            self._due = max(self._due + seconds, now - _MOST_BEHIND_SECONDS)
            time.sleep(max(0, self._due - now))


class LiveFeed(Feed):
    """A source that goes on by itself. If ``is_patient``, a lost one is awaited."""

    def __init__(
        self, visit: Visit, source: Any, is_paced: bool, is_patient: bool
    ) -> None:
        super().__init__(visit, is_paced)
        self._source, self._is_patient = source, is_patient
        self._chunks, self._heard = iter(source), time.monotonic()
        self._imagined: object = None
        self._bridge = Bridge(source.info["nchan"], visit.headset.rows, self._sfreq)

    def advance(self) -> None:
        """Push the next chunk, or pause the visit while there is none."""
        if isinstance(self._source, SimulatedSource):
            self._prompt(self._source)
        try:
            given = next(self._chunks)
        except StopIteration:
            self._visit.source_ended()
            return
        except ConnectionError:
            self._visit.pause("headset", "the headset was lost")
            if not self._is_patient:
                raise
            time.sleep(_RETRY_SECONDS)
            self._chunks = iter(self._source)
            return
        data = check_chunk(given, self._source.info["nchan"])
        chunk = replace(given, data=data) if isinstance(given, Chunk) else Chunk(data)
        if data.size:
            if isinstance(self._source, Amplifier):
                self._push(chunk, self._source.age_of(chunk))
            elif (chunk := self._bridged(chunk)).data.size:
                self._push(chunk)
            self._heard = time.monotonic()
        elif (silence := time.monotonic() - self._heard) > _SILENCE_SECONDS:
            self._visit.pause("headset", "the headset sent no samples")
            if not self._is_patient and silence > LONGEST_UNATTENDED_PAUSE:
                raise ConnectionError(
                    f"The headset sent no samples for {silence:.0f} s. "
                    + self._visit.remedy
                )

    def _bridged(self, chunk: Chunk) -> Chunk:
        """Fill short gaps that a user's own source sends as NaN, as amplifiers do."""
        if chunk.restart:
            self._bridge.restart()
        n_held = self._bridge.n_held
        x, filled = self._bridge.take(chunk.data)
        if chunk.filled is not None:
            filled[n_held:] |= chunk.filled[: len(filled[n_held:])]
        began = chunk.time and chunk.time - n_held / self._sfreq
        return Chunk(x, began, chunk.restart, filled)

    def _prompt(self, person: SimulatedSource) -> None:
        """Tell the simulated person of each new cue, or of the way to the star."""
        trial, control = self._visit.trial, self._visit.control
        attempt = self._n_samples // (_ATTEMPT_SECONDS * self._sfreq)
        if trial and trial is not self._imagined:
            self._imagined = trial
            person.imagine(self._visit.folder.classes.labels[trial.target])
        elif control and attempt != self._imagined:
            self._imagined = attempt
            person.imagine(control.wanted)


class ReplayFeed(Feed):
    """A file for each run, which stands still while the visit waits."""

    def __init__(self, visit: Visit, is_paced: bool) -> None:
        super().__init__(visit, is_paced)
        raws = [plan.raw for plan in visit.plans]
        self._files = [chunks_of(raw, _CHUNK_SECONDS) for raw in raws]
        looped = (chunks_of(raw, _CHUNK_SECONDS) for raw in repeat(raws[0]))
        self._preview: Iterator[Chunk] = chain.from_iterable(looped)

    def advance(self) -> None:
        """Push the next chunk of the run's file, or a preview for the signal check."""
        visit = self._visit
        if visit.step == "signal":
            self._push(next(self._preview))
        elif not visit.is_recording:
            self._wait(_CHUNK_SECONDS)
        elif chunk := next(self._files[visit.n_runs_begun - 1], None):
            self._push(chunk)
        else:
            visit.end_run()
