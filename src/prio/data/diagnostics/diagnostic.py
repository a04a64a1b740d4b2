"""What a check found, and the two things to do about it: refuse, or warn."""

import warnings
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools
from prio.core.errors import PrioError, PrioWarning
from prio.data.columns import Rows

# The chance of a false alarm in a clean trial, for each of the six checks that test a hypothesis.
# Each shares it out among its own tests, so that more columns or stages raise no more alarms.
FALSE_ALARM = 0.01
_MOST_ROWS = 20
# So few rows are named one by one, and no message lists more than the second number.
FEW_ROWS, _MOST_LISTED = 3, 200

_About = TypeVar("_About")


@frozen
class Diagnostic:
    """`code` names the check, whatever its wording. If `fatal`, nothing can be learned."""

    code: str
    message: str
    column: str | None = None
    rows: tuple[object, ...] = ()
    fatal: bool = False

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"


def some(rows: Rows, concerned: Bools) -> tuple[object, ...]:
    return tuple(rows.index[concerned][:_MOST_ROWS].tolist())


def every(rows: Rows, concerned: Bools) -> str:
    """For a reader who must find each of them: `rows 2-21, 32`."""
    index = rows.index[concerned]
    if len(index) <= FEW_ROWS or index.dtype != np.int64:
        return rows.name(concerned, _MOST_LISTED)
    runs = np.split(index.to_numpy(), np.flatnonzero(np.diff(index) != 1) + 1)
    listed = (f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs[:_MOST_LISTED])
    rest = sum(map(len, runs[_MOST_LISTED:]))
    return f"rows {', '.join(listed)}" + f" and {rest:,} more" * bool(rest)


def alarms(tests: Sequence[tuple[float, str, _About]]) -> Iterable[tuple[float, str, _About]]:
    """Each column's worst (p-value, column, …), if it is below a test's share of false alarms."""
    failed = (test for test in tests if test[0] < FALSE_ALARM / len(tests))
    return {test[1]: test for test in sorted(failed, key=lambda test: -test[0])}.values()


def chance_text(chance: float) -> str:
    return f"p = {chance:.1g}" if chance > 1e-15 else "p < 1e-15"


def refuse(diagnostics: Iterable[Diagnostic]) -> None:
    for each in diagnostics:
        if each.fatal:
            raise PrioError(each.message)


def warn_of(diagnostics: Iterable[Diagnostic], stacklevel: int) -> None:
    """`stacklevel` counts from the caller, as in `warnings.warn`."""
    for each in diagnostics:
        message = "No regime could be learned from this trial. " * each.fatal + str(each)
        warnings.warn(message, PrioWarning, stacklevel=stacklevel + 1)
