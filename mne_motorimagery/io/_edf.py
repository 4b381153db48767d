"""What MNE does not check or keep in EDF, BDF and GDF files."""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from mne.io import BaseRaw

from ..channels._types import type_from_name
from ._joins import mark_joins
from ._request import (
    UNITS,
    EmptyRecordingError,
    Request,
    check_header,
    truncated,
    unit_called,
)

_BLOCK = 256
# Where each signal's unit, and its physical and digital ranges, begin in the header.
_UNIT, _RANGES = 96, (104, 112, 120, 128)
# Bytes a sample, by GDF's code for the type.
_GDF_SIZES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
_TAL = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)\x00")


class Header(NamedTuple):
    """The layout of a file: ``widths`` are the bytes of each signal in a record."""

    size: int
    n_records: int
    seconds: float
    labels: list[bytes]
    widths: list[int]
    fields: bytes

    def text(self, offset: int, signal: int) -> str:
        """Return one of a signal's fields of eight characters."""
        field = self.fields[offset * len(self.labels) + 8 * signal :][:8]
        return field.decode("latin-1").strip(" \0")


def check_layout(path: Path, request: Request) -> Header:
    """Refuse an absurd header or a short file, and return the layout as it is."""
    size, is_gdf = path.stat().st_size, path.suffix.lower() == ".gdf"
    with path.open("rb") as file:
        first = file.read(_BLOCK)
        if not first.startswith((b"0", b"\xffBIOSEMI", b"GDF")):
            raise ValueError(f"it is not an {path.suffix[1:].upper()} file.")
        if len(first) < _BLOCK:
            raise truncated("it ends inside its header")
        try:
            n_records, seconds, count = (_gdf_counts if is_gdf else _edf_counts)(first)
        except ValueError as error:
            raise ValueError("its header is damaged. Export it again.") from error
        check_header(count)
        rest = file.read(_BLOCK * count)
    if len(rest) < _BLOCK * count:
        raise truncated(f"it ends inside its header of {count} channels")
    if is_gdf:
        fields = struct.unpack_from(f"<{2 * count}i", rest, 216 * count)
        samples, sizes = fields[:count], [_GDF_SIZES.get(k, 1) for k in fields[count:]]
    else:
        texts = [rest[216 * count + 8 * k :][:8].strip(b" \0") for k in range(count)]
        samples = tuple(int(text) if text.isdigit() else 0 for text in texts)
        sizes = [3 if path.suffix.lower() == ".bdf" else 2] * count
    check_header(count, max(samples) / seconds if seconds > 0 else 0)
    widths = [n * width for n, width in zip(samples, sizes, strict=True)]
    start = _BLOCK * (count + 1)
    n_held = (size - start) // max(1, sum(widths))
    if n_held < n_records:
        raise truncated(f"it holds {n_held} of the {n_records} records in its header")
    if not n_held:
        raise EmptyRecordingError("the file holds no samples.")
    if n_held > n_records and not is_gdf:
        request.problems.append(
            f"The header counts {n_records} records, as when a recorder is not stopped "
            f"properly. All {n_held} in the file were read."
        )
    labels = [rest[16 * k :][:16].strip() for k in range(count)]
    return Header(start, n_held, seconds, labels, widths, rest)


def restore_signals(raw: BaseRaw, path: Path, header: Header) -> None:
    """Apply the units that MNE does not know, and read an EDF's triggers as stored.

    MNE cuts the decimals off a trigger's 0.99, and smooths one of a lower rate.
    """
    signals = [
        k for k, name in enumerate(header.labels) if b"DF Annotations" not in name
    ]
    if len(signals) != len(raw.ch_names):
        return
    edges = np.r_[0, np.cumsum(header.widths)] // 2
    for row, k in enumerate(signals):
        unit = header.text(_UNIT, k)
        if (
            type_from_name(raw.ch_names[row]) == "stim"
            and path.suffix.lower() == ".edf"
        ):
            low, high, first, last = (
                float(header.text(at, k).replace(",", ".")) for at in _RANGES
            )
            records = np.memmap(
                path, "<i2", "r", header.size, (header.n_records, edges[-1])
            )
            stored = records[:, edges[k] : edges[k + 1]].ravel()
            values = low + (stored - first) * (high - low) / ((last - first) or 1)
            raw[row, :] = values[np.arange(raw.n_times) * len(values) // raw.n_times]
        elif unit not in ("uV", "\u00b5V", "mV") and (known := unit_called(unit)):
            raw[row, :] = raw.get_data([row]) * UNITS[known]


def restore_annotations(
    raw: BaseRaw, path: Path, header: Header, request: Request
) -> None:
    """Place the annotations again if the file pauses, or one has a line break.

    MNE joins the records without moving the annotations, and drops those with a break.
    """
    begins, notes = _annotation_lists(path, header)
    if len(begins) < header.n_records:
        return
    tolerance = 1 / raw.info["sfreq"]
    pauses = np.flatnonzero(np.abs(np.diff(begins) - header.seconds) > tolerance) + 1
    if not len(pauses) and not any("\n" in text for _, _, text in notes):
        return
    edges = np.column_stack([begins, np.add(begins, header.seconds)]).ravel()
    joined = header.seconds * (np.arange(1, len(edges) + 1) // 2)
    edges = np.maximum.accumulate(edges)
    kept, n_dropped = mne.Annotations([], [], []), 0
    for onset, duration, text in notes:
        start, stop = np.interp([onset, onset + duration], edges, joined)
        record = np.searchsorted(begins, onset + tolerance / 2) - 1
        in_pause = record < 0 or onset >= begins[record] + header.seconds
        if in_pause and not (text.lower().startswith("bad") and stop > start):
            n_dropped += 1
            continue
        name, _, channel = text.rpartition("@@")
        if name and channel in raw.ch_names:
            kept.append(start, stop - start, name, [(channel,)])
        else:
            kept.append(start, stop - start, text)
    raw.set_annotations(kept, emit_warning=False)
    if len(pauses):
        mark_joins(raw, [round(k * header.seconds * raw.info["sfreq"]) for k in pauses])
        request.problems.append(
            f"The recording pauses {len(pauses)} time(s). Each pause is marked as a "
            "join, and the events were moved with their samples."
        )
    if n_dropped:
        request.problems.append(f"Left out {n_dropped} event(s) that have no samples.")


def _edf_counts(first: bytes) -> tuple[int, float, int]:
    records, seconds, count = (
        first[start:stop].strip(b" \0")
        for start, stop in ((236, 244), (244, 252), (252, 256))
    )
    return int(records), float(seconds), int(count)


def _gdf_counts(first: bytes) -> tuple[int, float, int]:
    version = float(first[4:8])
    n_records, above, below = struct.unpack_from("<qII", first, 236)
    (count,) = struct.unpack_from("<I" if version < 1.9 else "<H", first, 252)
    if version >= 2.21:
        return n_records, struct.unpack_from("<d", first, 244)[0], count
    return n_records, above / below if below else 0, count


def _annotation_lists(
    path: Path, header: Header
) -> tuple[list[float], list[tuple[float, float, str]]]:
    """Return when each record begins, and every (onset, duration, text)."""
    edges = np.r_[0, np.cumsum(header.widths)]
    signals = [k for k, name in enumerate(header.labels) if b"DF Annotations" in name]
    begins, notes = [], []
    with path.open("rb") as file:
        for record in range(header.n_records if signals else 0):
            for signal in signals:
                file.seek(header.size + record * edges[-1] + edges[signal])
                lists = _TAL.findall(file.read(header.widths[signal]))
                if lists and signal == signals[0] and lists[0][2].startswith(b"\x14"):
                    begins.append(float(lists[0][0]))
                for onset, duration, texts in lists:
                    notes += [
                        (float(onset), float(duration or 0), _decoded(text))
                        for text in texts.split(b"\x14")
                        if text
                    ]
    return begins, notes


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
