"""The table of `prio.simulation.simulate` as a figure."""

import math
from collections.abc import Iterable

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
_NOMINAL = 95.0
_ACROSS, _LEFT, _WIDTH = 3, 2.3, 2.7


def simulation_figure(table: pd.DataFrame) -> Figure:
    """For each design and outcome, the mean true values, and under them the coverage."""
    designs = [(str(name), rows) for name, rows in table.groupby("design", sort=False)]
    across = min(_ACROSS, max([2, *(rows["outcome"].nunique() for _, rows in designs)]))
    sheet = Sheet(_LEFT + across * (_WIDTH + 0.45))
    sheet.paragraph(
        "True values of the learned regimes, and coverage of their intervals", bold=True
    )
    sheet.paragraph(
        "Points are means over replications, with two Monte Carlo standard errors on each side "
        "(for coverage, Wilson’s interval). "
        f"The vertical line is the prioritized optimum (where known), or {_NOMINAL:g}% coverage."
    )
    for name, rows in designs:
        _add_design(sheet, name, rows)
    return sheet.finished()


def _add_design(sheet: Sheet, name: str, table: pd.DataFrame) -> None:
    done, failed = (int(table[column].fillna(0).iloc[0]) for column in ("replications", "failed"))
    sheet.top += 0.15
    heading = f"{name}: {counted(done, 'replication')}" + f", and {failed:,} that failed" * (
        failed > 0
    )
    sheet.paragraph(heading, bold=True)
    outcomes = [(str(outcome), rows) for outcome, rows in table.groupby("outcome", sort=False)]
    for start in range(0, len(outcomes) if done else 0, _ACROSS):
        for panel in (_value_panel, _coverage_panel):
            panels = [panel(*each) for each in outcomes[start : start + _ACROSS]]
            add_panels(sheet, panels, _LEFT, _WIDTH)


def _value_panel(outcome: str, table: pd.DataFrame) -> Panel:
    values, errors = table["value"].astype(float), 2 * table["value_se"].astype(float)
    rows, optimum = _rows(table, values, values - errors, values + errors), table["optimum"].iloc[0]
    if pd.isna(optimum):
        return Panel(outcome, "True value. Optimum unknown.", rows, axis_for(rows, math.nan))
    subtitle = f"True value. Optimum: {Digits.showing([abs(optimum) / 10]).number(optimum)}."
    return Panel(outcome, subtitle, rows, axis_for(rows, optimum), optimum)


def _coverage_panel(outcome: str, table: pd.DataFrame) -> Panel:
    """Wilson's interval, since a standard error is 0 whenever every replication covered."""
    share, runs = table["coverage"].astype(float), table["replications"].astype(float)
    centre = (runs * share + 2) / (runs + 4)
    reach = 2 * (runs * share * (1 - share) + 1) ** 0.5 / (runs + 4)
    rows = _rows(table, 100 * share, 100 * (centre - reach), 100 * (centre + reach))
    lowest = max(0, axis_for(rows, _NOMINAL - 5).low)
    return Panel(outcome, "Coverage, %.", rows, Axis.around([lowest, 100]), _NOMINAL)


def _rows(
    table: pd.DataFrame, values: Iterable[float], lowers: Iterable[float], uppers: Iterable[float]
) -> list[Row]:
    return [
        Row(
            label=_NAMES.get(regime, str(regime)),
            role="learned" if regime == "prioritized" else "other",
            value=value,
            numbers="",
            interval=(lower, upper),
        )
        for regime, value, lower, upper in zip(table["regime"], values, lowers, uppers, strict=True)
    ]
