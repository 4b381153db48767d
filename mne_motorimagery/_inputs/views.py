"""Trials that stay where they lie, and are copied only a few at a time."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..dsp._common import Array


class TrialViews:
    """Stands for trials x channels x times, of which each trial is a view.

    That spares the copy of overlapping windows, or of a fold's trials. A trial may be
    anything that has a shape and is indexed like an array.
    """

    def __init__(self, trials: Sequence[Any]) -> None:
        self.trials = trials
        self.shape = len(trials), *trials[0].shape

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, index: slice | tuple[Any, ...]) -> Array:
        trials, *within = index if isinstance(index, tuple) else (index,)
        chosen = self.trials[trials]
        out = np.empty((len(chosen), *self.trials[0][*within].shape))
        for copy, trial in zip(out, chosen, strict=True):
            copy[:] = trial[*within]
        return out


def trials_for(model: object, x: Array | TrialViews, chosen: Iterable[int]) -> Any:
    """Return some trials: as views for this package's own models, else as an array."""
    every = x.trials if isinstance(x, TrialViews) else x
    views = TrialViews([every[k] for k in chosen])
    is_ours = type(model).__module__.startswith(__name__.partition(".")[0] + ".")
    return views if is_ours else views[:]
