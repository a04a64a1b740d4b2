"""A file's value labels, which stay with their column from the file to a saved regime."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from attrs import field, frozen

from prio.core.errors import PrioError, quoted
from prio.core.frozen_map import FrozenMap
from prio.data.outliers import looks_like_code
from prio.data.spelling import as_number, value_key, value_text

# Where a frame keeps its columns' labels, as plain data, among its `attrs`.
ATTRIBUTE = "prio.value_labels"

# These words only ever raise a doubt. No value is given a meaning by them.
_YES = "yes y oui ja sí si sì sim tak ano igen kyllä evet da да так はい 是 예"
_NO = "no n non nein nee nej nei não nie ne nem ei hayır nu нет ні いいえ 否 아니오"
_ANSWERS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)


def _texts(given: Mapping[str, str]) -> Mapping[str, str]:
    return FrozenMap((str(code), str(text)) for code, text in given.items())


def _keys(given: Collection[str]) -> tuple[str, ...]:
    return tuple(map(str, given))


@frozen
class Codebook:
    """One column's labels, by the key of each code.

    Attributes:
        as_labels: Whether the trial's cells were read as the labels, or else as the codes.
        gaps: The codes that the study calls missing, by code or by label.
    """

    labels: Mapping[str, str] = field(converter=_texts)
    as_labels: bool
    gaps: tuple[str, ...] = field(default=(), converter=_keys)

    @property
    def codes(self) -> dict[str, str]:
        """By the key of each label."""
        return {value_key(text): code for code, text in self.labels.items()}


Codebooks: TypeAlias = Mapping[str, Codebook]


def plain_book(book: Codebook) -> dict[str, object]:
    """As JSON could hold it. `Codebook(**plain)` is the way back."""
    return {"labels": dict(book.labels), "as_labels": book.as_labels, "gaps": list(book.gaps)}


def listing(labels: Mapping[str, str]) -> str:
    return ", ".join(f"{code} = {text!r}" for code, text in list(labels.items())[:6])


def told_apart(labels: Mapping[str, str]) -> dict[str, str]:
    """A file may give one label to two codes, or to a measure at several visits."""
    counts = Counter(map(value_key, labels.values()))
    return {
        k: f"{text} ({k})" if counts[value_key(text)] > 1 else text for k, text in labels.items()
    }


def respelled(cells: "pd.Series[str]", book: Codebook, keep: Collection[str]) -> "pd.Series[str]":
    """Codes or labels, as the trial had them. The keys in `keep` stay as they are."""
    keys = {cell: value_key(cell) for cell in cells.dropna().unique()}
    own, other = (book.codes, book.labels) if book.as_labels else (book.labels, book.codes)
    foreign = set(keys.values()) & other.keys() - own.keys()
    if foreign - set(book.gaps) and (both := two_faced(book) & set(keys.values())):
        raise PrioError(
            f"Column {cells.name!r} has {quoted(sorted(both), 3)}, which could be a code or a "
            f"label ({listing(book.labels)}). Give only {'labels' if book.as_labels else 'codes'}."
        )
    words = book.as_labels and all(as_number(k) is None or own[k] == k for k in own)

    def spelled(cell: str, key: str) -> str | None:
        code = own.get(key, key) if book.as_labels else other[key] if key in foreign else key
        if code in book.gaps:
            return None
        if key in foreign:
            return other[key]
        # A code with no label must not pass for a number, or for yes or no.
        stranger = words and key not in own and key not in keep and as_number(key) is not None
        return f"code {key}" if stranger else cell

    return mapped(cells, {cell: spelled(cell, key) for cell, key in keys.items()})


def two_faced(book: Codebook) -> set[str]:
    """The keys that are one value's code and another's label."""
    return {key for key, code in book.codes.items() if key in book.labels and key != code}


def mapped(cells: "pd.Series[str]", shown: Mapping[str, str | None]) -> "pd.Series[str]":
    column = np.array([shown.get(cell) for cell in cells.astype(object)], dtype=object)
    return pd.Series(column, index=cells.index, dtype=object, name=cells.name)


def answer_in(label: str) -> bool | None:
    """Whether a label says yes or no, with or without a number before it."""
    return _ANSWERS.get(value_key(re.sub(r"^[\W\d]+|[\W\d]+$", "", label)))


def require_no_stray_codes(name: str, present: Collection[str], labels: Mapping[str, str]) -> None:
    for code, sure in stray_codes(present, labels).items():
        if sure:
            raise PrioError(
                f"Column {name!r} holds numbers, but its value {code} is labelled "
                f"{labels[code]!r}. List {code} or that label in `missing_codes`; or if it is a "
                "measurement, remove its label."
            )


def stray_codes(present: Collection[str], labels: Mapping[str, str]) -> dict[str, bool]:
    """The labelled numbers that seem to be no part of a column's scale, and whether that is sure.

    Labels at both ends of unlabelled numbers are a scale's anchors. Any other is a likely code.
    """
    texts = {n: text for code, text in labels.items() if (n := as_number(code)) is not None}
    numbers = {n for key in present if (n := as_number(key)) is not None}
    plain = numbers - texts.keys()
    scale = plain | {n for n, t in texts.items() if not looks_like_code(n) or as_number(t) == n}
    for digit in texts.keys() & {7.0, 8.0, 9.0}:
        scale |= {digit} if {*range(6, int(digit))} <= scale | texts.keys() else set()
    ends = [n for n in texts if n in scale or abs(n) <= 9]
    anchor, found = bool(ends and scale and min(ends) <= min(scale) and max(scale) <= max(ends)), {}
    for number in sorted(numbers - plain):
        rest = scale - {number}
        if not rest:
            continue
        low, high = min(rest), max(rest)
        gap, span = max(low - number, number - high), high - low
        if number in scale:
            sure = bool(plain) and len(rest) > 2 and gap > 2 * span
            doubt = (bool(plain) and len(rest) > 1 and not anchor) or gap > 2 * span > 0
        elif abs(number) > 9:
            # "99 or older" ends a scale, and says so.
            said, far = value_text(number) in texts[number], gap > span / 2
            sure, doubt = not said or (far and number != 99), far
        elif number < 0:
            doubt = -number not in texts
            sure = doubt and low >= 0 and (bool(plain) or gap > 1)
        else:
            sure = gap > 1 and (gap > span / 2 or high in texts or not anchor)
            doubt = not anchor
        if sure or doubt:
            found[value_text(number)] = sure
    return found
