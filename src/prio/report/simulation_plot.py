"""The table of `prio.simulation.simulate` as a figure."""

import math

import pandas as pd
from matplotlib.figure import Figure

from prio.report.draw_panels import add_panels
from prio.report.marks import Axis, Panel, Role, Row, axis_for
from prio.report.sheet import Sheet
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
        "Points are means over replications, with two Monte Carlo standard errors on each side. "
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
    rows, optimum = _rows(table, "value", 1.0), float(table["optimum"].iloc[0])
    if math.isnan(optimum):
        return Panel(outcome, "True value. Optimum unknown.", rows, axis_for(rows, optimum))
    subtitle = f"True value. Optimum: {Digits.showing([abs(optimum) / 10]).number(optimum)}."
    return Panel(outcome, subtitle, rows, axis_for(rows, optimum), optimum)


def _coverage_panel(outcome: str, table: pd.DataFrame) -> Panel:
    rows = _rows(table, "coverage", 100.0)
    lowest = axis_for(rows, _NOMINAL - 5).low
    return Panel(outcome, "Coverage, %.", rows, Axis.around([max(0, lowest), 100]), _NOMINAL)


def _rows(table: pd.DataFrame, measure: str, scale: float) -> list[Row]:
    rows = []
    values, errors = (scale * table[name].astype(float) for name in (measure, f"{measure}_se"))
    for regime, value, error in zip(table["regime"], values, errors, strict=True):
        role: Role = "learned" if regime == "prioritized" else "other"
        label, interval = _NAMES.get(regime, str(regime)), (value - 2 * error, value + 2 * error)
        rows.append(Row(label=label, role=role, value=value, numbers="", interval=interval))
    return rows
