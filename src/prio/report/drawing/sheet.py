"""A Matplotlib figure that is laid out in inches from its top left corner.

Users' text on it is never mathematics, never a missing glyph, and never too long.
"""

import unicodedata
from functools import cache
from io import BytesIO

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from prio.report.charts.marks import COLOURS, Axis, Role
from prio.report.text import LEFT_TO_RIGHT, escaped, runs_leftwards, visible

# This one comes with Matplotlib, so sizes can be reckoned without drawing.
_FAMILY = "DejaVu Sans"
SIZE = 9.0
# In inches, at SIZE: the height of a line, and a width that few letters exceed.
LINE, LETTER = 0.16, 0.08


def wrapped(text: str, width: int, most_lines: int) -> list[str]:
    """Lines of at most `width` letters. Too long a text loses its middle, as names end unalike."""
    drawable = "".join(c if _family_with(c) else escaped(c) for c in visible(text))
    lines = _broken(drawable, width)
    if len(lines) <= most_lines:
        return lines
    return [*lines[: most_lines - 1], "…" + drawable[-_fitting(drawable[::-1], width - 2) :]]


def write(
    axes: Axes,
    lines: list[str],
    anchor: tuple[float, float],
    *,
    align: tuple[str, str] = ("left", "center"),
    bold: bool = False,
    colour: str = "#1c1c1c",
) -> Text:
    """Put lines from `wrapped` at a point in the axes' own units."""
    text = "\n".join(LEFT_TO_RIGHT * runs_leftwards(line) + line for line in lines)
    fallbacks = sorted({_family_with(c) or _FAMILY for line in lines for c in line} - {_FAMILY})
    # A fallback may have no bold face, which Matplotlib would complain of.
    weight = "bold" if bold and not fallbacks else "normal"
    return axes.text(
        *anchor,
        text,
        fontproperties=FontProperties(family=[_FAMILY, *fallbacks], weight=weight, size=SIZE),
        horizontalalignment=align[0],
        verticalalignment=align[1],
        color=colour,
        parse_math=False,
        usetex=False,
    )


def _broken(text: str, width: int) -> list[str]:
    lines = []
    while (end := _fitting(text, width)) < len(text):
        space = text.rfind(" ", 1, end + 1)
        end = space if space > end // 3 else end
        lines.append(text[:end])
        text = text[end:].lstrip()
    return [*lines, text]


def _fitting(text: str, width: int) -> int:
    """How many characters fit in the width of so many ordinary letters."""
    used = 0.0
    for count, character in enumerate(text):
        if unicodedata.east_asian_width(character) in "WF" or character in "MWmw@%":
            used += 1.65
        elif character.isupper() or character in "<=>+^#&":
            used += 1.3
        else:
            used += 0.6 if character in " ijlft.,:" else 1
        if used > width + 1e-9:
            return max(1, count)
    return len(text)


def _family_with(character: str) -> str | None:
    """The first installed family that can draw a character."""
    if character.isascii() or ord(character) in _characters(_FAMILY):
        return _FAMILY
    return _fallback(character, len(font_manager.fontManager.ttflist))


@cache
def _fallback(character: str, font_count: int) -> str | None:
    """The count is only a key for the cache, so that a font that is added later is found."""
    installed = {
        font.name
        for font in font_manager.fontManager.ttflist
        if (font.style, font.weight, font.stretch) == ("normal", 400, "normal")
        # These draw a placeholder for everything, or put symbols in the places of letters.
        and not font.name.startswith(("Last Resort", ".", "cm", "STIXNonUnicode"))
    }
    return next((each for each in sorted(installed) if ord(character) in _characters(each)), None)


@cache
def _characters(family: str) -> frozenset[int]:
    weights = ("normal", "bold") if family == _FAMILY else ("normal",)
    try:
        paths = [
            font_manager.findfont(FontProperties(family=[family], weight=each)) for each in weights
        ]
        fonts: list[FT2Font] = [font_manager.get_font(path) for path in paths]
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset.intersection(*(frozenset(font.get_charmap()) for font in fonts))


EDGE = 0.2
GREY, PALE = "#555555", "#E0E0E0"

_MARKERS: dict[Role, str] = {"learned": "D", "fixed": "s", "other": "o"}


class _NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been started."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


class Sheet:
    """Grows downwards from `top` as things are added, and gets its height when it is finished."""

    def __init__(self, width: float) -> None:
        self.width, self.top = width, EDGE
        self._figure = _NotebookFigure(facecolor="white")
        self._figure.set_layout_engine("none")
        self._plots: list[tuple[Axes, tuple[float, float, float, float]]] = []
        self.paper = self._figure.add_axes((0, 0, 1, 1), label="text")
        self.paper.set_axis_off()

    def paragraph(self, text: str, *, bold: bool = False) -> None:
        """Text across the whole sheet. Empty text takes no room."""
        if text:
            self.top += self.block(text, EDGE, self.top, self.width - 2 * EDGE, bold=bold) + 0.04

    def block(self, text: str, left: float, top: float, width: float, *, bold: bool) -> float:
        """Write a heading in bold or a remark in grey, and return its height."""
        lines = wrapped(text, int(width / LETTER / (1.15 if bold else 1)), 4)
        colour = "#1c1c1c" if bold else GREY
        write(self.paper, lines, (left, top), align=("left", "top"), bold=bold, colour=colour)
        return LINE * len(lines)

    def plot(self, left: float, top: float, width: float, height: float, across: Axis) -> Axes:
        axes = self._figure.add_axes((0, 0, 1, 1), xlim=(across.low, across.high), yticks=[])
        axes.set_xticks([at for at, _ in across.ticks], [label for _, label in across.ticks])
        axes.tick_params(labelsize=SIZE - 1, length=0, colors=GREY)
        axes.grid(axis="x", color=PALE)
        axes.set_axisbelow(True)
        axes.spines[["top", "right", "left"]].set_visible(False)
        self._plots.append((axes, (left, top, width, height)))
        return axes

    def finished(self) -> Figure:
        width, height = self.width, self.top + EDGE
        self._figure.set_size_inches(width, height)
        self.paper.set(xlim=(0, width), ylim=(height, 0))
        for axes, (left, top, wide, high) in self._plots:
            axes.set_position(
                (left / width, 1 - (top + high) / height, wide / width, high / height)
            )
        return self._figure


def mark(axes: Axes, x: float, y: float, role: Role) -> None:
    axes.plot(
        x,
        y,
        marker=_MARKERS[role],
        markersize=6.5,
        color=COLOURS[role],
        markeredgecolor="white",
        markeredgewidth=0.6,
        zorder=5 if role == "learned" else 4,
    )
