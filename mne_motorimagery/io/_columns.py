"""What each column of a table holds."""

import re
from dataclasses import dataclass, field

import numpy as np

from .._inputs.electrodes import bipolar_pair, electrode_names
from ..channels._types import is_housekeeping, type_from_name
from ..dsp.clock import counter_gaps
from ._request import Request, check_header, listed, unit_called
from ._text import Layout, is_number

_MARKER = re.compile(
    r"^(EEG\.)?(EVENTS?|LABELS?|CLASS|CUES?|CONDITION|TARGET|TASK|ANNOTATIONS?)"
    r"([ _]?(ID|CODE|NAME|TYPE|LABEL|VALUE|\d+))?$"
)
_CLOCK = re.compile(
    r"^(ORIGINAL|EEG\.)?TIME|TIME[ _]?STAMP|^(T|TS|SECS?|SECONDS|MS)\b|^DATE"
)
_COUNTER = re.compile(r"COUNTER|^SAMPLE|^PACK|^INDEX")
_NUMBERED = re.compile(r"(EEG|EXG|CH|CHAN|CHANNEL|ELECTRODE|E|RAW|[ _.-])*\d+|EEG.*")
_TRAILING_UNIT = re.compile(
    r"(.+?)(?: ?\((\w+)\)| ?\[(\w+)\]|[ _]([u\u00b5\u03bcmn]V))"
)
_DIGITS = re.compile(r"\W*\d[\d ,.']*([eE][-+]?\d+)?\W*|(?i:nan)")
_TIME_OF_DAY = re.compile(r"\d:\d\d:\d\d")
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)?|\bs?rate|\bsfreq|\bfs|^Time)"
    r"\W{0,3}(?:hz\W{0,3})?[=:,;\t] *(?:eeg_)?(-?\d+(?:[.,]\d+)?) *(k?)",
    re.IGNORECASE,
)
_OPENBCI_ACCELEROMETERS = 3


@dataclass
class Columns:
    """The columns to read, by position, and what the header says of them."""

    names: list[str]
    signals: dict[int, str] = field(default_factory=dict)
    markers: list[int] = field(default_factory=list)
    clock: int | None = None
    clock_is_text: bool = False
    counter: int | None = None
    unit: str | None = None
    sfreq: float | None = None
    # OpenViBE's own time and duration for each of its markers.
    event_times: list[int] = field(default_factory=list)


def is_openbci(layout: Layout) -> bool:
    """Tell whether the OpenBCI GUI wrote the table."""
    return any("%OpenBCI" in line for line in layout.preamble)


def find_columns(layout: Layout, request: Request) -> Columns:
    """Sort the columns by their names or else by their first rows."""
    columns = Columns(_names(layout, request))
    _take_units(columns, layout)
    columns.sfreq = _stated_rate([*layout.preamble, columns.names[0]])
    sites = electrode_names(columns.names)
    clocks, unknown, unused = [], [], []
    for k, name in enumerate(columns.names):
        cells = [row[k] for row in layout.first_rows if row[k]]
        # Numbers in a form that is not read, such as 1,234.5, will be refused by line.
        numeric = 2 * sum(bool(_DIGITS.fullmatch(cell)) for cell in cells) > len(cells)
        upper, kind = name.upper(), type_from_name(name)
        if upper in ("EVENT DATE", "EVENT DURATION"):
            columns.event_times.append(k)
        elif sites[k] or bipolar_pair(name):
            columns.signals[k] = "eeg"
        elif kind == "stim" or _MARKER.search(upper):
            columns.markers.append(k)
        elif not numeric and cells and _TIME_OF_DAY.search(cells[-1]):
            clocks.append((True, k))
        elif numeric and _CLOCK.search(upper):
            clocks.append((False, k))
        elif numeric and _COUNTER.search(upper) and columns.counter is None:
            columns.counter = k
        elif layout.header and numeric and not name and not _only_counts(cells):
            request.problems.append(f"Column {k + 1} has no name, so it was not read.")
        elif not numeric or not name or is_housekeeping(name):
            unused += [name] if name and cells else []
        elif kind is not None:
            columns.signals[k] = kind
        elif not (layout.header and _NUMBERED.fullmatch(upper)) and _only_counts(cells):
            unused.append(name)
        else:
            unknown.append(k)
    if clocks:
        columns.clock_is_text, columns.clock = min(clocks)
    # Beside named electrodes or numbered channels, an unknown name is something else.
    numbered = [k for k in unknown if _NUMBERED.fullmatch(columns.names[k].upper())]
    has_eeg = "eeg" in columns.signals.values() or numbered
    for k in unknown:
        columns.signals[k] = "misc" if has_eeg and k not in numbered else "eeg"
    columns.signals = dict(sorted(columns.signals.items()))
    if "eeg" not in columns.signals.values():
        raise ValueError(
            f"none of its columns is EEG: {listed(columns.names)}. Name them by their "
            "electrodes in the header."
        )
    if unused := [*dict.fromkeys(unused)]:
        request.changes.append(f"Did not read the column(s) {listed(unused)}.")
    return columns


def _names(layout: Layout, request: Request) -> list[str]:
    count = re.search(
        r"number of channels *[=:] *(\d+)", " ".join(layout.preamble), re.I
    )
    if count:
        check_header(int(count[1]))
    if layout.header and not (is_openbci(layout) and len(layout.header) < 2):
        return list(layout.header)
    row = layout.first_rows[-1]
    if not is_openbci(layout):
        if request.n_named is None:
            raise ValueError(
                "the table has no header row. Add one, or name its first EEG columns "
                "with the channels option."
            )
        return [f"EEG {k}" for k in range(1, layout.width + 1)]
    # The GUI's older files: a counter, the EEG, an accelerometer, others, and clocks.
    clocks = [
        k
        for k, cell in enumerate(row)
        if _TIME_OF_DAY.search(cell) or re.match(r"\d{10}", cell)
    ]
    end = min(clocks, default=len(row))
    n_eeg = int(count[1]) if count else end - 1 - _OPENBCI_ACCELEROMETERS
    if not 0 < n_eeg < end:
        raise ValueError(f"its {end} columns cannot hold {n_eeg} channels of EEG.")
    names = ["Sample Index", *(f"EXG Channel {k}" for k in range(n_eeg))]
    names += [f"Accel Channel {k}" for k in range(_OPENBCI_ACCELEROMETERS)]
    names = (names + [""] * len(row))[:end]
    return names + ["Timestamp" if k in clocks else "" for k in range(end, len(row))]


def _take_units(columns: Columns, layout: Layout) -> None:
    """Move a unit of voltage out of the names, as in ``C3 (uV)``."""
    found = {unit_called(cell.strip("()[]")) for cell in layout.units}
    for k, name in enumerate(columns.names):
        match = _TRAILING_UNIT.fullmatch(name)
        if match and (unit := unit_called(match[2] or match[3] or match[4])):
            columns.names[k] = match[1]
            if type_from_name(match[1]) in (None, "eog", "emg", "ecg"):
                found.add(unit)
    if len(units := sorted(filter(None, found))) > 1:
        raise ValueError(f"its channels are in different units, {units}. Use one.")
    columns.unit = "uV" if is_openbci(layout) else next(iter(units), None)


def _stated_rate(lines: list[str]) -> float | None:
    for line in lines:
        for match in _RATE.finditer(line):
            # EmotivPRO also gives "samples:" with their number.
            if not match[0].lower().startswith("samples"):
                return float(match[1].replace(",", ".")) * (1000 if match[2] else 1)
    return None


def _only_counts(cells: list[str]) -> bool:
    """Tell a counter or a clock, which no name gives away, from a signal."""
    values = np.array([float(c.replace(",", ".")) for c in cells if is_number(c)])
    if len(values) < 20 or not np.isfinite(values).all():
        return False
    is_time = values[0] > 1e9 or values[0] == 0
    rising = np.all(np.diff(values) >= 0) and values[-1] > values[0]
    return bool(is_time and rising) or counter_gaps(values) is not None
