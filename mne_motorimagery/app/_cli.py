"""The command line: its options, their checks, and running a command."""

import io
import logging
import os
import sys
import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import mne

import mne_motorimagery as mi

from . import _commands
from ._console import tell

_STATUSES = (
    "The exit status is 0 on success, 1 after an error, 2 for a command line that "
    "cannot be parsed, and 130 after Ctrl-C, except that Ctrl-C ends a running stream "
    "or practice with 0."
)
_EVENTS = (
    "annotations or trigger codes and their classes, such as T1=left T2=right. "
    "By default every event that occurs four times or more is a class, if there are "
    "at most twelve kinds. If two or more of Graz's cues 769 to 772 occur, only those "
    "are. Events that seem to frame every trial are left out, with a warning."
)
_METHODS = (
    "some of: power, skeleton, emd, dfa, codes, union, classifier, unlabelled, "
    "pretrained, adaptive, csp, tangent, fbcsp (default: all but fbcsp)"
)
_FEATURES = (
    "some of: erds, power, relative, skeleton, emd, dfa, envelope, codes "
    "(default: erds power dfa)"
)
_BOARD = "a headset by BrainFlow's name, such as cyton or ganglion"
_BOARD_OPTIONS = [
    *("mac_address", "ip_address", "ip_port", "serial_number"),
    *("file", "master_board"),
]
_COMMANDS = {
    "analyze": "score the methods on one person or a cohort, and write a report",
    "features": "measure features in a cohort, and write them as a table",
    "train": "calibrate a decoder of commands to you, and save it",
    "demo": "analyze a simulated recording, offline",
    "detect": "write a recording's episodes or commands as annotations",
    "stream": "print episodes or commands as JSON lines, as samples arrive",
    "practice": "learn to give commands, with cues and feedback in the browser",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    # A letter that the output's encoding lacks must not cost the result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    args = make_parser().parse_args(argv)
    logger = logging.getLogger("mne")
    # MNE would repeat its warnings on standard output, which is for results.
    was_disabled, logger.disabled = logger.disabled, True
    progress, handler = logging.getLogger("mne_motorimagery"), _ProgressHandler()
    progress.addHandler(handler)
    progress.setLevel(logging.INFO)
    try:
        _check_arguments(args)
        # This is for someone who waits. A script's log keeps an error as its one line.
        if sys.stderr and sys.stderr.isatty():
            tell("Loading the libraries and the input")
        with warnings.catch_warnings(), mne.use_log_level("warning"):
            warnings.showwarning = lambda text, *_, **__: tell(f"warning: {text}")
            getattr(_commands, args.command)(args)
    except BrokenPipeError:
        # The reader has gone, as after `| head`; Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError) as error:
        tell(f"mne-motorimagery: error: {error}")
        return 1
    except KeyboardInterrupt:
        tell("Interrupted.")
        return 130
    finally:
        logger.disabled = was_disabled
        progress.removeHandler(handler)
        progress.setLevel(logging.NOTSET)
    return 0


def make_parser() -> ArgumentParser:
    """Build the parser of every command."""
    parser = ArgumentParser(
        prog="mne-motorimagery",
        description="Score motor imagery in EEG, and turn it into commands.",
        epilog=_STATUSES,
    )
    parser.add_argument("--version", action="version", version=mi.__version__)
    # What shared code reads, though some commands do not have it.
    parser.set_defaults(files=[], channels=None, events=None, sfreq=None)
    parser.set_defaults(false_alarms=None, n_jobs=None, probabilities=None)
    parser.set_defaults(json=None, csv=None)
    add = parser.add_subparsers(dest="command", required=True).add_parser
    analyze, features, train, demo, detect, stream, practice = (
        add(name, help=text, description=text, epilog=_STATUSES, allow_abbrev=False)
        for name, text in _COMMANDS.items()
    )
    files = "one person's recordings, or a folder of them"
    cohort = "; for a cohort, a BIDS root or a folder for each person"
    for sub, text in (
        (analyze, files + cohort),
        (features, files + cohort),
        (train, files),
    ):
        _path(sub, "files", text, "FILE", nargs="+")
        _several(sub, "--events", _EVENTS, "EVENT=CLASS")
    _add_training_options(train)
    for sub in (analyze, demo):
        _add_study_options(sub)
    _add_feature_options(features)
    for sub in (analyze, demo, features):
        _add_trial_options(sub)
    folds = ["runs", "within-session", "sessions", "people"]
    text = (
        "what a fold leaves out; within-session leaves out runs, and learns only from "
        "the same session"
    )
    _add(analyze, "--hold-out", text, choices=folds, default="runs")
    text = "people or methods to work on at once; -1 is one for each core"
    for sub in (analyze, features):
        _add(sub, "--n-jobs", text, "N", type=int, default=-1)
    _path(detect, "files", "one recording or several", "FILE", nargs="+")
    text = "score against these cues, such as T1=left T2=right"
    _several(detect, "--events", text, "EVENT=CLASS")
    _path(detect, "--out", "*-annot.fif, *.txt or *.csv (default: FILE-annot.fif here)")
    for sub in (analyze, features, demo, detect, train):
        _switch(sub, "--overwrite", "replace existing files")
    _add_streaming_options(stream)
    for sub in (detect, stream):
        _add_detector_options(sub)
    _add_practice_options(practice)
    for sub in (stream, practice):
        _add_amplifier_options(sub)
    for sub in (analyze, features, detect, stream, train, practice):
        _add_reading_options(sub.add_argument_group("what a file leaves out"))
    return parser


def _add_study_options(sub: Any) -> None:
    _path(sub, "--out", "the report", default="report.html")
    _path(sub, "--json", "also write all findings to this file")
    _path(sub, "--csv", "also write each fold's scores to this file")
    _several(sub, "--methods", _METHODS, "NAME")


def _add_feature_options(sub: Any) -> None:
    _path(sub, "--out", "the table", default="features.csv")
    _several(sub, "--methods", _FEATURES, "NAME")
    text = "a value for each subject, session and condition, or for each trial"
    _add(sub, "--level", text, choices=["subject", "trial"], default="subject")
    text = "exchange left and right, on the head and in the conditions, in these"
    _several(sub, "--mirror", text, "SUBJECT")
    _switch(sub, "--wide", "one row a subject, as JASP's repeated measures need")


def _add_trial_options(sub: Any) -> None:
    _number(sub, "--tmin", "start of a trial, in seconds after its cue", default=0.5)
    _number(sub, "--tmax", "end of a trial, in seconds after its cue", default=3.5)
    text = (
        "how to remove eye artifacts where there is EOG: Gram-Schmidt as published, "
        "its adaptive form, or auto, which takes a blink filter where that does better"
    )
    kinds = ["auto", "adaptive", "published", "none"]
    _add(sub, "--eog", text, choices=kinds, default="auto")


def _add_training_options(sub: Any) -> None:
    _path(sub, "--out", "the model file to write, as me.npz", "MODEL", required=True)
    text = "false alarms a minute of rest to set the threshold for"
    _number(sub, "--false-alarms", text, "RATE", default=2.0)
    text = "how long a task lasts if its cue has no duration"
    _number(sub, "--task-duration", text, "SECONDS", default=4.0)
    text = "learn from 8-30 Hz alone, which eyes and muscles hardly reach"
    _switch(sub, "--mu-beta-only", text)


def _add_streaming_options(sub: Any) -> None:
    _add(sub, "name", "an LSL stream of EEG", "NAME", nargs="?")
    _add(sub, "--board", _BOARD, "NAME")
    _path(sub, "--replay", "play this instead", "FILE")
    _switch(sub, "--realtime", "replay at true speed")
    text = "also publish each class's probability as an LSL stream of this name"
    _add(sub, "--probabilities", text, "NAME")


def _add_practice_options(sub: Any) -> None:
    source = sub.add_mutually_exclusive_group(required=True)
    _add(source, "--board", _BOARD, "NAME")
    text = "an LSL stream; with no name, the only one of EEG"
    _add(source, "--lsl", text, "NAME", nargs="?", const="")
    text = "a simulated person, whose rhythm weakens by this share (default: 0.3)"
    _number(source, "--simulate", text, "EFFECT", nargs="?", const=0.3)
    text = "recordings with their own cues, one a run, or a practice folder"
    _path(source, "--replay", text, "FILE", nargs="+")
    text = (
        "two to four of left, right, hands, feet and rest (default: left right); a "
        "replay takes them from --events"
    )
    _several(sub, "--classes", text, "CLASS")
    text = "in a replay, which event is which class, such as T1=left T2=right"
    _several(sub, "--events", text, "EVENT=CLASS")
    text = "the person's folder; a later visit carries on in it"
    _path(sub, "--out", text, "FOLDER", default="practice")
    _add(sub, "--runs", "how many runs (default: 3)", "N", type=int)
    _add(sub, "--trials", "how many trials in a run (default: 20)", "N", type=int)
    _add(sub, "--seed", "the seed of the cues and of a simulation", "N", type=int)
    _add(sub, "--port", "the page's port; 0 is a free one", "N", type=int, default=0)
    _switch(sub, "--no-browser", "print the page's address without opening it")
    _switch(sub, "--headless", "no page, no buttons, and no free control")
    _switch(sub, "--realtime", "run a headless simulation or replay at true speed")


def _add_amplifier_options(sub: Any) -> None:
    _add(sub, "--serial-port", "the board's port, such as COM3", "PORT")
    text = f"more that BrainFlow needs to find the board: {', '.join(_BOARD_OPTIONS)}"
    _several(sub, "--board-option", text, "KEY=VALUE")
    _add(sub, "--markers", "also publish an LSL marker stream of this name", "NAME")
    text = "seconds to wait for an absent or silent source (default: 5)"
    _number(sub, "--timeout", text)


def _add_reading_options(group: Any) -> None:
    text = "names for the first EEG channels, dropping the others; or OLD=NEW pairs"
    _several(group, "--channels", text, "NAME")
    _number(group, "--sfreq", "the sampling rate", "HZ")
    units = ["V", "mV", "uV", "nV"]
    _add(group, "--unit", "the unit of the numbers", type=_plain_micro, choices=units)
    _add(group, "--stream-name", "which stream of an XDF file is the EEG", "NAME")


def _plain_micro(text: str) -> str:
    return text.replace("\u00b5", "u").replace("\u03bc", "u")


def _add_detector_options(sub: Any) -> None:
    text = (
        "imagery: any task, by ImageryDetector (default); commands: each of --classes, "
        "by CommandDecoder; emd: the published EMD rule"
    )
    _add(sub, "--method", text, choices=["imagery", "commands", "emd"])
    text = (
        "the commands to give with no calibration: some of left, right, hands and feet "
        "(default: left right); implies --method commands"
    )
    _several(sub, "--classes", text, "CLASS")
    text = "a saved decoder; detect can also score a classifier against cues"
    _path(sub, "--model", text, "FILE")
    level = sub.add_mutually_exclusive_group()
    text = (
        "the score or probability that starts an episode (default: the model's own, "
        "or else 0.5)"
    )
    _number(level, "--threshold", text)
    _path(level, "--rest", "set the threshold from this rest recording", "FILE")
    text = "false alarms a minute to allow in --rest (default: 1)"
    _number(sub, "--false-alarms", text, "RATE")


def _finite(text: str) -> float:
    try:
        if abs(number := float(text)) < 1e9:
            return number
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a usable number")


def _add(
    parser: Any, flag: str, text: str, metavar: str | None = None, **more: Any
) -> None:
    """Add an option; its help names a default that it has."""
    if "default" in more:
        text += " (default: %(default)s)"
    if metavar:
        more["metavar"] = metavar
    parser.add_argument(flag, help=text, **more)


_number = partial(_add, type=_finite)
# A shell leaves ~ alone in quotes and after "=", and Windows' does everywhere.
_path = partial(_add, type=lambda text: Path(os.path.expanduser(text)))
_switch = partial(_add, action="store_true")
_several = partial(_add, nargs="+", action="extend")


def _check_arguments(args: Namespace) -> None:
    """Check the arguments, and turn some into the form that the library takes."""
    if args.channels:
        args.channels = _parse_channels(args.channels)
    if args.events:
        args.events = _parse_pairs("--events", args.events, "EVENT or EVENT=CLASS")
    if args.sfreq is not None and args.sfreq < 1:
        raise ValueError(f"--sfreq {args.sfreq:g} cannot be used. Give 1 Hz or more.")
    if args.false_alarms is not None and args.false_alarms < 0:
        raise ValueError("--false-alarms is a rate a minute, so it cannot be negative.")
    if args.command in ("stream", "practice"):
        _check_board(args)
    if args.command == "practice":
        _check_practice(args)
    elif args.command in ("analyze", "demo", "features"):
        _check_analysis(args)
    elif args.command == "train":
        if not args.task_duration > 0:
            raise ValueError("--task-duration is in seconds, so it must be above 0.")
        _check_files(args.files, [args.out], args.overwrite)
    else:
        _check_detection(args)


def _check_board(args: Namespace) -> None:
    if args.board is None and (args.serial_port or args.board_option):
        raise ValueError("--serial-port and --board-option need --board.")
    if args.board is not None and (args.unit or args.sfreq):
        raise ValueError("A board has its own unit and rate. Drop --unit and --sfreq.")
    if args.board_option:
        pairs = [item.partition("=")[::2] for item in args.board_option]
        args.board_option = dict(pairs)
        if not all(key in _BOARD_OPTIONS and value for key, value in pairs):
            raise ValueError(
                f"Give --board-option as KEY=VALUE, with {_BOARD_OPTIONS}."
            )


def _check_practice(args: Namespace) -> None:
    _check_files(args.replay or [])
    is_live = args.board is not None or args.lsl is not None
    unused = {
        "--channels": args.channels and args.simulate is not None,
        "--unit or --sfreq": (args.unit or args.sfreq) and args.simulate is not None,
        "--stream-name": args.stream_name and not args.replay,
        "--timeout": args.timeout is not None and not is_live,
        "--seed": args.seed is not None and args.replay,
        "--port": args.port and args.headless,
    }
    for flag in filter(unused.get, unused):
        tell(f"warning: {flag} does nothing with these options.")


def _check_analysis(args: Namespace) -> None:
    if not args.tmin < args.tmax:
        raise ValueError(f"--tmin {args.tmin:g} is not before --tmax. Swap them.")
    if args.command == "features":
        if args.out.suffix.lower() != ".csv":
            raise ValueError(f"--out {args.out} is not a table. End its name in .csv.")
        if args.wide and args.level == "trial":
            raise ValueError("--wide has one row a subject. Drop it, or --level trial.")
    elif args.out.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--out {args.out} is not a web page. End its name in .html.")
    outputs = [path for path in (args.out, args.json, args.csv) if path]
    if args.n_jobs == 0:
        raise ValueError("--n-jobs 0 has no meaning. Give a count, or -1 for all.")
    _check_files(args.files, outputs, args.overwrite)


def _check_detection(args: Namespace) -> None:
    if args.method == "emd" and (args.rest or args.threshold is not None):
        raise ValueError("The EMD rule has no threshold. Drop --rest and --threshold.")
    if args.model and (args.rest or args.method not in (None, "commands")):
        raise ValueError(
            "A model has its own method and threshold. Drop --method, --rest."
        )
    if args.classes and args.model:
        raise ValueError("A model has its own classes. Drop --classes.")
    if args.classes and args.method not in (None, "commands"):
        raise ValueError(f"--method {args.method} tells no classes. Drop --method.")
    gives_commands = args.model or args.classes
    args.method = args.method or ("commands" if gives_commands else "imagery")
    if args.probabilities and args.method != "commands":
        raise ValueError("--probabilities needs --method commands or --model.")
    if args.command == "stream":
        if [args.name, args.replay, args.board].count(None) != 2:
            raise ValueError(
                "Give either the NAME of an LSL stream or --replay FILE, or a --board."
            )
        if args.replay and args.timeout is not None:
            tell("warning: --timeout does nothing in a replay.")
        if args.name and (args.realtime or (args.stream_name and not args.rest)):
            tell("warning: --realtime and --stream-name are for files, not for LSL.")
        _check_files([path for path in (args.replay, args.rest, args.model) if path])
        return
    if args.out and len(args.files) > 1:
        raise ValueError("--out names one file's result. Leave it out for several.")
    stems = [Path(p.stem if p.suffix.lower() == ".gz" else p).stem for p in args.files]
    args.outputs = [args.out or Path(f"{stem}-annot.fif") for stem in stems]
    if not args.outputs[0].name.endswith(("-annot.fif", "_annot.fif", ".txt", ".csv")):
        raise ValueError(f"--out {args.out}: end its name in -annot.fif, .txt or .csv.")
    inputs = [path for path in (*args.files, args.rest, args.model) if path]
    _check_files(inputs, args.outputs, args.overwrite)


def _parse_channels(items: Sequence[str]) -> list[str] | dict[str, str]:
    names = [name.strip() for item in items for name in item.split(",") if name.strip()]
    if not any("=" in name for name in names):
        if len({*names}) < len(names):
            raise ValueError("--channels repeats a name. Give each channel its own.")
        return names
    if not all("=" in name for name in names):
        raise ValueError("Give --channels either all as NAME, or all as OLD=NEW.")
    return _parse_pairs("--channels", names, "OLD=NEW")


def _parse_pairs(flag: str, items: Sequence[str], form: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items:
        key, value = item.rsplit("=", 1) if "=" in item else (item, item)
        if not key or not value or pairs.setdefault(key, value) != value:
            raise ValueError(
                f"{flag} {item!r} cannot be used. Give each once, as {form}."
            )
    return pairs


def _check_files(
    inputs: Sequence[Path], outputs: Sequence[Path] = (), overwrite: bool = False
) -> None:
    """Refuse, before any slow import or work, what cannot be read or written."""
    for path in inputs:
        if not path.exists():
            raise ValueError(f"{path}: no such file.")
    taken = {path.resolve() for path in inputs}
    for path in outputs:
        if path.resolve() in taken:
            raise ValueError(f"{path} is also an input or another output. Rename it.")
        taken.add(path.resolve())
        try:
            mi.atomic_write(path, overwrite=overwrite)
        except FileExistsError:
            raise ValueError(
                f"{path} exists. Use --overwrite, or another name."
            ) from None


class _ProgressHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())
