"""The command line."""

import importlib
import logging
import os
import sys
import warnings
from collections.abc import Sequence

import mne

from ._checks import check_arguments
from ._console import tell
from ._options import make_parser


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    args = make_parser().parse_args(argv)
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
            name = "analyze" if args.command == "demo" else args.command
            module = importlib.import_module(f"._{name}", __package__)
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
