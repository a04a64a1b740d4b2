"""Reads one binary file with a compiled library, and prints its content as JSON.

A damaged file can make these libraries crash or hang, so this runs as a program of its own. It
imports none of prio's heavy parts, and so starts quickly.
"""

import json
import re
import sys
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from importlib import util
from pathlib import Path
from typing import NotRequired, TypedDict
from xml.etree import ElementTree

TRANSPORT_RECORD = 80
# How R's files start once unpacked: a workspace's mark, then the layout and its version.
R_START = re.compile(
    rb"(?P<workspace>RD[XAB][23]\r?\n)?"
    rb"(?P<layout>[XB]\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23](\r?\n[0-9]{6}){2}\r?\n)"
)
_MEMORY_BYTES = 2**33
_FAILED = re.compile(rb'<c r="(\w+)"[^>]* t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>#(?!N/A|NULL)')
_FORMULA = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"([^>]*)>\s*<f[^<]*(?:</f>)?\s*(?:<v[^>/]*>([^<]*))?'
)
# Stata's formats for dates and times but years, then those of SPSS and SAS.
_DATE_FORMAT = re.compile(
    r"%-?(t[cdwmqhb]|d).*|([aejs]?date|(date|[dm])?time|qyr|moyr|wkyr|ymdhms"
    r"|(date|time|mdy)ampm|dt(date|monyy)|(word|week)dat[ex]|monyy|yymon|julian|tod|hhmm|mmss"
    r"|(ddmmyy|mmddyy|yymmdd|mmyy|yymm|yyqr?)[bcdnps]?|([be]|is)8601\w+|eurdf\w+|nldat\w+)[0-9.]*",
    re.IGNORECASE,
)


class Request(TypedDict):
    path: str
    kind: str
    encoding: str | None
    # The most "columns", "cells" and "bytes when unpacked".
    limits: dict[str, int]


class Reply(TypedDict):
    # A workbook's rows, and which of its sheets are hidden.
    sheets: NotRequired[dict[str, list[list[str | float | bool | None]]]]
    hidden: NotRequired[list[str]]
    # The sheets that span too many cells to be read.
    oversized: NotRequired[list[str]]
    # Where formulas have failed, such as "F2". The library gives those cells as empty.
    error_cells: NotRequired[list[str]]
    # By sheet, as (row, column) from 0: formulas with no saved value, and merged ranges' corners.
    unsaved: NotRequired[dict[str, list[tuple[int, int]]]]
    merged: NotRequired[dict[str, list[tuple[tuple[int, int], tuple[int, int]]]]]
    # Any other file's named columns, and the (code, label) pairs of those that have them.
    columns: NotRequired[list[tuple[str, list[object]]]]
    labels: NotRequired[dict[str, list[tuple[object, str]]]]
    variable_labels: NotRequired[dict[str, str]]
    # The columns whose numbers are dates or times, with their formats; and those of categories.
    dates: NotRequired[dict[str, str]]
    categories: NotRequired[list[str]]
    # The columns that cannot be used, and why.
    faults: NotRequired[dict[str, str]]
    # An R workspace's data frames, by name.
    frames: NotRequired[dict[str, "Reply"]]
    # Or why there are none: a limit, a whole message, or a library's complaint.
    too_many: NotRequired[tuple[str, int]]
    refusal: NotRequired[str]
    failure: NotRequired[str]


class _TooManyError(Exception):
    """Its arguments are what there is too much of, and the count."""


def _require_within(request: Request, counts: dict[str, int]) -> None:
    for what, count in counts.items():
        if count > request["limits"][what]:
            raise _TooManyError(what, count)


def _read_workbook(request: Request) -> Reply:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with Path(request["path"]).open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    sheets: dict[str, list[list[str | float | bool | None]]] = {}
    cells, merged = 0, {}
    for each in listed:
        try:
            sheet = book.get_sheet_by_name(each.name)
        except CalamineError as error:
            if "limit" not in str(error):
                raise
            continue
        last_row, last_column = sheet.end or (0, 0)
        if (size := (last_row + 1) * (last_column + 1)) > request["limits"]["cells"] - cells:
            continue
        cells += size
        merged[each.name] = sheet.merged_cell_ranges or []
        rows = sheet.to_python(skip_empty_area=False)
        sheets[each.name] = [[_sheet_cell(cell) for cell in row] for row in rows]
    hidden = [each.name for each in listed if each.visible != SheetVisibleEnum.Visible]
    oversized = [each.name for each in listed if each.name not in sheets]
    return {
        "sheets": sheets,
        "hidden": hidden,
        "oversized": oversized,
        "merged": merged,
        **_formulas(request["path"]),
    }


def _formulas(path: str) -> Reply:
    """#N/A and #NULL! are no failures, since programs write them on purpose for "missing"."""
    failed, unsaved = list[str](), dict[str, list[tuple[int, int]]]()
    stale, parts = _sheet_parts(path)
    for name, content in parts.items():
        failed += [cell.decode() for cell in _FAILED.findall(content)]
        formulas = _FORMULA.findall(content)
        # Some programs save 0 for every formula, and ask for them to be worked out on opening.
        zeros = stale and all(value == b"0" for *_, value in formulas)
        unsaved[name] = [
            (int(row) - 1, reduce(lambda total, letter: 26 * total + letter - 64, letters, 0) - 1)
            for letters, row, options, value in formulas
            if zeros or not (value or (b't="str"' in options and not stale))
        ]
    return {"error_cells": failed, "unsaved": unsaved}


def _sheet_parts(path: str) -> tuple[bool, dict[str, bytes]]:
    """Whether an .xlsx file says that its formulas are stale, and each sheet's XML."""
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as book:
        index = book.read("xl/workbook.xml")
        links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
        targets = {each.get("Id"): each.get("Target", "").split("xl/")[-1] for each in links}
        parts = {
            each.get("name", ""): book.read(f"xl/{targets[link]}")
            for each in ElementTree.fromstring(index).iterfind("{*}sheets/{*}sheet")
            for key, link in each.items()
            if key.endswith("}id")
        }
        return re.search(rb'fullCalcOnLoad="(1|true)"', index) is not None, parts
    return False, {}


def _sheet_cell(cell: object) -> str | float | None:
    return cell if isinstance(cell, int | float) else str(cell) or None


def _read_parquet(request: Request) -> Reply:
    from pyarrow import parquet, types

    file = parquet.ParquetFile(request["path"])
    about = file.metadata
    unpacked = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
    sizes = {"columns": about.num_columns, "cells": about.num_rows * about.num_columns}
    _require_within(request, sizes | {"bytes when unpacked": unpacked})
    table = file.read(use_threads=False)
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        # Python's own times cannot hold nanoseconds, or years past 9999.
        dated = types.is_timestamp(column.type) or types.is_date(column.type)
        cells = (column.cast("string") if dated else column).to_pylist()
        columns.append((name, _as_typed(cells) if types.is_float32(column.type) else cells))
    stored = (table.schema.metadata or {}).get(b"pandas", b"{}")
    typed = json.loads(stored).get("columns", [])
    return {
        "columns": [*_counting_indexes(stored, about.num_rows), *columns],
        "categories": [str(each["name"]) for each in typed if each["pandas_type"] == "categorical"],
    }


def _counting_indexes(pandas_metadata: bytes, rows: int) -> list[tuple[str, list[object]]]:
    """pandas stores an id that is a frame's index, and counts up evenly, as just its range."""
    found = []
    for index in json.loads(pandas_metadata).get("index_columns", []):
        if isinstance(index, dict) and index["name"]:
            values = range(index["start"], index["stop"], index["step"])
            if len(values) == rows:
                found.append((str(index["name"]), list[object](values)))
    return found


def _read_statistical(request: Request) -> Reply:
    """Stata, SPSS and SAS. The library turns each format's own missing codes into gaps."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{request['kind']}")
    options = {"encoding": request["encoding"], "output_format": "dict"}
    _, about = read(request["path"], metadataonly=True, **options)
    width, height = about.number_columns or 0, about.number_rows or 0
    _require_within(request, {"columns": width, "cells": width * height})
    try:
        data, about = read(request["path"], **options)
    except (OverflowError, ValueError):
        # One impossible date, perhaps in a column that nobody needs.
        data, about = read(request["path"], disable_datetime_conversion=True, **options)
    if request["kind"] == "xport":
        _require_whole_rows(Path(request["path"]), sum(about.variable_storage_width.values()))
    single = {name for name, kind in about.readstat_variable_types.items() if kind == "float"}
    columns = [(name, _as_typed(c) if name in single else list(c)) for name, c in data.items()]
    labels = about.variable_value_labels
    catalog = _catalog_beside(Path(request["path"])) if request["kind"] == "sas7bdat" else None
    if catalog is not None:
        formats = _read_catalog(catalog)
        labels = {n: formats.get(_stem(used), {}) for n, used in about.variable_to_label.items()}
    dates = {
        name: shown
        for name, shown in about.original_variable_types.items()
        if _DATE_FORMAT.fullmatch(shown or "") and not labels.get(name)
    }
    pairs = {name: list(each.items()) for name, each in labels.items()}
    described = {name: text for name, text in about.column_names_to_labels.items() if text}
    return {"columns": columns, "labels": pairs, "variable_labels": described, "dates": dates}


def _require_whole_rows(path: Path, row_bytes: int) -> None:
    """The library drops the part of a row at the end of a transport file without a word."""
    content = path.read_bytes()
    size = len(content) - content.index(b"HEADER RECORD*******OBS") - TRANSPORT_RECORD
    if content[len(content) - size % row_bytes :].strip(b" \0"):
        raise ValueError("it is cut short")


def _catalog_beside(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    usual = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next(filter(Path.is_file, usual), None)


def _read_catalog(path: Path) -> dict[str, dict[float, str]]:
    import pyreadstat

    try:
        formats = pyreadstat.read_sas7bcat(str(path), output_format="dict")[1].value_labels
    except pyreadstat.ReadstatError as error:
        raise ValueError(f"its value labels in {path.name}: {error}") from error
    return {_stem(name): labels for name, labels in formats.items()}


def _stem(sas_format: str) -> str:
    """A format's name without its width: ARMF for armf8."""
    return sas_format.upper().rstrip("0123456789.")


def _as_typed(cells: Iterable[object]) -> list[object]:
    """Single precision holds 0.1 as 0.100000001. Its shortest spelling is what was entered."""
    import numpy as np

    return [float(str(np.float32(cell))) if isinstance(cell, float) else cell for cell in cells]


def _read_r(request: Request) -> Reply:
    # rdata's own `__init__` loads pandas and xarray, which takes far longer than reading a trial.
    if spec := util.find_spec("rdata"):
        sys.modules.setdefault("rdata", util.module_from_spec(spec))
    from prio.io.tables.r_frames import read_r

    return read_r(request)


def _read(request: Request) -> Reply:
    readers = {"workbook": _read_workbook, "parquet": _read_parquet, "r": _read_r}
    try:
        return readers.get(request["kind"], _read_statistical)(request)
    except UnicodeDecodeError:
        # SAS transport files do not record their encoding.
        if request["kind"] != "xport" or request["encoding"]:
            raise
        return _read({**request, "encoding": "WINDOWS-1252"})


def _as_text(value: object) -> object:
    import numpy as np

    if isinstance(value, np.generic):
        return value.item()
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _limit_memory(most_bytes: int) -> None:
    """A file that lies about its size then fails alone, and does not starve the computer."""
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))


def answer(request: Request) -> str:
    """A `Reply`, as one line of JSON."""
    reply: Reply
    try:
        reply = _read(request)
    except _TooManyError as error:
        reply = {"too_many": (error.args[0], error.args[1])}
    except BaseException as error:  # A panic in Rust is not an Exception.
        reply = {"failure": str(error) or type(error).__name__}
    return json.dumps(reply, default=_as_text)


def main() -> None:
    request: Request = json.loads(sys.stdin.buffer.read())
    _limit_memory(_MEMORY_BYTES)
    # The libraries may print remarks of their own, so the reply takes the last line.
    sys.stdout.write("\n" + answer(request))


if __name__ == "__main__":
    main()
