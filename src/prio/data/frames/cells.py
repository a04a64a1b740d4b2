"""Finding a frame's columns and typing their cells, refusing what is ambiguous."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from prio.core.arrays import Floats
from prio.core.errors import PrioError, quoted, suggestion
from prio.data import limits
from prio.data.columns import Column, Rows
from prio.data.spelling import (
    CellValue,
    as_name,
    as_number,
    is_missing_key,
    level_numbers,
    name_key,
    value_key,
    value_text,
)

_USUAL_GAPS = dict.fromkeys(("", "NA", "."), "nan")
_NOT_IN_PLAIN_NUMBERS = re.compile(r"[^-+0-9.eE ]")
_DECORATED_NUMBER = re.compile(
    r"[-+]?([$€£¥] ?[0-9][0-9., ]*|[0-9][0-9., ]*[%$€£¥]|[0-9]{1,3}([ '’][0-9]{3})+([.,][0-9]+)?)"
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_COMMA_NUMBER = re.compile(r"[+-]?[0-9][0-9. ]*,[0-9][0-9,.]*")
_DATE = re.compile(
    r"([0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.]([0-9]{4}|[0-9]{2})"
    rf"|[0-9]{{1,2}}[- ]?{_MONTH}[- ]?[0-9]{{2,4}}|{_MONTH}\.? [0-9]{{1,2}},? [0-9]{{4}}"
    r"|([0-9]+ days?, )?[0-9]{1,2}:[0-9]{2}:[0-9]{2}[0-9.]*)"
    r"([ t:][0-9].*)?"
)


def read_ids(frame: pd.DataFrame, name: str) -> "pd.Index[str]":
    """Ids as text. They are compared as written, so `007` and `7` are two patients."""
    cells = pick_columns(frame, [name])[name]
    ids = pd.Index([value_text(cell) for cell in cells], dtype=object)
    empty = cells.isna().to_numpy() | np.array([is_missing_key(i.casefold()) for i in ids], bool)
    if empty.any():
        raise PrioError(
            f"The id column {name!r} is empty in {Rows(frame.index).name(empty)}. Fill it in, or "
            "remove those rows if they are notes or totals."
        )
    return ids


def read_levels(
    cells: "pd.Series[str]",
    missing_codes: Iterable[CellValue] = (),
    keep: Iterable[CellValue] = (),
    *,
    as_written: bool = False,
) -> Column:
    """Cells as levels. Labels in `keep` stay levels even if they look missing, as "NA" does.

    With `as_written`, numbers are names: 1.1 and 1.10 are two.
    """
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError as error:
        raise PrioError(f"Column {cells.name!r} holds lists or tables, not values.") from error
    absent, kept = set(map(value_key, missing_codes)), set(map(value_key, keep))
    texts = [value_text(value) for value in distinct]
    keys = [value_key(text) for text in texts]
    names = [(k, as_name(t) if as_written else "") for k, t in zip(keys, texts, strict=True)]
    spelling: dict[tuple[str, str], str] = {}
    for (key, name), text in sorted(zip(names, texts, strict=True)):
        if key in kept or not (is_missing_key(key) or key in absent):
            spelling.setdefault((key, name), text)
    place = {name: float(index) for index, name in enumerate(spelling)}
    lookup = np.array([*(place.get(name, np.nan) for name in names), np.nan])
    return Column(lookup[codes], tuple(spelling.values()))


def read_covariate(
    cells: "pd.Series[str]",
    rows: Rows,
    missing_codes: Sequence[CellValue],
    keep: Sequence[CellValue] = (),
) -> Column:
    """Numbers if every cell is one, levels if none is, and an error for a mixture."""
    numbers = _plain_numbers(cells, _unnamed(missing_codes, keep))
    if numbers is not None:
        return _finite(numbers, str(cells.name), rows)
    column = read_levels(cells, missing_codes, keep)
    texts = [str(level) for level in column.levels or ()]
    if cells.dtype.kind in "mM" or any(_DATE.fullmatch(text.casefold()) for text in texts):
        raise dates_refused(str(cells.name), f"such as {quoted(texts[:1])}")
    parsed = [as_number(text) for text in texts]
    disguised = any(map(_COMMA_NUMBER.fullmatch, texts)) or (
        bool(texts) and all(map(_DECORATED_NUMBER.fullmatch, texts))
    )
    if all(value is None for value in parsed) and not disguised:
        return column
    fix = "if its values are categories, list it in `categorical`"
    return _as_numbers(column, parsed, str(cells.name), rows, fix)


def read_input(
    cells: "pd.Series[str]", missing_codes: Sequence[CellValue], keep: Sequence[CellValue]
) -> Column:
    """A formula's input. Where its cells are mixed, what the formula does with them decides."""
    numbers = _plain_numbers(cells, _unnamed(missing_codes, keep))
    return read_as_found(cells, missing_codes, keep) if numbers is None else Column(numbers)


def read_as_found(
    cells: "pd.Series[str]", missing_codes: Sequence[CellValue], keep: Sequence[CellValue]
) -> Column:
    """Numbers if every value is one, and otherwise levels."""
    column = read_levels(cells, missing_codes, keep)
    parsed = [as_number(str(level)) for level in column.levels or ()]
    return column if None in parsed else Column(column.by_level(parsed))


def _unnamed(missing_codes: Sequence[CellValue], keep: Sequence[CellValue]) -> list[CellValue]:
    return [code for code in missing_codes if value_key(code) not in map(value_key, keep)]


def dates_refused(name: str, evidence: str) -> PrioError:
    return PrioError(
        f"Column {name!r} holds dates or times, {evidence}. Turn them into a number (days since "
        "enrolment, say), or leave the column out."
    )


def read_numbers(
    cells: "pd.Series[str]",
    rows: Rows,
    missing_codes: Sequence[CellValue],
    scores: Mapping[CellValue, float],
    *,
    timed: bool = False,
) -> Column:
    """An outcome or a probability: numbers, yes and no, or levels that have `scores`."""
    numbers = None if scores else _plain_numbers(cells, missing_codes)
    if numbers is not None:
        return _finite(numbers, str(cells.name), rows)
    column = read_levels(cells, missing_codes, keep=scores)
    levels = column.levels or ()
    if scores:
        by_key = {value_key(level): score for level, score in scores.items()}
        fix = f"add it to the outcome's `scores`, which has {quoted(scores)}"
        scored = [by_key.get(value_key(level)) for level in levels]
        return Column(
            _as_numbers(column, scored, str(cells.name), rows, fix).values, written=column
        )
    fix = "if it is an ordinal outcome, give its `scores`"
    if timed:
        fix = "a time is a plain number, and only its status column says whether it is censored"
    return _as_numbers(column, level_numbers(levels), str(cells.name), rows, fix)


def require_few_levels(column: Column, name: str, declared: bool) -> None:
    """Refuse free text, which would make nearly every patient a level of their own."""
    count, observed = len(column.levels or ()), int((~column.missing).sum())
    if not declared and count > max(20, observed / 2):
        raise PrioError(
            f"Column {name!r} looks like free text or an id: {count:,} different values in "
            f"{observed:,} rows. Leave it out, or code it into a few categories."
        )
    limits.require_at_most(count, limits.LEVELS, f"levels in column {name!r}")


def require_no_stray_stops(column: Column, name: str, rows: Rows) -> None:
    """`no.` beside `no` would be a level of its own, and would meet no condition on `no`."""
    keys = [value_key(level) for level in column.levels or ()]
    for code, key in enumerate(keys):
        if key.endswith((".", ",", ";")) and key[:-1] in keys:
            raise PrioError(
                f"Column {name!r} has both {key[:-1]!r} and {key!r}, the second in "
                f"{rows.name(column.values == code)}. Spell them alike, or clearly apart."
            )


def _plain_numbers(cells: "pd.Series[str]", missing_codes: Sequence[CellValue]) -> Floats | None:
    """The fast way, for columns that hold nothing but numbers."""
    numbers = (
        cells.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        if cells.dtype.kind in "iuf"
        else _from_plain_text(cells)
    )
    if numbers is not None:
        numbers[np.isin(numbers, numeric_codes(missing_codes))] = np.nan
    return numbers


def numeric_codes(missing_codes: Iterable[CellValue]) -> list[float]:
    """Each also as it reads after a time in single precision: 999.9 as 999.900024."""
    codes = [n for code in missing_codes if (n := as_number(value_text(code))) is not None]
    return codes + [float(np.float32(code)) for code in codes if code % 1 and abs(code) < 1e30]


def _from_plain_text(cells: "pd.Series[str]") -> Floats | None:
    texts = cells.to_numpy(dtype=object).tolist()
    try:
        # Python's float reads more than a file should hold, such as 1_000.
        if _NOT_IN_PLAIN_NUMBERS.search("".join(texts).replace("NA", "")):
            return None
        return np.array([float(_USUAL_GAPS.get(text, text)) for text in texts])
    except (TypeError, ValueError):
        return None


def _as_numbers(
    column: Column, parsed: Sequence[float | None], name: str, rows: Rows, fix: str
) -> Column:
    unread = [code for code, value in enumerate(parsed) if value is None]
    if unread:
        texts = [str((column.levels or ())[code]) for code in unread]
        advice = (
            f"Correct the cells; if a value means missing, list it in `missing_codes`; {fix}."
            if not all(map(_COMMA_NUMBER.fullmatch, texts))
            else "A comma may mark decimals or thousands. Remove it, or say which in the study "
            'file: under [file], decimal = "," or decimal = ".".'
        )
        raise PrioError(
            f"Column {name!r} has {quoted(texts, 3)} where a number is needed, in "
            f"{rows.name(np.isin(column.values, unread))}. {advice}"
        )
    return _finite(column.by_level(parsed), name, rows)


def _finite(numbers: Floats, name: str, rows: Rows) -> Column:
    # Past this size, squares overflow.
    too_large = np.abs(numbers) > 1e100
    if too_large.any():
        raise PrioError(
            f"Column {name!r} is infinite, or too large to compute with, in "
            f"{rows.name(too_large)}. Correct the cells, or empty them if the value is unknown."
        )
    return Column(numbers)


def find_column(frame: pd.DataFrame, name: str) -> int | None:
    """Where a column is, ignoring letter case and stray spaces."""
    return _one_match(frame, name, _positions_by_key(frame))


def pick_columns(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The named columns, under the study's spelling."""
    by_key, picked = _positions_by_key(frame), {}
    for name in names:
        position = _one_match(frame, name, by_key)
        if position is None:
            hint = suggestion(name, map(str, frame.columns))
            raise PrioError(f"The data has no column {name!r}. {hint}")
        picked[name] = position
    found = frame.iloc[:, list(picked.values())].set_axis(list(picked), axis=1)
    found.attrs = {}
    return found.assign(**{str(n): _widened(c) for n, c in found.items() if _is_single(c)})


def _is_single(cells: "pd.Series[float]") -> bool:
    kind = (
        cells.dtype.categories.dtype
        if isinstance(cells.dtype, pd.CategoricalDtype)
        else cells.dtype
    )
    return kind.kind == "f" and getattr(kind, "itemsize", 8) < 8


def _widened(cells: "pd.Series[float]") -> Floats:
    """As the numbers were entered, and as a file's reader gives them."""
    single = cells.astype(np.float32).to_numpy(np.float32, na_value=np.nan)
    distinct, places = np.unique(single, return_inverse=True)
    return distinct.astype(str).astype(np.float64)[places]


def _positions_by_key(frame: pd.DataFrame) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position, header in enumerate(frame.columns):
        positions.setdefault(name_key(header), []).append(position)
    return positions


def _one_match(frame: pd.DataFrame, name: str, by_key: Mapping[str, list[int]]) -> int | None:
    matches = by_key.get(name_key(name), [])
    if len(matches) > 1:
        raise PrioError(
            f"Columns {quoted(frame.columns[matches])} are the same name, or differ only in letter "
            f"case or spaces, so {name!r} is ambiguous. Rename or remove one."
        )
    return matches[0] if matches else None
