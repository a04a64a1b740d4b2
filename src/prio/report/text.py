"""Users' text and estimates, made fit to be read."""

import math
import re
from collections.abc import Sequence
from unicodedata import bidirectional

from attrs import frozen

NOT_AVAILABLE = "n/a"
LEFT_TO_RIGHT = "\u200e"

# Controls, marks that reverse the text around them, and code points that no file may hold.
_UNSHOWABLE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]"
)
_OPERATOR = re.compile("(?= [>=/] )")
_MOST_DECIMALS = 8


def visible(text: str) -> str:
    """Characters that would be lost, or would disturb their neighbours, are spelt as escapes."""
    shown = _UNSHOWABLE.sub(lambda found: escaped(found.group()), text)
    # After an Arabic or Hebrew name, "> -1" would otherwise be laid out as "1- <".
    return _OPERATOR.sub(LEFT_TO_RIGHT, shown) if runs_leftwards(shown) else shown


def runs_leftwards(text: str) -> bool:
    return not text.isascii() and any(bidirectional(each) in ("R", "AL") for each in text)


def escaped(character: str) -> str:
    return character.encode("unicode_escape").decode()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def percent(share: float) -> str:
    """Never rounds to all or to none."""
    if math.isnan(share):
        return NOT_AVAILABLE
    if 1e-9 < share <= 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}"


def level_text(level: float) -> str:
    return f"{100 * level:.10g}%"


@frozen
class Digits:
    """One precision for numbers that are read together."""

    decimals: int

    @staticmethod
    def showing(widths: Sequence[float]) -> "Digits":
        """Enough to give a typical interval's width two significant digits."""
        usable = sorted(width for width in widths if 0 < width < math.inf)
        if not usable:
            return Digits(_MOST_DECIMALS + 1)
        return Digits(max(0, 1 - math.floor(math.log10(usable[len(usable) // 2]))))

    def number(self, value: float) -> str:
        if math.isnan(value):
            return NOT_AVAILABLE
        if self.decimals > _MOST_DECIMALS or abs(value) >= 1e10:
            text = f"{value:z.6g}"
        else:
            text = f"{value:z,.{self.decimals}f}"
        return text.replace("-", "−").replace("inf", "∞")

    def interval(self, value: float, lower: float, upper: float) -> str:
        if math.isnan(value):
            return NOT_AVAILABLE
        if math.isnan(lower) or math.isnan(upper):
            return f"{self.number(value)} (no interval)"
        return f"{self.number(value)} ({self._end(lower)} to {self._end(upper)})"

    def _end(self, value: float) -> str:
        """An end that rounded to 0 would hide whether the interval holds 0."""
        if self.decimals <= _MOST_DECIMALS and value and not round(value, self.decimals):
            return Digits(-math.floor(math.log10(abs(value)))).number(value)
        return self.number(value)
