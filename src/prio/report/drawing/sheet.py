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

from prio.report.charts.marks import Axis
from prio.report.text import LEFT_TO_RIGHT, escaped, runs_leftwards, visible

# This one comes with Matplotlib, so sizes can be reckoned without drawing.
_FAMILY = "DejaVu Sans"
_SIZE = 9.0
# In inches, at that size: the height of a line, and a width that few letters exceed.
LINE, _LETTER = 0.16, 0.08
WIDTH, EDGE = 10.4, 0.2
INK, GREY, _PALE = "#1c1c1c", "#555555", "#E0E0E0"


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


class _NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been started."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


class Sheet:
    """Grows downwards from `top` as things are added, and gets its height when it is finished.

    With `any_font`, a character that no installed font has is kept, for the reader's fonts to draw.
    """

    def __init__(self, *, any_font: bool = False) -> None:
        self.top, self._any_font = EDGE, any_font
        self._figure = _NotebookFigure(facecolor="white")
        self._figure.set_layout_engine("none")
        self._plots: list[tuple[Axes, tuple[float, float, float, float]]] = []
        self.paper = self._figure.add_axes((0, 0, 1, 1), label="text")
        self.paper.set_axis_off()

    def wrapped(self, text: str, width: float, most: int = 4, *, bold: bool = False) -> list[str]:
        """Too long a text loses its middle, as names end unalike. Empty text has no line."""
        letters = int(width / _LETTER / (1.15 if bold else 1))
        text = "".join(
            c if self._any_font or _family_with(c) else escaped(c) for c in visible(text)
        )
        lines = _broken(text, letters) if text else []
        if len(lines) <= most:
            return lines
        return [*lines[: most - 1], "…" + text[-_fitting(text[::-1], letters - 2) :]]

    def write(
        self,
        lines: list[str],
        anchor: tuple[float, float],
        align: tuple[str, str] = ("left", "top"),
        *,
        bold: bool = False,
        colour: str = INK,
        on: Axes | None = None,
    ) -> float:
        """Put lines from `wrapped` at a point of the paper or of a plot, and give their height."""
        used = set() if self._any_font else {_family_with(c) or _FAMILY for c in "".join(lines)}
        fallbacks = sorted(used - {_FAMILY})
        # A fallback may have no bold face, which Matplotlib would complain of.
        weight = "bold" if bold and not fallbacks else "normal"
        families = [_FAMILY, *(["sans-serif"] if self._any_font else fallbacks)]
        if lines:
            (on or self.paper).text(
                *anchor,
                "\n".join(LEFT_TO_RIGHT * runs_leftwards(line) + line for line in lines),
                fontproperties=FontProperties(family=families, weight=weight, size=_SIZE),
                horizontalalignment=align[0],
                verticalalignment=align[1],
                color=colour,
                parse_math=False,
                usetex=False,
            )
        return LINE * len(lines)

    def block(self, text: str, left: float, width: float, *, bold: bool = False) -> float:
        """Write a heading in bold or a remark in grey at `top`, and give its height."""
        lines = self.wrapped(text, width, 8, bold=bold)
        return self.write(lines, (left, self.top), bold=bold, colour=INK if bold else GREY)

    def paragraph(self, text: str, *, bold: bool = False) -> None:
        self.top += self.block(text, EDGE, WIDTH - 2 * EDGE, bold=bold) + 0.05 * bool(text)

    def plot(self, left: float, width: float, height: float, x: Axis, y: Axis | None) -> Axes:
        """Axes at `top`."""
        axes = self._figure.add_axes((0, 0, 1, 1), xlim=(x.low, x.high))
        for side, ticks in ((axes.xaxis, x.ticks), (axes.yaxis, y.ticks if y else ())):
            side.set_ticks([at for at, _ in ticks], [label for _, label in ticks])
        axes.tick_params(labelsize=_SIZE - 1, length=0, colors=GREY)
        axes.grid(color=_PALE)
        axes.set_axisbelow(True)
        axes.spines[["top", "right", "left"]].set_visible(False)
        self._plots.append((axes, (left, self.top, width, height)))
        return axes

    def finished(self) -> Figure:
        height = self.top + EDGE
        self._figure.set_size_inches(WIDTH, height)
        self.paper.set(xlim=(0, WIDTH), ylim=(height, 0))
        for axes, (left, top, wide, high) in self._plots:
            axes.set_position(
                (left / WIDTH, 1 - (top + high) / height, wide / WIDTH, high / height)
            )
        return self._figure
