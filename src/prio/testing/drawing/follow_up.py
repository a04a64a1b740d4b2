"""Drawing times and statuses, and the cells that death and censoring leave empty."""

import numpy as np
import pandas as pd

from prio.core.arrays import Bools, Floats
from prio.data.columns import Column
from prio.data.follow_up import Columns, FollowUp, follow_ups, out_of_reach, watched_by
from prio.data.frames.cells import numeric_codes, read_levels
from prio.data.spelling import CellValue, value_key
from prio.data.study.design import (
    Study,
    missing_codes_for,
    named_values,
    new_columns,
    status_columns,
    timed_outcomes,
)
from prio.data.study.outcome import Outcome

# The share of the shortest horizon by which the stages are over and plain outcomes are measured.
_DUE = 0.6


def follow_up_columns(study: Study) -> set[str]:
    return {*(each.column for each in timed_outcomes(study)), *status_columns(study)}


def holds(cells: "pd.Series[str]", wanted: tuple[CellValue, ...]) -> Bools:
    return read_levels(cells, keep=wanted).positions([value_key(each) for each in wanted]) >= 0


def add_follow_up(
    study: Study, frame: pd.DataFrame, health: Floats, rng: np.random.Generator
) -> Bools:
    """Give times to a frame that has statuses. Returns who takes each stratum to the horizons."""
    timed, size = timed_outcomes(study), len(frame)
    if not timed:
        return np.zeros(size, dtype=bool)
    strata = frame[list(dict.fromkeys((study.stages[0].treatment, *study.censoring_strata)))]
    anchors: Bools = ~strata.duplicated().to_numpy()
    dead, horizons = _settle_deaths(study, frame, rng), [each.horizon or 0.0 for each in timed]
    scale = rng.choice(horizons, size)
    lost = rng.random(size) < rng.choice([0, 0.3, 0.6])
    last = np.where(lost, scale, max(horizons)) * (~lost + rng.random(size))
    last = np.where(dead, scale * np.exp(0.5 * health + rng.normal(-0.5, 0.8, size)), last)
    last[anchors] = 1.1 * max(horizons)
    # Follow-up at a few visits makes ties, also at 0 and at the horizon.
    visits = rng.choice([4, 12, 1000])
    for name in dict.fromkeys(each.column for each in timed):
        ended = np.zeros(size, dtype=bool)
        for column, values in (
            x for each in timed if each.column == name for x in each.event.items()
        ):
            ended |= holds(frame[column], values) & ~holds(frame[column], _fatal(study, column))
        sooner = np.minimum(last, 1.3 * scale) / (1 + np.exp(rng.standard_normal(size) - health))
        exact = np.where(ended & ~anchors, sooner, last)
        times = max(horizons) * (np.round(exact / max(horizons) * visits) / visits)
        # A round time may be one of the study's codes for "missing".
        codes = [c for each in timed for c in numeric_codes(missing_codes_for(study, each.column))]
        frame[name] = np.where(np.isin(times, codes), np.nextafter(times, np.inf), times)
    return anchors


def _fatal(study: Study, column: str) -> tuple[CellValue, ...]:
    """The statuses that end follow-up: terminal events, and those that only ever compete."""
    timed = timed_outcomes(study)
    events = {value_key(value) for each in timed for value in each.event.get(column, ())}
    terminal = [v for each in timed if each.terminal for v in each.event.get(column, ())]
    competing = [v for each in timed for v in each.competing.get(column, ())]
    return (*terminal, *(value for value in competing if value_key(value) not in events))


def _settle_deaths(study: Study, frame: pd.DataFrame, rng: np.random.Generator) -> Bools:
    """Make the statuses agree on who died. One that has placed patients in groups stays."""
    placed = {name for index in range(len(study.stages)) for name in new_columns(study, index)}
    terminal = {name for each in study.outcomes if each.terminal for name in each.event}
    names = [name for name in status_columns(study) if _fatal(study, name)]
    names.sort(key=lambda name: (name not in placed, name not in terminal))
    fatal = {name: holds(frame[name], _fatal(study, name)) for name in names}
    dead = next(iter(fatal.values()), np.zeros(len(frame), dtype=bool))
    for name in (name for name in names if name not in placed):
        events = tuple(v for each in study.outcomes for v in each.event.get(name, ()))
        # An earlier event hides a death, except from a column that has to record it.
        hidden = holds(frame[name], events) & (name not in terminal)
        cells = frame[name].to_numpy(dtype=object, copy=True)
        for rows, donors in ((dead & ~hidden, fatal[name]), (~dead & fatal[name], ~fatal[name])):
            if donors.any():
                cells[rows] = rng.choice(frame[name].to_numpy()[donors], int(rows.sum()))
        frame[name] = cells
    return dead


def timed_in(study: Study, frame: pd.DataFrame) -> dict[str, FollowUp]:
    return follow_ups(study, _columns(study, frame))


def must_have(study: Study, frame: pd.DataFrame, name: str) -> Bools:
    """Who may have no gap in a column, since a death would leave an outcome undefined."""
    timed, found = timed_in(study, frame), np.zeros(len(frame), dtype=bool)
    deaths = [each.event | each.competing for each in timed.values() if each.outcome.terminal]
    for outcome in (each for each in study.outcomes if each.column == name):
        for dead in deaths or [each.competing for each in timed.values()]:
            found |= dead & ~_given_a_value(outcome, timed)
    return found


def cut_short(study: Study, frame: pd.DataFrame, at_risk: Bools) -> pd.DataFrame:
    """Those who die or are censored early miss the later stages, and the plain outcomes."""
    seen, timed = frame.copy(), timed_in(study, frame)
    due, kept = _DUE * min(each.horizon for each in timed.values()), follow_up_columns(study)
    last = np.max([each.times for each in timed.values()], axis=0)
    gone = at_risk & out_of_reach(study, _columns(study, frame))
    for index, stage in list(enumerate(study.stages))[1:]:
        stopped = gone & (last < due * index / (len(study.stages) - 1))
        for name in filter(None, (*new_columns(study, index), stage.treatment, stage.probability)):
            if name not in (*kept, study.cluster):
                seen[name] = seen[name].mask(stopped)
    for outcome in (each for each in study.outcomes if each.column not in kept):
        watched, needed = watched_by(outcome, timed), must_have(study, frame, outcome.column)
        when = outcome.due or due
        # Everyone censored before the outcome was due lacks it, or it would look like a gap.
        until = last[watched.censored & needed].min(initial=when)
        lost = watched.censored & (watched.times < until)
        empty = lost | (_given_a_value(outcome, timed) & (last < when))
        seen[outcome.column] = seen[outcome.column].mask(empty & ~needed)
    return seen


def _given_a_value(outcome: Outcome, timed: dict[str, FollowUp]) -> Bools:
    return np.asarray(np.any([timed[name].event for name in outcome.if_event], axis=0))


def _columns(study: Study, frame: pd.DataFrame) -> Columns:
    times = {each.column: Column(frame[each.column].to_numpy()) for each in timed_outcomes(study)}
    return times | {
        name: read_levels(frame[name], keep=named_values(study, name))
        for name in status_columns(study)
    }
