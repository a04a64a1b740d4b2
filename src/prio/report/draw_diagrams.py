"""The design and the trees in Matplotlib, growing from left to right."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from prio.report.lettering import LETTER, LINE, wrapped, write
from prio.report.marks import COLOURS, Box, Diagram
from prio.report.sheet import EDGE, GREY, Sheet

_LETTERS, _LINES = 26, 5
_PADDING, _LINK = 0.08, 0.55
_WIDTH = _LETTERS * LETTER + 2 * _PADDING


def diagram_figure(title: str, diagrams: Sequence[Diagram], legend: str) -> Figure:
    depth = max(3, *(each.root.depth for each in diagrams))
    sheet = Sheet(2 * EDGE + depth * (_WIDTH + _LINK) - _LINK)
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
    middle, right = top + _room(box) / 2, left + _WIDTH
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
        _WIDTH,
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
