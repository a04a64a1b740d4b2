"""What a trial records of simulated patients: nothing after a death, a censoring or leaving."""

import numpy as np

from prio.core.arrays import Bools, Floats, Ints
from prio.data.columns import Column
from prio.data.follow_up import FollowUps, follow_ups
from prio.data.spelling import name_key
from prio.data.study.derived import sources_of
from prio.data.study.design import Study, plain_outcomes, timed_outcomes
from prio.data.study.outcome import Outcome
from prio.simulation.scenario.derived_follow_up import as_recorded
from prio.simulation.scenario.events import (
    drawn_follow_up_columns,
    ended_by,
    require_uncensored,
    stopping_times,
    terminal_times,
)
from prio.simulation.scenario.steps import follow_up_columns, steps_of_sources
from prio.simulation.scenario.treating import Course


def last_horizon(study: Study) -> float:
    """The time by which every outcome of a study with timed ones has been measured."""
    return max(outcome.horizon or 0.0 for outcome in study.outcomes)


def recorded_until_step(course: Course, last_steps: Ints) -> dict[str, Column]:
    """The data of a trial with no timed outcome, in which each patient is seen up to some step."""
    return {
        name: _emptied(course.drawing.column(name), last_steps < step)
        for name, step in steps_of_sources(course.drawing.study).items()
    }


def recorded_until_time(course: Course, censoring: Floats) -> dict[str, Column]:
    """The data of a trial with timed outcomes, in which each patient is censored at some time.

    That time is infinite for those who never are.
    """
    study = course.drawing.study
    follow_up = drawn_follow_up_columns(course.drawing)
    deaths = terminal_times(follow_ups(study, follow_up), len(censoring))
    follow_up = ended_by(study, follow_up, deaths)
    timed = follow_ups(study, follow_up)
    require_uncensored(timed)
    follow_up = as_recorded(course.drawing, ended_by(study, follow_up, censoring))

    missed = _missed_steps(course, deaths, censoring)
    steps = steps_of_sources(study)
    never_empty = set(map(name_key, sources_of(study.derived, follow_up_columns(study))))
    columns = {}
    for name, step in steps.items():
        column = follow_up.get(name_key(name)) or course.drawing.column(name)
        if step < len(missed) and name_key(name) not in never_empty:
            column = _emptied(column, missed[step])
        columns[name] = column
    if not any(outcome.terminal for outcome in study.outcomes):
        # A competing event may then well be a death, after which nobody is censored.
        deaths = stopping_times(timed)
    censoring_while_alive = np.where(censoring < deaths, censoring, np.inf)
    for outcome in plain_outcomes(study):
        lacking = _lacking(study, outcome, timed, censoring_while_alive)
        for name in _measured_when_due(study, outcome, steps):
            if name_key(name) not in never_empty:
                columns[name] = _emptied(columns[name], lacking)
    return columns


def step_times(course: Course) -> Floats:
    """(patients, steps) when each stage and then each auxiliary visit comes.

    A study gives its visits no times, so they are spread evenly from the last stage to when the
    last plain outcome is due.
    """
    study = course.drawing.study
    if not study.auxiliary:
        return course.times
    due = max(outcome.due or last_horizon(study) for outcome in plain_outcomes(study))
    last_stage = np.minimum(np.nanmax(course.times, axis=1), due)
    visits = np.linspace(last_stage, due, len(study.auxiliary) + 2, axis=1)[:, 1:-1]
    return np.hstack([course.times, visits])


def _missed_steps(course: Course, deaths: Floats, censoring: Floats) -> list[Bools]:
    """For each stage and then each auxiliary visit, who had stopped or been censored before it."""
    missed = []
    gone = np.zeros(len(censoring), dtype=bool)
    for reached, times in zip(course.reached.T, course.times.T, strict=True):
        gone = gone | ~reached | (censoring < times)
        missed.append(gone)
    visit_times = step_times(course).T[len(missed) :]
    return missed + [np.minimum(deaths, censoring) < times for times in visit_times]


def _lacking(study: Study, plain: Outcome, timed: FollowUps, censoring: Floats) -> Bools:
    """Who lacks a plain outcome, by an event in its `if_event` or by censoring before it is due."""
    due = plain.due or last_horizon(study)
    lacking = censoring < due
    for name in plain.if_event:
        lacking |= timed[name].event & (timed[name].times <= due)
    return lacking


def _measured_when_due(study: Study, plain: Outcome, steps: dict[str, int]) -> list[str]:
    """A plain outcome's column, or if that is derived, the last of its inputs to be recorded."""
    inputs = set(map(name_key, sources_of(study.derived, [plain.column])))
    own_steps = {name: step for name, step in steps.items() if name_key(name) in inputs}
    latest = max([len(study.stages), *own_steps.values()])
    return [name for name, step in own_steps.items() if step == latest]


def recorded_in_full(course: Course) -> dict[str, Column]:
    """The data of a trial that loses nobody."""
    patients = len(course.groups)
    study = course.drawing.study
    if timed_outcomes(study):
        return recorded_until_time(course, np.full(patients, np.inf))
    return {name: course.drawing.column(name) for name in steps_of_sources(study)}


def _emptied(column: Column, patients: Bools) -> Column:
    """A column with some patients' cells empty."""
    return Column(np.where(patients, np.nan, column.values), column.levels)
