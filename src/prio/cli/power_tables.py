"""A power study on the terminal. The page has the rest."""

from collections.abc import Sequence

from prio.cli.terminal import COLUMN_GAP, COLUMNS, column_widths, say, table, wrapped
from prio.report.power.shown import Shown
from prio.report.power.tables import NEAR_TARGET, advice_table, power_tables
from prio.report.tables import Table
from prio.report.text import counted
from prio.simulation.planning.results import PowerResults

# An outcome's table stops after so many comparisons. Those of the arms come first.
_MOST_ROWS = 5
# The names of the rows are wrapped to fit the terminal, but never to less than this.
_NARROWEST_NAMES = 30


def print_power(results: PowerResults) -> None:
    """Print each question's power, the size that it needs, and what the advice achieves."""
    shown = Shown.of(results)
    trials = counted(results.trial_count, "synthetic trial")
    say(wrapped(f"Power in {trials} of each size, with Monte Carlo errors in brackets."))
    is_any_near = False
    for whole in power_tables(shown):
        rows = whole.rows[:_MOST_ROWS]
        _print_table(whole, rows)
        if len(rows) < len(whole.rows):
            say(f"The page has {counted(len(whole.rows) - len(rows), 'more comparison')}.")
        if whole.note:
            say(wrapped(whole.note))
        is_any_near |= any(row[-1].endswith("*") for row in rows)
    if is_any_near:
        say(wrapped(NEAR_TARGET))
    advice = advice_table(shown)
    _print_table(advice, advice.rows)


def _print_table(whole: Table, rows: Sequence[Sequence[str]]) -> None:
    """Print some rows of a table under its title. A long name of a row takes several lines."""
    _, *widths = column_widths([whole.headers, *rows])
    room = max(_NARROWEST_NAMES, COLUMNS - sum(widths) - len(COLUMN_GAP) * len(widths))
    lines = []
    for name, *cells in rows:
        first, *rest = wrapped(name, columns=room - len(COLUMN_GAP)).split("\n")
        lines.append([first, *cells])
        lines += [[COLUMN_GAP + line, *[""] * len(cells)] for line in rest]
    say()
    say(whole.title)
    table(whole.headers, lines)
