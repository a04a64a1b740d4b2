"""A column of values, and the names of its rows.

Levels are matched by their *key*, the one spelling that `spelling.value_key` gives each.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from attrs import field, frozen
from numpy.typing import ArrayLike, NDArray

from prio.core.arrays import Bools, Floats, Ints, frozen_floats
from prio.core.errors import PrioError
from prio.data.outliers import usual_range
from prio.data.spelling import BIT_OF, CellValue, value_key, value_text

# From 0 and 1 to no and yes, and back.
_BINARY_SPELLINGS = ({bit: word for word, bit in BIT_OF.items()}, BIT_OF)


@frozen(eq=False)
class Column:
    """One column of a trial: numbers, or codes into `levels`. NaN is missing in both.

    Attributes:
        written: The levels that the numbers are scores for, since two levels may share a score.
    """

    values: Floats = field(converter=frozen_floats)
    levels: tuple[CellValue, ...] | None = None
    written: "Column | None" = None

    @cached_property
    def usual_range(self) -> tuple[float, float]:
        """The range of the values that are not far out. It is cached, since every model asks."""
        return usual_range(self.values)

    def take(self, rows: Ints) -> "Column":
        """The column of just these rows."""
        written = None if self.written is None else self.written.take(rows)
        return Column(self.values[rows], self.levels, written)

    @staticmethod
    def joined(parts: Sequence["Column"]) -> "Column":
        """Several columns end to end. If their levels differ, they are recoded to a common set."""
        if all(part.levels == parts[0].levels for part in parts):
            return Column(np.concatenate([part.values for part in parts]), parts[0].levels)
        levels = {key: level for part in parts for key, level in part.present().items()}
        codes = np.concatenate([part.positions(list(levels)) for part in parts])
        return Column(np.where(codes < 0, np.nan, codes), tuple(levels.values()))

    def replaced(self, rows: Ints, values: Floats) -> "Column":
        """The column with new values in some rows. It drops `written`, which would not match."""
        if not len(rows) and self.written is None:
            return self
        changed = self.values.copy()
        changed[rows] = values
        return Column(changed, self.levels)

    def differs(self, other: "Column") -> bool:
        """Whether two columns differ in their levels or in any cell. Two gaps count as equal."""
        if self.levels != other.levels:
            return True
        return not np.array_equal(self.values, other.values, equal_nan=True)

    @property
    def missing(self) -> Bools:
        """Which cells are empty."""
        return np.isnan(self.values)

    def as_levels(self) -> "Column":
        """The same column, with each distinct number as a level."""
        if self.levels is not None:
            return self
        missing = self.missing
        distinct = np.unique(self.values[~missing])
        codes = np.where(missing, np.nan, distinct.searchsorted(self.values))
        return Column(codes, tuple(value_text(value) for value in distinct))

    def positions(self, keys: Sequence[str]) -> Ints:
        """Each cell's place among `keys`: -1 where it is missing or not among them."""
        coded = self.as_levels()
        place_of_key = {key: index for index, key in enumerate(keys)}
        places = [place_of_key.get(value_key(level), -1) for level in coded.levels or ()]
        place_by_code: Ints = np.array([*places, -1])
        return place_by_code[coded._codes()]

    def holds_any(self, wanted: tuple[CellValue, ...]) -> Bools:
        """Which cells hold one of the values that a condition or a status lists."""
        coded = self.as_levels()
        return coded.positions(wanted_keys(coded, wanted)) >= 0

    def by_level(self, numbers: Sequence[float | None]) -> Floats:
        """Each cell's number, given one for each level. A gap, or a level with None, gets NaN."""
        number_by_code = np.array([*numbers, None], dtype=np.float64)
        return number_by_code[self._codes()]

    def present(self) -> dict[str, CellValue]:
        """The levels that occur, by key, in the keys' order."""
        coded = self.as_levels()
        levels = coded.levels or ()
        # The first count is that of the gaps.
        counts = np.bincount(coded._codes() + 1).tolist()[1:]
        used = itertools.compress(levels, counts)
        return dict(sorted((value_key(level), level) for level in used))

    def cell_array(self) -> NDArray[np.generic]:
        """The column as a user would hold it, with levels in place of their codes."""
        if self.levels is None:
            return self.values.copy()
        level_by_code = np.array([*self.levels, None], dtype=object)
        codes = self._codes()
        # As objects, `~True` would be -2.
        all_bools = all(isinstance(level, bool) for level in self.levels) and (codes >= 0).all()
        return level_by_code[codes].astype(bool) if all_bools else level_by_code[codes]

    def cells(self) -> "pd.Series[float] | pd.Series[str]":
        """`cell_array` as a column of a frame. Text stays as objects, so that a gap is None."""
        cells = self.cell_array()
        return pd.Series(cells, dtype=cells.dtype)

    def _codes(self) -> Ints:
        """Each cell's level as an index. A gap is -1, which picks a lookup table's last entry."""
        return np.fmax(self.values, -1).astype(np.intp)  # `fmax` passes over NaN.


# A trial's columns, by name.
Columns: TypeAlias = Mapping[str, Column]


def wanted_keys(column: Column, wanted: tuple[CellValue, ...]) -> list[str]:
    """The keys that meet a condition. In a column of just 0 and 1, "yes" means 1, and back."""
    keys = [value_key(value) for value in wanted]
    present = column.present().keys()
    for spelling in _BINARY_SPELLINGS:
        if present <= set(spelling.values()):
            keys += [spelling[key] for key in keys if key in spelling]
    return keys


@frozen(eq=False)
class Rows:
    """What patients are called in messages: the frame's index, and their ids if there are any."""

    index: "pd.Index[int]"
    ids: "pd.Index[str] | None" = None

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Ints) -> "Rows":
        """The names of just the patients at these positions."""
        return Rows(self.index[rows], None if self.ids is None else self.ids[rows])

    def positions(self, given: ArrayLike) -> Ints:
        """The rows that a user's positions or mask stand for."""
        is_mask = isinstance(given, pd.Series) and pd.api.types.is_bool_dtype(given)
        if isinstance(given, pd.Series) and is_mask and not given.index.equals(self.index):
            if not given.index.is_unique or not self.index.isin(given.index).all():
                raise PrioError("The mask's index is not the trial's. Pass `mask.to_numpy()`.")
            given = given.reindex(self.index)
        cells = np.asarray(given, dtype=object)
        kind = pd.api.types.infer_dtype(cells, skipna=False) if cells.ndim == 1 else None
        if kind not in ("integer", "boolean", "empty"):
            raise PrioError("`rows` must be a list of whole numbers, or a mask with no gaps.")
        try:
            return np.array(np.arange(len(self))[cells.tolist()])
        except IndexError as error:
            raise PrioError(f"`rows` does not fit {len(self):,} patients: {error}.") from error

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        """The names of several sets of patients, end to end."""
        ids = [part.ids for part in parts if part.ids is not None]
        index = pd.Index(np.concatenate([part.index for part in parts]))
        return Rows(index, pd.Index(np.concatenate(ids), dtype=object) if ids else None)

    def name(self, offending: Bools, most: int = 5) -> str:
        """Name some patients for a message, as in `rows 3, 8 (id a, b) and 12 more`."""
        rows = np.flatnonzero(offending)
        named = rows[:most]
        text = "row " if len(rows) == 1 else "rows "
        text += ", ".join(map(str, self.index[named]))
        if self.ids is not None and self.ids[named].equals(self.index[named]):
            # A query's rows have no numbers, and are indexed by their ids.
            text = f"id {', '.join(self.ids[named])}"
        elif self.ids is not None:
            text += f" (id {', '.join(map(str, self.ids[named]))})"
        if len(rows) > most:
            text += f" and {len(rows) - most:,} more"
        return text
