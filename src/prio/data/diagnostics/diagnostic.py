"""What a check found, and the two things to do about it: refuse, or warn."""

import warnings
from collections.abc import Iterable

from attrs import frozen

from prio.core.arrays import Bools
from prio.core.errors import PrioError, PrioWarning
from prio.data.columns import Rows

# The chance of a false alarm in a clean trial, for each of the five checks that test a hypothesis.
# Each shares it out among its own tests, so that more columns or stages raise no more alarms.
FALSE_ALARM = 0.01
_MOST_ROWS = 20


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
