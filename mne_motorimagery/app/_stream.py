"""The stream command."""

import json
import signal
import threading
import warnings
from argparse import Namespace
from typing import Any

import numpy as np

from ._console import tell
from ._detect import make_detector
from ._files import read_continuous
from ._sources import Chunk, Live, Replay, import_lsl


def stream(args: Namespace) -> None:
    """Print the episodes of a live or replayed signal as they begin and end."""
    detector = make_detector(args, causal=True)
    outlet = _open_outlet(args.markers) if args.markers else None
    source = (
        Replay(read_continuous(args.replay, args), args.realtime)
        if args.replay
        else Live(args.name, args.timeout)
    )
    session = _Session(
        lambda: detector.stream(source.info), source.info["sfreq"], outlet
    )
    tell(
        f"Decoding at {source.info['sfreq']:g} Hz; "
        f"warm-up {session.decoder.warmup:.1f} s, "
        f"delay {session.decoder.delay:.1f} s. Ctrl-C stops."
    )
    # Ctrl-C takes effect between chunks, so that no episode is half announced.
    stop = threading.Event()
    previous = signal.signal(signal.SIGINT, lambda *_: stop.set())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RuntimeWarning)
            for chunk in source:
                if stop.is_set():
                    break
                session.take(chunk)
    finally:
        signal.signal(signal.SIGINT, previous)
        session.close()


class _Session:
    """Feeds a decoder's stream, and announces where its label changes."""

    def __init__(self, start: Any, sfreq: float, outlet: Any) -> None:
        self._start, self._sfreq, self._outlet = start, sfreq, outlet
        self.decoder = start()
        self._onset: float | None = None
        self._n_samples = self._n_episodes = 0

    def take(self, chunk: Chunk) -> None:
        if chunk.restart:
            self._end(self._n_samples / self._sfreq, None)
            self.decoder = self._start()
        if chunk.n_missing:
            tell(
                f"warning: gap of {chunk.n_missing / self._sfreq:.2f} s at "
                f"{self._n_samples / self._sfreq:.2f} s."
            )
            self._end(self._n_samples / self._sfreq, None)
            with warnings.catch_warnings(action="ignore"):
                # One lost sample restarts the decoder, however long the gap was.
                self.decoder.push(np.full((len(chunk.data), 1), np.nan))
            self._n_samples += chunk.n_missing
        out = self.decoder.push(chunk.data)
        changes = np.diff(out.label, prepend=int(self._onset is not None))
        for k in np.flatnonzero(changes).tolist():
            seconds = (self._n_samples + k) / self._sfreq
            stamp = None if chunk.stamp is None else chunk.stamp + k / self._sfreq
            if out.label[k]:
                self._onset, self._n_episodes = seconds, self._n_episodes + 1
                self._announce("start", stamp, score=float(out.score[k]))
            else:
                self._end(seconds, stamp)
        self._n_samples += len(out.label)

    def close(self) -> None:
        seconds = self._n_samples / self._sfreq
        self._end(seconds, None)
        tell(
            f"Stopped after {seconds:.1f} s: {self._n_episodes} episodes, "
            f"{self.decoder.n_dropouts} dropouts."
        )

    def _end(self, seconds: float, stamp: float | None) -> None:
        if self._onset is not None:
            self._announce("end", stamp, duration=seconds - self._onset)
            self._onset = None

    def _announce(self, event: str, stamp: float | None, **figures: float) -> None:
        if self._outlet is not None:
            self._outlet.push_sample([f"imagery/{event}"], stamp or 0.0)
        numbers = {
            k: round(v or 0.0, 6) for k, v in {"onset": self._onset, **figures}.items()
        }
        print(json.dumps({"event": event, "label": "imagery", **numbers}), flush=True)


def _open_outlet(name: str) -> Any:
    lsl = import_lsl()
    description = lsl.StreamInfo(name, "Markers", 1, 0.0, "string", f"mi-{name}")
    description.set_channel_names(["episode"])
    return lsl.StreamOutlet(description)
