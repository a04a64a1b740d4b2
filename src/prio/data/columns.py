"""A column of values, and the names of its rows."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from attrs import field, frozen
from numpy.typing import ArrayLike

from prio.core.arrays import Bools, Floats, Ints, frozen_floats
from prio.core.errors import PrioError
from prio.data.outliers import usual_range
from prio.data.spelling import BIT_OF, CellValue, value_key, value_text

_BINARY_SPELLINGS = ({bit: word for word, bit in BIT_OF.items()}, BIT_OF)


@frozen(eq=False)
class Column:
    """Numbers, or codes into `levels`. NaN is missing in both.

    Attributes:
        written: The levels that the numbers are scores for, since two levels may share a score.
    """

    values: Floats = field(converter=frozen_floats)
    levels: tuple[CellValue, ...] | None = None
    written: "Column | None" = None

    @cached_property
    def usual_range(self) -> tuple[float, float]:
        """Kept, since every group's and every imputation's model asks for it."""
        return usual_range(self.values)

    def take(self, rows: Ints) -> "Column":
        return Column(self.values[rows], self.levels, self.written and self.written.take(rows))

    @staticmethod
    def joined(parts: Sequence["Column"]) -> "Column":
        if all(part.levels == parts[0].levels for part in parts):
            return Column(np.concatenate([part.values for part in parts]), parts[0].levels)
        levels = {key: level for part in parts for key, level in part.present().items()}
        codes = np.concatenate([part.positions(list(levels)) for part in parts])
        return Column(np.where(codes < 0, np.nan, codes), tuple(levels.values()))

    def replaced(self, rows: Ints, values: Floats) -> "Column":
        if not len(rows) and self.written is None:
            return self
        changed = self.values.copy()
        changed[rows] = values
        return Column(changed, self.levels)

    def differs(self, other: "Column") -> bool:
        return self.levels != other.levels or not np.array_equal(self.values, other.values, True)

    @property
    def missing(self) -> Bools:
        return np.isnan(self.values)

    def as_levels(self) -> "Column":
        """The same column, with each distinct number as a level."""
        if self.levels is not None:
            return self
        distinct = np.unique(self.values[~self.missing])
        codes = np.where(self.missing, np.nan, np.searchsorted(distinct, self.values))
        return Column(codes, tuple(value_text(value) for value in distinct))

    def positions(self, keys: Sequence[str]) -> Ints:
        """Each cell's place among `keys`: -1 where it is missing or not among them."""
        coded = self.as_levels()
        place = {key: index for index, key in enumerate(keys)}
        lookup = np.array([*(place.get(value_key(level), -1) for level in coded.levels or ()), -1])
        found: Ints = lookup[np.where(self.missing, -1, coded.values).astype(np.intp)]
        return found

    def by_level(self, numbers: Sequence[float | None]) -> Floats:
        """Each cell's number, from one for each level. None is NaN."""
        lookup = np.array([*numbers, None], dtype=np.float64)
        return lookup[np.where(self.missing, -1, self.values).astype(np.intp)]

    def present(self) -> dict[str, CellValue]:
        """The levels that occur, by key, in the keys' order."""
        coded = self.as_levels()
        levels = coded.levels or ()
        used = (levels[int(code)] for code in np.unique(coded.values[~self.missing]))
        return dict(sorted((value_key(level), level) for level in used))

    def cells(self) -> "pd.Series[float] | pd.Series[str]":
        if self.levels is None:
            return pd.Series(self.values.copy())
        lookup = np.array([*self.levels, None], dtype=object)
        codes = np.where(self.missing, -1, self.values).astype(np.intp)
        # As objects, `~True` would be -2.
        truths = all(isinstance(level, bool) for level in self.levels) and (codes >= 0).all()
        return pd.Series(lookup[codes], dtype=bool if truths else object)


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
        return Rows(self.index[rows], None if self.ids is None else self.ids[rows])

    def positions(self, given: ArrayLike) -> Ints:
        """The rows that a user's positions or mask stand for."""
        masks = isinstance(given, pd.Series) and pd.api.types.is_bool_dtype(given)
        if isinstance(given, pd.Series) and masks and not given.index.equals(self.index):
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
        ids = [part.ids for part in parts if part.ids is not None]
        index = pd.Index(np.concatenate([part.index for part in parts]))
        return Rows(index, pd.Index(np.concatenate(ids), dtype=object) if ids else None)

    def name(self, offending: Bools, most: int = 5) -> str:
        found = np.flatnonzero(offending)
        first = found[:most]
        text = ("row " if len(found) == 1 else "rows ") + ", ".join(map(str, self.index[first]))
        if self.ids is not None:
            text += f" (id {', '.join(map(str, self.ids[first]))})"
        return text + (f" and {len(found) - most:,} more" if len(found) > most else "")
