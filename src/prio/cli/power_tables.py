"""A power study on the terminal. The page has the rest."""

from prio.cli.terminal import COLUMN_GAP, COLUMNS, column_widths, say, table, wrapped
from prio.report.power.tables import STAR_NOTE, advice_table, power_tables
from prio.report.power.view import PowerView
from prio.report.tables import Table
from prio.report.text import counted
from prio.simulation.planning.cautions import repeats_note
from prio.simulation.planning.results import PowerResults

# An outcome's table stops after so many comparisons. Those of the arms come first.
_MOST_PAIRS = 5
# The names of the rows are wrapped to fit the terminal, but never to less than this.
_NARROWEST_NAMES = 30


def print_power(results: PowerResults) -> None:
    """Print each question's power, the size that it needs, and what the advice achieves."""
    view = PowerView.of(results)
    trials = counted(results.trial_count, "synthetic trial")
    say(wrapped(f"Power in {trials} of each size, with Monte Carlo errors in brackets."))
    say(wrapped(f"{repeats_note(results.setup)} For another number, give --repeats."))
    for whole in power_tables(view, _MOST_PAIRS):
        _print_table(whole)
        if whole.note:
            say(wrapped(whole.note))
    say(wrapped(STAR_NOTE))
    if len(view.pairs) > _MOST_PAIRS:
        say("The page has more comparisons.")
    _print_table(advice_table(view))


def _print_table(whole: Table) -> None:
    """Print a table under its title. A long name of a row takes several lines."""
    _, *widths = column_widths([whole.headers, *whole.rows])
    room = max(_NARROWEST_NAMES, COLUMNS - sum(widths) - len(COLUMN_GAP) * len(widths))
    lines = []
    for name, *cells in whole.rows:
        first, *rest = wrapped(name, columns=room - len(COLUMN_GAP)).split("\n")
        lines.append([first, *cells])
        lines += [[COLUMN_GAP + line, *[""] * len(cells)] for line in rest]
    say()
    say(whole.title)
    table(whole.headers, lines)
