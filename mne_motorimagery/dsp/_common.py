"""What the numerical modules share."""

import logging
import os
from collections.abc import Callable
from functools import cache
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Band = tuple[float, float]
Span = tuple[int, int]

# Values handled at once: small enough to stay in the processor's cache.
BLOCK_SIZE = 2**17
# The functions that this package gives to numba, which other packages use too.
_KERNELS: set[Callable[..., Any]] = set()


def slices(n_items: int, item_size: int, budget: int = BLOCK_SIZE) -> list[slice]:
    """Cut a range into runs of about ``budget`` values, at least one item each."""
    step = max(1, budget // max(1, item_size))
    return [slice(at, min(at + step, n_items)) for at in range(0, n_items, step)]


def block_size(n_values: int, least: int) -> int:
    """Return the values in a block of shared work: more of a large input.

    Handing a block to a thread takes a fixed time, which would outweigh a quick task.
    """
    return int(min(max(least, n_values // 48), 4 * least))


def flat_rows(x: Array) -> Array:
    """Tell which rows of an array, of two or more axes, hold one value throughout."""
    # One sample clears nearly every row without a pass over it.
    flat = x[..., -1] == x[..., 0]
    if flat.any():
        flat[flat.copy()] = (x[flat] == x[flat, :1]).all(axis=-1)
    return flat


def use_numba() -> bool:
    """Tell whether to use the compiled kernels; MNE's own switch turns them off."""
    wanted = os.environ.get("MNE_USE_NUMBA", "true").lower() not in ("false", "0")
    return wanted and _numba_imports()


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles, and caches on disk where that is possible."""
    from numba import njit

    _announce_compiling()

    def decorate(function: Callable[..., Any]) -> Any:
        _KERNELS.add(function)
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:
            # numba found no folder to write to, as on a read-only install.
            return njit(nogil=True, **options)(function)

    return decorate


@cache
def _announce_compiling() -> None:
    """Log why there is a wait, at the first kernel that numba finds in no cache."""
    from numba.core import event

    class Announcer(event.Listener):
        has_spoken = False

        def on_start(self, start: Any) -> None:
            if start.data["dispatcher"].py_func in _KERNELS and not self.has_spoken:
                self.has_spoken = True
                logging.getLogger("mne_motorimagery").info(
                    "Compiling the fast routines for this computer, which can take "
                    "half a minute. They are kept for later runs where possible."
                )

        def on_end(self, end: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


@cache
def _numba_imports() -> bool:
    try:
        import numba  # noqa: F401
    except ImportError:
        return False
    return True
