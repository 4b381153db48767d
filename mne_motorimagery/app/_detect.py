"""The detect command, and the detector options it shares with stream."""

from argparse import Namespace
from typing import Any

import mne

import mne_motorimagery as mi

from ._console import one_line, tell
from ._files import read_continuous


def make_detector(args: Namespace, causal: bool) -> Any:
    """Return the detector that the options ask for, fitted if there is a rest file."""
    if args.false_alarms is not None and not args.rest:
        tell(
            "warning: --false-alarms does nothing without --rest. Use --threshold, or "
            "give --false-alarms to train."
        )
    if args.method == "emd":
        tell("warning: on public data the published EMD rule is at chance.")
        return mi.EMDImageryDetector(causal=causal)
    kind = mi.CommandDecoder if args.method == "commands" else mi.ImageryDetector
    detector = mi.read_decoder(args.model) if args.model else kind()
    if not hasattr(detector, "stream"):
        raise ValueError(
            f"{args.model} classifies cued trials, and cannot find commands. Give a "
            "model from train, or the decoder.npz of practice."
        )
    if args.threshold is not None:
        detector.set_params(threshold=args.threshold)
    if args.rest:
        rate = 1.0 if args.false_alarms is None else args.false_alarms
        detector.set_params(false_alarm_rate=rate)
        detector.fit(read_continuous(args.rest, args), [])
        tell(f"Threshold from {args.rest}: {detector.threshold_:.2f}")
    return detector


def detect(args: Namespace) -> None:
    """Write a recording's episodes as MNE annotations."""
    out, raw = args.out, read_continuous(args.file, args)
    episodes = make_detector(args, causal=False).detect(raw)
    if out.suffix == ".txt" and episodes.orig_time is not None:
        # MNE drops a whole-second date from text, so count from the first sample.
        onsets = episodes.onset - raw.first_time
        episodes = mne.Annotations(onsets, episodes.duration, episodes.description)
    with mi.atomic_write(out, overwrite=args.overwrite) as draft:
        episodes.save(draft)
    share = episodes.duration.sum() * raw.info["sfreq"] / raw.n_times
    found = f"{len(episodes)} episodes"
    if args.method == "commands" and len(episodes):
        counts = [f"{name}: {count}" for name, count in episodes.count().items()]
        found += f" ({', '.join(counts)})"
    print(one_line(f"{found}, {share:.0%} of the time: {out}"))
