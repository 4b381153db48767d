"""XDF files, as LabRecorder writes them."""

from pathlib import Path
from typing import Any

import numpy as np
from mne.io import BaseRaw

from ..channels._types import type_from_name
from ..dsp import clock
from ..dsp._common import Array
from ._events import Markers, add_markers
from ._request import (
    UNITS,
    VOLTAGES,
    EmptyRecordingError,
    Request,
    check_header,
    listed,
    unit_called,
)
from ._samples import bounded, make_raw, unique_names
from ._xdf_markers import MARKER_TYPES, is_markers, read_markers
from ._xdf_streams import Stream, descriptions, load_streams, nominal_rate, text_of

# Content types of XDF's metadata that no channel name gives away.
_OTHER_TYPES = "audio", "gaze", "mocap", "nirs", "videoraw", "videocompressed", "imu"
# mne-lsl writes a unit as its power of ten.
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}


def read_xdf(path: Path, request: Request) -> BaseRaw:
    """Read the EEG stream, with the markers of the other streams on its clock."""
    streams = _rejoined(load_streams(path, request))
    eeg = _choose_eeg(streams, request)
    stamps = eeg["time_stamps"]
    sfreq = _rate(eeg, request)
    gaps = bounded(clock.find_gaps(stamps, sfreq), len(stamps), sfreq)
    channels, units, scales = zip(*_layout(eeg, request), strict=True)
    data = np.array(eeg["time_series"].T, float, order="C")
    data *= np.c_[[*scales]]
    raw = make_raw(data, [*channels], sfreq, units[0], gaps, request)
    sources = []
    for stream in streams:
        if stream is not eeg and len(stream["time_stamps"]):
            for times, seconds, names in read_markers(stream, request):
                onsets = clock.locate(times, stamps, gaps, sfreq)
                source = text_of(stream["info"], "name")
                sources.append(Markers(source, onsets, seconds * sfreq, names))
    add_markers(raw, sources, request)
    return raw


def _layout(
    stream: Stream, request: Request
) -> list[tuple[tuple[str, str], str | None, float]]:
    """Return each channel's name and type, the EEG's unit, and the factor into that."""
    described = descriptions(stream, request)
    labels = [text_of(own, "label") or f"EEG {k}" for k, own in enumerate(described, 1)]
    kinds = [*map(channel_type, labels, (text_of(own, "type") for own in described))]
    units = [stated_unit(text_of(own, "unit")) for own in described]
    of_eeg = (own for own, kind in zip(units, kinds, strict=True) if kind == "eeg")
    unit = next(filter(None, of_eeg), None)
    found = []
    for own, label, kind, its_unit in zip(described, labels, kinds, units, strict=True):
        try:
            factor = float(text_of(own, "scaling_factor") or 1) or 1.0
        except ValueError:
            raise ValueError(
                f"the scaling_factor of {label} is not a number."
            ) from None
        if unit and its_unit and request.is_voltage(label, kind):
            factor *= UNITS[its_unit] / UNITS[unit]
        found.append(((label, kind), unit, factor))
    return found


def _rejoined(streams: list[Stream]) -> list[Stream]:
    """Join the parts of a stream whose source was started again with its channels."""
    fields = "name", "type", "channel_format", "nominal_srate"
    latest: dict[tuple[Any, ...], Stream] = {}
    whole = [stream for stream in streams if not len(stream["time_stamps"])]
    with_samples = [stream for stream in streams if len(stream["time_stamps"])]
    for stream in sorted(with_samples, key=lambda own: own["time_stamps"][0]):
        layout = _layout(stream, Request())
        channels = sorted((channel, unit is None) for channel, unit, _ in layout)
        key = (*(text_of(stream["info"], field) for field in fields), *channels)
        first = latest.get(key)
        if first is None or stream["time_stamps"][0] <= first["time_stamps"][-1]:
            latest[key] = stream
            whole.append(stream)
            continue
        first["time_stamps"] = np.r_[first["time_stamps"], stream["time_stamps"]]
        if isinstance(first["time_series"], list):
            first["time_series"] += stream["time_series"]
        else:
            later = _in_layout(stream["time_series"], layout, _layout(first, Request()))
            first["time_series"] = np.r_[first["time_series"], later]
    return sorted(whole, key=lambda own: own["info"]["stream_id"])


def _in_layout(samples: Array, own: list[Any], wanted: list[Any]) -> Array:
    """Put samples x channels into another layout's order and units."""
    if own == wanted:
        return samples
    names = [unique_names([channel[0] for channel, _, _ in x]) for x in (own, wanted)]
    order = [names[0].index(name) for name in names[1]]
    old, new = (
        np.array([factor * UNITS[unit or "V"] for _, unit, factor in layout])
        for layout in (own, wanted)
    )
    return (samples * old)[:, order] / new


def _choose_eeg(streams: list[Stream], request: Request) -> Stream:
    numeric = [own for own in streams if not isinstance(own["time_series"], list)]
    filled = [own for own in numeric if len(own["time_stamps"]) > 1]
    plain = [text_of(own["info"], "name") for own in filled]
    # Streams that share a name are told apart as channels are.
    signals = dict(zip(unique_names(plain), filled, strict=True))
    if request.stream_name is not None:
        pairs = zip(signals, plain, strict=True)
        found = [name for name, own in pairs if request.stream_name in (name, own)]
        found = [name for name in found if _is_eeg(signals[name])] or found
    else:
        found = [name for name, own in signals.items() if _is_eeg(own)]
        if not any(map(_is_eeg, streams)):
            found = [name for name, own in signals.items() if _may_be_eeg(own)]
        if not found:
            names = [text_of(own["info"], "name") for own in streams]
            other = " To read another, give the stream_name option." * bool(signals)
            raise EmptyRecordingError(
                f"the file holds no EEG samples; its streams are {names}.{other}"
            )
    if len(found) != 1:
        raise ValueError(
            f"{len(found)} of its streams could be the EEG. Choose one of "
            f"{sorted(signals)} with the stream_name option."
        )
    unread = [n for n, own in signals.items() if n != found[0] and not is_markers(own)]
    if unread:
        request.changes.append(f"Did not read the stream(s) {listed(unread)}.")
    return signals[found[0]]


def _is_eeg(stream: Stream) -> bool:
    return text_of(stream["info"], "type").upper() in ("EEG", "EXG")


def _may_be_eeg(stream: Stream) -> bool:
    kind = text_of(stream["info"], "type")
    is_other = type_from_name(kind) or kind.lower() in _OTHER_TYPES
    return bool(nominal_rate(stream)) and not is_markers(stream) and not is_other


def _rate(eeg: Stream, request: Request) -> float:
    stamps, nominal = eeg["time_stamps"], nominal_rate(eeg)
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


def stated_unit(text: str) -> str | None:
    """Return the unit that an LSL header gives a channel, if it is one of voltage."""
    return _POWERS.get(text) or unit_called(text)


def channel_type(name: str, stated: str) -> str:
    """Return a channel's type, from what an LSL header says and from its name."""
    stated = stated.lower()
    if stated in ("", "eeg", "exg", "signal", "unknown", "data", "electrode"):
        return type_from_name(name) or "eeg"
    if stated in MARKER_TYPES:
        return "stim"
    return stated if stated in VOLTAGES else type_from_name(stated) or "misc"
