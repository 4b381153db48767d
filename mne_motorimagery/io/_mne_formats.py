"""The formats that MNE reads."""

import re
import struct
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mne
from mne.io import BaseRaw

from . import _bids, _edf
from ._formats import how_to_wrap
from ._request import EmptyRecordingError, Recording, Request, check_header, truncated

# Warnings of MNE's that this package's own checks have said better.
_SAID_ALREADY = ("naming conventions", "does not match the file size")
_PAST_THE_END = "data range"
_FIF_START, _FIF_LAST = struct.pack(">i", 100), -1
# Markers this many seconds past the last sample mean that samples are missing.
_MARKER_SLACK = 1.0


def read_with_mne(path: Path, request: Request) -> Recording:
    """Read a continuous or an epoched file, with its BIDS files if it has any."""
    suffix, header = path.suffix.lower(), None
    if suffix in (".edf", ".bdf", ".gdf"):
        header = _edf.check_layout(path, request)
    elif suffix == ".fif":
        _check_fif(path)
    elif suffix == ".eeg" and path.with_suffix(".vhdr").exists():
        raise ValueError(f"this is BrainVision's data. Read {path.stem}.vhdr instead.")
    elif suffix in (".vhdr", ".ahdr"):
        _check_brainvision(path)
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        data, by_dataset = _open_in_dataset(path, request)
        check_header(data.info["nchan"], data.info["sfreq"])
        if isinstance(data, BaseRaw):
            _check_length(data, path)
        _guarded(data.load_data)
    said = dict.fromkeys(
        str(w.message) for w in caught if not issubclass(w.category, DeprecationWarning)
    )
    if header is not None and suffix != ".gdf":
        _edf.restore_signals(data, path, header)
    if header is not None and suffix != ".gdf" and not _bids.has_events(path):
        before = len(request.problems)
        _edf.restore_annotations(data, path, header, request)
        if len(request.problems) > before:
            said = {text: None for text in said if _PAST_THE_END not in text}
    if by_dataset and _bids.has_events(path):
        _bids.report_lost_events(data, path, request)
        said = {text: None for text in said if _PAST_THE_END not in text}
    request.problems += [t for t in said if not any(s in t for s in _SAID_ALREADY)]
    if isinstance(data, BaseRaw) and not by_dataset:
        _bids.apply_files_beside(data, path, request)
    return data


def _open_in_dataset(path: Path, request: Request) -> tuple[Recording, bool]:
    """Open a file, through mne-bids if it can; tell whether it could."""
    if not _bids.can_read_dataset(path):
        return _guarded(_open, path, False, request), False
    try:
        return _guarded(_open, path, True, request), True
    except ValueError as error:
        data = _guarded(_open, path, False, request)
        request.problems.append(
            f"As a part of its BIDS dataset {error} So only the tables beside it were "
            "used."
        )
        return data, False


def _open(path: Path, by_dataset: bool, request: Request) -> Recording:
    read: Callable[..., Recording] = partial(mne.io.read_raw, path)
    if by_dataset:
        read = partial(_bids.read_from_dataset, path, request)
    try:
        return read()
    # MNE tells these cases apart only in the words of its errors.
    except Exception as error:
        text = str(error)
        if "encoding='latin1'" in text:
            request.changes.append("Read the annotations as Latin-1.")
            return read(encoding="latin1")
        if "number of trials" in text:
            return mne.read_epochs_eeglab(path)
        if "No raw data in" in text:
            return mne.read_epochs(path, proj=False)
        raise


def _guarded(read: Callable[..., Any], *arguments: Any) -> Any:
    """Call a reader of MNE's; they fail on damaged files with errors of every type."""
    try:
        return read(*arguments)
    except Exception as error:
        text = " ".join(str(error).split())
        if "Unsupported file type" in text:
            raise ValueError(
                "its format is unknown. Use a format that MNE reads, XDF, or a table "
                f"of text. Or convert it. {how_to_wrap()}"
            ) from error
        if "Incorrect number of samples" in text:
            raise truncated("it holds fewer samples than its header says") from error
        raise ValueError(
            f"it cannot be read ({type(error).__name__}: {text})."
        ) from error


def _check_fif(path: Path) -> None:
    """Follow the chain of tags to its end; MNE only warns of a broken one."""
    size, position = path.stat().st_size, 0
    with path.open("rb") as file:
        if not _FIF_START.startswith(file.read(4)):
            raise ValueError("it is not a FIF file.")
        while position + 16 <= size:
            file.seek(position)
            length, following = struct.unpack(">8xii", file.read(16))
            if length < 0 or 0 < following <= position or following < _FIF_LAST:
                return
            if following == _FIF_LAST:
                return
            position = following or position + 16 + length
    raise truncated("it stops before its last tag")


def _check_brainvision(path: Path) -> None:
    text = path.read_bytes().decode("latin-1")

    def number(key: str) -> float | None:
        match = re.search(rf"^{key} *= *(-?\d+\.?\d*)", text, re.MULTILINE | re.I)
        return float(match[1]) if match else None

    count, interval = number("NumberOfChannels"), number("SamplingInterval")
    if count is not None and interval is not None:
        check_header(count, 1e6 / interval if interval else 0)


def _check_length(raw: BaseRaw, path: Path) -> None:
    """Compare the length in the header with the data file and the markers."""
    if not raw.n_times:
        raise EmptyRecordingError("the file holds no samples.")
    data_file = Path(raw.filenames[0])
    if data_file.suffix.lower() == ".fdt":
        if data_file.stat().st_size < 4 * raw.info["nchan"] * int(raw.n_times):
            raise truncated(
                f"{data_file.name} holds fewer samples than the header says"
            )
    elif path.suffix.lower() == ".vhdr":
        text = path.read_bytes().decode("latin-1")
        points = re.search(r"^DataPoints *= *(\d+)", text, re.MULTILINE)
        if points and int(points[1]) > min(raw.n_times, data_file.stat().st_size):
            raise truncated(
                f"{data_file.name} holds fewer samples than the header says"
            )
        markers = path.with_suffix(".vmrk")
        text = markers.read_bytes().decode("latin-1") if markers.exists() else ""
        samples = re.findall(r"^Mk\d+=[^,]*,[^,]*,(\d+)", text, re.MULTILINE)
        past = (max(map(int, samples), default=0) - int(raw.n_times)) / raw.info[
            "sfreq"
        ]
        if past > _MARKER_SLACK:
            raise truncated(f"its markers go on {past:.1f} s longer than its samples")
