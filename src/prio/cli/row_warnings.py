"""Warnings about single patients, shortened for the terminal. Every row that they name is kept."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

# A warning that is worded in any other way is shown as it is.
_ABOUT_ROWS = re.compile(
    r"(?P<column>Column .*?) (?:has (?P<values>.*)|is empty) in rows? (?P<rows>\d+(?:, \d+)*)"
    r"(?: \(id .*?\))?(?P<rest>(?: and [\d,]+ more)?(?P<advice>, (?:so|far|which|where) .*))"
)
_MOST_IDS, _MOST_VALUES = 3, 5


def merged(texts: Sequence[str]) -> Iterator[str]:
    """One for each column and doubt. Past a few rows, it leaves the ids out."""
    alike: dict[tuple[str, str], list[re.Match[str]]] = {}
    for text in texts:
        if found := _ABOUT_ROWS.fullmatch(text):
            alike.setdefault((found["column"], found["advice"]), []).append(found)
        else:
            yield text
    for (column, _), group in alike.items():
        rows = sorted(int(row) for each in group for row in each["rows"].split(", "))
        if len(rows) <= _MOST_IDS:
            yield from (each.string for each in group)
            continue
        values = list(dict.fromkeys(each["values"] for each in group if each["values"]))
        listed = ", ".join(values[:_MOST_VALUES]) + " and others" * (len(values) > _MOST_VALUES)
        what = f"has {listed}" if values else "is empty"
        yield f"{column} {what} in rows {', '.join(_ranges(rows))}{group[-1]['rest']}"


def _ranges(rows: Sequence[int]) -> Iterator[str]:
    for _, run in groupby(enumerate(rows), lambda pair: pair[1] - pair[0]):
        first, *others = (row for _, row in run)
        yield f"{first}-{others[-1]}" if others else str(first)
