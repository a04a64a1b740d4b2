"""Delimited text: finding the delimiter, and making sure that every cell is in its column."""

import csv
import io
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import pandas as pd

from prio.core.errors import PrioError
from prio.data import limits
from prio.data.spelling import as_number
from prio.io.tables.grid import (
    TOP_ROWS,
    Row,
    filled_rows,
    find_header,
    is_blank,
    names_found,
    to_frame,
)

_DELIMITERS = (",", ";", "\t", "|", " ")
_SAMPLE_CHARACTERS = 2**20


def find_delimiter(text: str, names: Collection[str]) -> str:
    sample = text[:_SAMPLE_CHARACTERS]
    return max(_DELIMITERS, key=lambda delimiter: _merit(sample, delimiter, names))


def read_delimited(text: str, delimiter: str, names: Collection[str]) -> pd.DataFrame:
    """Every cell as the text that it is. `names` help to find the header."""
    limits.require_at_most(text.count(delimiter) + text.count("\n"), limits.CELLS, "cells")
    records = list(_records(text, delimiter))
    rows = filled_rows(records)
    header = find_header(rows, names)
    start, titles = rows[header]
    if len(titles) == 1:
        # In a single column, "" in quotes is how programs write a missing value.
        rows[header:] = [(n, cells) for n, cells in enumerate(records[start - 1 :], start) if cells]
    if '"' in text:
        _require_closed_quotes(rows, delimiter, len(titles))
    return to_frame([*rows[:header], *_aligned(rows[header], rows[header + 1 :], text)], header)


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = io.StringIO(text)
    source = (line.rstrip() + "\n" for line in lines) if delimiter == " " else lines
    count = 0
    try:
        for record in csv.reader(source, delimiter=delimiter, skipinitialspace=True):
            count += 1
            yield record
    except csv.Error as error:
        raise _open_quote(count + 1) from error


def _merit(sample: str, delimiter: str, names: Collection[str]) -> tuple[int, ...]:
    """How well a delimiter splits the top of a file. Greater is better."""
    rows: list[Row] = []
    try:
        for record in islice(_records(sample, delimiter), 2 * TOP_ROWS):
            rows += filled_rows([record])
    except PrioError:
        pass  # The rows so far still tell, and the full reading reports the error.
    if not rows:
        return (-1,)
    header = find_header(rows, names)
    width = len(rows[header][1])
    regular = sum(len(cells) == width for _, cells in rows[header:])
    found = names_found(rows[header][1], names)
    return (found, width > 1, delimiter != " ", regular, width)


def _aligned(header: Row, body: Sequence[Row], text: str) -> list[Row]:
    """The header and the rows at one length. A row out of line has cells in the wrong columns."""
    start, titles = header
    lengths = Counter(len(cells) for _, cells in body)
    usual = len(titles) if len(titles) in lengths or not body else lengths.most_common(1)[0][0]
    for row in body:
        if len(row[1]) != usual:
            raise _out_of_line(row, len(titles))
    if all(map(is_blank, titles[usual:])) and all(
        is_blank(cell) for _, cells in body for cell in cells[len(titles) :]
    ):
        return [(start, [*titles, *[""] * (usual - len(titles))][:usual]), *body]
    if usual == len(titles) + 1 and _starts_with_row_names(body, text):
        return [(start, ["", *titles]), *body]
    raise _out_of_line(body[0], len(titles))


def _starts_with_row_names(body: Sequence[Row], text: str) -> bool:
    """R's write.table gives row names no header cell. It quotes them, or they count from 1."""
    firsts = [str(cells[0]) for _, cells in body]
    counting = len(firsts) > 2 and firsts == [str(n) for n in range(1, len(firsts) + 1)]
    in_quotes = all(f'\n"{first}"' in text for first in firsts[:3])
    return counting or (in_quotes and len(set(firsts)) == len(firsts))


def _out_of_line(row: Row, width: int) -> PrioError:
    number, cells = row
    advice = (
        "Put quotes around a value that holds the delimiter, and give every column a name."
        if len(cells) > width
        else "Give it a cell for each column, even an empty one, or remove it if it is a note."
    )
    return PrioError(
        f"Row {number}, which starts with {str(cells[0])[:40]!r}, has {len(cells)} "
        f"{'cell' if len(cells) == 1 else 'cells'}, but the header has {width}. {advice}"
    )


def _require_closed_quotes(rows: Sequence[Row], delimiter: str, width: int) -> None:
    """A stray quote swallows the following rows into one cell."""
    numeric = any(
        as_number(str(cell)) is not None for _, cells in rows[:TOP_ROWS] for cell in cells
    )
    for number, cells in rows:
        for place, cell in enumerate(cells):
            if not isinstance(cell, str) or "\n" not in cell.strip():
                continue
            first, *others = (line.split(delimiter) for line in cell.strip("\n").split("\n"))
            # A note of several lines may hold delimiters too, but they do not line up as rows do.
            lined_up = len(first) == width - place and (
                len(others[-1]) == place + 1 or any(len(line) == width for line in others)
            )
            if lined_up and numeric and place == width - 1:
                lined_up = any(as_number(part) is not None for line in others for part in line)
            if lined_up or (len(cells) != width and cell.count(delimiter) >= width - 1):
                raise _open_quote(number)


def _open_quote(number: int) -> PrioError:
    return PrioError(
        f'Row {number} opens a quote (") that it does not close, or holds an enormous cell. '
        "Close or remove the quote."
    )
