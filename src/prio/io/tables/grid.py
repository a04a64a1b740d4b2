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
