"""Each kind of chart on a sheet: panels, trade-off plots and diagrams."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from prio.report.charts.marks import COLOURS, MARGIN_COLOUR, Box, Diagram, Panel, Row, Span
from prio.report.charts.tradeoff import HEIGHT, WIDTH, Key, Scatter
from prio.report.drawing.sheet import EDGE, GREY, LETTER, LINE, PALE, Sheet, mark, wrapped, write

_LABEL_LETTERS, _LABEL_LINES = 38, 3
_PLOT_WIDTH, _GAP = 2.7, 0.45


def panel_figure(title: str, panels: Sequence[Panel], *legend: str) -> Figure:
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
    for paragraph in legend:
        sheet.paragraph(paragraph)
    return sheet.finished()


def add_panels(sheet: Sheet, panels: Sequence[Panel], left: float, width: float) -> None:
    """One line of panels, which share the first one's labels."""
    lefts = [left + index * (width + _GAP) for index in range(len(panels))]
    add_headings(sheet, panels, lefts, width)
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


def add_headings(
    sheet: Sheet, panels: Sequence[Panel], lefts: Sequence[float], width: float
) -> None:
    sheet.top += 0.1
    for texts, bold in (([p.title for p in panels], True), ([p.subtitle for p in panels], False)):
        sheet.top += 0.03 + max(
            sheet.block(text, x, sheet.top, width + _GAP / 2, bold=bold)
            for text, x in zip(texts, lefts, strict=True)
        )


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


# At this many units an inch, the tags have the size that they were placed for.
_SCATTER_WIDTH, _SCATTER_HEIGHT = WIDTH / 86, HEIGHT / 86
_TICKS = 0.9
_COLUMN = _TICKS + _SCATTER_WIDTH + 0.3


def tradeoff_figure(title: str, plots: Sequence[Scatter], legend: str) -> Figure:
    sheet = Sheet(2 * (EDGE + _COLUMN))
    sheet.paragraph(title, bold=True)
    for start in range(0, len(plots), 2):
        sheet.top += 0.1
        sheet.top += max(
            _add_plot(sheet, plot, EDGE + index * _COLUMN + _TICKS)
            for index, plot in enumerate(plots[start : start + 2])
        )
    keys = [point.key for plot in plots[:1] for point in plot.points]
    half, top = (len(keys) + 1) // 2, sheet.top
    sheet.top = 0.1 + max(
        _add_keys(sheet, keys[:half], EDGE + 0.1, top),
        _add_keys(sheet, keys[half:], EDGE + 0.1 + _COLUMN, top),
    )
    sheet.paragraph(legend)
    return sheet.finished()


def _add_plot(sheet: Sheet, plot: Scatter, left: float) -> float:
    """Returns the height that it took."""
    above = sheet.block(f"Up: {plot.y_title}", left, sheet.top, _SCATTER_WIDTH, bold=False) + 0.05
    _draw_scatter(
        sheet.plot(left, sheet.top + above, _SCATTER_WIDTH, _SCATTER_HEIGHT, plot.x_axis), plot
    )
    used = above + _SCATTER_HEIGHT + 0.25
    below = sheet.block(
        f"Across: {plot.x_title}", left, sheet.top + used, _SCATTER_WIDTH, bold=False
    )
    return used + below + 0.15


def _draw_scatter(axes: Axes, plot: Scatter) -> None:
    across, up, own = plot.x_axis, plot.y_axis, plot.points[0]

    def at(shares: Span) -> Span:
        return across.low + shares[0] * (across.high - across.low), (
            up.low + shares[1] * (up.high - up.low)
        )

    axes.set_yticks([value for value, _ in up.ticks], [label for _, label in up.ticks])
    axes.set_ylim(up.low, up.high)
    axes.grid(axis="y", color=PALE)
    axes.spines["left"].set_visible(True)
    axes.plot(plot.x_interval, (own.y, own.y), color=COLOURS["learned"], linewidth=1)
    axes.plot((own.x, own.x), plot.y_interval, color=COLOURS["learned"], linewidth=1)
    for point in plot.points:
        mark(axes, point.x, point.y, point.key.role)
        write(axes, [point.key.tag], at(point.place), align=("center", "center"))
        if point.leader:
            x, y = at(point.leader)
            axes.plot((point.x, x), (point.y, y), color=GREY, linewidth=0.4)


def _add_keys(sheet: Sheet, keys: Sequence[Key], left: float, top: float) -> float:
    """Returns where they end."""
    for key in keys:
        lines = wrapped(key.name, 46, 3)
        mark(sheet.paper, left, top + 0.06, key.role)
        write(sheet.paper, [key.tag], (left + 0.12, top), align=("left", "top"), bold=True)
        write(sheet.paper, lines, (left + 0.55, top), align=("left", "top"))
        top += LINE * len(lines) + 0.03
    return top


_LETTERS, _LINES = 26, 5
_PADDING, _LINK = 0.08, 0.55
_BOX_WIDTH = _LETTERS * LETTER + 2 * _PADDING


def diagram_figure(title: str, diagrams: Sequence[Diagram], legend: str) -> Figure:
    depth = max(3, *(each.root.depth for each in diagrams))
    sheet = Sheet(2 * EDGE + depth * (_BOX_WIDTH + _LINK) - _LINK)
    sheet.paragraph(title, bold=True)
    for diagram in diagrams:
        add_diagram(sheet, diagram)
    sheet.paragraph(legend)
    return sheet.finished()


def add_diagram(sheet: Sheet, diagram: Diagram) -> None:
    sheet.top += 0.1
    sheet.paragraph(diagram.title, bold=True)
    sheet.paragraph(diagram.subtitle)
    _draw_branch(sheet, diagram.root, EDGE, sheet.top)
    sheet.top += _room(diagram.root) + 0.1


def _draw_branch(sheet: Sheet, box: Box, left: float, top: float) -> float:
    """Draw a box and all that follows from it, and return the height of its middle."""
    middle, right = top + _room(box) / 2, left + _BOX_WIDTH
    _draw_box(sheet, box, left, middle)
    top, fork = middle - sum(map(_room, box.children)) / 2, right + 0.15
    for child in box.children:
        end = _draw_branch(sheet, child, right + _LINK, top)
        path = (right, fork, fork, right + _LINK), (middle, middle, end, end)
        sheet.paper.plot(*path, color=GREY, linewidth=0.8)
        if child.edge:
            write(sheet.paper, [child.edge], (fork + 0.2, end - 0.02), align=("center", "bottom"))
        top += _room(child)
    return middle


def _draw_box(sheet: Sheet, box: Box, left: float, middle: float) -> None:
    lines, top, arm = _lines(box), middle - _height(box) / 2, box.kind == "arm"
    outline = Rectangle(
        (left, top),
        _BOX_WIDTH,
        _height(box),
        facecolor="#E1EFF8" if arm else "white",
        edgecolor=COLOURS["fixed"] if arm else GREY,
        linestyle="--" if box.kind == "end" else "-",
        linewidth=0.8,
    )
    sheet.paper.add_patch(outline)
    write(sheet.paper, lines, (left + _PADDING, top + _PADDING + LINE * len(lines) / 2))
    if box.detail:
        below = top + _PADDING + LINE * (len(lines) + 0.5)
        write(sheet.paper, [box.detail], (left + _PADDING, below), colour=GREY)


def _lines(box: Box) -> list[str]:
    return wrapped(box.text, _LETTERS, _LINES)


def _height(box: Box) -> float:
    return LINE * (len(_lines(box)) + bool(box.detail)) + 2 * _PADDING


def _room(box: Box) -> float:
    return max(_height(box) + 0.08, sum(map(_room, box.children)))
