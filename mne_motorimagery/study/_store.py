"""Trials kept on disk, so that a cohort need not fit in memory."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from joblib.parallel import get_active_backend

from ..dsp._common import Array

_LOCAL_BACKENDS = "Sequential", "Threading", "Loky", "Multiprocessing"


@dataclass(frozen=True, slots=True)
class StoredTrial:
    """An array in a file. Unlike a memory map, it holds no memory once it was read."""

    path: str
    offset: int
    shape: tuple[int, ...]

    def __getitem__(self, index: Any) -> Array:
        values = np.fromfile(self.path, float, prod(self.shape), offset=self.offset)
        return values.reshape(self.shape)[index]


class Store:
    """Writes trials into a folder or, without one, leaves them in memory."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._n_files = folder, 0

    def keep(self, trials: Sequence[Array] | Array) -> list[Any]:
        """Return something like an array for each of some trials of one shape."""
        if self._folder is None:
            return [*trials]
        self._n_files += 1
        path, shape = str(self._folder / f"{self._n_files}.bin"), trials[0].shape
        try:
            with open(path, "wb") as file:
                for trial in trials:
                    file.write(trial.astype(float, copy=False).tobytes())
        except OSError as error:
            raise OSError(
                f"Could not keep the cohort's trials in {self._folder.parent}: "
                f"{error.strerror}. Make room there, or name another folder in the "
                "environment variable TMPDIR."
            ) from error
        size = np.dtype(float).itemsize * prod(shape)
        return [StoredTrial(path, k * size, shape) for k in range(len(trials))]

    def take(self, trials: Sequence[Any]) -> Array:
        """Return as one array what `keep` returned, and give up its file."""
        x = np.array([trial[:] for trial in trials])
        if self._folder is not None:
            Path(trials[0].path).unlink()
        return x


@contextmanager
def temporary_store() -> Iterator[Store]:
    """Yield a store that the workers can read, and delete it afterwards."""
    # The workers of a cluster may not see this machine's temporary folder.
    if not type(get_active_backend()[0]).__name__.startswith(_LOCAL_BACKENDS):
        yield Store(None)
        return
    with tempfile.TemporaryDirectory(prefix="mne_motorimagery_") as folder:
        yield Store(Path(folder))
