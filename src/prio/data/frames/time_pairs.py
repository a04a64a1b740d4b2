"""Which columns look like a time to an event, and its status."""

import re

import numpy as np
import pandas as pd
from attrs import frozen

from prio.data.columns import Column
from prio.data.spelling import words_in

_ENDPOINT = r"os|[pdre]fs"
_TIME = re.compile(
    rf"(fu|surv|event|{_ENDPOINT})?times?|days?|weeks?|months?|years?|aval|tte|surv(ival)?"
    rf"|{_ENDPOINT}"
)
# An age, a history, or what was measured at a visit, as in `pain_week8`.
_NOT_FOLLOW_UP = re.compile(
    r"\b(aged?|baseline|prior|previous|history)\b|(?<!to )\b(day|week|month|year) [0-9]"
)
_STATUS = re.compile(r"cens(or(ed|ing)?)?|cnsr|events?|(fu)?stat(us)?|dead|death|died|delta")
# These make a status only if the time has them too, as in `relapse_day` and `relapse`.
_EVENT = re.compile(rf"relapse|recur(rence)?|progression|failure|{_ENDPOINT}")
# Words that may stand beside those without making the column about something else.
_NEUTRAL_IN_STATUS = {"is", "flag", "ind", "indicator", "observed", "vital"}
_NEUTRAL_IN_TIME = {"to", "until", "of", "in", "last", "contact", "follow", "up", "followup", "fu"}
_FEWEST_TIMES = 6
_MOST_STATUSES = 4
# CDISC's CNSR has a code for each reason for censoring.
_MOST_IN_CNSR = 9


@frozen(order=True)
class TimePair:
    """A time and a status. Pairs sort with the likeliest first.

    Attributes:
        strays: How many words or numbers of the time's name neither tell of time nor are in the
            status's name, as `hospital` in `hospital_days` beside `died`.
        distance: How far apart the columns are.
    """

    strays: int
    distance: int
    time: str
    status: str


def pairs_with(time: str, column: Column, frame: pd.DataFrame) -> list[TimePair]:
    """The frame's columns that could be this one's status, if it could be a time at all."""
    own, names = _parts(time), list(map(str, frame.columns))
    if not any(map(_TIME.fullmatch, own)) or _NOT_FOLLOW_UP.search(" ".join(own)):
        return []
    if len(np.unique(column.values)) < _FEWEST_TIMES or (column.values < 0).any():
        return []
    found, here = [], names.index(time) if time in names else 0
    for place, name in enumerate(names):
        most = _MOST_IN_CNSR if is_cnsr(name) else _MOST_STATUSES
        if _names_status(name, own) and 1 < frame.iloc[:, place].astype(str).nunique() <= most:
            rest = set(own) - set(_parts(name)) - _NEUTRAL_IN_TIME
            strays = sum(not (_TIME.fullmatch(word) or _STATUS.fullmatch(word)) for word in rest)
            found.append(TimePair(strays, abs(place - here), time, name))
    return sorted(found)


def is_cnsr(name: str) -> bool:
    return "cnsr" in words_in(name)


def _names_status(name: str, time: list[str]) -> bool:
    words = set(words_in(name)) - _NEUTRAL_IN_STATUS
    if not all(word in time or _STATUS.fullmatch(word) for word in words):
        return False
    awaited = time[time.index("to") + 1 :] if "to" in time else []
    return any(_STATUS.fullmatch(w) or _EVENT.fullmatch(w) or w in awaited for w in words)


def _parts(name: str) -> list[str]:
    """A name's words and numbers, in order."""
    pieces = re.split("([0-9]+)", name)
    return [part for piece in pieces for part in ([piece] if piece.isdigit() else words_in(piece))]
