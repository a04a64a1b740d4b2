"""Upright panels on a sheet, with the first margin across."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prio.report.charts.marks import COLOURS, MARGIN_COLOUR, Panel
from prio.report.charts.sensitivity import Sweep
from prio.report.drawing.charts import add_headings
from prio.report.drawing.sheet import EDGE, LETTER, PALE, Sheet, mark

_WIDTH, _HEIGHT, _GAP = 2.9, 1.8, 0.35


def sweep_figure(title: str, chart: Sweep, *legend: str) -> Figure:
    across = 2 if len(chart.panels) == 4 else 3
    ticks = 0.1 + LETTER * max(len(text) for each in chart.panels for _, text in each.axis.ticks)
    column = ticks + _WIDTH + _GAP
    sheet = Sheet(2 * EDGE + across * column)
    sheet.paragraph(title, bold=True)
    sheet.paragraph(f"Across: {chart.x_title}")
    for start in range(0, len(chart.panels), across):
        panels = chart.panels[start : start + across]
        lefts = [EDGE + ticks + index * column for index in range(len(panels))]
        add_headings(sheet, panels, lefts, _WIDTH)
        for panel, left in zip(panels, lefts, strict=True):
            _draw(sheet.plot(left, sheet.top, _WIDTH, _HEIGHT, chart.x_axis), chart, panel)
        sheet.top += _HEIGHT + 0.3
    for paragraph in legend:
        sheet.paragraph(paragraph)
    return sheet.finished()


def _draw(axes: Axes, chart: Sweep, panel: Panel) -> None:
    up = panel.axis
    axes.set_yticks([value for value, _ in up.ticks], [text for _, text in up.ticks])
    axes.set_ylim(up.low, up.high)
    axes.grid(axis="y", color=PALE)
    if band := panel.rows[0].margin:
        low, high = max(band[0], up.low), min(band[1], up.high)
        axes.axhspan(low, high, color=MARGIN_COLOUR, linewidth=0, zorder=0)
    axes.axhline(0, color="#333333", linewidth=0.8)
    axes.axvline(chart.own, color=COLOURS["learned"], linewidth=0.8)
    values = [row.value for row in panel.rows]
    axes.plot(chart.margins, values, color=COLOURS["other"], linewidth=0.9)
    for margin, row in zip(chart.margins, panel.rows, strict=True):
        if row.interval:
            colour = COLOURS[row.role]
            axes.plot((margin, margin), row.interval, color=colour, lw=2.2, solid_capstyle="butt")
        mark(axes, margin, row.value, row.role)
