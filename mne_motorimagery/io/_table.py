"""Recordings saved as tables of text: what each column holds, the rate, the events."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from mne.io import BaseRaw

from .._inputs.classes import event_name
from .._inputs.picks import bipolar_pair, electrode_names
from .._inputs.signals import same_rate
from .._inputs.spans import true_spans
from ..channels._montage import is_housekeeping, type_from_name
from ..dsp import clock
from ..dsp._common import Array
from ..dsp.gaps import longest_gap
from ._events import Markers, add_markers, best_first, held_markers, readings
from ._request import EmptyRecordingError, Request, check_header, listed, unit_called
from ._samples import bounded, make_raw
from ._text import Layout, find_layout, is_missing, is_number, read_blocks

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
# What NumPy, pandas, R, MATLAB and Polars call a column that has no name.
_PLACEHOLDER = re.compile(r"(?i)(V|X|VAR|COL|COLUMN|FIELD)?[ _]?(\d+)")
_TRIAL = re.compile(r"(EPOCH|TRIAL)S?([ _]?(ID|NO|NR|NUM|NUMBER|INDEX))?")
_OPENBCI_ACCELEROMETERS = 3
# A sampling rate, as programs state it above the header.
_RATE = re.compile(
    r"(?:sampl\w*[ _-]?(?:rate|freq\w*)|\bsrate|\bsfreq|\bfs\b|^\W*rate"
    r"|sampled (?:at|to)|\bsampling(?= ?[=:])|^Time(?=:\d+(?:\.\d+)?Hz))"
    r"\W{0,3}?(?:(?:in )?(?P<named>k?)hz\W{0,3}?)?(?P<mark>[=:,;\t ])[\s\"']*(?:eeg_)?"
    r"(?P<number>-?\d+(?:[ ',.]\d{3}(?!\d))*(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![:/\d-])"
    r" *(?P<kilo>k?)",
    re.IGNORECASE,
)
_OTHER_SENSOR = re.compile(r"(?i)acc|gyro|motion|\bimu|\bppg|\baux|audio|video|marker")
# Rates at which EEG is recorded. They span less than a factor of 1000, so a column of
# times fits at most one of seconds, milliseconds, microseconds and nanoseconds.
_SLOWEST_EEG, _FASTEST_EEG = 20, 19_999
_TICKS = 1.0, 1e-3, 1e-6, 1e-9
_DAY = 86_400
# A counter wraps, so only a clock can measure a longer gap.
_LONGEST_COUNTED_SECONDS = 0.25
_NO_RATE = (
    "neither its header nor a time column gives the sampling rate. Give the sfreq "
    "option, in hertz."
)
# A column's role is a channel type or one of these. A column of "text" gives events
# only if it holds those asked for. An "event time" is OpenViBE's onset or duration.
_NUMBER_ROLES = "counter", "clock", "trial"
_TEXT_ROLES = "marker", "text", "event time", "time of day"
_UNREAD_ROLES = "unused", "nameless", "dropped"


@dataclass
class _Columns:
    """Each column's name and role, and the unit and the rate that the header states.

    ``blocks`` are the rows, if they had to be read to tell the roles.
    """

    names: list[str]
    roles: list[str]
    unit: str | None
    sfreq: float | None
    blocks: list[pd.DataFrame]

    def with_role(self, *roles: str) -> list[int]:
        return [k for k, role in enumerate(self.roles) if role in roles]

    @property
    def signals(self) -> list[int]:
        others = _NUMBER_ROLES + _TEXT_ROLES + _UNREAD_ROLES
        return [k for k, role in enumerate(self.roles) if role not in others]


def read_table(path: Path, request: Request) -> BaseRaw:
    """Read a table with a row for each sample."""
    layout = find_layout(path, request)
    columns = _find_columns(layout, request)
    if columns.sfreq is not None and not request.sfreq:
        if not columns.sfreq > 0:
            raise ValueError(
                f"its header gives a sampling rate of {columns.sfreq:g}. Give the "
                "sfreq option."
            )
        check_header(1, columns.sfreq)
    clocks = columns.with_role("clock", "time of day")
    if not (clocks or columns.sfreq or request.sfreq):
        raise ValueError(_NO_RATE)
    data, others = _read_rows(layout, columns, request)
    stamps, counter, trials = (
        others.pop(places[0]).to_numpy(copy=True) if places else None
        for places in (clocks, columns.with_role("counter"), columns.with_role("trial"))
    )
    labels = {
        k: _labels(others[k], layout.decimal)
        for k in columns.with_role("marker") + columns.with_role("text")
    }
    _refuse_stacked_trials(len(others), stamps, trials, [*labels.values()])
    sfreq, seconds = _timing(stamps, columns, request)
    gaps = bounded(_gaps(seconds, counter, sfreq), len(others), sfreq)
    _carry_labels(data, [*labels.values()], sfreq)
    sources, event_times = [], columns.with_role("event time")
    for k, names in labels.items():
        source, is_marker = columns.names[k], columns.roles[k] == "marker"
        if is_marker and len(event_times) == 2:
            rows = others.loc[names != "", [k, *event_times]]
            times = stamps if seconds is None else seconds
            markers = _openvibe_markers(source, rows, times, gaps, sfreq)
        else:
            markers = _markers(source, names, gaps, sfreq, request)
        if is_marker or request.share_in({*markers.names}):
            sources.append(markers)
    # Filling the gaps copies the samples, so this is where memory peaks.
    del stamps, seconds, counter, trials, labels
    channels = [(columns.names[k], columns.roles[k]) for k in columns.signals]
    raw = make_raw(data, channels, sfreq, columns.unit, gaps, request)
    add_markers(raw, sources, request)
    return raw


def _find_columns(layout: Layout, request: Request) -> _Columns:
    """Decide what each column holds, from its name and else from its values."""
    header = _names(layout, request)
    names, unit = _split_off_unit(header or [""] * layout.width, layout)
    sfreq = _stated_rate([*layout.preamble, names[0]], request)
    cells = [
        [cell for cell in column if not is_missing(cell)]
        for column in zip(*layout.first_rows, strict=True)
    ]
    blocks: list[pd.DataFrame] = []
    if header:
        roles = [*map(_role_by_name, names, electrode_names(names), cells)]
    else:
        roles, blocks = _roles_by_values(layout, cells, names, request)
    asked = request.channels if isinstance(request.channels, Mapping) else {}
    for k, (name, role) in enumerate(zip(names, roles, strict=True)):
        if asked.get(name, name) is None:
            roles[k] = "dropped"
        elif role == "unused" and name in asked:
            roles[k] = "misc"
        elif role == "unknown" and _NUMBERED.fullmatch(name.upper()):
            roles[k] = "eeg"
        elif (role == "text" and not request.wanted) or (
            role == "counter" and role in roles[:k]
        ):
            roles[k] = "unused"
        elif role == "nameless" and layout.header:
            request.problems.append(f"Column {k + 1} has no name, so it was not read.")
    # Beside named electrodes or numbered channels, an unknown name is something else.
    fallback = "misc" if "eeg" in roles else "eeg"
    roles = [fallback if role == "unknown" else role for role in roles]
    if "eeg" not in roles:
        raise ValueError(
            f"none of its columns is EEG: {listed(names)}. Name them by their "
            "electrodes in the header."
        )
    columns = _Columns(names, roles, unit, sfreq, blocks)
    if unused := [
        names[k] for k in columns.with_role("unused") if names[k] and cells[k]
    ]:
        request.changes.append(
            f"Did not read the column(s) {listed(dict.fromkeys(unused))}."
        )
    # One clock and one trial number are enough.
    clocks = columns.with_role("clock") + columns.with_role("time of day")
    for k in clocks[1:] + columns.with_role("trial")[:-1]:
        roles[k] = "dropped"
    if n_named := request.n_named:
        for k in sorted(columns.with_role("misc") + columns.with_role("eeg")[n_named:]):
            roles[k], request.renamed[names[k]] = "dropped", None
    return columns


def _names(layout: Layout, request: Request) -> list[str] | None:
    """Return the columns' names, unless the table gives them none."""
    count = re.search(
        r"number of channels *[=:] *(\d+)", " ".join(layout.preamble), re.I
    )
    if count:
        check_header(int(count[1]))
    if layout.header and not (_is_openbci(layout) and len(layout.header) < 2):
        # Channels may be called by their numbers, but then not every column is one.
        return None if _are_placeholders(layout.header, request) else [*layout.header]
    row = layout.first_rows[-1]
    if not _is_openbci(layout):
        if request.channels is None:
            raise ValueError(
                "the table has no header row. Add one, or name its first EEG columns "
                "with the channels option."
            )
        return None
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


def _is_openbci(layout: Layout) -> bool:
    """Tell whether the OpenBCI GUI wrote the table."""
    return any("%OpenBCI" in line for line in layout.preamble)


def _are_placeholders(header: list[str], request: Request) -> bool:
    """Tell whether a header only numbers the columns, and no option uses its names."""
    matches = [_PLACEHOLDER.fullmatch(name) for name in header[not header[0] :]]
    numbers = [int(match[2]) for match in matches if match]
    is_used = isinstance(request.channels, Mapping) and {*request.channels} & {*header}
    steps_by_one = len(numbers) == len(matches) > 1 and {*np.diff(numbers)} == {1}
    return bool(steps_by_one and not is_used)


def _split_off_unit(header: list[str], layout: Layout) -> tuple[list[str], str | None]:
    """Return the names without a unit of voltage, as in ``C3 (uV)``, and the unit."""
    names, stated = (
        [*header],
        {unit_called(cell.strip("()[]")) for cell in layout.units},
    )
    for k, name in enumerate(header):
        match = _TRAILING_UNIT.fullmatch(name)
        if match and (unit := unit_called(match[2] or match[3] or match[4])):
            names[k] = match[1]
            if type_from_name(match[1]) in (None, "eog", "emg", "ecg"):
                stated.add(unit)
    if len(units := sorted(filter(None, stated))) > 1:
        raise ValueError(f"its channels are in different units, {units}. Use one.")
    return names, "uV" if _is_openbci(layout) else next(iter(units), None)


def _stated_rate(lines: list[str], request: Request) -> float | None:
    """Return the rate that the lines state. If they disagree, the user must give it."""
    rates = {}
    for line in lines:
        for match in _RATE.finditer(line):
            subject = re.split(r"[,;\t]", line[: match.start()])[-1]
            if not _OTHER_SENSOR.search(subject):
                rates[_hertz(match)] = match[0].strip()
    if len(rates) > 1 and not request.sfreq:
        raise ValueError(
            f"its header gives several sampling rates, {[*rates.values()]}. Give the "
            "EEG's as the sfreq option."
        )
    return next(iter(rates)) if len(rates) == 1 else None


def _hertz(match: re.Match[str]) -> float:
    """Read a stated rate, in which a point or a comma may group the thousands."""
    text = re.sub("[ ']", "", match["number"])
    # Where commas part the fields, one is no decimal mark.
    text = text.partition(",")[0] if match["mark"] == "," else text
    factor = 1000 if match["kilo"] or match["named"] else 1
    *groups, last = re.split("[.,]", text)
    rate = factor * float(f"{''.join(groups)}.{last}" if groups else last)
    is_grouped = groups and len(last) == 3 and last.isdigit() and rate < _SLOWEST_EEG
    return 1000 * rate if is_grouped else rate


def _role_by_name(name: str, site: str | None, cells: list[str]) -> str:
    """Return a role or a channel type. The first cells decide where the name cannot."""
    upper, kind = name.upper(), type_from_name(name)
    if upper in ("EVENT DATE", "EVENT DURATION"):
        return "event time"
    if site or bipolar_pair(name):
        return "eeg"
    if kind == "stim" or _MARKER.search(upper):
        return "marker"
    if not _are_numbers(cells):
        if cells and _TIME_OF_DAY.search(cells[-1]):
            return "time of day"
        return "text" if name and not is_housekeeping(name) else "unused"
    for role, pattern in ("clock", _CLOCK), ("counter", _COUNTER):
        if pattern.search(upper):
            return role
    if _TRIAL.fullmatch(upper):
        return "trial"
    if kind:
        return "unused" if is_housekeeping(name) else kind
    values = np.array([float(c.replace(",", ".")) for c in cells if is_number(c)])
    by_values = _role_of_values(values)
    # A numbered channel may be any ramp, but not a Unix time.
    if by_values == "clock" and (not _NUMBERED.fullmatch(upper) or values[0] > 1e9):
        return "clock" if name else "unused"
    if by_values == "counter" and not _NUMBERED.fullmatch(upper):
        return "unused"
    return "unknown" if name else "nameless"


def _roles_by_values(
    layout: Layout, cells: list[list[str]], names: list[str], request: Request
) -> tuple[list[str], list[pd.DataFrame]]:
    """Tell the roles of unnamed columns from their values, and fill in ``names``.

    The rows are returned too, unless a marker that was read as a number needs its text.
    """
    numeric = [k for k, column in enumerate(cells) if _are_numbers(column)]
    texts = [k for k in range(len(cells)) if k not in numeric]
    blocks = [*read_blocks(layout, numeric, texts, Request())]
    roles = [
        "time of day" if column and _TIME_OF_DAY.search(column[-1]) else "marker"
        for column in cells
    ]
    for k in numeric:
        roles[k] = _role_of_values(np.concatenate([block[k] for block in blocks]))
    # An index that was saved with the array counts rows, and shows no lost packet.
    first = int(roles[:2] == ["counter"] * 2 or (layout.header or "x")[0] == "")
    roles[:first] = ["unused"] * first
    # BrainFlow's first column is the packet's number, even on a board that leaves it 0.
    if "clock" in roles[-2:] and "counter" not in roles and roles[first] == "constant":
        roles[first] = "counter"
    n_signals = 0
    for k, role in enumerate(roles):
        # A flat electrode keeps its place among the others.
        if role in ("signal", "constant"):
            n_signals += 1
            roles[k], names[k] = "eeg", f"EEG {n_signals}"
        else:
            names[k] = f"column {k + 1}"
    guesses = [f"{n} as {r}" for n, r in zip(names, roles, strict=True) if r != "eeg"]
    if guesses:
        request.changes.append(f"By their values, took {listed(guesses)}.")
    codes = [cell for k in numeric if roles[k] == "marker" for cell in cells[k]]
    are_plain = all(re.fullmatch(r"0|[1-9]\d*", event_name(code)) for code in codes)
    return roles, blocks if are_plain and layout.ends_with_newline else []


def _role_of_values(values: Array) -> str:
    """Tell a counter, a clock, a marker or a constant from a signal."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if not len(moves := steps[steps != 0]):
        return "constant"
    is_whole = bool(np.all(values == np.round(values)) and values.min() >= 0)
    if is_whole and values.max() < 2**16 and len(moves) < len(values) / 25:
        return "marker"
    if len(values) < 20:
        return "signal"
    # A jittered clock steps back now and then, but keeps close to a straight line.
    is_line = np.corrcoef(values, np.arange(len(values)))[0, 1] > 0.99999
    if np.mean(moves > 0) < 0.9 and not is_line:
        return "signal"
    counts = is_whole and values.max() < 1e9 and np.median(moves) <= 2
    return "counter" if counts else "clock"


def _are_numbers(cells: list[str]) -> bool:
    # Numbers in a form that is not read, such as 1,234.5, will be refused by line.
    return 2 * sum(bool(_DIGITS.fullmatch(cell)) for cell in cells) > len(cells)


def _read_rows(
    layout: Layout, columns: _Columns, request: Request
) -> tuple[Array, pd.DataFrame]:
    """Return the signals as channels x samples, and the other columns by position."""
    signals, texts = columns.signals, columns.with_role(*_TEXT_ROLES)
    numbers = signals + columns.with_role(*_NUMBER_ROLES)
    data, others, count = np.empty((len(signals), layout.n_lines)), [], 0
    blocks = read_blocks(layout, numbers, texts, request)
    if kept := columns.blocks:
        # Each is let go as it is used, so that the samples are not held twice.
        blocks = (kept.pop(0)[numbers + texts] for _ in range(len(kept)))
    for block in blocks:
        # The OpenBCI GUI begins with a row of zeros.
        if not count and _is_openbci(layout) and not block[signals].to_numpy()[0].any():
            block = block.iloc[1:].copy()
        data[:, count : count + len(block)] = block[signals].to_numpy().T
        count += len(block)
        for k in columns.with_role("time of day"):
            block[k] = _seconds_of_day(block[k])
        others.append(block.drop(columns=signals).copy())
    if count < 2:
        raise EmptyRecordingError("the file holds no samples.")
    return data[:, :count], pd.concat(others, ignore_index=True)


def _seconds_of_day(column: pd.Series) -> Array:
    parts = column.str.extract(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
    parts[2] = parts[2].str.replace(",", ".")
    return parts.astype(float).to_numpy() @ np.array([3600, 60, 1])


def _labels(column: pd.Series, decimal: str) -> Array:
    """Return the event's name in each row, or "" where there is none."""

    def name(cell: str) -> str:
        # Where the decimal mark is a point, "1,2" is text.
        is_text = "," in cell and decimal == "."
        return "" if is_missing(cell) else cell.strip() if is_text else event_name(cell)

    codes, cells = column.factorize(use_na_sentinel=False)
    return np.array([name(str(cell)) for cell in cells], object)[codes]


def _carry_labels(data: Array, labels: list[Array], sfreq: float) -> None:
    """Let a label that stands on both sides of a few rows of NaN last through them."""
    rows = np.flatnonzero(np.isnan(data[0]))
    is_lost = np.zeros(data.shape[1], bool)
    is_lost[rows] = np.isnan(data[:, rows]).all(axis=0)
    for start, stop in true_spans(is_lost):
        if start > 0 and stop < len(is_lost) and stop - start <= longest_gap(sfreq):
            for names in labels:
                if names[start - 1] == names[stop] and not any(names[start:stop]):
                    names[start:stop] = names[stop]


def _changes(values: Array) -> Array:
    """Return the rows whose value differs from the one before."""
    return np.flatnonzero(values[1:] != values[:-1]) + 1


def _refuse_stacked_trials(
    n_rows: int, stamps: Array | None, trials: Array | None, labels: list[Array]
) -> None:
    """Refuse trials of one length that were written one under another."""
    if stamps is not None:
        # Each trial's time begins again at the same value.
        starts = np.flatnonzero(np.diff(stamps) < 0) + 1
        is_stacked = bool(np.all(stamps[starts] == stamps[0]))
    elif trials is not None:
        starts = _changes(trials)
        is_stacked = any(len(_changes(names)) > 1 and all(names) for names in labels)
    else:
        return
    lengths = np.diff([0, *starts, n_rows])
    if is_stacked and len(lengths) > 2 and np.ptp(lengths) <= 1:
        raise ValueError(
            f"it holds {len(lengths)} trials of {lengths[0]} samples, one under "
            "another, and not a recording. Reshape them to trials x channels x times "
            "in volts, wrap them in mne.EpochsArray, and save that as a -epo.fif file."
        )


def _timing(
    stamps: Array | None, columns: _Columns, request: Request
) -> tuple[float, Array | None]:
    """Return the rate, and the stamps in seconds if they can be used."""
    stated = request.sfreq or columns.sfreq
    header_agrees = not columns.sfreq or same_rate(columns.sfreq, stated or 0)
    measured = None
    if stamps is not None and (known := np.isfinite(stamps)).sum() > 1:
        stamps[~known] = np.interp(
            np.flatnonzero(~known), np.flatnonzero(known), stamps[known]
        )
        name = columns.names[columns.with_role("clock", "time of day")[0]]
        ticks = _ticks(name, stamps)
        if "time of day" in columns.roles:
            stamps, ticks = np.unwrap(stamps, period=_DAY / 2), (1.0,)
        for tick in ticks:
            if stated and clock.fits_rate(stamps, stated * tick):
                if not header_agrees:
                    request.problems.append(
                        f"The header says {columns.sfreq:g} Hz, but sfreq and the time "
                        f"column say {stated:g} Hz, which is used."
                    )
                return stated, stamps * tick
        for tick in ticks:
            period = clock.rough_period(stamps) * tick
            if period > 0 and _SLOWEST_EEG <= 1 / period <= _FASTEST_EEG:
                stamps *= tick
                measured = clock.measure_rate(stamps)
                break
        if measured and not stated:
            request.changes.append(f"Took the rate, {measured:g} Hz, from {name!r}.")
            return measured, stamps
    if not stated:
        raise ValueError(_NO_RATE)
    if not header_agrees:
        raise ValueError(
            f"its header says {columns.sfreq:g} Hz, and the sfreq option {stated:g} "
            "Hz. Leave out the option."
        )
    if measured and not (request.sfreq and columns.sfreq):
        source, remedy = "its header", "Give the right rate as the sfreq option"
        if request.sfreq:
            source, remedy = "the sfreq option", "Leave out the option, or the column"
        raise ValueError(
            f"{source} says {stated:g} Hz, and its time column {measured:g} Hz. "
            f"{remedy}."
        )
    if stamps is not None:
        request.changes.append(
            "Did not use the time column, which does not fit the rate."
        )
    return stated, None


def _ticks(name: str, stamps: Array) -> tuple[float, ...]:
    """Return the units, in seconds, that a time column could have."""
    if re.search(r"(?i)(\b|_)(ms|msec|millis\w*)\b", name):
        return (1e-3,)
    # Steps of 1 are as likely a count of samples as milliseconds.
    counts = stamps[0] < 1e9 and np.median(np.diff(stamps[:1000])) == 1
    return () if counts else _TICKS


def _gaps(stamps: Array | None, counter: Array | None, sfreq: float) -> clock.Gaps:
    """Find the lost samples from the clock and the packet counter, or from either."""
    counted = None if counter is None else clock.counter_gaps(counter)
    if stamps is None:
        return counted or clock.Gaps.of({})
    if counted is not None:
        long = counted.missing > _LONGEST_COUNTED_SECONDS * sfreq
        counted = counted._replace(missing=np.where(long, 0, counted.missing))
    return clock.find_gaps(stamps, sfreq, counted)


def _markers(
    source: str, labels: Array, gaps: clock.Gaps, sfreq: float, request: Request
) -> Markers:
    """Return a column's events, on the samples with the gaps filled."""
    starts = np.r_[0, _changes(labels)]
    names = labels[starts].tolist()
    # Where empty cells part the markers, 0 is one of them.
    idle = "" if 3 * names.count("") >= len(names) > 2 else "0"
    markers = held_markers(source, starts, names, len(labels), sfreq, idle)
    if all(re.fullmatch(r"-?\d{1,15}", name) for name in names):
        levels = np.array(names, np.int64)
        options = readings(source, starts, levels, len(labels), sfreq, request)
        markers = next(iter(best_first(options, request)), markers)
    lasts = gaps.places(markers.onsets + np.maximum(markers.lengths - 1, 0))
    onsets = gaps.places(markers.onsets)
    lengths = np.where(markers.lengths > 0, lasts + 1 - onsets, 0)
    return Markers(source, onsets, lengths, markers.names)


def _openvibe_markers(
    source: str,
    rows: pd.DataFrame,
    stamps: Array | None,
    gaps: clock.Gaps,
    sfreq: float,
) -> Markers:
    """Split cells such as ``768:786``, in which each code has a time and a duration."""
    onsets, lengths, names = [], [], []
    for row, *cells in rows.itertuples():
        codes, dates, durations = (cell.split(":") for cell in cells)
        if not len(codes) == len(dates) == len(durations) or not all(
            is_number(text) and "n" not in text for text in dates + durations
        ):
            raise ValueError(
                f"the events {cells} of sample {row + 1} do not each have a time and a "
                "duration. Mend that line."
            )
        for code, date, duration in zip(codes, dates, durations, strict=True):
            late = (
                0.0 if stamps is None else float(date.replace(",", ".")) - stamps[row]
            )
            onsets.append(gaps.places(np.array(row)) + late * sfreq)
            lengths.append(max(0, float(duration.replace(",", ".")) * sfreq))
            names.append(event_name(code))
    return Markers(source, np.array(onsets), np.array(lengths), names)
