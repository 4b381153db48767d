"""XDF files, as LabRecorder writes them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError, fromstring

import numpy as np
from mne.io import BaseRaw

from .._inputs.labels import event_name
from ..channels._types import type_from_name
from ..dsp import clock
from ..dsp._common import Array
from ._events import Markers, add_markers
from ._request import (
    UNITS,
    EmptyRecordingError,
    Request,
    check_header,
    listed,
    truncated,
    unit_called,
)
from ._samples import VOLTAGES, bounded, make_raw
from ._triggers import read_triggers

Stream = dict[str, Any]

_MARKER_TYPES = ("marker", "markers", "event", "events", "stim", "trigger", "triggers")
_STREAM_HEADER, _SAMPLES = 2, 3
# mne-lsl writes a unit as its power of ten.
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}


def read_xdf(path: Path, request: Request) -> BaseRaw:
    """Read the EEG stream, with the markers of the other streams on its clock."""
    streams = _rejoined(_load(path, request))
    eeg = _choose_eeg(streams, request)
    stamps = eeg["time_stamps"]
    sfreq = _rate(eeg, request)
    gaps = bounded(clock.find_gaps(stamps, sfreq), len(stamps), sfreq)
    described = _descriptions(eeg, request)
    labels = [_text(own, "label") or f"EEG {k}" for k, own in enumerate(described, 1)]
    kinds = map(channel_type, labels, (_text(own, "type") for own in described))
    channels = [*zip(labels, kinds, strict=True)]
    data = np.array(eeg["time_series"].T, float, order="C")
    units = {
        k: stated_unit(_text(described[k], "unit"))
        for k, (_, kind) in enumerate(channels)
        if kind in VOLTAGES
    }
    unit = next((u for k, u in units.items() if u and channels[k][1] == "eeg"), None)
    for k, own in units.items():
        if own and unit:
            data[k] *= UNITS[own] / UNITS[unit]
    raw = make_raw(data, channels, sfreq, unit, gaps, request)
    sources = []
    for stream in streams:
        if stream is not eeg and len(stream["time_stamps"]):
            for times, seconds, names in _markers(stream, request):
                onsets = clock.locate(times, stamps, gaps, sfreq)
                source = _text(stream["info"], "name")
                sources.append(Markers(source, onsets, seconds * sfreq, names))
    add_markers(raw, sources, request)
    return raw


def _load(path: Path, request: Request) -> list[Stream]:
    import pyxdf

    is_cut = path.suffix.lower() == ".xdf" and _check_chunks(path)
    with _errors_logged_by("pyxdf") as errors:
        try:
            # pyxdf's own dejittering spreads lost samples over the time around them.
            streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
        # A damaged file makes it fail with exceptions of every type.
        except Exception as error:
            if is_cut:
                raise truncated("it ends in the middle of a chunk") from error
            raise ValueError(f"it cannot be read as XDF ({error}).") from error
    if is_cut:
        request.problems.append("The file is truncated; what it holds was read.")
    elif errors:
        request.problems.append(f"Part of the file is damaged ({errors[0]})")
    return streams


def _check_chunks(path: Path) -> bool:
    """Refuse absurd sizes before pyxdf makes room for them; tell if the end is cut."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise ValueError("it is not an XDF file. Check its name.")
        while (width := file.read(1)) and width[0] in (1, 4, 8):
            length = int.from_bytes(file.read(width[0]), "little")
            end = file.tell() + length
            if end > size or length < 2:
                return end > size
            tag = int.from_bytes(file.read(6)[:2], "little")
            if tag == _STREAM_HEADER:
                try:
                    text = file.read(length - 6).decode(errors="replace")
                    check_header(int(fromstring(text).findtext("channel_count") or 0))
                except ParseError as error:
                    raise ValueError("a stream's header is damaged.") from error
            elif tag == _SAMPLES and length > 7:
                count = int.from_bytes(file.read(min(8, file.read(1)[0])), "little")
                if count > length:
                    raise ValueError(f"it is damaged: a chunk claims {count} samples.")
            file.seek(end)
    return False


@contextmanager
def _errors_logged_by(name: str) -> Iterator[list[str]]:
    errors: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            errors.append(record.getMessage())

    logger, handler = logging.getLogger(name), Collector(logging.ERROR)
    logger.addHandler(handler)
    try:
        yield errors
    finally:
        logger.removeHandler(handler)


def _rejoined(streams: list[Stream]) -> list[Stream]:
    """Join the parts of a stream whose source was started again."""
    fields = "name", "type", "channel_count", "channel_format", "nominal_srate"
    latest: dict[tuple[str, ...], Stream] = {}
    whole = [stream for stream in streams if not len(stream["time_stamps"])]
    with_samples = [stream for stream in streams if len(stream["time_stamps"])]
    for stream in sorted(with_samples, key=lambda own: own["time_stamps"][0]):
        key = tuple(_text(stream["info"], field) for field in fields)
        first = latest.get(key)
        if first is None or stream["time_stamps"][0] <= first["time_stamps"][-1]:
            latest[key] = stream
            whole.append(stream)
            continue
        first["time_stamps"] = np.r_[first["time_stamps"], stream["time_stamps"]]
        if isinstance(first["time_series"], list):
            first["time_series"] += stream["time_series"]
        else:
            first["time_series"] = np.r_[first["time_series"], stream["time_series"]]
    return whole


def _choose_eeg(streams: list[Stream], request: Request) -> Stream:
    def name(stream: Stream) -> str:
        return _text(stream["info"], "name")

    signals = [
        stream
        for stream in streams
        if not isinstance(stream["time_series"], list)
        and len(stream["time_stamps"]) > 1
    ]
    if request.stream_name is not None:
        found = [stream for stream in signals if name(stream) == request.stream_name]
    else:
        typed = [
            s for s in signals if _text(s["info"], "type").upper() in ("EEG", "EXG")
        ]
        found = typed or [s for s in signals if _nominal_rate(s) and not _is_markers(s)]
        if not found:
            raise EmptyRecordingError(
                "the file holds no EEG samples; its streams are "
                f"{[name(stream) for stream in streams]}."
            )
    if len(found) != 1:
        raise ValueError(
            f"{len(found)} of its streams could be the EEG. Choose one of "
            f"{sorted(map(name, signals))} with the stream_name option."
        )
    unread = [name(s) for s in signals if s is not found[0] and not _is_markers(s)]
    if unread:
        request.changes.append(f"Did not read the stream(s) {listed(unread)}.")
    return found[0]


def _rate(eeg: Stream, request: Request) -> float:
    stamps, nominal = eeg["time_stamps"], _nominal_rate(eeg)
    if not np.isfinite(stamps).all():
        raise ValueError("its time stamps are damaged.")
    stated = request.sfreq or nominal
    if not stated:
        raise ValueError(
            "its header gives a sampling rate of 0. Give the sfreq option."
        )
    check_header(1, stated)
    if clock.fits_rate(stamps, stated):
        return stated
    measured = clock.measure_rate(stamps)
    if request.sfreq or measured is None:
        raise ValueError(
            f"its time stamps do not run at {stated:g} Hz. Check the sfreq option."
        )
    request.problems.append(
        f"The header says {stated:g} Hz, but the time stamps run at {measured:g} Hz, "
        "which is used."
    )
    return measured


def _descriptions(stream: Stream, request: Request) -> list[Stream]:
    """Return what the header says of each channel."""
    count = int(_text(stream["info"], "channel_count"))
    try:
        found = stream["info"]["desc"][0]["channels"][0]["channel"]
    except (TypeError, LookupError):
        found = []
    if found and len(found) != count:
        request.problems.append(
            f"{_text(stream['info'], 'name')} describes {len(found)} channels and "
            f"holds {count}, so the names were not used. Give them with the channels "
            "option."
        )
    return [entry or {} for entry in found] if len(found) == count else [{}] * count


def stated_unit(text: str) -> str | None:
    """Return the unit that an LSL header gives a channel, if it is one of voltage."""
    return _POWERS.get(text) or unit_called(text)


def channel_type(name: str, stated: str) -> str:
    """Return a channel's type, from what an LSL header says and from its name."""
    stated = stated.lower()
    if stated in ("", "eeg", "exg"):
        return type_from_name(name) or "eeg"
    if stated in _MARKER_TYPES:
        return "stim"
    return stated if stated in VOLTAGES else type_from_name(stated) or "misc"


def _markers(
    stream: Stream, request: Request
) -> Iterator[tuple[Array, Array, list[str]]]:
    """Yield the times, durations and names of a stream's events, if it has any."""
    if not _is_markers(stream):
        return
    stamps, values = stream["time_stamps"], stream["time_series"]
    instant = np.zeros(len(stamps))
    if isinstance(values, list):
        names = ["/".join(filter(None, map(event_name, row))) for row in values]
        named = [k for k, name in enumerate(names) if name]
        yield stamps[named], instant[named], [names[k] for k in named]
    elif sfreq := _nominal_rate(stream):
        for row in values.T:
            source = _text(stream["info"], "name")
            for found in read_triggers(source, row.astype(float), sfreq, request)[:1]:
                yield stamps[found.onsets], found.lengths / sfreq, found.names
    elif _text(stream["info"], "type") == "annotations":
        # mne-lsl's player has a channel for each name, which holds the duration.
        labels = [_text(channel, "label") for channel in _descriptions(stream, request)]
        rows, columns = np.nonzero(values)
        seconds = np.maximum(values[rows, columns], 0)
        yield stamps[rows], seconds, [labels[k] for k in columns]
    else:
        yield stamps, instant, ["/".join(map(event_name, row)) for row in values]


def _is_markers(stream: Stream) -> bool:
    kind = _text(stream["info"], "type").lower()
    if kind in (*_MARKER_TYPES, "annotations") or isinstance(
        stream["time_series"], list
    ):
        return True
    return not _nominal_rate(stream) and stream["time_series"].shape[1] == 1


def _nominal_rate(stream: Stream) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _text(node: Stream, key: str) -> str:
    value = (node.get(key) or [""])[0]
    return value.strip() if isinstance(value, str) else ""
