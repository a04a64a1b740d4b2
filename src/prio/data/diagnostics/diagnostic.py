"""What a check found, and the two things to do about it: refuse, or warn."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Generic, TypeVar

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools
from prio.core.errors import PrioError, PrioWarning
from prio.data.columns import Rows

# The chance of a false alarm in a clean trial, for each of the checks that test a hypothesis.
# Each shares it out among its own tests, so that more columns or stages raise no more alarms.
FALSE_ALARM = 0.01
# So few rows are named one by one.
FEW_ROWS = 3
# How many rows a diagnostic keeps as examples, and how many entries a message may list.
_MOST_EXAMPLES = 20
_MOST_LISTED = 200
# Fewer patients than this, or than this share of the trial, make no pattern. Round conventions.
_PATTERN_PATIENTS = 3
_PATTERN_SHARE = 0.01

_Context = TypeVar("_Context")


@frozen
class Diagnostic:
    """One thing that a check found amiss.

    Attributes:
        code: Names the check, whatever its wording.
        message: What was found, and what to do about it.
        column: The column concerned, if there is one.
    """

    code: str
    message: str
    column: str | None = None
    # The index labels of some of the patients concerned.
    _rows: tuple[object, ...] = ()
    # Whether nothing can be learned until it is mended.
    _fatal: bool = False

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"


def is_pattern(concerned: Bools) -> bool:
    """Whether enough patients are concerned to be worth a warning."""
    return bool(concerned.sum() >= max(_PATTERN_PATIENTS, _PATTERN_SHARE * len(concerned)))


def example_rows(rows: Rows, concerned: Bools) -> tuple[object, ...]:
    """The index labels of the first few patients concerned, for a diagnostic's `rows`."""
    return tuple(rows.index[concerned][:_MOST_EXAMPLES].tolist())


def all_rows_text(rows: Rows, concerned: Bools) -> str:
    """Name all the patients concerned, as in `rows 2-21, 32`, for a reader who must find each."""
    index = rows.index[concerned]
    if len(index) <= FEW_ROWS or index.dtype != np.int64:
        return rows.name(concerned, _MOST_LISTED)
    run_starts = np.flatnonzero(np.diff(index) != 1) + 1
    runs = np.split(index.to_numpy(), run_starts)
    listed = (f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_MOST_LISTED])
    text = f"rows {', '.join(listed)}"
    unlisted = sum(len(run) for run in runs[_MOST_LISTED:])
    return f"{text} and {unlisted:,} more" if unlisted else text


@frozen(eq=False)
class ColumnTest(Generic[_Context]):
    """The result of testing a column, with whatever `context` its message will need."""

    p_value: float
    column: str
    context: _Context


def alarms(tests: Sequence[ColumnTest[_Context]]) -> Iterable[ColumnTest[_Context]]:
    """The tests that fail at `FALSE_ALARM` by Bonferroni's rule, with only each column's worst."""
    failed = [test for test in tests if test.p_value < FALSE_ALARM / len(tests)]
    worst_last = sorted(failed, key=lambda test: -test.p_value)
    return {test.column: test for test in worst_last}.values()


def bonferroni(p_values: Sequence[float]) -> float:
    """One p-value for several tests: the least of theirs, times their number. It may exceed 1."""
    return min(p_values) * len(p_values)


def p_value_text(p_value: float) -> str:
    """A p-value for a message, to one digit."""
    return f"p = {p_value:.1g}" if p_value > 1e-15 else "p < 1e-15"


def refuse(diagnostics: Iterable[Diagnostic]) -> None:
    """Raise the first fatal diagnostic as an error, if there is one."""
    for diagnostic in diagnostics:
        if diagnostic._fatal:
            raise PrioError(diagnostic.message)


def warn_of(diagnostics: Iterable[Diagnostic], stacklevel: int) -> None:
    """Issue each diagnostic as a warning. `stacklevel` counts from the caller, as usual."""
    for diagnostic in diagnostics:
        message = str(diagnostic)
        if diagnostic._fatal:
            message = f"No regime could be learned from this trial. {message}"
        warnings.warn(PrioWarning(message, code=diagnostic.code), stacklevel=stacklevel + 1)
