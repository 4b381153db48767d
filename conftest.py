"""Settings for the tests and the docstring examples alike."""

import os
import sys
from collections.abc import Iterator

import pytest

# Before numpy loads: parallel test workers should not each start a pool of threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Without it sklearn skips one of its checks.
os.environ["SCIPY_ARRAY_API"] = "1"
os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True)
def _close_figures() -> Iterator[None]:
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
