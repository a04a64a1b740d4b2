"""The table of a simulation, or of a comparison of learners, as charts."""

from collections.abc import Iterable, Iterator

import pandas as pd
from attrs import evolve

from prio.report.charts.marks import Axis, Chart, Panel, Role, Row, estimate, forest
from prio.report.text import Digits, counted

_NAMES = {
    "prioritized": "Prioritized",
    "q_learning": "Q-learning: first outcome",
    "composite": "Average composite",
    "tuned_composite": "Tuned composite",
}
_AGAINST_TRUTH = {
    "shortfall": ("Shortfall", "Lower is better."),
    "promise_kept": ("Share within the first margin", "Higher is better."),
}
_NOMINAL = 95.0
_READING = (
    "Points are means over replications, with two Monte Carlo standard errors on each side (for "
    "coverage, Wilson’s interval). The vertical line is the prioritized optimum (where known), or "
    f"{_NOMINAL:g}% coverage."
)


def simulation_charts(table: pd.DataFrame) -> Iterator[Chart]:
    """For each design and outcome, the mean true values, and under them the coverage."""
    title = "True values of the learned regimes, and coverage of their intervals"
    yield Chart(title=title, notes=[_READING])
    for name, rows in _groups(table, "design"):
        done, failed = (int(rows[each].fillna(0).iloc[0]) for each in ("replications", "failed"))
        outcomes = _groups(rows, "outcome") if done else []
        title = f"{name}: {counted(done, 'replication')}"
        title += f", and {failed:,} that failed" * (failed > 0)
        yield Chart(title=title, panels=[_value_panel(*each) for each in outcomes])
        yield Chart(title="", panels=[_coverage_panel(*each) for each in outcomes])


def comparison_charts(table: pd.DataFrame) -> Iterator[Chart]:
    """For each design, every learner's prioritized regime, and its difference from the first."""
    paired = "A difference is paired, over the trials that both finished. Its line is at 0."
    title = "Each learner’s prioritized regime, on the same trials"
    yield Chart(title=title, notes=[_READING, paired])
    for name, rows in _groups(table[table["regime"] == "prioritized"], "design"):
        heads, outcomes = rows.drop_duplicates("learner"), _groups(rows, "outcome")
        runs = int((heads["replications"] + heads["failed"]).max())
        failures = zip(heads["learner"], heads["failed"], strict=True)
        notes = [f"{failed:,} failed with {learner}." for learner, failed in failures if failed]
        yield Chart(title=f"{name}: {counted(runs, 'replication')}", notes=notes)
        lines = [
            [_value_panel(*each) for each in outcomes],
            [_difference_panel(*each, "value") for each in outcomes],
            [_coverage_panel(*each) for each in outcomes],
        ]
        if heads["optimum"].notna().any():
            truths = _AGAINST_TRUTH.items()
            lines.append([forest(*words, _means(heads, each)) for each, words in truths])
            lines.append([_difference_panel(words[0], heads, each) for each, words in truths])
        yield from (Chart(title="", panels=panels) for panels in lines)


def _groups(table: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    return [(str(name), rows) for name, rows in table.groupby(column, sort=False)]


def _value_panel(outcome: str, table: pd.DataFrame) -> Panel:
    rows, optimum = _means(table, "value"), table["optimum"].max()
    if pd.isna(optimum):
        return forest(outcome, "True value. Optimum unknown.", rows)
    subtitle = f"True value. Optimum: {Digits.showing([abs(optimum) / 10]).number(optimum)}."
    return forest(outcome, subtitle, rows, optimum)


def _difference_panel(title: str, table: pd.DataFrame, measure: str) -> Panel:
    rows = _means(table.iloc[1:], f"{measure}_difference")
    subtitle = f"Difference from {table['learner'].iloc[0]}."
    return forest(title, subtitle, rows, 0)


def _coverage_panel(outcome: str, table: pd.DataFrame) -> Panel:
    """Wilson's interval, since a standard error is 0 whenever every replication covered."""
    share, runs = table["coverage"].astype(float), table["replications"].astype(float)
    centre = (runs * share + 2) / (runs + 4)
    reach = 2 * (runs * share * (1 - share) + 1) ** 0.5 / (runs + 4)
    rows = _rows(table, 100 * share, 100 * (centre - reach), 100 * (centre + reach))
    panel = forest(outcome, "Coverage, %.", rows, _NOMINAL)
    return evolve(panel, x=Axis.around([max(0, min(panel.x.low, _NOMINAL - 5)), 100]))


def _means(table: pd.DataFrame, column: str) -> list[Row]:
    values, errors = table[column].astype(float), 2 * table[f"{column}_se"].astype(float)
    return _rows(table, values, values - errors, values + errors)


def _rows(
    table: pd.DataFrame, values: Iterable[float], lowers: Iterable[float], uppers: Iterable[float]
) -> list[Row]:
    names = [_NAMES.get(regime, str(regime)) for regime in table["regime"]]
    # With spaces, a long label breaks between its parts.
    labels = (
        table["learner"].str.replace("([,:])", r"\1 ", regex=True) if "learner" in table else names
    )
    roles: list[Role] = ["learned" if r == "prioritized" else "other" for r in table["regime"]]
    return [
        Row(label, estimate(role, value, (lower, upper)))
        for label, role, value, lower, upper in zip(
            labels, roles, values, lowers, uppers, strict=True
        )
    ]
