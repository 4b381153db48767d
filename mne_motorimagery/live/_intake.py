"""From what any amplifier sends to chunks in volts, with every sample in its place."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import mne
import numpy as np

from .._inputs.chunks import Chunk
from .._inputs.params import warn
from ..dsp._common import Array, slices
from ..dsp.clock import LiveClock, Passed
from ..dsp.counter import STALE, STARTED_AGAIN, Counter, EvenStamps, Numbering
from ..dsp.gaps import Bridge, longest_gap
from ..dsp.onset import n_wild_at_start
from ..io._request import VOLTAGES
from ._unit import UnitFinder

# Nothing is guessed from fewer samples. It is less than a slow dongle's first burst.
_ENOUGH_SECONDS, _ENOUGH_SAMPLES = 0.4, 32
# A longer gap is taken for a jump of the clock, and is not filled with NaN.
_LONGEST_GAP_SECONDS = 3600
# Loss is told if it exceeds this share of so many seconds, at most once a minute.
_HIGH_LOSS, _LOSS_SECONDS, _LOSS_REPORT_INTERVAL = 0.02, 10.0, 60.0


class Packets(NamedTuple):
    """Channels x samples as they were sent, with their stamps and any numbers."""

    data: Array
    stamps: Array
    numbers: Array


class Intake:
    """Takes the packets of one connection. ``unit`` is a factor, or what finds it."""

    def __init__(
        self,
        info: mne.Info,
        unit: float | UnitFinder,
        counters: Sequence[Counter],
        *,
        restart: bool,
    ) -> None:
        self._sfreq, self._unit, self._restart = info["sfreq"], unit, restart
        kinds = np.array(info.get_channel_types())
        self._voltages = np.isin(kinds, VOLTAGES)
        self._eeg = kinds == "eeg" if "eeg" in kinds else self._voltages
        self._enough = max(_ENOUGH_SAMPLES, round(_ENOUGH_SECONDS * self._sfreq))
        self._numbering = Numbering(counters) if counters else None
        self._even, self._clock = EvenStamps(self._sfreq), LiveClock(self._sfreq)
        self._opening: list[Packets] | None = []
        # The samples whose size is yet to be judged, and those that the clock holds.
        self._unjudged = self._waiting = np.empty((len(kinds), 0))
        voltages, triggers = (
            np.flatnonzero(self._voltages),
            np.flatnonzero(kinds == "stim"),
        )
        self._bridge = Bridge(
            len(kinds), voltages.tolist(), self._sfreq, triggers.tolist()
        )
        self._n_samples = self._n_wild = 0
        self._n_watched = self._n_filled = 0
        self._last_report = -np.inf

    def take(self, packets: Packets, *, flush: bool) -> Iterator[Chunk]:
        """Yield the samples that can be decided; all of them on ``flush``."""
        if is_first := self._opening is not None:
            held = [*self._opening, packets]
            packets = Packets(*map(np.hstack, zip(*held, strict=True)))
            if len(packets.stamps) < (1 if flush else self._enough):
                self._opening = [packets]
                return
            self._opening = None
            self._n_wild = n_wild_at_start(packets.data[self._eeg, : self._enough])
            packets.data[:, : self._n_wild] = packets.data[:, [self._n_wild]]
        data, stamps = self._in_volts(packets.data), packets.stamps
        lost, turn = self._count(packets, is_first)
        is_fresh = lost != STALE
        self._waiting = np.hstack([self._waiting, data[:, is_fresh]])
        lost = lost[is_fresh]
        for passed in self._clock.take(
            stamps[is_fresh], np.maximum(lost, 0), turn, lost == STARTED_AGAIN, flush
        ):
            ready, self._waiting = np.hsplit(self._waiting, [passed.size])
            for chunk in self._chunks(ready, passed):
                self._watch_loss(chunk)
                yield chunk

    def _in_volts(self, data: Array) -> Array:
        unit = self._unit
        if isinstance(unit, UnitFinder) and not unit.is_settled:
            self._unjudged = block = np.hstack([self._unjudged, data])
            is_early = not self._n_samples and block.shape[1] >= _ENOUGH_SAMPLES
            if is_early or block.shape[1] >= self._enough:
                before, self._unjudged = unit.factor, block[:, :0]
                unit.judge(block[self._eeg], self._sfreq)
                self._restart |= bool(self._n_samples) and unit.factor != before
        factor = unit.factor if isinstance(unit, UnitFinder) else unit
        return data * np.where(self._voltages, factor, 1.0)[:, np.newaxis]

    def _count(self, packets: Packets, is_first: bool) -> tuple[Array, float]:
        """Return what was surely lost before each sample, and the counter's turn."""
        if self._numbering is not None:
            # A bad first packet has a bad number too.
            n_wild = self._n_wild if is_first else 0
            lost = self._numbering.read(packets.numbers[n_wild:])
            if not is_first or self._numbering.is_credible:
                return np.hstack([np.zeros(n_wild, int), lost]), self._numbering.turn
            self._numbering = None
        return self._even.read(packets.stamps), 0

    def _chunks(self, data: Array, passed: Passed) -> Iterator[Chunk]:
        sfreq, missing = self._sfreq, passed.missing
        seconds = self._n_samples / sfreq
        if passed.restart or missing > _LONGEST_GAP_SECONDS * sfreq:
            warn(f"The source's clock jumped at {seconds:.2f} s; decoding restarts.")
            self._restart, missing = True, 0
        if self._restart:
            self._bridge.restart()
        if missing > longest_gap(sfreq):
            warn(f"gap of {missing / sfreq:.2f} s at {seconds:.2f} s.")
            for part in slices(missing, 1, round(sfreq)):
                blank = np.full((len(data), part.stop - part.start), np.nan)
                began = passed.began + (part.start - missing) / sfreq
                yield from self._bridged(blank, began, is_long=True)
            missing = 0
        data = np.hstack([np.full((len(data), missing), np.nan), data])
        yield from self._bridged(data, passed.began - missing / sfreq)

    def _bridged(
        self, data: Array, began: float, is_long: bool = False
    ) -> Iterator[Chunk]:
        """Fill the short gaps, also those that the source itself sent as NaN."""
        began -= self._bridge.n_held / self._sfreq
        x, flags = self._bridge.take(data, is_long)
        if len(flags):
            flags[: max(0, self._n_wild - self._n_samples)] = True
            restart, self._restart = self._restart, False
            self._n_samples += len(flags)
            yield Chunk(x, began, restart, flags if flags.any() else None)

    def _watch_loss(self, chunk: Chunk) -> None:
        self._n_watched += chunk.data.shape[1]
        self._n_filled += 0 if chunk.filled is None else int(chunk.filled.sum())
        if self._n_watched < _LOSS_SECONDS * self._sfreq:
            return
        share, now = self._n_filled / self._n_watched, self._n_samples / self._sfreq
        self._n_watched = self._n_filled = 0
        if share > _HIGH_LOSS and now - self._last_report >= _LOSS_REPORT_INTERVAL:
            self._last_report = now
            warn(
                f"{share:.0%} of the last {_LOSS_SECONDS:g} s was lost in short gaps, "
                "which were filled in. Bring the headset nearer to its receiver."
            )
