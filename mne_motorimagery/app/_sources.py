"""The amplifier that the options name."""

from argparse import Namespace
from typing import Any

import mne_motorimagery as mi


def open_amplifier(args: Namespace, lsl_name: str | None) -> Any:
    """Connect to the board if there is one, and else to an LSL stream."""
    timeout = 5.0 if args.timeout is None else args.timeout
    options = {"channels": args.channels, "timeout": timeout}
    if args.board is None:
        return mi.LSLSource(lsl_name, unit=args.unit, sfreq=args.sfreq, **options)
    options |= {"serial_port": args.serial_port, **(args.board_option or {})}
    return mi.BrainFlowSource(args.board, **options)
