"""Trials of several conditions, however they are given."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from ..dsp._common import Array
from .signals import Signals


def events_by_code(parts: Sequence[mne.BaseEpochs]) -> dict[int, str]:
    """Name the event codes in rising order; MNE leaves the order of names to chance."""
    return dict(sorted((code, n) for e in parts for n, code in e.event_id.items()))


def pool_conditions(conditions: Any, y: Any = None) -> tuple[Any, Array, list[Any]]:
    """Return all the trials, the condition of each, and the conditions in order."""
    if isinstance(conditions, Mapping):
        if y is not None:
            raise ValueError("The mapping names the conditions already. Leave out y.")
        parts = [Signals(trials) for trials in conditions.values()]
        shapes = {(bool(p.epochs), p.n_channels, p.n_times) for p in parts}
        if len(shapes) != 1 or any(part.raw is not None for part in parts):
            raise ValueError(
                "Give every condition as Epochs, or every one as an array, with the "
                "same channels and length. mne.make_fixed_length_epochs cuts up a Raw."
            )
        names = np.array(list(conditions), dtype=object)
        labels = np.repeat(names, [part.n_trials for part in parts])
        if parts[0].epochs:
            return [e for part in parts for e in part.epochs], labels, list(conditions)
        return np.concatenate([part.array for part in parts]), labels, list(conditions)
    if y is not None:
        return conditions, np.asarray(y), np.unique(y).tolist()
    parts_given = Signals(conditions).epochs
    if not parts_given:
        raise ValueError("Only Epochs name their conditions. Give y, or a mapping.")
    event_names = events_by_code(parts_given)
    found = [event_names[code] for e in parts_given for code in e.events[:, 2]]
    return parts_given, np.array(found), [n for n in event_names.values() if n in found]
