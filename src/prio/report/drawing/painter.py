"""Any chart, painted with Matplotlib. templates/charts.html does the same for the page."""

from collections.abc import Callable, Iterable, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from prio.report.charts.marks import (
    COLOURS,
    MARGIN_COLOUR,
    PLOT_HEIGHT,
    ROW_AXIS,
    Axis,
    Band,
    Box,
    Chart,
    Diagram,
    Dot,
    Key,
    Line,
    Mark,
    Panel,
    Role,
    Span,
    Tag,
)
from prio.report.drawing.sheet import EDGE, GREY, LINE, WIDTH, Sheet

_MARKERS: dict[Role, str] = {"learned": "D", "fixed": "s", "other": "o"}
# A design may have hundreds of groups, and a figure can be only so tall.
_MOST_DIAGRAMS = 24
# In inches: the columns of a row, and the room between panels. At 86 units an inch, a plot's tags
# have the size that they were placed for.
_LABELS, _NUMBERS, _GAP, _PLOT = 2.6, 2.1, 0.35, PLOT_HEIGHT / 86
_PADDING, _LINK = 0.07, 0.5
_MIDDLE = ("center", "center")


def figure_of(charts: Iterable[Chart], *, any_font: bool = False) -> Figure:
    """The charts, one under another. `any_font` is as for `Sheet`."""
    sheet = Sheet(any_font=any_font)
    for chart in charts:
        sheet.paragraph(chart.title, bold=True)
        sheet.paragraph(chart.caution, bold=True)
        _add_panels(sheet, chart.panels)
        for diagram in chart.diagrams[:_MOST_DIAGRAMS]:
            _add_diagram(sheet, diagram)
        if len(chart.diagrams) > _MOST_DIAGRAMS:
            sheet.paragraph(f"Only the first {_MOST_DIAGRAMS} of {len(chart.diagrams)} are drawn.")
        for key in chart.keys:
            _add_key(sheet, key)
        for note in chart.notes:
            sheet.paragraph(note)
        sheet.top += 0.1
    return sheet.finished()


def _add_panels(sheet: Sheet, panels: Sequence[Panel]) -> None:
    """Bare plots go side by side, and so do rows that share their labels and have no numbers."""
    rows = [row for panel in panels for row in panel.rows]
    if not rows:
        across, left, right = 2, EDGE + 0.9, WIDTH + 0.9 - _GAP
    else:
        columns = any(row.numbers for row in rows) + any(row.remark for row in rows)
        alike = len({tuple(row.label for row in panel.rows) for panel in panels}) == 1
        across = min(3, len(panels)) if alike and not (columns or panels[0].y) else 1
        left, right = EDGE + _LABELS + _GAP - 0.9 * (across > 1), WIDTH - columns * _NUMBERS
    pitch = (right - left) / across
    for start in range(0, len(panels), across):
        line = [(each, left + n * pitch) for n, each in enumerate(panels[start : start + across])]
        sheet.top += 0.1
        for bold in (True, False):
            # A panel that is alone on its line has the whole sheet for its heading.
            sheet.top += 0.03 + max(
                sheet.block(
                    each.title if bold else each.subtitle,
                    *((x, pitch - (0.15 if rows else 0.9)) if across > 1 else (EDGE, WIDTH - 0.4)),
                    bold=bold,
                )
                for each, x in line
            )
        top, bottoms, width = sheet.top, [], pitch - (_GAP if rows else 0.9)
        for panel, x in line:
            sheet.top = top
            _add_panel(sheet, panel, x, width, labels_end=left - 0.2 if x == left else None)
            bottoms.append(sheet.top)
        sheet.top = max(bottoms)


def _add_panel(
    sheet: Sheet, panel: Panel, left: float, width: float, labels_end: float | None
) -> None:
    if panel.y:
        axes = sheet.plot(left, width, _PLOT, panel.x, panel.y)
        axes.set_ylim(panel.y.low, panel.y.high)
        _paint(sheet, axes, panel.marks, _within(panel.x, panel.y))
        _pass_axis(sheet, panel, _PLOT, left, width)
    if not panel.rows:
        return
    room = min(_LABELS, (labels_end or left) - EDGE) - 0.5 * bool(panel.rows[0].swatch)
    cells = [
        (
            sheet.wrapped(row.label, room, 3, bold=row.bold),
            sheet.wrapped(row.numbers, _NUMBERS - 0.1, 3),
            sheet.wrapped(row.remark, _NUMBERS - 0.15, 3),
        )
        for row in panel.rows
    ]
    # Panels that are side by side have no numbers, so their rows are level.
    pitch = 0.09 + LINE * max(len(lines) for row in cells for lines in row)
    height = pitch * len(cells)
    axes = sheet.plot(left, width, height, panel.x, None)
    axes.set_ylim(1 - 2 * len(cells), 1)
    if panel.y:
        axes.set_axis_off()
    else:
        _paint(sheet, axes, panel.marks, _within(panel.x, Axis(*axes.get_ylim())))
    for index, (row, (label, *words)) in enumerate(zip(panel.rows, cells, strict=True)):
        marks = row.marks or [Tag((panel.x.low + panel.x.high) / 2, 0, "not available")]
        _paint(sheet, axes, marks, _within(panel.x, ROW_AXIS, -2 * index))
        middle = sheet.top + pitch * (index + 0.5)
        if labels_end and not row.swatch:
            sheet.write(label, (labels_end, middle), ("right", "center"), bold=row.bold)
        if row.swatch:
            sheet.write(label, (EDGE + 0.5, middle), ("left", "center"))
            ends = [(EDGE, middle), (EDGE + 0.4, middle)]
            _paint(sheet, sheet.paper, [Line(ends, row.swatch)], lambda point: point)
        for column, lines in enumerate(words):
            place = (left + width + 0.25 + column * _NUMBERS, middle)
            sheet.write(lines, place, ("left", "center"))
    if panel.y:
        sheet.top += height + 0.1
    else:
        _pass_axis(sheet, panel, height, left, width)


def _pass_axis(sheet: Sheet, panel: Panel, height: float, left: float, width: float) -> None:
    """Move down past a plot, its ticks and its title."""
    sheet.top += height + 0.25
    title, place = sheet.wrapped(panel.x_title, width + 0.8), (left + width / 2, sheet.top)
    sheet.top += 0.05 + sheet.write(title, place, ("center", "top"), colour=GREY)


def _within(x: Axis, y: Axis, shift: float = 0) -> Callable[[Span], Span]:
    return lambda point: (x.clip(point[0]), y.clip(point[1]) + shift)


def _paint(sheet: Sheet, axes: Axes, marks: Iterable[Mark], at: Callable[[Span], Span]) -> None:
    for mark in marks:
        match mark:
            case Band(x, y):
                (left, low), (right, high) = at((x[0], y[0])), at((x[1], y[1]))
                band = Rectangle((left, low), right - left, high - low, zorder=0, linewidth=0)
                band.set(facecolor=MARGIN_COLOUR, antialiased=False)
                axes.add_artist(band)
            case Line(points, stroke) if points:
                axes.plot(
                    *zip(*map(at, points), strict=True),
                    color=stroke.colour,
                    linewidth=stroke.width,
                    # Matplotlib measures dashes in line widths.
                    dashes=[each / stroke.width for each in stroke.dashes],
                    solid_capstyle="butt",
                )
            case Dot(x, y, role):
                edge = {"markeredgecolor": "white", "markeredgewidth": 0.6}
                dot = axes.plot(*at((x, y)), _MARKERS[role], markersize=6.5, color=COLOURS[role])
                dot[0].set(zorder=4, **edge)
            case Tag(x, y, text):
                sheet.write([text], at((x, y)), _MIDDLE, on=axes)


def _add_key(sheet: Sheet, key: Key) -> None:
    _paint(sheet, sheet.paper, [Dot(EDGE + 0.1, sheet.top + 0.06, key.role)], lambda point: point)
    sheet.block(key.tag, EDGE + 0.25, 1, bold=True)
    left = EDGE + (0.7 if key.tag else 0.25)
    sheet.top += 0.03 + sheet.block(key.text, left, WIDTH - EDGE - left)


def _add_diagram(sheet: Sheet, diagram: Diagram) -> None:
    depth = max(3, diagram.root.depth)
    width = (WIDTH - 2 * EDGE + _LINK) / depth - _LINK

    def words(box: Box) -> list[list[str]]:
        return [sheet.wrapped(text, width - 2 * _PADDING, 5) for text in (box.text, box.detail)]

    def height(box: Box) -> float:
        return LINE * sum(map(len, words(box))) + 2 * _PADDING

    def room(box: Box) -> float:
        return max(height(box) + 0.08, sum(map(room, box.children)))

    def branch(box: Box, left: float, top: float) -> float:
        """Draw a box and all that follows from it, and give the height of its middle."""
        middle, right, arm = top + room(box) / 2, left + width, box.kind == "arm"
        corner, (text, detail) = (left, middle - height(box) / 2), words(box)
        outline = Rectangle(corner, width, height(box), linewidth=0.8)
        outline.set(
            facecolor="#E1EFF8" if arm else "white",
            edgecolor=COLOURS["fixed"] if arm else GREY,
            linestyle="--" if box.kind == "end" else "-",
        )
        sheet.paper.add_artist(outline)
        first = corner[1] + _PADDING + 0.02
        below = first + sheet.write(text, (left + _PADDING, first))
        sheet.write(detail, (left + _PADDING, below), colour=GREY)
        top, fork = middle - sum(map(room, box.children)) / 2, right + 0.12
        for child in box.children:
            end = branch(child, right + _LINK, top)
            path = (right, fork, fork, right + _LINK), (middle, middle, end, end)
            sheet.paper.plot(*path, color=GREY, linewidth=0.8)
            sheet.write(
                sheet.wrapped(child.edge, 1), (fork + 0.2, end - 0.02), ("center", "bottom")
            )
            top += room(child)
        return middle

    sheet.top += 0.1
    sheet.paragraph(diagram.title, bold=True)
    sheet.paragraph(diagram.subtitle)
    branch(diagram.root, EDGE, sheet.top)
    sheet.top += room(diagram.root) + 0.1
