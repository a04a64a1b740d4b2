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

# Where a history lists, among its `attrs`, the keys of the arms of each of the stage's groups.
ARMS_BY_GROUP = "prio.arms_by_group"

Choose: TypeAlias = Callable[[pd.DataFrame, int, Ints], Ints | None]
"""From the history, a stage counted from 0 and each patient's group, to each patient's arm.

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


def treated(drawing: Drawing, choose: Choose | None) -> Course:
    """Treat patients at every stage as `choose` says, or with None, at random.

    Raises:
        PrioError: If a group is unknown, or an event depends on a treatment that came after it.
    """
    study = drawing.study
    shape = (len(drawing.rows), len(study.stages))
    groups = np.full(shape, NO_CHOICE, dtype=np.intp)
    arms = np.full(shape, NO_ARM, dtype=np.intp)
    reached = np.ones(shape, dtype=bool)
    times = np.zeros(shape)
    foreseen: dict[int, FollowUps] = {}
    for index, stage in enumerate(study.stages):
        by_conditions = _groups_at(drawing, index)
        if index > 0:
            reached[:, index] = reached[:, index - 1]
            times[:, index] = times[:, index - 1]
        if stage.time is not None:
            is_column = isinstance(stage.time, str)
            times[:, index] = drawing.numbers(str(stage.time)) if is_column else stage.time
            foreseen[index] = _follow_ups_if_randomized(drawing, index, reached[:, index])
            reached[:, index] &= ~(stopping_times(foreseen[index]) <= times[:, index])

        groups[:, index] = np.where(reached[:, index], by_conditions, NO_CHOICE)
        _require_known_groups(stage, index, groups[:, index])
        arms[:, index] = _arms_at(drawing, index, groups[:, index], reached[:, index], choose)
        treatment = _treatment_column(stage, groups[:, index], arms[:, index])
        drawing = drawing.given(stage.treatment, treatment)

    for index, follow_ups in foreseen.items():
        stage_times = np.where(reached[:, index - 1], times[:, index], np.nan)
        _require_same_early_events(drawing, index, stage_times, follow_ups)
    return Course(drawing, groups, arms, reached, times)


def _groups_at(drawing: Drawing, stage: int) -> Ints:
    """The group whose `when` each patient meets at a stage, or NO_CHOICE, or UNKNOWN."""
    study = drawing.study
    if not study.stages[stage].groups:
        return np.zeros(len(drawing.rows), dtype=np.intp)
    names = (name for so_far in study.stages[: stage + 1] for name in condition_columns(so_far))
    columns = {name: drawing.column(name) for name in names}
    return assign(study, drawing.rows, columns, stage + 1).groups[:, stage]


def _require_known_groups(stage: Stage, index: int, groups: Ints) -> None:
    """Refuse a scenario that leaves a patient's group open."""
    if (groups == UNKNOWN).any():
        raise PrioError(
            f"The scenario leaves some patients' group at stage {index + 1} unknown, since one of "
            f"{quoted(condition_columns(stage))} is missing. Give them a value, as with "
            "coalesce(…, false). For patients who leave, give `drop_out` under [losses]."
        )


def _arms_at(
    drawing: Drawing, stage: int, groups: Ints, reached: Bools, choose: Choose | None
) -> Ints:
    """Each patient's arm at a stage, as an index among their group's arms, or NO_ARM."""
    has_choice = groups >= 0
    if choose is None or not has_choice.any():
        return _random_arms(drawing, stage, groups)
    chosen = choose(_history(drawing, stage, reached), stage, groups.copy())
    if chosen is None:
        return _random_arms(drawing, stage, groups)
    arm_counts = np.array([len(group.arms) for group in drawing.study.stages[stage].choices])
    is_an_arm = (chosen >= 0) & (chosen < arm_counts[np.maximum(groups, 0)])
    if (has_choice & ~is_an_arm).any():
        raise PrioError(f"At stage {stage + 1}, some patients were given no arm of their group.")
    return np.where(has_choice, chosen, NO_ARM)


def _random_arms(drawing: Drawing, stage: int, groups: Ints) -> Ints:
    """Randomize each patient among their group's arms, with the study's probabilities."""
    uniforms = drawing.streams.uniforms("randomization", stage)
    arms = np.full(len(groups), NO_ARM, dtype=np.intp)
    for index, group in enumerate(drawing.study.stages[stage].choices):
        members = groups == index
        thresholds = np.cumsum(list(group.arms.values()))[:-1]
        arms[members] = np.searchsorted(thresholds, uniforms[members], side="right")
    return arms


def _history(drawing: Drawing, stage: int, reached: Bools) -> pd.DataFrame:
    """What is known of each patient when a stage's treatment is chosen.

    A regime refuses a history with gaps in it, so those who never came borrow one who did.
    """
    study = drawing.study
    rows = np.where(reached, np.arange(len(reached)), reached.argmax())
    names = history_names(study, stage)
    columns = {name: drawing.column(name).take(rows) for name in sources_of(study.derived, names)}
    history = with_derived(frame_of(study, columns, len(rows)), study, names)
    groups = study.stages[stage].choices
    history.attrs[ARMS_BY_GROUP] = [list(map(value_key, group.arms)) for group in groups]
    return history


def _treatment_column(stage: Stage, groups: Ints, arms: Ints) -> Column:
    """A stage's treatments as the study spells them, and missing where there was no choice."""
    labels = arms_by_key(stage)
    codes = np.full(len(groups), np.nan)
    for index, group in enumerate(stage.choices):
        members = groups == index
        code_of_arm = np.array([list(labels).index(value_key(arm)) for arm in group.arms])
        codes[members] = code_of_arm[arms[members]]
    return Column(codes, tuple(labels.values()))


def _follow_ups_if_randomized(drawing: Drawing, first: int, reached: Bools) -> FollowUps:
    """The events that patients would have if they were randomized from one stage on.

    Those before that stage's time are the same under any treatment there, and so show who comes.
    """
    for index, stage in list(enumerate(drawing.study.stages))[first:]:
        groups = np.where(reached, _groups_at(drawing, index), NO_CHOICE)
        arms = _random_arms(drawing, index, groups)
        drawing = drawing.given(stage.treatment, _treatment_column(stage, groups, arms))
    return drawn_follow_ups(drawing)


def _require_same_early_events(
    drawing: Drawing, stage: int, stage_times: Floats, foreseen: FollowUps
) -> None:
    """Refuse a scenario in which an event by a stage's time changes with a later treatment."""
    design = drawing.study.stages[stage]
    for name, actual in drawn_follow_ups(drawing).items():
        other = foreseen[name]
        is_early = actual.ended & (actual.times <= stage_times)
        is_early |= other.ended & (other.times <= stage_times)
        same = (actual.times == other.times) & (actual.event == other.event)
        same &= actual.competing == other.competing
        if (is_early & ~same).any():
            time = design.time if isinstance(design.time, str) else f"{design.time:g}"
            column = actual.outcome.column
            raise PrioError(
                f"In the scenario, events of {name!r} before stage {stage + 1} depend on "
                f"{design.treatment!r} or a later treatment, which is not given until then. Draw "
                "the time in two parts, and let only the second depend on it:\n"
                '    early = "exponential(…)"\n'
                f'    {column} = "if_else(early < {time}, early, {time} + exponential(…))"'
            )
