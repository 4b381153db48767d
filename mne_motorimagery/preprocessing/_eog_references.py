"""Finding the vertical and the horizontal EOG."""

import re
from collections.abc import Sequence

import mne
import numpy as np

from .._inputs.params import warn
from .._inputs.picks import channel_index, match_names
from .._inputs.signals import Signals
from .._inputs.spans import to_mask
from ..dsp._common import Array

Reference = str | int | Sequence[str] | Sequence[int] | None

_NO_EOG = (
    "There is no good EOG channel. If the recording has one, give it its type with "
    "standardize_montage, or name it in veog or heog. Otherwise veog='auto' removes "
    "blinks with a reference found in the EEG itself. Or frontal electrodes can "
    "stand in: veog='Fp1', heog=('F7', 'F8'). The cost is that the brain activity they "
    "record is removed from every other channel too, and they are not cleaned."
)
# What is left of a name without "EOG": its axis, or the side of the eye.
_AXES = r"V|VERT(ICAL)?", r"H|HOR(IZ(ONTAL)?)?"
_SIDES = (
    r"U|UP(PER)?|ABOVE|TOP|SUP|SO\d?|D|DOWN|LOW(ER)?|BELOW|BOTTOM|INF|IO\d?",
    r"L|LEFT|R|RIGHT|[LR]OC|LO\d",
)


def find_references(
    veog: Reference, heog: Reference, names: list[str], info: mne.Info | None
) -> list[list[str]]:
    """Return one or two references, vertical first; each is a channel or a pair."""
    given = {"veog": veog, "heog": heog}
    if veog is not None or heog is not None:
        return [_named(k, v, names) for k, v in given.items() if v is not None]
    picks = [] if info is None else mne.pick_types(info, eog=True)
    channels = [names[k] for k in picks]
    if not channels:
        raise ValueError(_NO_EOG)
    groups = [[name for name in channels if _axis(name) == axis] for axis in (0, 1)]
    unknown = [name for name in channels if _axis(name) is None]
    by_side_only = not any(_axis(name, sides=False) is not None for name in channels)
    if len(channels) == 2 and by_side_only and not all(groups):
        # Their difference alone would lose what both see, such as blinks.
        return [[name] for name in channels]
    for group in groups:
        if not group and unknown:
            group.append(unknown.pop(0))
    references = [group[:2] for group in groups if group]
    if unused := [name for name in channels if not any(name in r for r in references)]:
        warn(
            f"The EOG channels {unused} are not used; the references are {references}. "
            "Choose others with veog and heog."
        )
    return references


def read_references(
    signals: Signals, references: list[list[str]]
) -> tuple[Array, Array]:
    """Return the references, and which samples count toward the coefficients."""
    parts = [signals.read(match_names(names, signals.names)) for names in references]
    return combine(parts), to_mask(signals.good_spans, signals.n_times)


def combine(parts: list[Array]) -> Array:
    """Make trials x references x times of each reference's one or two channels."""
    return np.stack(
        [x[:, 0] - x[:, 1] if x.shape[1] > 1 else x[:, 0] for x in parts], 1
    )


def _named(argument: str, reference: Reference, names: list[str]) -> list[str]:
    parts = reference if isinstance(reference, list | tuple) else [reference]
    found = [names[channel_index(part, names)] for part in parts]
    if len(found) not in (1, 2) or len(set(found)) < len(found):
        raise ValueError(
            f"{argument}={reference!r} cannot be used. Give one channel, or a pair of "
            "two different electrodes."
        )
    return found


def _axis(name: str, sides: bool = True) -> int | None:
    """Return 0 for a vertical channel, 1 for a horizontal one, None if unknown."""
    words = re.findall(r"[A-Z]+\d?", re.sub("EOG?", " ", name.upper()))
    for patterns in (_AXES, _SIDES) if sides else (_AXES,):
        for axis, pattern in enumerate(patterns):
            if any(re.fullmatch(rf"({pattern})\d?", word) for word in words):
                return axis
    return None
