"""The table of a simulation, or of a comparison of learners, as a figure."""

import math
from collections.abc import Iterable, Sequence

import pandas as pd
from matplotlib.figure import Figure

from prio.report.charts.marks import Axis, Panel, Row, axis_for
from prio.report.drawing.charts import add_panels
from prio.report.drawing.sheet import Sheet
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
_ACROSS, _LEFT, _WIDTH = 3, 2.3, 2.7


def simulation_figure(table: pd.DataFrame) -> Figure:
    """For each design and outcome, the mean true values, and under them the coverage."""
    sheet = _sheet(table, "True values of the learned regimes, and coverage of their intervals")
    for name, rows in _groups(table, "design"):
        _add_design(sheet, name, rows)
    return sheet.finished()


def comparison_figure(table: pd.DataFrame) -> Figure:
    """For each design, every learner's prioritized regime, and its difference from the first."""
    sheet = _sheet(table, "Each learner’s prioritized regime, on the same trials")
    sheet.paragraph("A difference is paired, over the trials that both finished. Its line is at 0.")
    for name, rows in _groups(table[table["regime"] == "prioritized"], "design"):
        heads = rows.drop_duplicates("learner")
        _add_heading(sheet, name, int((heads["replications"] + heads["failed"]).max()), 0)
        for learner, failed in zip(heads["learner"], heads["failed"], strict=True):
            sheet.paragraph(f"{failed:,} failed with {learner}." if failed else "")
        outcomes = _groups(rows, "outcome")
        _add_lines(sheet, [_value_panel(*each) for each in outcomes])
        _add_lines(sheet, [_difference_panel(*each, "value") for each in outcomes])
        _add_lines(sheet, [_coverage_panel(*each) for each in outcomes])
        if heads["optimum"].notna().any():
            _add_lines(sheet, [_measure_panel(heads, each) for each in _AGAINST_TRUTH])
            titles = ((title, each) for each, (title, _) in _AGAINST_TRUTH.items())
            _add_lines(sheet, [_difference_panel(title, heads, each) for title, each in titles])
    return sheet.finished()


def _groups(table: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    return [(str(name), rows) for name, rows in table.groupby(column, sort=False)]


def _sheet(table: pd.DataFrame, title: str) -> Sheet:
    outcomes = (rows["outcome"].nunique() for _, rows in _groups(table, "design"))
    sheet = Sheet(_LEFT + min(_ACROSS, max([2, *outcomes])) * (_WIDTH + 0.45))
    sheet.paragraph(title, bold=True)
    sheet.paragraph(
        "Points are means over replications, with two Monte Carlo standard errors on each side "
        "(for coverage, Wilson’s interval). "
        f"The vertical line is the prioritized optimum (where known), or {_NOMINAL:g}% coverage."
    )
    return sheet


def _add_heading(sheet: Sheet, name: str, done: int, failed: int) -> None:
    sheet.top += 0.15
    failures = f", and {failed:,} that failed" * (failed > 0)
    sheet.paragraph(f"{name}: {counted(done, 'replication')}{failures}", bold=True)


def _add_lines(sheet: Sheet, panels: Sequence[Panel]) -> None:
    for start in range(0, len(panels), _ACROSS):
        add_panels(sheet, panels[start : start + _ACROSS], _LEFT, _WIDTH)


def _add_design(sheet: Sheet, name: str, table: pd.DataFrame) -> None:
    done, failed = (int(table[column].fillna(0).iloc[0]) for column in ("replications", "failed"))
    _add_heading(sheet, name, done, failed)
    outcomes = _groups(table, "outcome")
    for start in range(0, len(outcomes) if done else 0, _ACROSS):
        for panel in (_value_panel, _coverage_panel):
            panels = [panel(*each) for each in outcomes[start : start + _ACROSS]]
            add_panels(sheet, panels, _LEFT, _WIDTH)


def _value_panel(outcome: str, table: pd.DataFrame) -> Panel:
    rows, optimum = _means(table, "value"), table["optimum"].max()
    if pd.isna(optimum):
        return Panel(outcome, "True value. Optimum unknown.", rows, axis_for(rows, math.nan))
    subtitle = f"True value. Optimum: {Digits.showing([abs(optimum) / 10]).number(optimum)}."
    return Panel(outcome, subtitle, rows, axis_for(rows, optimum), optimum)


def _measure_panel(table: pd.DataFrame, measure: str) -> Panel:
    rows = _means(table, measure)
    return Panel(*_AGAINST_TRUTH[measure], rows, axis_for(rows, math.nan))


def _difference_panel(title: str, table: pd.DataFrame, measure: str) -> Panel:
    rows = _means(table.iloc[1:], f"{measure}_difference")
    subtitle = f"Difference from {table['learner'].iloc[0]}."
    return Panel(title, subtitle, rows, axis_for(rows, 0), 0)


def _coverage_panel(outcome: str, table: pd.DataFrame) -> Panel:
    """Wilson's interval, since a standard error is 0 whenever every replication covered."""
    share, runs = table["coverage"].astype(float), table["replications"].astype(float)
    centre = (runs * share + 2) / (runs + 4)
    reach = 2 * (runs * share * (1 - share) + 1) ** 0.5 / (runs + 4)
    rows = _rows(table, 100 * share, 100 * (centre - reach), 100 * (centre + reach))
    lowest = max(0, axis_for(rows, _NOMINAL - 5).low)
    return Panel(outcome, "Coverage, %.", rows, Axis.around([lowest, 100]), _NOMINAL)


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
    return [
        Row(
            label=label,
            role="learned" if regime == "prioritized" else "other",
            value=value,
            numbers="",
            interval=(lower, upper),
        )
        for label, regime, value, lower, upper in zip(
            labels, table["regime"], values, lowers, uppers, strict=True
        )
    ]
