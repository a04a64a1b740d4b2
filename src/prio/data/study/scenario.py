"""What a study says for planning a trial: `scenario` and `losses`.

Only their keys and syntax are checked here, so that a scenario which has gone stale never blocks
the analysis of real data. `simulation/scenario/` checks the rest.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from prio.core.errors import PrioError, suggestion
from prio.core.frozen_map import FrozenMap
from prio.data import limits
from prio.data.formulas.syntax import FormulaError, parse
from prio.data.formulas.writing import written_value
from prio.data.spelling import name_key
from prio.data.study import fields

LOSSES = ("drop_out", "follow_up")


@contextmanager
def pointed_in(table: str, name: str, text: str) -> Iterator[None]:
    """Show an error's place in the formula that a table, such as `scenario`, has for a name."""
    try:
        yield
    except FormulaError as error:
        raise error.pointing(f"The formula for {name!r} under [{table}]", text) from error


def scenario_formulas(given: Mapping[str, str | float]) -> Mapping[str, str]:
    """Check the `scenario` table, of a formula for each column."""
    fields.table(given, "scenario")
    limits.require_at_most(len(given), limits.FORMULAS, "columns in the scenario")
    if len(set(map(name_key, given))) < len(given):
        raise PrioError("Two names under [scenario] differ only in letter case or spaces.")
    return FrozenMap(
        (fields.column_name(name), _formula("scenario", name, value))
        for name, value in given.items()
    )


def loss_formulas(given: Mapping[str, str | float]) -> Mapping[str, str]:
    """Check the `losses` table, of a formula for each way to lose data."""
    fields.table(given, "losses")
    for key in given:
        if key not in LOSSES:
            raise PrioError(f"Unknown key {key!r} under [losses]. {suggestion(str(key), LOSSES)}")
    return FrozenMap((key, _formula("losses", key, value)) for key, value in given.items())


def _formula(table: str, name: str, value: object) -> str:
    """Check one formula's syntax, and give its text. A number, true or false is a formula too."""
    if isinstance(value, str):
        text = value
    elif isinstance(value, bool):
        text = written_value(value)
    else:
        what = f"{name!r} under [{table}], unless it is a formula in quotes,"
        text = written_value(fields.number(value, what))
    with pointed_in(table, name, text):
        parse(text, random=True)
    return text
