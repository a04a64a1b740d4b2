"""Users' text in Matplotlib: never mathematics, never a missing glyph, never too long."""

import unicodedata
from functools import cache

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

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
