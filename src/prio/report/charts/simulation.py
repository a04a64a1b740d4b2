"""The table of a simulation, or of a comparison of learners, as charts."""

from collections.abc import Iterable, Iterator

import pandas as pd
from attrs import evolve

from prio.report.charts.marks import Axis, Chart, Panel, Role, Row, estimate_marks, forest
from prio.report.text import Digits, counted
from prio.simulation.chances import ERRORS_EACH_SIDE, wilson_interval

_REGIME_NAMES = {
    "prioritized": "Prioritized",
    "q_learning": "Q-learning: first outcome",
    "composite": "Average composite",
    "tuned_composite": "Tuned composite",
}
# The title and subtitle of each measure that needs a design's true optimum, by its column.
_AGAINST_TRUTH = {
    "shortfall": ("Shortfall", "Lower is better."),
    "promise_kept": ("Share within the first margin", "Higher is better."),
}
# The percentage that a simulation's intervals are meant to cover.
_NOMINAL_COVERAGE = 95.0
_HOW_TO_READ = (
    "Points are means over replications, with two Monte Carlo standard errors on each side (for "
    "coverage, Wilson’s interval). The vertical line is the prioritized optimum (where known), or "
    f"{_NOMINAL_COVERAGE:g}% coverage."
)


def simulation_charts(table: pd.DataFrame) -> Iterator[Chart]:
    """A simulation's charts: for each design and outcome, the true values and the coverage."""
    title = "True values of the learned regimes, and coverage of their intervals"
    yield Chart(title=title, notes=[_HOW_TO_READ])
    for design, rows in _split_by(table, "design"):
        finished = int(rows["replications"].fillna(0).iloc[0])
        failed = int(rows["failed"].fillna(0).iloc[0])
        title = f"{design}: {counted(finished, 'replication')}"
        if failed > 0:
            title += f", and {failed:,} that failed"
        outcomes = _split_by(rows, "outcome") if finished else []
        yield Chart(title=title, panels=[_value_panel(name, part) for name, part in outcomes])
        yield Chart(title="", panels=[_coverage_panel(name, part) for name, part in outcomes])


def comparison_charts(table: pd.DataFrame) -> Iterator[Chart]:
    """A comparison's charts: each learner's prioritized regime, and its gap from the first's."""
    paired = "A difference is paired, over the trials that both finished. Its line is at 0."
    title = "Each learner’s prioritized regime, on the same trials"
    yield Chart(title=title, notes=[_HOW_TO_READ, paired])
    prioritized = table[table["regime"] == "prioritized"]
    for design, rows in _split_by(prioritized, "design"):
        # Counts, and the measures against the truth, are read from each learner's first row.
        learners = rows.drop_duplicates("learner")
        attempted = int((learners["replications"] + learners["failed"]).max())
        failures = zip(learners["learner"], learners["failed"], strict=True)
        notes = [f"{failed:,} failed with {learner}." for learner, failed in failures if failed]
        yield Chart(title=f"{design}: {counted(attempted, 'replication')}", notes=notes)

        outcomes = _split_by(rows, "outcome")
        yield Chart(title="", panels=[_value_panel(name, part) for name, part in outcomes])
        differences = [_difference_panel(name, part, "value") for name, part in outcomes]
        yield Chart(title="", panels=differences)
        yield Chart(title="", panels=[_coverage_panel(name, part) for name, part in outcomes])
        if learners["optimum"].notna().any():
            yield from _charts_against_truth(learners)


def _charts_against_truth(learners: pd.DataFrame) -> list[Chart]:
    """How near each learner came to the true optimum, and its difference from the first in that."""
    means = []
    differences = []
    for measure, (title, subtitle) in _AGAINST_TRUTH.items():
        means.append(forest(title, subtitle, _mean_rows(learners, measure)))
        differences.append(_difference_panel(title, learners, measure))
    return [Chart(title="", panels=means), Chart(title="", panels=differences)]


def _split_by(table: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    """Each value of a column with its rows, in the order in which they first appear."""
    return [(str(name), rows) for name, rows in table.groupby(column, sort=False)]


def _value_panel(outcome: str, table: pd.DataFrame) -> Panel:
    """The regimes' mean true values on one outcome, with a line at the optimum if it is known."""
    rows = _mean_rows(table, "value")
    optimum = table["optimum"].max()
    if pd.isna(optimum):
        return forest(outcome, "True value. Optimum unknown.", rows)
    three_digits = Digits.showing([abs(optimum) / 10])
    return forest(outcome, f"True value. Optimum: {three_digits.number(optimum)}.", rows, optimum)


def _difference_panel(title: str, table: pd.DataFrame, measure: str) -> Panel:
    """Each later learner's paired difference from the first, on one measure."""
    rows = _mean_rows(table.iloc[1:], f"{measure}_difference")
    subtitle = f"Difference from {table['learner'].iloc[0]}."
    return forest(title, subtitle, rows, reference=0)


def _coverage_panel(outcome: str, table: pd.DataFrame) -> Panel:
    """How often the regimes' intervals covered their true values, against the nominal level."""
    coverage = table["coverage"].astype(float)
    lower, upper = wilson_interval(coverage, table["replications"].astype(float))
    rows = _forest_rows(table, 100 * coverage, 100 * lower, 100 * upper)
    panel = forest(outcome, "Coverage, %.", rows, _NOMINAL_COVERAGE)
    lowest_shown = max(0, min(panel.x.low, _NOMINAL_COVERAGE - 5))
    return evolve(panel, x=Axis.around([lowest_shown, 100]))


def _mean_rows(table: pd.DataFrame, column: str) -> list[Row]:
    """The rows of a forest plot for a column of means, with their Monte Carlo intervals."""
    means = table[column].astype(float)
    half_widths = ERRORS_EACH_SIDE * table[f"{column}_se"].astype(float)
    return _forest_rows(table, means, means - half_widths, means + half_widths)


def _forest_rows(
    table: pd.DataFrame, values: Iterable[float], lowers: Iterable[float], uppers: Iterable[float]
) -> list[Row]:
    """A forest plot's row for each of the table's, named for its learner or else its regime."""
    if "learner" in table:
        # With spaces, a long label breaks between its parts.
        labels = list(table["learner"].str.replace("([,:])", r"\1 ", regex=True))
    else:
        labels = [_REGIME_NAMES.get(regime, str(regime)) for regime in table["regime"]]
    rows = []
    for label, regime, value, lower, upper in zip(
        labels, table["regime"], values, lowers, uppers, strict=True
    ):
        role: Role = "learned" if regime == "prioritized" else "other"
        rows.append(Row(label, estimate_marks(role, value, (lower, upper))))
    return rows
