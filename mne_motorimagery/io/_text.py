"""Delimited text: its encoding, separator, header and rows."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pandas as pd

from ._paths import shown
from ._request import (
    MOST_CHANNELS,
    EmptyRecordingError,
    Request,
    check_header,
    unit_called,
)

_HEAD_CHARACTERS, _HEAD_LINES = 2**21, 300
# How much is held at once, as text and as cells.
_BLOCK_CHARACTERS, _BLOCK_CELLS = 2**22, 2**19
_MOST_QUOTED_LINES = 100
_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENTS = ("#", "%")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(?i:nan|inf)")
_NOTHING = "", "nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "nil", "none", "-"
_MISSING = sorted({case(n) for n in _NOTHING for case in (str, str.upper, str.title)})
_MISSING += ["NaN", "NaT"]
# A typeset minus and a space that does not break, as word processors leave them.
_TYPESET = str.maketrans("\u2212\u00a0", "- ", "\ufeff")
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class Layout:
    """How a table is written.

    ``n_skipped`` lines come before the data: the ``preamble``, the ``header`` and a row
    of ``units``. In a ragged table, rows may leave out their empty last cells. Unless
    it ``ends_with_newline``, its last row may be cut off.
    """

    path: Path
    encoding: str
    n_lines: int
    separator: str
    decimal: str
    preamble: list[str]
    header: list[str] | None
    units: list[str]
    n_skipped: int
    first_rows: list[list[str]]
    is_ragged: bool
    ends_with_newline: bool

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.first_rows[0])


def is_number(text: str) -> bool:
    """Tell whether a field is a number, with a decimal point or comma."""
    return bool(_NUMBER.fullmatch(text))


def is_missing(text: str) -> bool:
    """Tell whether a field is one of the usual spellings of nothing."""
    return text.strip().lower() in _NOTHING


def find_encoding(path: Path, request: Request) -> str:
    """Return the encoding in which the whole of a text file can be read."""
    with path.open("rb") as file:
        start = file.read(400)
    for mark, encoding in _BOMS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that comes with each Latin letter.
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        here, there = start[offset::2].count(0), start[1 - offset :: 2].count(0)
        if here > 0.4 * len(start) > there:
            return encoding
    # The very last character may be cut in two.
    if any("\ufffd" in block[:-1] for block in _text_blocks(path, "utf-8-sig")):
        request.problems.append(
            f"{shown(path.name)} is not UTF-8, so it was read as Windows-1252. If "
            "names look wrong, save it as UTF-8."
        )
        return "cp1252"
    return "utf-8-sig"


def find_layout(path: Path, request: Request) -> Layout:
    """Work out the layout from the first lines, and count them all."""
    encoding = find_encoding(path, request)
    with path.open(encoding=encoding, errors="replace") as file:
        head = file.read(_HEAD_CHARACTERS).translate(_TYPESET)
    if "\0" in head.rstrip("\0"):
        raise ValueError("it holds zero bytes, so it is not text, or it is damaged.")
    longest = max(head.split("\n", 20)[:20], key=len)
    if (count := max(map(longest.count, "\t;,|"))) >= 2 * MOST_CHANNELS:
        check_header(count + 1)
    lines = re.sub(r'"[^"]*"', lambda m: m[0].replace("\n", " "), head).split("\n")
    # The last line may be cut off, here or in the file.
    lines = lines[: max(1, min(_HEAD_LINES, len(lines) - 1))]
    body = [line for line in lines if line.strip() and not _is_comment(line)]
    sample = body[len(body) // 2 :][-40:]
    separator = max(_SEPARATORS, key=lambda mark: _numeric_share(sample, mark))
    rows = [_split(line, separator) for line in lines]
    first = _first_row_of_data(lines, rows)
    above = [k for k in range(first) if any(rows[k])]
    # A damaged first row is still a row, and must not pass for the header.
    while (
        above
        and sum(map(_has_decimals, rows[above[-1]])) > 1
        and (
            not _is_comment(lines[above[-1]])
            or len(rows[above[-1]]) == len(rows[first])
        )
    ):
        first = above.pop()
    data = [
        row
        for line, row in zip(lines[first:], rows[first:], strict=True)
        if any(row) and not _is_comment(line)
    ]
    usual = sorted(map(len, data))[len(data) // 2]
    units: list[str] = []
    if len(above) > 1 and _is_units(rows[above[-1]], rows[above[-2]]):
        units = rows[above.pop()]
    header = rows[above[-1]] if above else None
    if header and _is_comment(lines[above[-1]]):
        header = _split(lines[above[-1]].lstrip("#% "), separator)
        header = header if len(header) == usual and "=" not in header else None
    # One cell above many columns is a title.
    if header and usual > 2 and header[0] and not any(header[1:]):
        header = None
    width = max(usual, len(header or ()))
    check_header(width)
    if header and len(header) < usual:
        if any(any(row[len(header) :]) for row in data):
            raise ValueError(
                f"the header in line {above[-1] + 1} has {len(header)} field(s), and "
                f"the rows below have {usual}. Name every column."
            )
        header += [""] * (usual - len(header))
    numbers = [cell for row in data for cell in row if is_number(cell)]
    # A few such cells, beside many rows without, are markers such as "1,2".
    n_commas, n_points = (sum(mark in cell for cell in numbers) for mark in ",.")
    has_commas = n_commas > n_points and 4 * n_commas >= len(data)
    n_lines, ends_with_newline = 1, False
    for block in _text_blocks(path, encoding):
        n_lines, ends_with_newline = n_lines + block.count("\n"), block.endswith("\n")
    return Layout(
        path,
        encoding,
        n_lines,
        separator,
        "," if has_commas else ".",
        [lines[k] for k in (above[:-1] if header else above)],
        header,
        units,
        first,
        [(row + [""] * width)[:width] for row in data],
        usual < width,
        ends_with_newline,
    )


def read_blocks(
    layout: Layout, numbers: list[int], texts: list[int], request: Request
) -> Iterator[pd.DataFrame]:
    """Yield the rows, a block at a time, with these columns as numbers and as text."""
    rows = _regular_rows(_whole_lines(layout, numbers, request), layout, 0 in texts)
    while block := dict(islice(rows, _BLOCK_CELLS // layout.width + 1)):
        yield _parse(block, layout, numbers, texts)


def _text_blocks(path: Path, encoding: str) -> Iterator[str]:
    with path.open(encoding=encoding, errors="replace") as file:
        while block := file.read(_BLOCK_CHARACTERS):
            yield block


def _is_comment(line: str) -> bool:
    is_error_value = re.match(r"#(N/A|[A-Z/0]+[!?])", line)
    return line.lstrip('" ').startswith(_COMMENTS) and not is_error_value


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    try:
        fields = next(
            csv.reader([line], delimiter=separator, skipinitialspace=True), []
        )
    except csv.Error:
        fields = line.rstrip("\n").split(separator)
    return [field.strip() for field in fields]


def _numeric_share(lines: list[str], separator: str) -> float:
    fields = [field for line in lines for field in _split(line, separator) if field]
    return sum(map(is_number, fields)) / max(1, len(fields))


def _first_row_of_data(lines: list[str], rows: list[list[str]]) -> int:
    """Find the first row that has numbers in the columns where later rows do."""
    filled = [k for k, row in enumerate(rows) if any(row) and not _is_comment(lines[k])]
    late = [rows[k] for k in filled[len(filled) // 2 :][-40:]]
    numeric = [
        column
        for column in range(max(map(len, late), default=0))
        if 2 * sum(is_number("".join(row[column : column + 1])) for row in late)
        > len(late)
    ]
    for k in filled if numeric else ():
        cells = [rows[k][column] for column in numeric if column < len(rows[k])]
        numbers = [cell for cell in cells if is_number(cell)]
        words = [cell for cell in cells if not is_number(cell) and cell not in _MISSING]
        # Channels may be called by their numbers.
        numbered = all(cell.isdigit() and len(cell) < 4 for cell in numbers)
        named = bool(words) and numbered and not any(w[0].isdigit() for w in words)
        counted = (
            k == filled[0] and len(cells) > 1 and _counts_up(cells[not cells[0] :])
        )
        is_mostly_numbers = 2 * (len(cells) - len(words)) >= len(numeric)
        if is_mostly_numbers and numbers and not (named or counted):
            return k
    if len(filled) <= 1:
        raise EmptyRecordingError("the file holds no samples.")
    raise ValueError("its format is unknown: it is not a table of numbers.")


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(k + one) for k in range(len(cells))] for one in (0, 1))


def _has_decimals(cell: str) -> bool:
    return bool(re.fullmatch(r"\W*\d[\d ,.]*[.,]\d+\W*", cell))


def _is_units(row: list[str], above: list[str]) -> bool:
    """Tell a row of units from the header above it, whose names hardly repeat."""
    repeats = len(above) == len(row) and 2 * len({*row}) <= len({*above})
    return repeats or any(unit_called(cell.strip("()[]")) for cell in row)


def _whole_lines(
    layout: Layout, numbers: list[int], request: Request
) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines of data, without a last one that is cut off."""
    before = deque([""], _HEAD_LINES)
    with layout.path.open(encoding=layout.encoding, errors="replace") as file:
        for place, line in islice(enumerate(file, 1), layout.n_skipped, None):
            line = line if line.isascii() else line.translate(_TYPESET)
            if line.endswith("\n"):
                before.append(line)
                yield place, line
            elif _is_whole(last := line.rstrip("\0"), before, layout, numbers):
                yield place, last + "\n"
            elif last.strip():
                request.problems.append(f"Line {place} is cut off; it was left out.")


def _is_whole(
    last: str, before: Iterable[str], layout: Layout, numbers: list[int]
) -> bool:
    """Tell whether a last line with no line end looks like the lines before it."""

    def shape(row: list[str]) -> str:
        return re.sub(r"\d", "0", row[-1].lstrip("+-")) if row else ""

    row = _split(last, layout.separator)
    others = [_split(line, layout.separator) for line in before]
    shapes = {shape(other) for other in others if len(other) == len(row)}
    if last.count('"') % 2 or not shapes:
        return False
    if len(row) - 1 in numbers:
        return shape(row) in shapes or len(shape(row)) >= max(map(len, shapes))
    seen = {other[-1] for other in others if other}
    return row[-1] in seen or not any(
        cell.startswith(row[-1]) or len(cell) > len(row[-1]) for cell in seen
    )


def _regular_rows(
    lines: Iterable[tuple[int, str]], layout: Layout, starts_with_text: bool
) -> Iterator[tuple[int, str]]:
    """Yield the rows of data with their line numbers, each as wide as the header.

    pandas pads a short row, which would shift its values into other channels.
    """
    separator, wanted, pending = layout.separator, layout.width - 1, ""
    for place, line in lines:
        if separator == " ":
            line = " ".join(line.split()) + "\n"
        is_plain = line[0] in "-0123456789" and '"' not in line and "\0" not in line
        if pending or not (is_plain and line.count(separator) == wanted):
            line, pending = pending + line, ""
            if _is_comment(line) and not (
                starts_with_text and len(_split(line, separator)) == layout.width
            ):
                continue
            # A quoted marker may hold a line break.
            if line.count('"') % 2:
                pending, opened = line, place - line.count("\n") + 1
                if place - opened > _MOST_QUOTED_LINES:
                    break
                continue
            fields = _split(line.replace("\n", " "), separator)
            if not any(fields):
                continue
            is_short = len(fields) < layout.width and not layout.is_ragged
            if is_short or any(fields[layout.width :]) or "\0" in line:
                raise ValueError(
                    f"line {place} has {len(fields)} field(s), not {layout.width}, or "
                    f"is damaged: {line.strip()[:60]!r}. Mend or remove it."
                )
            spare = len(fields) - layout.width
            line = line[:-1].rsplit(separator, max(0, spare))[0]
            line += separator * -spare + "\n"
        yield place, line
    if pending:
        raise ValueError(f"line {opened} opens a quote that never closes. Mend it.")


def _parse(
    rows: dict[int, str], layout: Layout, numbers: list[int], texts: list[int]
) -> pd.DataFrame:
    """Parse rows, given by their line numbers, or name the line that is faulty."""
    with suppress(ValueError):
        frame = pd.read_csv(
            io.BytesIO("".join(rows.values()).encode()),
            sep=layout.separator,
            decimal=layout.decimal,
            header=None,
            names=range(layout.width),
            usecols=numbers + texts,
            dtype=dict.fromkeys(numbers, float) | dict.fromkeys(texts, object),
            skipinitialspace=True,
            keep_default_na=False,
            na_values=dict.fromkeys(numbers, _MISSING),
        )
        if len(frame) == len(rows):
            return frame
    other_mark = "." if layout.decimal == "," else ","
    for place, row in rows.items():
        fields = _split(row.replace("\n", " "), layout.separator)
        if fields == layout.header:
            raise ValueError(
                f"line {place} repeats the header, as if two files were joined. Give "
                "each recording as a file of its own."
            )
        for k in numbers:
            cell = fields[k] if k < len(fields) else "?"
            if cell not in _MISSING and (other_mark in cell or not is_number(cell)):
                column = repr(layout.header[k]) if layout.header else k + 1
                raise ValueError(
                    f"line {place} has {cell[:30]!r} in column {column}, which is not "
                    f"a number with {layout.decimal!r} as its decimal mark. Mend the "
                    "line."
                )
    raise ValueError(f"lines {min(rows)} to {max(rows)} are not a regular table.")
