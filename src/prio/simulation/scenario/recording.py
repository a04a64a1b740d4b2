"""What a trial records of simulated patients: nothing after a death, a censoring or leaving."""

import numpy as np

from prio.core.arrays import Bools, Floats, Ints
from prio.data.columns import Column, Columns
from prio.data.follow_up import FollowUps, follow_ups
from prio.data.spelling import name_key
from prio.data.study.derived import sources_of
from prio.data.study.design import Study, plain_outcomes, timed_outcomes
from prio.data.study.outcome import Outcome
from prio.simulation.scenario.derived_follow_up import as_recorded
from prio.simulation.scenario.drawing import Drawing
from prio.simulation.scenario.events import (
    drawn_follow_up_columns,
    ended_by,
    require_uncensored,
    stopping_times,
    terminal_times,
)
from prio.simulation.scenario.steps import follow_up_columns, last_step, steps_of_sources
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

    That time is infinite for those who never are. A death here is any terminal event.
    """
    study = course.drawing.study
    as_drawn = drawn_follow_up_columns(course.drawing)
    deaths = terminal_times(follow_ups(study, as_drawn), len(censoring))
    until_death = ended_by(study, as_drawn, deaths)
    true_events = follow_ups(study, until_death)
    require_uncensored(true_events)
    until_censoring = ended_by(study, until_death, censoring)

    columns = _with_follow_up(course.drawing, until_censoring)
    missed_steps = _missed_steps(course, deaths, censoring)
    columns = _without_missed_steps(study, columns, missed_steps)
    censoring_while_alive = _censoring_while_alive(study, true_events, deaths, censoring)
    return _without_unmeasured_outcomes(study, columns, true_events, censoring_while_alive)


def _with_follow_up(drawing: Drawing, follow_up: Columns) -> dict[str, Column]:
    """Every column of the data, with these times and statuses in place of the drawn ones."""
    replaced = as_recorded(drawing, follow_up)
    return {
        name: replaced.get(name_key(name)) or drawing.column(name)
        for name in steps_of_sources(drawing.study)
    }


def _without_missed_steps(study: Study, columns: Columns, missed: list[Bools]) -> dict[str, Column]:
    """The data, with each stage and visit empty for the patients who missed it."""
    never_empty = _follow_up_sources(study)
    recorded = dict(columns)
    for name, step in steps_of_sources(study).items():
        if step < last_step(study) and name_key(name) not in never_empty:
            recorded[name] = _emptied(columns[name], missed[step])
    return recorded


def _censoring_while_alive(
    study: Study, true_events: FollowUps, deaths: Floats, censoring: Floats
) -> Floats:
    """Each patient's time of censoring, or infinity if they died first."""
    has_terminal_outcome = any(outcome.terminal for outcome in study.outcomes)
    # With no terminal outcome, a competing event may well be a death.
    ends_of_life = deaths if has_terminal_outcome else stopping_times(true_events)
    return np.where(censoring < ends_of_life, censoring, np.inf)


def _without_unmeasured_outcomes(
    study: Study, columns: Columns, true_events: FollowUps, censoring: Floats
) -> dict[str, Column]:
    """The data, with each plain outcome empty for the patients who were gone when it was due."""
    never_empty = _follow_up_sources(study)
    recorded = dict(columns)
    for outcome in plain_outcomes(study):
        lacking = _lacking(study, outcome, true_events, censoring)
        for name in _measured_when_due(study, outcome):
            if name_key(name) not in never_empty:
                recorded[name] = _emptied(recorded[name], lacking)
    return recorded


def _follow_up_sources(study: Study) -> set[str]:
    """The keys of the data's columns that give the times and statuses, which everyone has."""
    return set(map(name_key, sources_of(study.derived, follow_up_columns(study))))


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
    visits_and_both_ends = np.linspace(last_stage, due, len(study.auxiliary) + 2, axis=1)
    visits = visits_and_both_ends[:, 1:-1]
    return np.hstack([course.times, visits])


def _missed_steps(course: Course, deaths: Floats, censoring: Floats) -> list[Bools]:
    """For each stage and then each auxiliary visit, who had stopped or been censored before it."""
    missed = []
    gone = np.zeros(len(censoring), dtype=bool)
    for reached, times in zip(course.reached.T, course.times.T, strict=True):
        gone = gone | ~reached | (censoring < times)
        missed.append(gone)
    stage_count = len(course.drawing.study.stages)
    visit_times = step_times(course)[:, stage_count:]
    last_seen = np.minimum(deaths, censoring)
    return missed + [last_seen < times for times in visit_times.T]


def _lacking(study: Study, plain: Outcome, timed: FollowUps, censoring: Floats) -> Bools:
    """Who lacks a plain outcome, by an event in its `if_event` or by censoring before it is due."""
    due = plain.due or last_horizon(study)
    lacking = censoring < due
    for name in plain.if_event:
        lacking |= timed[name].event & (timed[name].times <= due)
    return lacking


def _measured_when_due(study: Study, plain: Outcome) -> list[str]:
    """A plain outcome's column, or if that is derived, the last of its inputs to be recorded."""
    inputs = set(map(name_key, sources_of(study.derived, [plain.column])))
    steps = steps_of_sources(study)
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
