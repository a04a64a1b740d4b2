"""Histories as numbers. An encoding is learned once and then serves any patient."""

import math
import sys

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools, Floats, Ints
from prio.core.errors import PrioError, quoted
from prio.data.columns import Column
from prio.data.patients import Patients
from prio.data.spelling import BIT_OF, value_key
from prio.data.study.design import history_columns


@frozen
class Numeric:
    """A standardized number. A gap gets the median, and an indicator if learning saw gaps.

    `low` and `high` are the usual values' range. A number more than that range's width outside it
    is taken as the nearer end, so that one wild cell cannot decide a fit or a patient's score.
    """

    column: str
    median: float
    centre: float
    scale: float
    flagged: bool
    low: float = -math.inf
    high: float = math.inf

    @property
    def is_binary(self) -> bool:
        """Whether it held just 0 and 1, which its mean and its spread tell in any regime file."""
        spread = 0 if self.scale == sys.float_info.max else self.scale * self.scale
        return self.median in (0, 0.5, 1) and math.isclose(spread, self.centre * (1 - self.centre))

    def beyond(self, numbers: Floats, widths: float) -> Bools:
        return _beyond(numbers, self.low, self.high, widths)

    @property
    def names(self) -> tuple[str, ...]:
        return (self.column, f"{self.column} is missing")[: 1 + self.flagged]


def _beyond(numbers: Floats, low: Floats | float, high: Floats | float, widths: float) -> Bools:
    with np.errstate(over="ignore"):  # Nothing is beyond a reach that overflows.
        reach = widths * (high - low)
        found: Bools = (numbers < low - reach) | (numbers > high + reach)
    return found


def _tamed(numbers: Floats, low: Floats | float, high: Floats | float) -> Floats:
    wild = _beyond(numbers, low, high, 1)
    return np.where(wild, np.clip(numbers, low, high), numbers) if wild.any() else numbers


@frozen
class Categorical:
    """An indicator for each level; the level `""` is a gap. Two levels need only one.

    A level that learning never saw gets the levels' shares, which is to say an average patient.
    """

    column: str
    levels: tuple[str, ...]
    shares: tuple[float, ...]

    @property
    def names(self) -> tuple[str, ...]:
        shown = self.levels[len(self.levels) == 2 :]
        return tuple(f"{self.column} is {level or 'missing'}" for level in shown)

    def keys_in(self, column: Column) -> list[str]:
        """The levels as `column` spells them: new patients may have 0 and 1 for no and yes."""
        keys = [value_key(level) for level in self.levels]
        if set(keys) - {""} <= BIT_OF.keys() and column.levels is None:
            return [BIT_OF.get(key, key) for key in keys]
        return keys

    def encode(self, column: Column) -> Floats:
        keys = self.keys_in(column)
        codes = column.positions(keys)
        if "" in keys:
            codes[column.missing] = keys.index("")
        table: Floats = np.vstack([np.eye(len(keys)), self.shares])[:, int(len(keys) == 2) :]
        return table[codes]


Term = Numeric | Categorical


def history_of(patients: Patients, stage: int) -> dict[str, Column]:
    """The columns that a stage's models see."""
    columns = {name: patients.columns[name] for name in history_columns(patients.study, stage)}
    earlier = patients.study.stages[:stage]
    return columns | {each.treatment: patients.path(index) for index, each in enumerate(earlier)}


def learn_terms(columns: dict[str, Column], rows: Ints) -> tuple[Term, ...]:
    """A term for each column that varies among `rows`."""
    terms = (_learn_term(name, column, rows) for name, column in columns.items())
    return tuple(term for term in terms if term is not None)


def encode(terms: tuple[Term, ...], columns: dict[str, Column], rows: Ints) -> Floats:
    """(rows, features). With no terms there is one column of zeros, since learners expect one."""
    numeric = [term for term in terms if isinstance(term, Numeric)]
    numbers = zip(*_standardized(numeric, columns, rows), strict=True)
    features: list[Floats | Bools] = []
    for term in terms:
        if isinstance(term, Numeric):
            features += next(numbers)[: 1 + term.flagged]
        else:
            features += list(term.encode(columns[term.column].take(rows)).T)
    return np.array(features or [np.zeros(len(rows))], dtype=np.float64).T.copy()


def _standardized(
    terms: list[Numeric], columns: dict[str, Column], rows: Ints
) -> tuple[Floats, Bools]:
    """(terms, rows) the numbers and their gaps. All go at once, since a trial may have hundreds."""
    numbers = np.empty((len(terms), len(rows)))
    for into, term in zip(numbers, terms, strict=True):
        column = columns[term.column]
        plain = column.levels is None
        into[:] = column.values[rows] if plain else numbers_in(column.take(rows), term.column)
    fields = [(term.median, term.centre, term.scale, term.low, term.high) for term in terms]
    median, centre, scale, low, high = np.reshape(fields, (-1, 5)).T[:, :, None]
    gaps, numbers = np.isnan(numbers), _tamed(numbers, low, high)
    np.copyto(numbers, median, where=gaps)
    return (numbers - centre) / scale, gaps


def feature_names(terms: tuple[Term, ...]) -> tuple[str, ...]:
    return tuple(name for term in terms for name in term.names) or ("constant",)


def numbers_in(column: Column, name: str) -> Floats:
    """The values of a column that held numbers when the regime was learned."""
    if column.levels is None:
        return column.values
    present = column.present()
    if not present.keys() <= BIT_OF.keys():
        raise PrioError(
            f"Column {name!r} held numbers when the regime was learned, but now has "
            f"{quoted(present.values(), 3)}. Give numbers, or leave the cells empty."
        )
    return np.where(column.missing, np.nan, column.positions(list(BIT_OF)))


def _learn_term(name: str, whole: Column, rows: Ints) -> Term | None:
    column = whole.take(rows)
    known = column.values[~column.missing]
    gaps = len(known) < len(rows)
    if not len(known):
        return None
    if column.levels is None:
        # A small group's own range would make ordinary values look wild.
        observed = _tamed(known, *whole.usual_range)
        ordered = np.sort(observed)
        constant = ordered[0] == ordered[-1]
        if constant and not gaps:
            return None
        # A column that only its gaps tell apart has no slope to learn.
        scale = sys.float_info.max if constant else float(observed.std())
        median = float(ordered[(len(known) - 1) // 2] + ordered[len(known) // 2]) / 2
        return Numeric(name, median, float(observed.mean()), scale, gaps, *whole.usual_range)
    present = column.present()
    counts = np.bincount(column.positions(list(present)) + 1, minlength=len(present) + 1)
    levels = ("", *map(str, present.values()))[not gaps :]
    shares = tuple((counts / counts.sum())[int(not gaps) :].tolist())
    return Categorical(name, levels, shares) if len(levels) > 1 else None
