"""Reading timed outcomes' statuses, and refusing follow-up that could only be guessed at."""

import re
from collections.abc import Mapping

import numpy as np

from prio.core.errors import PrioError, quoted, suggestion
from prio.data.columns import Column, Rows, wanted_keys
from prio.data.follow_up import Columns, FollowUp, follow_ups, plain_values
from prio.data.outliers import looks_like_code
from prio.data.spelling import as_number, name_key
from prio.data.study.design import Study
from prio.data.study.outcome import Outcome, status_values

# These words give no value a meaning. They only spare the user a list of `censored` values.
_NO_EVENT = re.compile(
    r"(still )?alive\b.*|.*\bcensored\b.*|lost\b.*|ltfu|withdr[ae]w.*|drop(ped)?[ -]?out|ongoing"
    r"|completed.*|end of (study|follow.?up)|none|no( event)?"
)


def require_sound_follow_up(study: Study, rows: Rows, columns: Columns) -> None:
    timed = follow_ups(study, columns)
    for each in timed.values():
        if (negative := each.times < 0).any():
            raise PrioError(
                f"Column {each.outcome.column!r} has a negative time in {rows.name(negative)}. "
                "Times run from the first randomization. Correct the cells."
            )
        for name in status_values(each.outcome):
            _require_known_statuses(each.outcome, name, columns[name], rows)
    for outcome in study.outcomes if timed else ():
        if not outcome.event:
            _require_defined(outcome, rows, columns, timed)


def _require_known_statuses(outcome: Outcome, name: str, column: Column, rows: Rows) -> None:
    """One value that is not named means censored. Of several, one may be an event, or a slip."""
    named, present = tuple(status_values(outcome)[name]), column.present()
    others = {k: v for k, v in present.items() if k not in wanted_keys(column, named)}
    doubtful = [key for key in others if not _says_censored(key, name)]
    if not (others if name in outcome.censored else doubtful and len(others) > 1):
        return
    keys = list(others) if name in outcome.censored else doubtful
    rarest = min(keys, key=lambda key: (column.positions([key]) == 0).sum())
    absent = [v for v in named if not present.keys() & set(wanted_keys(column, (v,)))]
    hint = ""
    if absent:
        hint = f" No row has {absent[0]!r}."
        if as_number(str(absent[0])) is None:
            hint += " " + suggestion(str(absent[0]), map(str, others.values()))
    raise PrioError(
        f"The status {str(others[rarest])!r} in column {name!r}, in "
        f"{rows.name(column.positions([rarest]) == 0)}, is unknown to outcome {outcome.name!r}, "
        f"which names {quoted(named)} and leaves {quoted(others.values())}.{hint} Correct the "
        "cells, or list each value under `event`, `competing` (as for a death that rules the event "
        f'out) or `censored`, as in censored = {{ "{name}" = […] }}.'
    )


def _says_censored(key: str, column: str) -> bool:
    """In CDISC's CNSR, each positive whole number is a reason for censoring."""
    if name_key(column) == "cnsr" and key.isdigit():
        return key != "0" and not (len(key) > 1 and looks_like_code(float(key)))
    return bool(_NO_EVENT.fullmatch(key))


def _require_defined(
    outcome: Outcome, rows: Rows, columns: Columns, timed: Mapping[str, FollowUp]
) -> None:
    """Imputing these would pretend that they lived, and dropping them would leave the survivors."""
    empty = np.isnan(plain_values(outcome, columns, timed))
    timed = {name: each.by_due(outcome) for name, each in timed.items()}
    terminal = {name: each for name, each in timed.items() if each.outcome.terminal}
    later = " If it was to be measured before then, give that time as `due`." * (not outcome.due)
    for name, each in terminal.items():
        if (undefined := empty & each.event).any():
            raise PrioError(
                f"Outcome {outcome.name!r} is empty in {rows.name(undefined)}, who had the "
                f"terminal event of {name!r}. What death left undefined is never imputed. Give it "
                f'a value, such as the worst: if_event = {{ "{name}" = … }}.{later}'
            )
    # A competing event may well be a death, unless a terminal outcome says that the patient lived.
    for name, each in (terminal or timed).items():
        if (undefined := empty & each.competing).any():
            raise PrioError(
                f"Outcome {outcome.name!r} is empty in {rows.name(undefined)}, who had a competing "
                f"event of {name!r}. What death left undefined is never imputed. Fill in the "
                "cells, or add the time to any death as an outcome with terminal = true, and give "
                f"{outcome.name!r} its `if_event`.{later}"
            )
