"""Any supported file as a table, before a study gives its columns their roles."""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from attrs import Factory, evolve, frozen

from prio.core.errors import PrioError, PrioWarning, quoted, suggestion
from prio.data import limits
from prio.data.spelling import as_number, name_key, tidy, value_key
from prio.data.study.design import FileOptions
from prio.io.files import require_file
from prio.io.tables import grid
from prio.io.tables.binary import binary_kind, read_binary
from prio.io.tables.binary_reader import Reply
from prio.io.tables.decoding import decode
from prio.io.tables.delimited import find_delimiter, read_delimited

_ENCODING_ADVICE = ", or name its `encoding` under [file] in the study file"
_EXACT_WHOLE = 2**53
_MARKUP = {
    r"<(!doctype|!--|html|head|meta|body|table|div|style)[\s>]|mime-version:": "a web page (HTML)",
    r"<\?xml": "XML",
    r'\[\s*\{|\{\s*"': "JSON",
}


@frozen(eq=False)
class Table:
    """A file's cells.

    Attributes:
        frame: Indexed by the row numbers that the user sees.
        value_labels: For a column's name, the label of each code, by the code's key.
        delimiter: What separated the cells, if the file was text.
        sheet: The sheet, or R's data frame, that was read, if there was a choice.
        dates: The columns that the file formats as dates or times, with that format.
        faults: For a column whose cells are not all there, why. Only using it is an error.
        variable_labels: For a column's name, what the file calls it for people.
    """

    frame: pd.DataFrame
    value_labels: Mapping[str, Mapping[str, str]] = Factory(dict)
    delimiter: str | None = None
    sheet: str | None = None
    dates: Mapping[str, str] = Factory(dict)
    faults: Mapping[str, str] = Factory(dict)
    variable_labels: Mapping[str, str] = Factory(dict)


def read_table(
    path: Path, options: FileOptions, names: Collection[str] = (), labels: Collection[str] = ()
) -> Table:
    """Read a file. Expected column `names` and `labels` settle what the file leaves open."""
    require_file(path, limits.FILE_BYTES)
    kind = binary_kind(path)
    if kind is None:
        text = decode(path.read_bytes(), options.encoding, [*names, *labels], _ENCODING_ADVICE)
        _require_no_markup(text)
        delimiter = options.delimiter or find_delimiter(text, names)
        return Table(read_delimited(text, delimiter, names), delimiter=delimiter)
    reply = read_binary(path, kind, options.encoding)
    if reply.get("error_cells"):
        warnings.warn(
            f"{path.name}: Formulas have failed in cells {quoted(reply['error_cells'], 5)}. If "
            "those are part of the data, they are read as missing.",
            PrioWarning,
            stacklevel=2,
        )
    if "frames" in reply:
        return _from_frames(reply["frames"], options.sheet, names)
    return _from_sheets(reply, options.sheet, names) if "sheets" in reply else _from_columns(reply)


def _require_no_markup(text: str) -> None:
    for start, kind in _MARKUP.items():
        if re.match(start, text[:2000].lstrip(), re.IGNORECASE):
            raise PrioError(
                f"The file is {kind}, whatever its name says. Open it in a spreadsheet, and save "
                "it as .xlsx or CSV."
            )


def _from_sheets(reply: Reply, chosen: str | None, names: Collection[str]) -> Table:
    sheets = {name: grid.filled_rows(rows) for name, rows in reply["sheets"].items()}
    for name in reply["oversized"]:
        _pass_over(name, chosen, sheets, names)
    if chosen is None:
        shown = {name: rows for name, rows in sheets.items() if name not in reply["hidden"]}
        chosen = _data_sheet({name: rows for name, rows in shown.items() if rows}, names)
    sheet = _named(chosen, sheets, "The workbook has no sheet")
    header = grid.find_header(sheets[sheet], names)
    rows = grid.with_merged_filled(sheets[sheet], header, reply["merged"][sheet])
    faults = grid.lost_cells(rows, header, reply["merged"][sheet], reply["unsaved"].get(sheet, []))
    cells = grid.to_frame(rows, header)
    columns = [(str(name), column.tolist()) for name, column in cells.items()]
    return Table(
        _frame(columns, cells.index), sheet=chosen if len(sheets) > 1 else None, faults=faults
    )


def _pass_over(
    name: str, chosen: str | None, others: Mapping[str, Sequence[grid.Row]], names: Collection[str]
) -> None:
    """A sheet that is too large to read does no harm if the data is on another."""
    cause = (
        f"Sheet {name!r} takes the workbook past {limits.CELLS:,} cells. If its table is smaller, "
        "a stray cell lies far beyond it: Ctrl+End in Excel goes there. Delete it, or copy the "
        "table to a new workbook."
    )
    headers = (rows[grid.find_header(rows, names)][1] for rows in others.values() if rows)
    elsewhere = any(2 * grid.names_found(cells, names) >= len(names) for cells in headers)
    if name_key(chosen) == name_key(name) if chosen else not elsewhere:
        raise PrioError(cause)
    if chosen is None:
        warnings.warn(f"{cause} It was passed over.", PrioWarning, stacklevel=2)


def _data_sheet(sheets: Mapping[str, Sequence[grid.Row]], names: Collection[str]) -> str:
    """The one sheet with the most of the expected columns; with none expected, the largest."""
    if not sheets:
        raise PrioError("The workbook is empty.")
    if not names:
        return max(sheets, key=lambda name: len(sheets[name]) * len(sheets[name][0][1]))
    headers = {name: rows[grid.find_header(rows, names)][1] for name, rows in sheets.items()}
    return _best_match(headers, names, "on any of the sheets")


def _best_match(
    headers: Mapping[str, Sequence[grid.Cell]], names: Collection[str], where: str
) -> str:
    found = {name: grid.names_found(cells, names) for name, cells in headers.items()}
    best = [name for name, count in found.items() if count == max(found.values())]
    if len(best) > 1:
        raise PrioError(
            f"The data could be {where} {quoted(best)}. Keep one, or name it in the "
            f'study file: under [file], sheet = "{best[0]}".'
        )
    return best[0]


def _named(chosen: str, offered: Collection[str], lack: str) -> str:
    matches = [name for name in offered if name_key(name) == name_key(chosen)]
    if not matches:
        raise PrioError(f"{lack} {chosen!r}. {suggestion(chosen, offered)}")
    return chosen if chosen in offered else matches[0]


def _from_frames(frames: Mapping[str, Reply], chosen: str | None, names: Collection[str]) -> Table:
    """One of a workspace's data frames, picked as a workbook's sheet is."""
    if chosen is not None:
        chosen = _named(chosen, frames, "The file has no data frame")
    elif names:
        headers = {name: [title for title, _ in each["columns"]] for name, each in frames.items()}
        chosen = _best_match(headers, names, "any of the data frames")
    else:
        chosen = max(frames, key=lambda n: sum(len(cells) for _, cells in frames[n]["columns"]))
    return evolve(_from_columns(frames[chosen]), sheet=chosen if len(frames) > 1 else None)


def _from_columns(reply: Reply) -> Table:
    columns = [(tidy(str(name)), cells) for name, cells in reply["columns"]]
    heights = {len(cells) for _, cells in columns}
    if len(heights) != 1:
        raise PrioError("The file has no columns, or is damaged.")
    frame = _frame(columns, pd.RangeIndex(1, heights.pop() + 1))
    labels = {
        tidy(name): {value_key(code): tidy(text) for code, text in pairs if text and tidy(text)}
        for name, pairs in reply.get("labels", {}).items()
    }
    frame = frame[~(frame.isna() | frame.eq("")).all(axis=1)]
    categories = set(map(tidy, reply.get("categories", [])))
    # Words are levels anyway. Numbers need the type to say so.
    typed = [name for name, cells in columns if name in categories and _has_numbers(cells)]
    dates = {tidy(name): shown for name, shown in reply.get("dates", {}).items()}
    described = {tidy(name): tidy(text) for name, text in reply.get("variable_labels", {}).items()}
    return Table(
        frame.astype(dict.fromkeys(typed, "category")),
        labels,
        dates=dates,
        faults={tidy(name): why for name, why in reply.get("faults", {}).items()},
        variable_labels={name: text for name, text in described.items() if text not in ("", name)},
    )


def _has_numbers(cells: Sequence[object]) -> bool:
    return any(as_number(text) is not None for text in set(map(str, cells)))


def _frame(columns: Sequence[tuple[str, Sequence[object]]], index: "pd.Index[int]") -> pd.DataFrame:
    typed = {position: _typed(cells) for position, (_, cells) in enumerate(columns)}
    frame = pd.DataFrame(typed, index=pd.RangeIndex(len(index)))
    return frame.set_axis([name for name, _ in columns], axis=1).set_axis(index)


def _typed(cells: Sequence[object]) -> "pd.Series[float] | pd.Series[str]":
    """Floats where nothing is lost by it, as the last digits of a long id would be."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {int, float} and all(abs(c) < _EXACT_WHOLE for c in cells if isinstance(c, int)):
        return pd.Series(np.array(cells, dtype=np.float64))
    # A list or a record is of no use as a cell, and as text it is refused like free text.
    plain = [str(cell) if isinstance(cell, list | dict) else cell for cell in cells]
    return pd.Series(np.array(plain, dtype=object), dtype=object)
