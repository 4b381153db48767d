"""How the kernels are compiled. Imported only when numba is in use."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles, and caches on disk where that is possible."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:
            # numba found no folder to write to, as on a read-only install.
            return njit(nogil=True, **options)(function)

    return decorate
