"""Events from trigger channels, marker columns and marker streams."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

import mne
import numpy as np
from mne.io import BaseRaw

from .._inputs.spans import annotated_spans, is_event
from ..dsp._common import Array
from ._request import Request, listed

FEWEST_TRIALS = 4
# The lines of a parallel port do not all switch within one sample.
_SETTLING_SECONDS = 0.004
# A code that is held this long is a state with a duration, not a pulse.
_HELD_SECONDS = 0.5


class Markers(NamedTuple):
    """The events of one source, in samples from the first."""

    source: str
    onsets: Array
    lengths: Array
    names: list[str]


def event_name(value: object) -> str:
    """Spell a marker: ``2.000000`` is ``2``, and text stays as it is."""
    text = str(value).strip()
    if re.fullmatch(r"[-+]?\d+[.,]\d*([eE][-+]?\d{1,2})?", text):
        number = float(text.replace(",", "."))
        return f"{number:.15g}"
    return text


def match_events(wanted: Iterable[str], names: Collection[str]) -> dict[str, str]:
    r"""Map what the user typed to the event that it stands for, where one does.

    A name may be typed as it is printed, with ``\n`` for a line break, and with any
    spacing. BrainVision's ``Stimulus/S  1`` may be typed as ``S1`` or ``1``.
    """
    spellings: dict[str, set[str]] = {}
    for name in names:
        own = {name, repr(name)[1:-1]}
        if match := re.fullmatch(r"Stimulus/(S *(\d+))", name):
            own |= {match[1], match[2]}
        for spelling in own:
            spellings.setdefault("".join(spelling.split()), set()).add(name)
    found = {}
    for typed in wanted:
        options = spellings.get("".join(event_name(typed).split()), set())
        if typed in names or len(options) == 1:
            found[typed] = typed if typed in names else next(iter(options))
    return found


def held_markers(
    source: str, starts: Array, names: list[str], n_times: int, sfreq: float
) -> Markers:
    """Make an event of each run of one name; ``0`` and no name are no event."""
    lengths = np.diff(starts, append=n_times)
    kept = np.array([name not in ("", "0", "-0") for name in names], bool)
    lengths = np.where(lengths >= _HELD_SECONDS * sfreq, lengths, 0)
    names = [name for name, keep in zip(names, kept, strict=True) if keep]
    return Markers(source, starts[kept], lengths[kept], names)


def add_markers(raw: BaseRaw, sources: list[Markers], request: Request) -> None:
    """Annotate every source's events. Two sources never share a name."""
    taken: set[str] = set()
    for markers in _best_first(sources, request):
        names = markers.names
        if taken & {*names}:
            names = [f"{markers.source}/{name}" for name in names]
            request.changes.append(
                f"Put '{markers.source}/' before that source's events, because another "
                "source uses the same names."
            )
        taken |= {*names}
        inside = (markers.onsets > -0.5) & (markers.onsets < raw.n_times - 0.5)
        if not inside.all():
            request.problems.append(
                f"{np.sum(~inside)} event(s) of {markers.source} lie outside the EEG "
                "and were left out."
            )
        onsets = np.round(markers.onsets[inside])
        lengths = np.minimum(markers.lengths[inside], raw.n_times - onsets)
        raw.annotations.append(
            onsets / raw.info["sfreq"] + raw.first_time,
            lengths / raw.info["sfreq"],
            [name for name, keep in zip(names, inside, strict=True) if keep],
        )
        request.changes.append(f"Took {len(onsets)} events from {markers.source}.")


def annotate_triggers(raw: BaseRaw, request: Request) -> None:
    """Add one trigger channel's codes as annotations, unless those there will do."""
    there = {(at, text) for at, _, text in annotated_spans(raw) if is_event(text)}
    counts = Counter(text for _, text in there)
    if request.events:
        if len(match_events(request.events, counts)) == len({*request.events}):
            return
    elif sum(count >= FEWEST_TRIALS for count in counts.values()) >= 2:
        return
    sources = []
    for k in mne.pick_types(raw.info, stim=True, exclude=()):
        name, row = raw.ch_names[k], raw.get_data([k])[0]
        sources += read_triggers(name, row, raw.info["sfreq"], request)
    if not (sources := _best_first(sources, request)):
        return
    best = sources[0]
    if others := {markers.source for markers in sources} - {best.source}:
        request.changes.append(
            f"Did not read the trigger channel(s) {listed(sorted(others))}. The events "
            "option chooses the channel that holds them."
        )
    pairs = zip(best.onsets.tolist(), best.names, strict=True)
    new = [k for k, pair in enumerate(pairs) if pair not in there]
    names = [best.names[k] for k in new]
    fresh = Markers(best.source, best.onsets[new], best.lengths[new], names)
    add_markers(raw, [fresh], request)


def read_triggers(
    source: str, row: Array, sfreq: float, request: Request
) -> list[Markers]:
    """Return the readings of a trigger channel, the likelier first.

    There are two if the pulses ride on a resting level: without that level, and with.
    """
    row = np.nan_to_num(row, posinf=0, neginf=0)
    starts = np.r_[0, np.flatnonzero(np.diff(row)) + 1]
    if len(starts) == 1:
        return []
    codes = _whole_codes(row[starts])
    if codes is not None:
        if source.lower() == "status":
            # The upper bits of BioSemi's status channel describe the amplifier.
            codes &= 0xFFFF
        starts, codes = _merged(starts, codes)
    if codes is None or len(starts) > max(100, 0.25 * len(row)):
        request.problems.append(
            f"The trigger channel {source} holds noise or an analogue signal, not "
            "codes, so no events were taken from it."
        )
        return []
    lengths = np.diff(starts, append=len(row))
    levels, which = np.unique(codes, return_inverse=True)
    idle = int(levels[np.bincount(which, lengths).argmax()])
    active = codes != idle
    if not active.any():
        return []
    held = np.median(lengths[active]) >= _HELD_SECONDS * sfreq
    # A code that stands until the next one has no resting level but 0.
    if held and not 0 < idle < 128 and idle < codes[active].min():
        held = False
    starts, codes = _settled(starts, codes, lengths, idle, sfreq)
    active = codes != idle
    readings = [codes if held else np.where(active, codes, 0)]
    if idle and not held and idle <= codes.min():
        readings.insert(0, codes - idle)
    return [
        held_markers(source, starts, [*map(str, own.tolist())], len(row), sfreq)
        for own in readings
    ]


def _whole_codes(levels: Array) -> Array | None:
    """Return levels as whole numbers, undoing a unit that MNE applied to them."""
    for factor in (1, 1e3, 1e6):
        scaled = levels * factor
        codes = np.round(scaled)
        if np.ptp(scaled) > 0.5:
            whole = np.abs(scaled - codes).max() < 0.25 and np.abs(codes).max() < 2**53
            return codes.astype(np.int64) if whole else None
    return None


def _merged(starts: Array, codes: Array) -> tuple[Array, Array]:
    differs = np.r_[True, codes[1:] != codes[:-1]]
    return starts[differs], codes[differs]


def _settled(
    starts: Array, codes: Array, lengths: Array, idle: int, sfreq: float
) -> tuple[Array, Array]:
    """Give a brief step on a pulse's flank the code that follows it."""
    brief = lengths <= max(2, _SETTLING_SECONDS * sfreq)
    # Where pulses are this short themselves, only one beside a longer one is a step.
    settled = codes.copy()
    for k in np.flatnonzero(brief & (codes != idle))[::-1].tolist():
        after = settled[k + 1] if k + 1 < len(codes) else idle
        if after != idle and (lengths[k + 1] > lengths[k] or after != codes[k + 1]):
            settled[k] = after
        elif after == idle and k and codes[k - 1] != idle and not brief[k - 1]:
            settled[k] = idle
    return _merged(starts, settled)


def _best_first(sources: list[Markers], request: Request) -> list[Markers]:
    """Sort by the events asked for, then by having several codes, then by number."""

    def merit(markers: Markers) -> tuple[int, bool, int]:
        kinds = {*markers.names}
        asked = len(match_events(request.events or (), kinds))
        return -asked, len(kinds) < 2, -len(markers.names)

    return sorted((markers for markers in sources if markers.names), key=merit)
