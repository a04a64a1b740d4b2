"""The errors and the warning that prio raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class PrioError(Exception):
    """The base of every error that prio raises. The message names the cause."""


class PrioWarning(UserWarning):
    """Something that the user should know, but that does not stop the work."""


def quoted(items: Iterable[object], most: int = 12) -> str:
    """A list for a message: `'a', 'b' and 3 more`."""
    texts = [repr(str(item)[:60]) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a misspelt name, or else lists them all."""
    by_key = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(name.casefold(), by_key, n=1)
    if nearest:
        return f"Did you mean {by_key[nearest[0]]!r}?"
    return f"The choices are {quoted(by_key.values(), most=30)}."
