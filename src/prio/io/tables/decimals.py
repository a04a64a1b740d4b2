"""Decimal commas and thousands marks. A mark is never guessed from `1,234` or `1.234`."""

import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prio.core.errors import PrioError
from prio.data.columns import Rows

_SPACERS = " \u00a0\u202f'’"


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACERS}][0-9]{{3}})+|[0-9]*)"
    return re.compile(rf"[-+−]?(?=.*[0-9]){whole}(?:[{decimal}][0-9]+)?(?:[eE][-+]?[0-9]+)?")


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_BEYOND_SIMPLE = re.compile(r"[^-+0-9eE,\0]|,(?![0-9])|,[0-9]+[-+,]")
_OTHER = {".": ",", ",": "."}
_TO_PLAIN = {
    ".": str.maketrans("", "", "," + _SPACERS),
    ",": str.maketrans(",", ".", "." + _SPACERS),
}
_ADVICE = 'say which in the study file: under [file], decimal = "," or decimal = "."'


def with_declared_mark(frame: pd.DataFrame, columns: Collection[int], mark: str) -> pd.DataFrame:
    """The frame with the numbers in `columns` written plainly."""
    marked = _marked_cells(frame, columns)
    for position, cells in marked.items():
        contrary = [cell for cell in cells if _proves(cell, _OTHER[mark])]
        if contrary:
            raise PrioError(
                f'{_where(frame, position, contrary)}, but the study file says decimal = "{mark}". '
                "Correct the cells, or that line."
            )
    return _rewritten(frame, marked, mark)


def with_found_mark(
    frame: pd.DataFrame, columns: Collection[int], categories: Collection[int], delimiter: str
) -> pd.DataFrame:
    """The same, if the cells prove a decimal comma. In `categories`, `1,2` may be a list."""
    if delimiter == ",":
        return frame
    marked = _marked_cells(frame, columns)
    evidence = [cells for position, cells in marked.items() if position not in categories]
    if any(_proves(cell, ".") for cells in evidence for cell in cells if "." in cell):
        return frame
    comma = any(_proves(cell, ",") for cells in evidence for cell in cells)
    # Semicolons alone suggest a country where 1.234 is more than a thousand.
    if comma or delimiter == ";":
        for position, cells in marked.items():
            doubtful = [cell for cell in cells if "." in cell and _fits_both(cell)]
            if doubtful:
                raise PrioError(
                    f"{_where(frame, position, doubtful)}. In this file a point may mark decimals "
                    f"or thousands. Save it with commas between cells, or {_ADVICE}."
                )
    return _rewritten(frame, marked, ",") if comma else frame


def _marked_cells(frame: pd.DataFrame, columns: Iterable[int]) -> dict[int, list[str]]:
    """The text cells of each column that are more than digits."""
    cells = {position: frame.iloc[:, position].tolist() for position in sorted(columns)}
    return {p: [c for c in cells[p] if isinstance(c, str) and not c.isdigit()] for p in cells}


def _fits(cell: str, mark: str) -> bool:
    return _NUMBER[mark].fullmatch(cell.strip()) is not None


def _fits_both(cell: str) -> bool:
    return _fits(cell, ".") and _fits(cell, ",")


def _proves(cell: str, mark: str) -> bool:
    return mark in cell and _fits(cell, mark) and not _fits(cell, _OTHER[mark])


def _rewritten(frame: pd.DataFrame, columns: Iterable[int], mark: str) -> pd.DataFrame:
    result = frame.copy()
    for position in columns:
        cells = frame.iloc[:, position]
        if cells.dtype == object:
            result.iloc[:, position] = _plainly(cells.tolist(), mark)
    return result


def _plainly(cells: list[object], mark: str) -> NDArray[np.object_]:
    if mark == "," and all(isinstance(cell, str) for cell in cells):
        # The usual column, with nothing but digits and decimal commas, is done in one piece.
        joined = "\0".join(map(str, cells))
        if cells and not _BEYOND_SIMPLE.search(joined.replace("NA", "")):
            return np.array(joined.replace(",", ".").split("\0"), dtype=object)
    fits, table = _NUMBER[mark].fullmatch, _TO_PLAIN[mark]
    plain = [c.translate(table) if isinstance(c, str) and fits(c.strip()) else c for c in cells]
    return np.array(plain, dtype=object)


def _where(frame: pd.DataFrame, position: int, cells: list[str]) -> str:
    rows = Rows(frame.index).name(frame.iloc[:, position].isin(cells).to_numpy())
    return f"Column {frame.columns[position]!r} has {cells[0]!r} in {rows}"
