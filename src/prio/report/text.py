"""Users' text and estimates, made fit to be read."""

import math
import re
from unicodedata import bidirectional

from prio.analysis.digits import NOT_AVAILABLE as NOT_AVAILABLE
from prio.analysis.digits import Digits as Digits

# An invisible character that makes the text after it run from left to right.
LEFT_TO_RIGHT = "\u200e"

# Controls, marks that reverse the text around them, and code points that no file may hold.
_UNSHOWABLE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]"
)
# The place just before " > ", " = " or " / ".
_BEFORE_OPERATOR = re.compile("(?= [>=/] )")
# A share that is this near to 0 or to 1 differs from it only by rounding error.
_ROUNDING_ERROR = 1e-9


def visible(text: str) -> str:
    """Make a user's text safe to show, by spelling hidden or disruptive characters as escapes."""
    shown = _UNSHOWABLE.sub(lambda match: escaped(match.group()), text)
    # After an Arabic or Hebrew name, "> -1" would otherwise be laid out as "1- <".
    return _BEFORE_OPERATOR.sub(LEFT_TO_RIGHT, shown) if runs_leftwards(shown) else shown


def runs_leftwards(text: str) -> bool:
    """Whether any of the text is in a right-to-left script, such as Arabic or Hebrew."""
    if text.isascii():
        return False
    return any(bidirectional(character) in ("R", "AL") for character in text)


def escaped(character: str) -> str:
    """A character as Python would escape it, such as `\\x07`."""
    return character.encode("unicode_escape").decode()


def capitalized(text: str) -> str:
    """The text with a capital first letter. Unlike `str.capitalize`, it keeps later capitals."""
    return text[0].upper() + text[1:]


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 patient" or "1,200 patients"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def percent(share: float) -> str:
    """A share as a whole percentage. "0%" and "100%" are kept for truly none and all."""
    if math.isnan(share):
        return NOT_AVAILABLE
    if _ROUNDING_ERROR < share <= 0.005:
        return "<1%"
    if 0.995 <= share < 1 - _ROUNDING_ERROR:
        return ">99%"
    return f"{share:.0%}"


def level_text(level: float) -> str:
    """A confidence or significance level as a percentage that is not rounded, such as "97.5%"."""
    return f"{100 * level:.10g}%"
