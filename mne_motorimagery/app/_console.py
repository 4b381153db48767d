"""Text for the terminal."""

import sys


def one_line(text: object) -> str:
    """Flatten text, so that a name cannot break a line or steer a terminal."""
    # Runs of spaces stay, so that a printed name can be typed back.
    flat = " ".join(str(text).strip().splitlines())
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in flat)


def tell(text: object) -> None:
    """Print progress or a problem, apart from the results."""
    print(one_line(text), file=sys.stderr, flush=True)
