"""Curves over time on a sheet, each with its numbers at risk under the time axis."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prio.report.charts.curves import Curves, Stroke
from prio.report.charts.marks import Span
from prio.report.drawing.sheet import EDGE, GREY, LETTER, LINE, PALE, Sheet, wrapped, write

_LETTERS, _SWATCH = 32, 0.4
_LEFT = EDGE + _SWATCH + LETTER * _LETTERS + 0.45
_WIDTH, _HEIGHT = 5.0, 2.8


def curve_figure(title: str, charts: Sequence[Curves], *legend: str) -> Figure:
    sheet = Sheet(_LEFT + _WIDTH + 2 * EDGE)
    sheet.paragraph(title, bold=True)
    for chart in charts:
        sheet.top += 0.1
        sheet.paragraph(chart.title, bold=True)
        sheet.paragraph(chart.subtitle)
        _add_plot(sheet, chart)
        _add_at_risk(sheet, chart)
    for paragraph in legend:
        sheet.paragraph(paragraph)
    return sheet.finished()


def _add_plot(sheet: Sheet, chart: Curves) -> None:
    up, horizon, letters = chart.y_axis, chart.ticks[-1][0], int(_WIDTH / LETTER)
    label = wrapped(chart.horizon_label, letters, 1)
    write(sheet.paper, label, (_across(chart, horizon), sheet.top), align=("right", "top"))
    axes = sheet.plot(_LEFT, sheet.top + LINE, _WIDTH, _HEIGHT, chart.x_axis)
    axes.set_xticks([time for time, _ in chart.ticks], [text for _, text in chart.ticks])
    axes.set_yticks([share for share, _ in up.ticks], [text for _, text in up.ticks])
    axes.set_ylim(up.low, up.high)
    axes.grid(axis="y", color=PALE)
    axes.axvline(horizon, color="#333333", linewidth=0.8)
    for line in chart.lines:
        _draw(axes, line.points, line.stroke)
    sheet.top += LINE + _HEIGHT + 0.32
    middle = (_LEFT + _WIDTH / 2, sheet.top)
    write(sheet.paper, wrapped(chart.x_title, letters, 1), middle, align=("center", "center"))


def _add_at_risk(sheet: Sheet, chart: Curves) -> None:
    sheet.paragraph("Number at risk", bold=True)
    for line in chart.lines:
        label = wrapped(line.label, _LETTERS, 3)
        middle = sheet.top + LINE * len(label) / 2
        _draw(sheet.paper, [(EDGE, middle), (EDGE + _SWATCH - 0.08, middle)], line.stroke)
        write(sheet.paper, label, (EDGE + _SWATCH, middle))
        for (time, _), count in zip(chart.ticks, line.at_risk, strict=True):
            place = (_across(chart, time), middle)
            write(sheet.paper, [count], place, align=("center", "center"), colour=GREY)
        sheet.top += LINE * len(label) + 0.05
    sheet.top += 0.1


def _across(chart: Curves, time: float) -> float:
    return _LEFT + _WIDTH * chart.x_axis.share(time)


def _draw(axes: Axes, points: Sequence[Span], stroke: Stroke) -> None:
    axes.plot(
        [x for x, _ in points],
        [y for _, y in points],
        drawstyle="steps-post",
        color=stroke.colour,
        linewidth=stroke.width,
        # Matplotlib measures dashes in line widths.
        dashes=[each / stroke.width for each in stroke.dashes],
        solid_capstyle="butt",
    )
