"""Interval plots and bar charts in Matplotlib."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prio.report.lettering import LETTER, LINE, wrapped, write
from prio.report.marks import COLOURS, MARGIN_COLOUR, Panel, Row
from prio.report.sheet import EDGE, Sheet, mark

_LABEL_LETTERS, _LABEL_LINES = 38, 3
_PLOT_WIDTH, _GAP = 2.7, 0.45


def panel_figure(title: str, panels: Sequence[Panel], legend: str) -> Figure:
    """Panels that have the same rows go side by side, up to three across."""
    alike = len({tuple(row.label for row in panel.rows) for panel in panels}) == 1
    across = min(3, len(panels)) if alike else 1
    longest = max((len(row.label) for panel in panels for row in panel.rows), default=0)
    left = EDGE + LETTER * (_LABEL_LETTERS if longest > 16 else 22) + 0.15
    width = _PLOT_WIDTH * (1.6 if across == 1 else 1)
    sheet = Sheet(left + across * (width + _GAP))
    sheet.paragraph(title, bold=True)
    for start in range(0, len(panels), across):
        add_panels(sheet, panels[start : start + across], left, width)
    sheet.paragraph(legend)
    return sheet.finished()


def add_panels(sheet: Sheet, panels: Sequence[Panel], left: float, width: float) -> None:
    """One line of panels, which share the first one's labels."""
    lefts = [left + index * (width + _GAP) for index in range(len(panels))]
    sheet.top += 0.1
    for texts, bold in (([p.title for p in panels], True), ([p.subtitle for p in panels], False)):
        sheet.top += 0.03 + max(
            sheet.block(text, x, sheet.top, width + _GAP / 2, bold=bold)
            for text, x in zip(texts, lefts, strict=True)
        )
    letters = int((left - EDGE - 0.1) / LETTER)
    labels = [wrapped(row.label, letters, _LABEL_LINES) for row in panels[0].rows]
    if not labels:
        return
    pitch = 0.09 + LINE * max(len(lines) for lines in labels)
    for index, lines in enumerate(labels):
        middle = (left - 0.1, sheet.top + pitch * (index + 0.5))
        write(sheet.paper, lines, middle, align=("right", "center"))
    for panel, x in zip(panels, lefts, strict=True):
        _draw_panel(sheet.plot(x, sheet.top, width, pitch * len(labels), panel.axis), panel)
    sheet.top += pitch * len(labels) + 0.35


def _draw_panel(axes: Axes, panel: Panel) -> None:
    axes.set_ylim(len(panel.rows) - 0.5, -0.5)
    if panel.reference is not None:
        axes.axvline(panel.reference, color="#333333", linewidth=0.8)
    for index, row in enumerate(panel.rows):
        if row.margin:
            low, high = max(row.margin[0], panel.axis.low), min(row.margin[1], panel.axis.high)
            axes.barh(index, high - low, 1, low, color=MARGIN_COLOUR, linewidth=0, zorder=0)
        _draw_row(axes, row, index)


def _draw_row(axes: Axes, row: Row, index: int) -> None:
    if not math.isfinite(row.value):
        write(axes, [" not available"], (axes.get_xlim()[0], index))
    elif row.interval is None:
        axes.barh(index, row.value, 0.6, color=COLOURS[row.role])
    else:
        for span, width in ((row.wide, 0.9), (row.interval, 2.2)):
            if span:
                colour = COLOURS[row.role]
                axes.plot(span, (index, index), color=colour, lw=width, solid_capstyle="butt")
        mark(axes, row.value, index, row.role)
