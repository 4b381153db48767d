"""The command line."""

import argparse
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import mne

import mne_motorimagery as mi

from ..study._names import SHORT_NAMES
from ._checks import check_arguments
from ._console import tell

_MODULES = {
    "analyze": "_analyze",
    "demo": "_analyze",
    "detect": "_detect",
    "stream": "_stream",
    "train": "_train",
}
_STATUSES = (
    "The exit status is 0 on success, 1 after an error, 2 for a command line that "
    "cannot be parsed, and 130 after Ctrl-C, except that Ctrl-C ends a running stream "
    "with 0."
)
_DEFAULT_EVENTS = (
    "By default every event that occurs four times or more is a class, if there are "
    "at most twelve kinds. If two or more of Graz's cues 769 to 772 occur, only those "
    "are. Events that seem to frame every trial are left out, with a warning."
)


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    args = _parser().parse_args(argv)
    logger = logging.getLogger("mne")
    # MNE would repeat its warnings on standard output, which is for results.
    was_disabled, logger.disabled = logger.disabled, True
    progress, handler = logging.getLogger("mne_motorimagery"), _Teller()
    progress.addHandler(handler)
    progress.setLevel(logging.INFO)
    try:
        check_arguments(args)
        with warnings.catch_warnings(), mne.use_log_level("warning"):
            warnings.showwarning = lambda text, *_, **__: tell(f"warning: {text}")
            module = importlib.import_module(f".{_MODULES[args.command]}", __package__)
            getattr(module, args.command)(args)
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


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mne-motorimagery",
        description="Score motor imagery in EEG, and turn it into commands.",
        epilog=_STATUSES,
    )
    parser.add_argument("--version", action="version", version=mi.__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=text, description=text, epilog=_STATUSES, allow_abbrev=False
        )

    analyze = command(
        "analyze", "score the methods on one person or a cohort, and write a report"
    )
    train = command("train", "calibrate a decoder of commands to you, and save it")
    files = "one person's recordings, or a folder of them"
    cohort = "; for a cohort, a BIDS root or a folder for each person"
    for sub, text in ((analyze, files + cohort), (train, files)):
        sub.add_argument("files", nargs="+", type=Path, metavar="FILE", help=text)
        sub.add_argument(
            "--events",
            nargs="+",
            action="extend",
            metavar="EVENT=CLASS",
            help="annotations or trigger codes and their classes, such as T1=left "
            f"T2=right. {_DEFAULT_EVENTS}",
        )
    _add_training_options(train)
    demo = command("demo", "analyze a simulated recording, offline")
    for sub in (analyze, demo):
        for flag, default, edge in (("--tmin", 0.5, "start"), ("--tmax", 3.5, "end")):
            text = f"{edge} of a trial, in seconds after its cue (default: {default})"
            sub.add_argument(flag, type=_finite, default=default, help=text)
        sub.add_argument(
            "--out",
            type=Path,
            default="report.html",
            help="the report (default: report.html)",
        )
        sub.add_argument(
            "--json", type=Path, help="also write all findings to this file"
        )
        sub.add_argument(
            "--csv", type=Path, help="also write each fold's scores to this file"
        )
        sub.add_argument(
            "--methods",
            nargs="+",
            action="extend",
            metavar="NAME",
            help=f"some of: {', '.join(SHORT_NAMES)} (default: all)",
        )
        sub.add_argument(
            "--eog",
            choices=["adaptive", "published", "none"],
            default="adaptive",
            help="how to remove eye artifacts where there is EOG (default: adaptive)",
        )
    analyze.add_argument(
        "--hold-out",
        choices=["runs", "sessions", "people"],
        default="runs",
        help="what each fold leaves out (default: runs)",
    )
    analyze.add_argument(
        "--n-jobs",
        type=int,
        default=-1,
        metavar="N",
        help="people or methods to work on at once (default: -1, a core each)",
    )

    detect = command(
        "detect", "write a recording's episodes or commands as annotations"
    )
    detect.add_argument("file", type=Path, metavar="FILE", help="a recording")
    detect.add_argument(
        "--out",
        type=Path,
        help="*-annot.fif or *.txt (default: FILE-annot.fif here)",
    )
    for sub in (analyze, demo, detect, train):
        sub.add_argument(
            "--overwrite", action="store_true", help="replace existing files"
        )

    stream = command(
        "stream", "print episodes or commands as JSON lines, as samples arrive"
    )
    stream.add_argument("name", nargs="?", metavar="NAME", help="an LSL stream of EEG")
    stream.add_argument("--replay", type=Path, metavar="FILE", help="play this instead")
    stream.add_argument("--realtime", action="store_true", help="replay at true speed")
    stream.add_argument(
        "--markers",
        metavar="NAME",
        help="also publish an LSL marker stream of this name",
    )
    stream.add_argument(
        "--probabilities",
        metavar="NAME",
        help="also publish each class's probability as an LSL stream of this name",
    )
    stream.add_argument(
        "--timeout",
        type=_finite,
        default=5.0,
        help="seconds to wait for an absent or silent source (default: 5)",
    )
    for sub in (detect, stream):
        _add_detector_options(sub)
    for sub in (analyze, detect, stream, train):
        _add_reading_options(sub)
    return parser


def _add_training_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="MODEL",
        help="the model file to write, such as me.npz",
    )
    parser.add_argument(
        "--false-alarms",
        type=_finite,
        default=2.0,
        metavar="RATE",
        help="false alarms a minute of rest to set the threshold for (default: 2)",
    )
    parser.add_argument(
        "--task-duration",
        type=_finite,
        default=4.0,
        metavar="SECONDS",
        help="how long a task lasts if its cue has no duration (default: 4)",
    )
    parser.add_argument(
        "--mu-beta-only",
        action="store_true",
        help="learn from 8-30 Hz alone, which eyes and muscles hardly reach",
    )


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what a file leaves out")
    group.add_argument(
        "--channels",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="names for the first EEG channels, dropping the others; or OLD=NEW pairs",
    )
    group.add_argument("--sfreq", type=_finite, metavar="HZ", help="the sampling rate")
    group.add_argument(
        "--unit",
        type=lambda text: text.replace("\u00b5", "u").replace("\u03bc", "u"),
        choices=["V", "mV", "uV", "nV"],
        help="the unit of the numbers",
    )
    group.add_argument(
        "--stream-name", metavar="NAME", help="which stream of an XDF file is the EEG"
    )


def _add_detector_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=["imagery", "commands", "emd"],
        help="imagery: any task, by ImageryDetector (default); commands: left and "
        "right, by CommandDecoder; emd: the published EMD rule",
    )
    parser.add_argument(
        "--model",
        type=Path,
        metavar="FILE",
        help="give commands with a decoder from train",
    )
    level = parser.add_mutually_exclusive_group()
    level.add_argument(
        "--threshold",
        type=_finite,
        help="the score or probability that starts an episode",
    )
    level.add_argument(
        "--rest",
        type=Path,
        metavar="FILE",
        help="set the threshold from this rest recording",
    )
    parser.add_argument(
        "--false-alarms",
        type=_finite,
        metavar="RATE",
        help="false alarms a minute to allow in --rest (default: 1)",
    )


def _finite(text: str) -> float:
    try:
        if abs(number := float(text)) < 1e9:
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a usable number")
