"""The terminal: text out, and Ctrl-C in."""

import json
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


def one_line(text: object) -> str:
    """Flatten text, so that a name cannot break a line or steer a terminal."""
    # Runs of spaces stay, so that a printed name can be typed back.
    flat = " ".join(str(text).strip().splitlines())
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in flat)


def tell(text: object) -> None:
    """Print progress or a problem, apart from the results."""
    print(one_line(text), file=sys.stderr, flush=True)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in aligned columns, and an empty line."""
    cells = [[one_line(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    print()


def print_record(record: dict[str, Any]) -> None:
    """Print a line of JSON at once, for another program to read."""
    print(json.dumps(record), flush=True)


@contextmanager
def on_interrupt(stop: Callable[[], None]) -> Iterator[None]:
    """Let the first Ctrl-C ask for an orderly stop, and a second one interrupt."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, previous)
        stop()

    previous = signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
