"""BIDS tables, also after a spreadsheet has saved them."""

import csv
import io
from pathlib import Path

import pandas as pd

from ._request import Request
from ._text import find_encoding, is_missing, is_number

_REQUIRED = {"events": "onset", "channels": "name"}
_NUMBERS = "onset", "duration"


def read_side_table(path: Path, request: Request) -> pd.DataFrame:
    """Return the cells as text, with the names and the numbers as BIDS spells them."""
    required = _REQUIRED[path.stem.rpartition("_")[2]]
    with path.open(encoding=find_encoding(path, request)[0], errors="replace") as file:
        lines = file.read().replace("\ufeff", "").replace("\u00a0", " ").split("\n")
    for k, line in enumerate(lines):
        for separator in "\t;,|":
            header = [
                *map(_column_name, next(csv.reader([line], delimiter=separator), []))
            ]
            if required in header:
                text = io.StringIO("\n".join(lines[k + 1 :]))
                return _table(path, header, [*csv.reader(text, delimiter=separator)])
    raise ValueError(
        f"{path.name} has no column {required!r}, which BIDS requires. Name it in the "
        "first line, with tabs between the columns."
    )


def as_text(table: pd.DataFrame) -> str:
    """Write a table as BIDS asks."""
    return table.to_csv(sep="\t", index=False, lineterminator="\n")


def _column_name(cell: str) -> str:
    return "_".join(cell.partition("(")[0].lower().replace("-", " ").split())


def _table(path: Path, header: list[str], rows: list[list[str]]) -> pd.DataFrame:
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    rows = [row for row in rows if "".join(row).strip("-=_ ")]
    rows = [row for row in rows if [*map(_column_name, row)] != header]
    for row in rows:
        if any(row[len(header) :]):
            raise ValueError(
                f"{path.name} has more cells than columns in {row}. Mend that line."
            )
    cells = [(row + [""] * len(header))[: len(header)] for row in rows]
    table = pd.DataFrame(cells, columns=header, dtype=object)
    table = table.loc[:, (table.columns != "") & ~table.columns.duplicated()]
    for name in {*_NUMBERS} & {*table}:
        for cell in table[name]:
            is_finite = (
                is_number(cell.replace("\u2212", "-")) and cell[-1] in ".0123456789"
            )
            if not is_finite and not is_missing(cell):
                raise ValueError(
                    f"{path.name} has {cell!r} in the column {name!r}. Give "
                    "seconds, or n/a."
                )
        table[name] = [
            "n/a" if is_missing(cell) else cell.replace(",", ".").replace("\u2212", "-")
            for cell in table[name]
        ]
    return table.map(lambda cell: "n/a" if cell.lower() in ("", "n/a") else cell)
