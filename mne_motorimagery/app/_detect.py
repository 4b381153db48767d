"""The detect command, and the detector options it shares with stream."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import mne

import mne_motorimagery as mi

from ._console import one_line, tell
from ._files import read_continuous, reading_options, with_model_channels
from ._scores import print_commands, print_detections, print_trials

_TASK_SECONDS = 4.0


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
    if not hasattr(detector, "stream") and getattr(args, "events", None):
        return detector
    if not hasattr(detector, "stream"):
        raise ValueError(
            f"{args.model} classifies cued trials, and cannot find commands. Give a "
            "model from train, or the decoder.npz of practice. To score this one, "
            "give detect the --events."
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
    """Write each recording's episodes as MNE annotations; score them, given events."""
    model = make_detector(args, causal=False)
    if not hasattr(model, "stream"):
        _classify(args, model)
        return
    raws = [
        with_model_channels(args, model, partial(read_continuous, path))
        for path in args.files
    ]
    found = [model.detect(raw) for raw in raws]
    if args.events:
        seconds = getattr(model, "task_duration", _TASK_SECONDS)
        is_commands = args.method == "commands"
        score = mi.score_commands if is_commands else mi.score_detections
        show = print_commands if is_commands else print_detections
        scores = score(found, raws, labels=args.events, task_duration=seconds)
        print(f"Scores of {scores.n_tasks} tasks:\n")
        show(scores)
    for raw, episodes, out in zip(raws, found, args.outputs, strict=True):
        if out.suffix == ".txt" and episodes.orig_time is not None:
            # MNE drops a whole-second date from text, so count from the first sample.
            onsets = episodes.onset - raw.first_time
            episodes = mne.Annotations(onsets, episodes.duration, episodes.description)
        _write(episodes, out, args.overwrite)
        share = episodes.duration.sum() * raw.info["sfreq"] / raw.n_times
        said = f"{len(episodes)} episodes"
        if args.method == "commands" and len(episodes):
            counts = [f"{name}: {count}" for name, count in episodes.count().items()]
            said += f" ({', '.join(counts)})"
        print(one_line(f"{said}, {share:.0%} of the time: {out}"))


def _classify(args: Namespace, model: Any) -> None:
    if args.threshold is not None:
        raise ValueError("A classifier of trials has no threshold. Drop --threshold.")
    options = {"events": args.events, **reading_options(args)}
    scores = mi.score_trials(model, args.files, **options)
    print(f"Scores of {scores.n_trials} trials:\n")
    print_trials(scores)
    for answers, out in zip(scores.answers, args.outputs, strict=True):
        _write(answers, out, args.overwrite)
        print(one_line(f"{len(answers)} answers: {out}"))


def _write(annotations: mne.Annotations, out: Path, overwrite: bool) -> None:
    """Write annotations, if MNE reads their names back whole from that format."""
    with mi.atomic_write(out, overwrite=overwrite) as draft:
        try:
            annotations.save(draft)
            back = mne.read_annotations(draft).description if len(annotations) else []
        except (ValueError, UnicodeError, IndexError):
            back = []
        if [*back] != [*annotations.description]:
            raise ValueError(
                f"{out} cannot hold the names {sorted(annotations.count())}. Give "
                "--out a name that ends in .csv."
            )
