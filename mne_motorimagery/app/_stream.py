"""The stream command."""

import threading
import warnings
from argparse import Namespace
from typing import Any

import mne_motorimagery as mi

from ._console import on_interrupt, print_record, tell
from ._detect import make_detector
from ._files import read_continuous, with_model_channels
from ._sources import open_amplifier


def stream(args: Namespace) -> None:
    """Print the episodes of a live or replayed signal as they begin and end."""
    detector = make_detector(args, causal=True)
    names = {"markers": args.markers, "probabilities": args.probabilities}
    outlet = mi.EpisodeOutlet(detector, **names)
    with with_model_channels(args, detector, _source) as source:
        sfreq, n_samples, n_episodes = source.info["sfreq"], 0, 0
        decoding = detector.stream(source.info)
        tell(
            f"Decoding at {sfreq:g} Hz with {type(detector).__name__}; "
            f"warm-up {decoding.warmup:.1f} s, delay {decoding.delay:.1f} s. "
            "Ctrl-C stops."
        )
        # Ctrl-C takes effect between chunks, so that no episode is half announced.
        stop = threading.Event()
        try:
            with on_interrupt(stop.set), warnings.catch_warnings():
                warnings.simplefilter("always", RuntimeWarning)
                for chunk in source:
                    if stop.is_set():
                        break
                    n_episodes += _print(
                        outlet.push(decoding.push(chunk), sfreq, chunk.time)
                    )
                    n_samples += chunk.data.shape[1]
        finally:
            _print(outlet.close())
            tell(
                f"Stopped after {n_samples / sfreq:.1f} s: "
                f"{n_episodes} episodes, {decoding.n_dropouts} dropouts."
            )


def _source(args: Namespace) -> Any:
    if args.replay:
        raw = read_continuous(args.replay, args)
        return mi.ReplaySource(raw, realtime=args.realtime)
    return open_amplifier(args, args.name)


def _print(records: list[dict[str, Any]]) -> int:
    """Print records as lines of JSON, and count the episodes that start."""
    for record in records:
        print_record(record)
    return sum(record["event"] == "start" for record in records)
