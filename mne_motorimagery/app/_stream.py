"""The stream command."""

import json
import signal
import threading
import warnings
from argparse import Namespace
from typing import Any

import numpy as np

import mne_motorimagery as mi

from .._inputs.signals import same_rate
from ..detection._lsl import import_lsl
from ._console import tell
from ._detect import make_detector
from ._files import read_continuous


def stream(args: Namespace) -> None:
    """Print the episodes of a live or replayed signal as they begin and end."""
    detector = make_detector(args, causal=True)
    names = detector.state_names()
    markers = _outlet(args.markers, "Markers", "string", ["episode"])
    probabilities = _outlet(args.probabilities, "Probabilities", "float32", names)
    with _source(args) as source:
        sfreq = source.info["sfreq"]
        decoding = detector.stream(source.info)
        announcer = _Announcer(
            detector.state_labels(), names, sfreq, markers, probabilities
        )
        tell(
            f"Decoding at {sfreq:g} Hz with {type(detector).__name__}; "
            f"warm-up {decoding.warmup:.1f} s, delay {decoding.delay:.1f} s. "
            "Ctrl-C stops."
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
                    announcer.take(decoding.push(chunk), chunk.time)
        finally:
            signal.signal(signal.SIGINT, previous)
            announcer.close()
            tell(
                f"Stopped after {announcer.n_samples / sfreq:.1f} s: "
                f"{announcer.n_episodes} episodes, {decoding.n_dropouts} dropouts."
            )


def _source(args: Namespace) -> Any:
    if args.replay:
        return mi.ReplaySource(
            read_continuous(args.replay, args), realtime=args.realtime
        )
    source = mi.LSLSource(
        args.name, channels=args.channels, unit=args.unit, timeout=args.timeout
    )
    if args.sfreq and not same_rate(args.sfreq, source.info["sfreq"]):
        raise ValueError(
            f"The stream runs at {source.info['sfreq']:g} Hz. Leave out --sfreq."
        )
    return source


class _Announcer:
    """Prints and publishes where a stream's label changes."""

    def __init__(
        self,
        labels: Any,
        names: list[str],
        sfreq: float,
        markers: Any,
        probabilities: Any,
    ) -> None:
        self._labels, self._names, self._sfreq = labels, names, sfreq
        self._markers, self._probabilities = markers, probabilities
        self.n_samples = self.n_episodes = self._state = 0
        self._onset = 0.0
        self._origin: float | None = None
        self._published = np.zeros(len(names))

    def take(self, out: "mi.StreamOutput", time: float | None) -> None:
        if time is not None:
            self._origin = time - self.n_samples / self._sfreq
        states = (out.label[:, np.newaxis] == self._labels).argmax(axis=1)
        for k in np.flatnonzero(np.diff(states, prepend=self._state)).tolist():
            self._change(int(states[k]), self.n_samples + k, float(out.score[k]))
        if self._probabilities is not None and out.proba is not None:
            rows = np.vstack([self._published, out.proba])
            for k in np.flatnonzero(np.diff(rows, axis=0).any(axis=1)).tolist():
                stamp = self._stamp(self.n_samples + k)
                self._probabilities.push_sample(out.proba[k].astype("float32"), stamp)
            self._published = rows[-1]
        self.n_samples += len(states)

    def close(self) -> None:
        self._change(0, self.n_samples, 0.0)

    def _change(self, state: int, sample: int, score: float) -> None:
        if self._state:
            self._announce("end", sample, duration=sample / self._sfreq - self._onset)
        self._state = state
        if state:
            self._onset, self.n_episodes = sample / self._sfreq, self.n_episodes + 1
            self._announce("start", sample, score=score)

    def _stamp(self, sample: int) -> float:
        """Return a sample's LSL time; a replay has none, and 0 means now."""
        return 0.0 if self._origin is None else self._origin + sample / self._sfreq

    def _announce(self, event: str, sample: int, **figures: float) -> None:
        name = self._names[self._state]
        if self._markers is not None:
            self._markers.push_sample([f"{name}/{event}"], self._stamp(sample))
        numbers = {k: round(v, 6) for k, v in {"onset": self._onset, **figures}.items()}
        print(json.dumps({"event": event, "label": name, **numbers}), flush=True)


def _outlet(name: str | None, kind: str, dtype: str, channels: list[str]) -> Any:
    if name is None:
        return None
    lsl = import_lsl()
    description = lsl.StreamInfo(name, kind, len(channels), 0.0, dtype, f"mi-{name}")
    description.set_channel_names(channels)
    return lsl.StreamOutlet(description)
