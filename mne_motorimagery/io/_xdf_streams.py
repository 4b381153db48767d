"""The streams of an XDF file as pyxdf gives them, and what their headers say."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError, fromstring

from ._request import Request, check_header, truncated

Stream = dict[str, Any]

_STREAM_HEADER, _SAMPLES = 2, 3


def load_streams(path: Path, request: Request) -> list[Stream]:
    """Read every stream, with its stamps on the recorder's clock."""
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


def descriptions(stream: Stream, request: Request) -> list[Stream]:
    """Return what the header says of each channel."""
    count = int(text_of(stream["info"], "channel_count"))
    try:
        found = stream["info"]["desc"][0]["channels"][0]["channel"]
    except (TypeError, LookupError):
        found = []
    if found and len(found) != count:
        request.problems.append(
            f"{text_of(stream['info'], 'name')} describes {len(found)} channels and "
            f"holds {count}, so the names were not used. Give them with the channels "
            "option."
        )
    return [entry or {} for entry in found] if len(found) == count else [{}] * count


def nominal_rate(stream: Stream) -> float:
    """Return the rate that a stream declares, or 0 for an irregular one."""
    return float(text_of(stream["info"], "nominal_srate") or 0)


def text_of(node: Stream, key: str) -> str:
    """Return a field of a header, or no text."""
    value = (node.get(key) or [""])[0]
    return value.strip() if isinstance(value, str) else ""
