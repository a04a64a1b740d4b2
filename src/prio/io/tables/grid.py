"""From rows of cells, as a text file or a sheet has them, to a frame with named columns."""

from collections.abc import Collection, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from prio.core.errors import PrioError
from prio.data import limits
from prio.data.spelling import as_number, name_key, value_text

Cell: TypeAlias = str | float | bool | None
# The number that the user sees beside a row, and its cells.
Row: TypeAlias = tuple[int, Sequence[Cell]]
# A place on a sheet, as (row, column) from 0; and the corners of merged cells.
Place: TypeAlias = tuple[int, int]
Merged: TypeAlias = tuple[Place, Place]

# How far down the header is looked for.
TOP_ROWS = 100


def is_blank(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def filled_rows(rows: Iterable[Sequence[Cell]]) -> list[Row]:
    return [(n, cells) for n, cells in enumerate(rows, 1) if not all(map(is_blank, cells))]


def names_found(cells: Sequence[Cell], names: Collection[str]) -> int:
    return len({name_key(cell) for cell in cells if cell} & set(map(name_key, names)))


def find_header(rows: Sequence[Row], names: Collection[str]) -> int:
    """The row with most of the expected `names`, or else the first that is as wide as a table."""
    if not rows:
        raise PrioError("The file is empty.")
    top = [cells for _, cells in rows[:TOP_ROWS]]
    found = [names_found(cells, names) for cells in top]
    widths = [_filled(cells) for cells in top]
    if any(found):
        # A title may be a column's name by chance, so of two equal rows the fuller one wins.
        return max(range(len(top)), key=lambda index: (found[index], widths[index]))
    usual = sorted(widths)[len(widths) // 2]
    return next(index for index, width in enumerate(widths) if width >= 0.7 * usual)


def to_frame(rows: Sequence[Row], header: int) -> pd.DataFrame:
    """The rows below the header, which are all as long as it is, without unnamed columns."""
    names = ["" if cell is None else value_text(cell) for cell in rows[header][1]]
    named = [position for position, name in enumerate(names) if name]
    limits.require_at_most(len(named), limits.COLUMNS, "columns")
    body = rows[header + 1 :]
    _require_only_titles(rows[:header], body[:TOP_ROWS], len(named))
    cells = np.array([cells for _, cells in body], dtype=object).reshape(len(body), len(names))
    return pd.DataFrame(
        cells[:, named],
        index=pd.Index([number for number, _ in body], dtype=np.int64),
        columns=[names[position] for position in named],
        dtype=object,
    )


def with_merged_filled(rows: Sequence[Row], header: int, merged: Iterable[Merged]) -> list[Row]:
    """A cell that is merged down several patients holds its value for each."""
    cells = {number - 1: list(row) for number, row in rows}
    for (top, left), (bottom, _) in merged:
        if top >= rows[header][0] and top in cells and left < len(cells[top]):
            for index in filter(cells.__contains__, range(top, min(bottom + 1, rows[-1][0]))):
                cells[index][left] = cells[top][left]
    return [(index + 1, row) for index, row in cells.items()]


def lost_cells(
    rows: Sequence[Row], header: int, merged: Iterable[Merged], unsaved: Iterable[Place]
) -> dict[str, str]:
    """By column, why a cell that a spreadsheet shows as filled would be read as empty."""
    (start, titles), faults = rows[header], dict[int, str]()
    for row, column in unsaved:
        if row >= start:
            faults.setdefault(
                column,
                f"has formulas with no saved values, as in row {row + 1}. Open the workbook in a "
                "spreadsheet, and save it again.",
            )
    cells = dict(rows)
    for (top, left), (_, right) in merged:
        if top >= start and not all(map(is_blank, cells.get(top + 1, [])[left : left + 1])):
            why = f"is merged with the column to its left in row {top + 1}. Unmerge those cells."
            faults |= dict.fromkeys(range(left + 1, min(right + 1, len(titles))), why)
    return {value_text(titles[place]): why for place, why in faults.items() if place < len(titles)}


def _filled(cells: Sequence[Cell]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def _require_only_titles(above: Sequence[Row], body: Sequence[Row], width: int) -> None:
    """Sorting a sheet can move its header down, and the patients above must not be lost."""
    if not above:
        return
    below = {(place, _kind(cell)) for _, cells in body for place, cell in enumerate(cells)}
    for number, cells in above:
        alike = sum((p, _kind(cell)) in below for p, cell in enumerate(cells) if not is_blank(cell))
        if alike > width / 2:
            raise PrioError(
                f"Row {number} looks like a patient's, but is above the column names. Move the "
                "names above all the data, or remove that row."
            )


def _kind(cell: Cell) -> str:
    """All numbers are alike; text is like only itself."""
    return "0" if as_number(str(cell)) is not None else name_key(cell)
