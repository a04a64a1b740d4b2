"""Taking simulated patients through the stages: who reaches each, their group, and their arm."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.arrays import Bools, Floats, Ints
from prio.core.errors import PrioError, quoted
from prio.data.columns import Column
from prio.data.follow_up import FollowUps
from prio.data.frames.parsing import history_names
from prio.data.patients import NO_ARM, NO_CHOICE, UNKNOWN, assign
from prio.data.spelling import value_key
from prio.data.study.derived import sources_of
from prio.data.study.stage import Stage, arms_by_key, condition_columns
from prio.simulation.scenario.drawing import Drawing
from prio.simulation.scenario.events import drawn_follow_ups, stopping_times
from prio.simulation.scenario.frames import frame_of, with_derived

Choose: TypeAlias = Callable[[pd.DataFrame, int, Ints], Ints | None]
"""From the history, a stage's index (from 0) and each patient's group, to each patient's arm.

A group is negative where there is none, and that patient's arm and history mean nothing. An arm is
an index among the group's arms. The answer None randomizes the stage as the study says.
"""


@frozen(eq=False)
class Course:
    """How some patients went through the stages.

    Attributes:
        drawing: Their columns, with every treatment given.
        groups: (patients, stages) NO_CHOICE where they had none, or never came.
        arms: (patients, stages) an index among the group's arms, or NO_ARM.
        reached: (patients, stages) whom no event had stopped by the stage's time.
        times: (patients, stages) when each stage came, or would have. One that the study gives no
            `time` comes with the stage before it.
    """

    drawing: Drawing
    groups: Ints
    arms: Ints
    reached: Bools
    times: Floats


@frozen(eq=False)
class _Arrival:
    """Patients' coming to one stage.

    Attributes:
        times: When it came, or would have.
        reached: Whom no event had stopped by then.
        foreseen: The events that this was told from, if the stage has a `time`.
    """

    times: Floats
    reached: Bools
    foreseen: FollowUps | None = None


def treated(drawing: Drawing, choose: Choose | None) -> Course:
    """Treat patients at every stage as `choose` says, or with None, at random.

    Only those who are still free of a stopping event at a stage's time are treated there. But one
    formula gives an event's time, and it may read that very treatment. So the events are first
    foreseen under random treatments, which shows who reaches the stage. That is sound if no event
    before a stage depends on its treatment or a later one, which is checked at the end.

    Raises:
        PrioError: If a group is unknown, or an event depends on a treatment that came after it.
    """
    study = drawing.study
    shape = (len(drawing.rows), len(study.stages))
    groups = np.full(shape, NO_CHOICE, dtype=np.intp)
    arms = np.full(shape, NO_ARM, dtype=np.intp)
    reached = np.ones(shape, dtype=bool)
    times = np.zeros(shape)
    arrivals = []
    arrival = _Arrival(times=np.zeros(shape[0]), reached=np.ones(shape[0], dtype=bool))
    for index, stage in enumerate(study.stages):
        group_if_reached = _groups_at(drawing, index)
        arrival = _arrival_at(drawing, index, previous=arrival)
        arrivals.append(arrival)
        times[:, index] = arrival.times
        reached[:, index] = arrival.reached

        groups[:, index] = np.where(arrival.reached, group_if_reached, NO_CHOICE)
        _require_known_groups(stage, index, groups[:, index])
        arms[:, index] = _arms_at(drawing, index, groups[:, index], arrival.reached, choose)
        treatment = _treatment_column(stage, groups[:, index], arms[:, index])
        drawing = drawing.given(stage.treatment, treatment)

    for index, arrival in enumerate(arrivals):
        # The first stage has no `time`, and so nothing is foreseen there.
        if arrival.foreseen is not None:
            stage_times = np.where(reached[:, index - 1], arrival.times, np.nan)
            _require_same_early_events(drawing, index, stage_times, arrival.foreseen)
    return Course(drawing, groups, arms, reached, times)


def _arrival_at(drawing: Drawing, stage_index: int, previous: _Arrival) -> _Arrival:
    """When a stage comes, and who reaches it. Without a `time`, it comes with the one before."""
    time = drawing.study.stages[stage_index].time
    if time is None:
        return _Arrival(previous.times, previous.reached)
    if isinstance(time, str):
        times = drawing.numbers(time)
    else:
        times = np.full(len(drawing.rows), time, dtype=np.float64)
    foreseen = _follow_ups_if_randomized(drawing, stage_index, previous.reached)
    stopped = stopping_times(foreseen) <= times
    return _Arrival(times, previous.reached & ~stopped, foreseen)


def _groups_at(drawing: Drawing, stage_index: int) -> Ints:
    """The group whose `when` each patient meets at a stage, or NO_CHOICE, or UNKNOWN."""
    study = drawing.study
    if not study.stages[stage_index].groups:
        return np.zeros(len(drawing.rows), dtype=np.intp)
    stages_so_far = study.stages[: stage_index + 1]
    names = (name for stage in stages_so_far for name in condition_columns(stage))
    columns = {name: drawing.column(name) for name in names}
    return assign(study, drawing.rows, columns, len(stages_so_far)).groups[:, stage_index]


def _require_known_groups(stage: Stage, stage_index: int, groups: Ints) -> None:
    """Refuse a scenario that leaves a patient's group open."""
    if (groups == UNKNOWN).any():
        raise PrioError(
            f"The scenario leaves some patients' group at stage {stage_index + 1} unknown, since "
            f"one of {quoted(condition_columns(stage))} is missing. Give them a value, as with "
            "coalesce(…, false). For patients who leave, give `drop_out` under [losses]."
        )


def _arms_at(
    drawing: Drawing, stage_index: int, groups: Ints, reached: Bools, choose: Choose | None
) -> Ints:
    """Each patient's arm at a stage, as an index among their group's arms, or NO_ARM."""
    has_choice = groups >= 0
    if choose is None or not has_choice.any():
        return _random_arms(drawing, stage_index, groups)
    chosen = choose(_history(drawing, stage_index, reached), stage_index, groups.copy())
    if chosen is None:
        return _random_arms(drawing, stage_index, groups)
    stage = drawing.study.stages[stage_index]
    arm_counts = np.array([len(group.arms) for group in stage.choices])
    is_an_arm = (chosen >= 0) & (chosen < arm_counts[np.maximum(groups, 0)])
    if (has_choice & ~is_an_arm).any():
        raise PrioError(
            f"At stage {stage_index + 1}, some patients were given no arm of their group."
        )
    return np.where(has_choice, chosen, NO_ARM)


def _random_arms(drawing: Drawing, stage_index: int, groups: Ints) -> Ints:
    """Randomize each patient among their group's arms, with the study's probabilities."""
    uniforms = drawing.streams.uniforms("randomization", stage_index)
    arms = np.full(len(groups), NO_ARM, dtype=np.intp)
    for index, group in enumerate(drawing.study.stages[stage_index].choices):
        members = groups == index
        thresholds = np.cumsum(list(group.arms.values()))[:-1]
        arms[members] = np.searchsorted(thresholds, uniforms[members], side="right")
    return arms


def _history(drawing: Drawing, stage_index: int, reached: Bools) -> pd.DataFrame:
    """What is known of each patient when a stage's treatment is chosen.

    A regime refuses a history with gaps in it, so those who never came borrow one who did.
    """
    study = drawing.study
    first_who_came = reached.argmax()
    rows = np.where(reached, np.arange(len(reached)), first_who_came)
    names = history_names(study, stage_index)
    columns = {name: drawing.column(name).take(rows) for name in sources_of(study.derived, names)}
    return with_derived(frame_of(study, columns, len(rows)), study, names)


def _treatment_column(stage: Stage, groups: Ints, arms: Ints) -> Column:
    """A stage's treatments as the study spells them, and missing where there was no choice."""
    labels = arms_by_key(stage)
    codes = np.full(len(groups), np.nan)
    for index, group in enumerate(stage.choices):
        members = groups == index
        code_of_arm = np.array([list(labels).index(value_key(arm)) for arm in group.arms])
        codes[members] = code_of_arm[arms[members]]
    return Column(codes, tuple(labels.values()))


def _follow_ups_if_randomized(drawing: Drawing, first_index: int, reached: Bools) -> FollowUps:
    """The events that patients would have if they were randomized from one stage on.

    Those before that stage's time are the same under any treatment there, and so show who comes.
    """
    for index, stage in list(enumerate(drawing.study.stages))[first_index:]:
        groups = np.where(reached, _groups_at(drawing, index), NO_CHOICE)
        arms = _random_arms(drawing, index, groups)
        drawing = drawing.given(stage.treatment, _treatment_column(stage, groups, arms))
    return drawn_follow_ups(drawing)


def _require_same_early_events(
    drawing: Drawing, stage_index: int, stage_times: Floats, foreseen: FollowUps
) -> None:
    """Refuse a scenario in which an event by a stage's time changes with a later treatment."""
    stage = drawing.study.stages[stage_index]
    for name, actual in drawn_follow_ups(drawing).items():
        other = foreseen[name]
        is_early = actual.ended & (actual.times <= stage_times)
        is_early |= other.ended & (other.times <= stage_times)
        same = (actual.times == other.times) & (actual.event == other.event)
        same &= actual.competing == other.competing
        if (is_early & ~same).any():
            time = stage.time if isinstance(stage.time, str) else f"{stage.time:g}"
            column = actual.outcome.column
            raise PrioError(
                f"In the scenario, events of {name!r} before stage {stage_index + 1} depend on "
                f"{stage.treatment!r} or a later treatment, which is not given until then. Draw "
                "the time in two parts, and let only the second depend on it:\n"
                '    early = "exponential(…)"\n'
                f'    {column} = "if_else(early < {time}, early, {time} + exponential(…))"'
            )
