"""A study's scenario as a design: randomized trials, and patients who follow any regime.

With the same generator and number of patients, the same patients come whatever their treatments
and losses are. So regimes that the scenario does not tell apart have exactly the same value.
"""

from collections.abc import Callable, Mapping
from itertools import chain

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from prio.core.arrays import Floats, Ints
from prio.core.errors import PrioError
from prio.core.runtime import generator, whole_number
from prio.data.columns import Column
from prio.data.frames.cells import read_levels
from prio.data.frames.parsing import trial_names
from prio.data.patients import NO_ARM
from prio.data.spelling import name_key, value_key
from prio.data.study.design import Study, without_query
from prio.data.study.stage import condition_columns
from prio.data.trial import Trial
from prio.simulation.scenario.drawing import enrolled
from prio.simulation.scenario.frames import (
    frame_of,
    missing_outcome_error,
    true_outcomes,
    with_derived,
)
from prio.simulation.scenario.losses import median_step_times, recorded_with_losses
from prio.simulation.scenario.recording import recorded_in_full
from prio.simulation.scenario.rehearsal import require_sound_course
from prio.simulation.scenario.steps import follow_up_columns
from prio.simulation.scenario.structure import require_drawable
from prio.simulation.scenario.treating import Choose, Course, treated

__all__ = ["Choose", "Cohort", "Scenario", "following", "scenario_of"]

# A scenario is tried out on this many patients: enough to meet a group of one in a thousand.
_REHEARSAL_PATIENTS = 10_000
# So many of them are read as a trial, which takes longer.
_PATIENTS_READ = 2_000


@frozen(eq=False)
class Cohort:
    """Simulated patients of whom nothing is lost.

    Attributes:
        frame: The study's columns and all the scenario's, with no censoring.
        groups: (patients, stages) negative where a patient had no choice, or never came.
        arms: (patients, stages) an index among the group's arms, and likewise negative.
        outcomes: (patients, outcomes) the true Y.
        conditions: The later stages' `when` columns that are not treatments. They are empty for
            patients who never came.
    """

    frame: pd.DataFrame
    groups: Ints
    arms: Ints
    outcomes: Floats
    conditions: Mapping[str, pd.Series]


@frozen
class Scenario:
    """The design that a study's scenario describes. Make one with `scenario_of`.

    Attributes:
        study: The study that drawn frames are read with.
        median_times: The median time of each stage and visit, which says when patients leave.
    """

    study: Study
    median_times: tuple[float, ...]

    def draw(self, patients: int, rng: np.random.Generator, /) -> pd.DataFrame:
        """A randomized trial with its losses, as its data file would hold it."""
        course = self._course(None, patients, rng)
        frame = self._frame(course, recorded_with_losses(course, self.median_times))
        if self.study.stage_column:
            # In long format, a column that has the study's own name for it may be in any row.
            frame[self.study.stage_column] = 1
        return frame

    def follow(
        self,
        recommend: Callable[[pd.DataFrame, int], pd.Series],
        patients: int,
        rng: np.random.Generator,
        /,
    ) -> pd.DataFrame:
        """Patients who are treated as a regime recommends, with no losses."""
        return self.cohort(following(self.study, recommend), patients, rng).frame

    def cohort(self, choose: Choose, patients: int, rng: np.random.Generator, /) -> Cohort:
        """Patients who are treated as `choose` says, with their true outcomes."""
        study = self.study
        course = self._course(choose, patients, rng)
        columns = recorded_in_full(course)
        recorded = set(map(name_key, columns))
        for name in sorted(study.scenario):
            if name_key(name) not in recorded:
                columns[name] = course.drawing.column(name)
        frame = with_derived(self._frame(course, columns), study, trial_names(study))

        treatments = [stage.treatment for stage in study.stages]
        names = [name for stage in study.stages[1:] for name in condition_columns(stage)]
        conditions = {name: frame[name] for name in names if name not in treatments}
        return Cohort(frame, course.groups, course.arms, true_outcomes(frame, study), conditions)

    def _course(self, choose: Choose | None, patients: int, rng: np.random.Generator) -> Course:
        """Enrol patients, and treat them. Each must end with every time and status."""
        count = whole_number(patients, "patients", 1)
        course = treated(enrolled(self.study, count, rng), choose)
        for name in follow_up_columns(self.study):
            if course.drawing.column(name).missing.any():
                raise missing_outcome_error(self.study, name)
        return course

    def _frame(self, course: Course, columns: Mapping[str, Column]) -> pd.DataFrame:
        """Some columns as a frame, after the patients' ids if the study has them."""
        ids = {self.study.id: course.drawing.column(self.study.id)} if self.study.id else {}
        others = {
            name: columns[name] for name in columns if name_key(name) != name_key(self.study.id)
        }
        return frame_of(self.study, ids | others, len(course.groups))


def scenario_of(study: Study) -> Scenario:
    """The design that a study's scenario describes, once a rehearsal has shown that it is sound.

    Raises:
        PrioError: If the study has no scenario, or one that cannot be drawn or read.
    """
    require_drawable(study)
    study = evolve(without_query(study), data=None, imputation_column=None)
    course = treated(enrolled(study, _REHEARSAL_PATIENTS, generator(0)), None)
    require_sound_course(course)
    scenario = Scenario(study, median_step_times(course))
    _require_true_outcomes(scenario)
    _require_readable_trial(scenario)
    return scenario


def _require_true_outcomes(scenario: Scenario) -> None:
    """Refuse a scenario that fails under some treatment. The cohorts are drawn for their errors."""
    study = scenario.study
    # Each arm is tried on everyone, since an effect may show only against another arm's.
    most_arms = max(len(group.arms) for stage in study.stages for group in stage.choices)
    for place in range(most_arms):
        scenario.cohort(_arm_in_place(study, place), _PATIENTS_READ, generator(0))
    scenario.cohort(_at_random, _REHEARSAL_PATIENTS, generator(0))


def _require_readable_trial(scenario: Scenario) -> None:
    """Refuse a scenario whose trials its own study could not read."""
    frame = scenario.draw(_PATIENTS_READ, generator(0))
    try:
        Trial.from_frame(frame, scenario.study)
    except PrioError as error:
        raise PrioError(
            f"The study cannot read a trial drawn from its scenario. {error}"
        ) from error


def following(study: Study, recommend: Callable[[pd.DataFrame, int], pd.Series]) -> Choose:
    """A function that recommends the study's own arms, as one that chooses their places."""

    def choose(history: pd.DataFrame, stage_index: int, groups: Ints) -> Ints:
        """The place of each patient's recommended arm among their group's."""
        stage = study.stages[stage_index]
        arms_by_group = [list(map(value_key, group.arms)) for group in stage.choices]
        stage_number = stage_index + 1
        recommended = pd.Series(np.asarray(recommend(history, stage_number)))
        labels = read_levels(recommended, keep=chain(*arms_by_group))
        arms = np.full(len(groups), NO_ARM, dtype=np.intp)
        for index, arm_keys in enumerate(arms_by_group):
            members = groups == index
            arms[members] = labels.positions(arm_keys)[members]
        return arms

    return choose


def _at_random(_history: pd.DataFrame, _stage_index: int, _groups: Ints) -> None:
    """Choose no arms, so that every stage is randomized as the study says."""


def _arm_in_place(study: Study, place: int) -> Choose:
    """Give every group its arm in one place, or its last if it has fewer."""

    def choose(_history: pd.DataFrame, stage_index: int, groups: Ints) -> Ints:
        """That arm for each patient."""
        last_arms = np.array([len(group.arms) - 1 for group in study.stages[stage_index].choices])
        return np.asarray(np.minimum(place, last_arms[np.maximum(groups, 0)]))

    return choose
