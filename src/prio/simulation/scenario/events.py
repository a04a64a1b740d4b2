"""Simulated patients' events, and ending their follow-up at a death or a censoring."""

from collections.abc import Mapping

import numpy as np

from prio.core.arrays import Bools, Floats
from prio.core.errors import PrioError
from prio.data.columns import Column, Columns, wanted_keys
from prio.data.follow_up import FollowUps, follow_ups
from prio.data.spelling import BIT_OF, CellValue, as_number, value_key
from prio.data.study.design import Study, status_columns, timed_outcomes
from prio.data.study.outcome import status_values
from prio.simulation.scenario.drawing import Drawing


def drawn_follow_up_columns(drawing: Drawing) -> dict[str, Column]:
    """The timed outcomes' times and statuses, as the scenario gives them."""
    columns = {name: drawing.column(name) for name in status_columns(drawing.study)}
    for outcome in timed_outcomes(drawing.study):
        columns[outcome.column] = Column(drawing.numbers(outcome.column))
    return columns


def drawn_follow_ups(drawing: Drawing) -> FollowUps:
    """Each timed outcome's events, as the scenario gives them."""
    return follow_ups(drawing.study, drawn_follow_up_columns(drawing))


def stopping_times(timed: FollowUps) -> Floats:
    """When each patient had a terminal or a competing event, or infinity. No stage follows one."""
    times = []
    for follow_up in timed.values():
        stops = follow_up.ended if follow_up.outcome.terminal else follow_up.competing
        times.append(np.where(stops, follow_up.times, np.inf))
    return np.asarray(np.min(times, axis=0))


def terminal_times(timed: FollowUps, patients: int) -> Floats:
    """When each patient's follow-up for a terminal outcome ended in an event, or infinity."""
    times = np.full(patients, np.inf)
    for follow_up in timed.values():
        if follow_up.outcome.terminal:
            times = np.fmin(times, np.where(follow_up.ended, follow_up.times, np.inf))
    return times


def require_uncensored(timed: FollowUps) -> None:
    """Refuse times that are negative, and follow-up that the scenario itself cuts short."""
    for follow_up in timed.values():
        outcome = follow_up.outcome
        if (follow_up.times < 0).any():
            raise PrioError(
                f"The scenario gives negative times in {outcome.column!r}. Draw them from "
                "exponential(mean) or weibull(shape, scale)."
            )
        if follow_up.censored.any():
            ((status, values),) = outcome.event.items()
            raise PrioError(
                f"In the scenario, some patients' {outcome.column!r} ends before the horizon with "
                f"no event, since their {status!r} is not {values[0]!r}. Give the times and "
                "statuses with no censoring, and put that under [losses], as in follow_up = "
                '"uniform(24, 48)".'
            )


def ended_by(study: Study, columns: Columns, ends: Floats) -> dict[str, Column]:
    """The times and statuses in `columns`, with nobody followed past their time in `ends`."""
    changed = dict(columns)
    for outcome in timed_outcomes(study):
        times = columns[outcome.column].values
        cut_short = times > ends
        if not cut_short.any():
            continue
        changed[outcome.column] = Column(np.where(cut_short, ends, times))
        for name in status_values(outcome):
            value = _censored_value(study, name, columns[name])
            changed[name] = with_value(columns[name], cut_short, value)
    return changed


def _censored_value(study: Study, name: str, column: Column) -> CellValue:
    """What a status column says of a censored patient.

    It is the first there is of: the study's `censored` value, a drawn value that is no event, the
    word "censored" in a column of words, and the lowest code from 0 that is no event.
    """
    events: list[CellValue] = []
    for outcome in timed_outcomes(study):
        if name in outcome.censored:
            return _spelled_like(column, outcome.censored[name][0])
        events += status_values(outcome).get(name, ())
    event_keys = wanted_keys(column, tuple(events))
    present = column.present()
    for key, value in present.items():
        if key not in event_keys:
            return value
    holds_words = any(as_number(BIT_OF.get(key, key)) is None for key in present)
    if holds_words:
        return "censored"
    taken = {BIT_OF.get(key, key) for key in event_keys}
    lowest_free_code = next(code for code in range(len(taken) + 1) if str(code) not in taken)
    return _spelled_like(column, lowest_free_code)


def _spelled_like(column: Column, value: CellValue) -> CellValue:
    """A value as a column would spell it. One that mixed 0 with "yes" would match no status."""
    present = column.present().keys()
    word_of_bit = {bit: word for word, bit in BIT_OF.items()}
    spellings: tuple[Mapping[str, str], ...] = (BIT_OF, word_of_bit)
    for spelling in spellings:
        if present <= set(spelling.values()):
            return spelling.get(value_key(value), value)
    return value


def with_value(column: Column, patients: Bools, value: CellValue) -> Column:
    """A column in which some patients have one value."""
    number = as_number(value_key(value))
    if column.levels is None and number is not None:
        return Column(np.where(patients, number, column.values))
    # The value is appended as one more row, which those patients then take in place of their own.
    own_rows = np.arange(len(patients))
    appended_row = len(patients)
    extended = Column.joined([column, Column(np.zeros(1), (value,))])
    return extended.take(np.where(patients, appended_row, own_rows))
