"""Text for the terminal."""

import sys
from collections.abc import Sequence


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
