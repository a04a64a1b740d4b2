"""Patients as columns, with the group and arm that each had at each stage."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pandas as pd
from attrs import Factory, field, frozen

from prio.core.arrays import Bools, Floats, Ints, frozen_ints
from prio.core.errors import PrioError, quoted
from prio.core.frozen_map import FrozenMap
from prio.data.arrivals import AtStage
from prio.data.censored_outcomes import CensoredOutcomes
from prio.data.columns import Column, Columns, Rows
from prio.data.follow_up import out_of_reach
from prio.data.measures import Measures
from prio.data.outcome_kinds import recorded_outcomes
from prio.data.spelling import value_key
from prio.data.study.design import Study, known_before, outcome_columns, place, timed_outcomes
from prio.data.study.stage import Group, arms_by_key, condition_columns, path_level

# In `Patients.groups`: the patient is in no group at the stage, or empty cells leave that open.
NO_CHOICE = -1
UNKNOWN = -2
# In `Patients.arms`: the patient has no treatment at the stage.
NO_ARM = -1


def _frozen_columns(columns: Columns) -> Columns:
    """A read-only copy of the table of columns."""
    return FrozenMap(columns)


@frozen(eq=False)
class Patients:
    """Patients followed up to some stage.

    Attributes:
        groups: (patients, stages) an index into the stage's `choices`, NO_CHOICE or UNKNOWN.
        arms: (patients, stages) an index into the group's arms, or NO_ARM.
    """

    study: Study
    rows: Rows
    columns: Columns = field(converter=_frozen_columns)
    groups: Ints = field(converter=frozen_ints)
    arms: Ints = field(converter=frozen_ints)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Ints) -> "Patients":
        """The patients at these positions, in this order."""
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return Patients(
            self.study, self.rows.take(rows), columns, self.groups[rows], self.arms[rows]
        )

    @staticmethod
    def joined(parts: Sequence["Patients"]) -> "Patients":
        """Several sets of one study's patients, end to end."""
        first = parts[0]
        if len(parts) == 1:
            return first
        columns = {
            name: Column.joined([part.columns[name] for part in parts]) for name in first.columns
        }
        rows = Rows.joined([part.rows for part in parts])
        groups = np.vstack([part.groups for part in parts])
        arms = np.vstack([part.arms for part in parts])
        return Patients(first.study, rows, columns, groups, arms)

    def sharing(self, other: "Patients") -> "Patients":
        """Save memory by sharing equal arrays with another version of the same patients."""
        columns = {
            name: column if column.differs(other.columns[name]) else other.columns[name]
            for name, column in self.columns.items()
        }
        groups = other.groups if np.array_equal(self.groups, other.groups) else self.groups
        arms = other.arms if np.array_equal(self.arms, other.arms) else self.arms
        return Patients(other.study, other.rows, columns, groups, arms)

    def members(self, stage: int, group: int) -> Ints:
        """The rows of the patients in one of a stage's groups."""
        in_group: Bools = self.groups[:, stage] == group
        return in_group.nonzero()[0]

    def arm_counts(self, stage: int, group: int) -> Ints:
        """How many of a group's patients received each of its arms."""
        arms = self.arms[self.members(stage, group), stage]
        arm_count = len(self.study.stages[stage].choices[group].arms)
        return np.bincount(arms[arms >= 0], minlength=arm_count)

    @property
    def outcomes(self) -> Floats:
        """(patients, outcomes) Y as it was recorded, with NaN where it is missing or censored."""
        return recorded_outcomes(self.study, self.columns)

    def censored_outcomes(self) -> CensoredOutcomes:
        """The outcomes with who was censored on each, from which censoring can be estimated."""
        later = self.at_later_stages() if timed_outcomes(self.study) else ()
        return CensoredOutcomes.of(self.study, self.columns, later)

    def at_later_stages(self) -> list[AtStage]:
        """The patients' groups and arms at each stage after the first."""
        return [self._at(stage) for stage in range(1, len(self.study.stages))]

    def estimate_measures(self) -> Floats:
        """(patients, outcomes) Y*, the numbers that are regressed and scored, in the user's sign.

        They allow for censoring, which is estimated from these very patients.
        """
        return self._measures.values

    def estimate_staged_measures(self) -> Measures:
        """The same, with what it takes to see them from each later stage."""
        return self._measures

    @cached_property
    def _measures(self) -> Measures:
        """Y* at every stage. It is kept, since several steps ask and censoring is slow to fit."""
        return self.censored_outcomes().estimate_staged_measures()

    def path(self, stage: int) -> Column:
        """A stage's treatment as later models see it: one label in two groups is two levels."""
        design = self.study.stages[stage]
        names = [path_level(design, group, arm) for group in design.choices for arm in group.arms]
        return Column(self._flat_arms(stage, self.arms[:, stage]), tuple(names))

    def named_arms(self, stage: int, arms: Ints) -> Column:
        """A column of the user's labels for `arms`, which index each patient's own group's arms."""
        labels = tuple(arm for group in self.study.stages[stage].choices for arm in group.arms)
        return Column(self._flat_arms(stage, arms), labels)

    def history(self, stage: int) -> pd.DataFrame:
        """A frame of what is known when a stage's treatment is chosen."""
        columns = {name: self.columns[name] for name in known_before(self.study, stage + 1)}
        for index, earlier in enumerate(self.study.stages[:stage]):
            columns[earlier.treatment] = self.named_arms(index, self.arms[:, index])
        return as_frame(columns, self.rows)

    def _at(self, stage: int) -> AtStage:
        """The patients' groups and arms at a stage, with the groups of those who stopped first."""
        matches, unknown = match_groups(self, stage)
        by_conditions = np.where(matches.any(axis=1), matches.argmax(axis=1), NO_CHOICE)
        groups = np.where(self.groups[:, stage] >= 0, self.groups[:, stage], by_conditions)
        return AtStage(groups, unknown & (groups < 0), self.arms[:, stage])

    def _flat_arms(self, stage: int, arms: Ints) -> Floats:
        """Turn places within a group's arms into places among all the stage's. NO_ARM is NaN."""
        arm_counts = [len(group.arms) for group in self.study.stages[stage].choices]
        group_starts = np.array([0, *accumulate(arm_counts)])
        own_starts = group_starts[np.maximum(self.groups[:, stage], 0)]
        return np.where(arms >= 0, own_starts + arms, np.nan)


@frozen(eq=False)
class Imputation:
    """Patients with no gaps.

    Attributes:
        targets: Their measures, with the imputation model's prediction for each gap. A regime
            learns from these, so that the luck of the draws decides no treatment.
    """

    patients: Patients
    targets: Measures = field(
        default=Factory(lambda self: self.patients.estimate_staged_measures(), takes_self=True)
    )


def as_frame(columns: Columns, rows: Rows) -> pd.DataFrame:
    """Columns as a pandas frame, under the index of the frame that they were read from."""
    cells = {name: column.cells() for name, column in columns.items()}
    return pd.DataFrame(cells, index=pd.RangeIndex(len(rows))).set_axis(rows.index)


def path_codes(patients: Patients, stages: int) -> Ints:
    """(patients, stages + 1) numbers for the treatment paths through no stage, one, and so on.

    Two patients share a number if they had the same group and arm at each of those stages.
    """
    codes = np.zeros((len(patients), stages + 1), dtype=np.intp)
    for stage in range(stages):
        step = np.nan_to_num(patients.path(stage).values + 1).astype(np.intp)
        pairs = codes[:, stage] * (step.max(initial=0) + 1) + step
        codes[:, stage + 1] = np.unique(pairs, return_inverse=True)[1]
    return codes


def assign(study: Study, rows: Rows, columns: Columns, stages: int) -> Patients:
    """Find each patient's group and arm at the first `stages` stages."""
    groups = np.full((len(rows), stages), NO_CHOICE, dtype=np.intp)
    arms = np.full((len(rows), stages), NO_ARM, dtype=np.intp)
    stopped = _stopped_before(study, columns, len(rows))
    # It holds views of `groups` and `arms`, and so sees each stage as that is filled in.
    patients = Patients(study, rows, columns, groups, arms)
    for stage in range(stages):
        matches, unknown = match_groups(patients, stage)
        _require_one_group(patients, stage, matches)
        groups[:, stage] = np.where(matches.any(axis=1), matches.argmax(axis=1), NO_CHOICE)
        groups[unknown, stage] = UNKNOWN
        groups[stopped[:, stage], stage] = NO_CHOICE
        if study.stages[stage].treatment in columns:
            arms[:, stage] = _arms_received(patients, stage)
    return patients


def _stopped_before(study: Study, columns: Columns, patient_count: int) -> Bools:
    """(patients, stages) who died or was censored, with no treatment from that stage on.

    Nobody stops before the first stage, nor do new patients, who have no outcomes yet.
    """
    stopped = np.zeros((patient_count, len(study.stages)), dtype=bool)
    if timed_outcomes(study) and columns.keys() >= set(outcome_columns(study)):
        gone = out_of_reach(study, columns)
        for stage in range(len(study.stages) - 1, 0, -1):
            gone = gone & columns[study.stages[stage].treatment].missing
            stopped[:, stage] = gone
    return stopped


def interrupted(patients: Patients) -> Bools:
    """(patients, stages) who would or might have had a choice, but died or was censored first."""
    stopped = _stopped_before(patients.study, patients.columns, len(patients))
    for stage in np.flatnonzero(stopped.any(axis=0)).tolist():
        matches, unknown = match_groups(patients, stage)
        stopped[:, stage] &= matches.any(axis=1) | unknown
    return stopped


class GroupMatches(NamedTuple):
    """How patients fit the groups of a stage.

    Attributes:
        matches: (patients, groups) who meets every condition.
        unknown: (patients,) for whom empty cells leave some group open.
    """

    matches: Bools
    unknown: Bools


def match_groups(patients: Patients, stage: int) -> GroupMatches:
    """Hold every patient against the conditions of each of a stage's groups."""
    memberships = [membership(patients, group) for group in patients.study.stages[stage].choices]
    possible = np.array([of_group.possible for of_group in memberships]).T
    certain = np.array([of_group.certain for of_group in memberships]).T
    unknown = np.asarray((possible & ~certain).any(axis=1))
    return GroupMatches(certain, unknown)


class Membership(NamedTuple):
    """Who is not ruled out of a group, and who is certainly in it. Empty cells make them differ."""

    possible: Bools
    certain: Bools


def membership(patients: Patients, group: Group) -> Membership:
    """Hold every patient against one group's `when` conditions."""
    possible = np.ones(len(patients), dtype=bool)
    certain = np.ones(len(patients), dtype=bool)
    treatments = [stage.treatment for stage in patients.study.stages]
    for name, wanted in group.when.items():
        holds = patients.columns[name].holds_any(wanted)
        empty = patients.columns[name].missing
        if name in treatments:
            # A patient who had no choice at that stage had no arm, whatever their cell says.
            had_choice = patients.groups[:, treatments.index(name)] != NO_CHOICE
            holds &= had_choice
            empty &= had_choice
        possible &= holds | empty
        certain &= holds
    return Membership(possible, certain)


def require_known_history(patients: Patients) -> None:
    """Refuse to advise patients who lack a group so far, or an earlier stage's treatment."""
    last = patients.groups.shape[1] - 1
    for index, stage in enumerate(patients.study.stages[: last + 1]):
        unknown = patients.groups[:, index] == UNKNOWN
        if unknown.any():
            empty_columns = [
                name
                for name in condition_columns(stage)
                if patients.columns[name].missing[unknown].any()
            ]
            raise PrioError(
                f"The group at stage {index + 1} is unknown in {patients.rows.name(unknown)}, "
                f"because {quoted(empty_columns)} is empty. Fill it in, or leave those patients "
                "out."
            )
        untreated = (patients.groups[:, index] >= 0) & (patients.arms[:, index] == NO_ARM)
        if index < last and untreated.any():
            raise PrioError(
                f"Column {stage.treatment!r} is empty in {patients.rows.name(untreated)}. A "
                f"recommendation at stage {last + 1} needs the treatment of stage {index + 1}."
            )


def _require_one_group(patients: Patients, stage: int, matches: Bools) -> None:
    """Refuse a stage's groups if any patient `matches` more than one of them."""
    in_several = matches.sum(axis=1) > 1
    if in_several.any():
        choices = patients.study.stages[stage].choices
        first, second, *_ = np.flatnonzero(matches[in_several][0])
        raise PrioError(
            f"At stage {stage + 1}, the patients in {patients.rows.name(in_several)} are in two "
            f"groups: ({choices[first]}) and ({choices[second]}). Change `when` so that the groups "
            "do not overlap."
        )


def _arms_received(patients: Patients, stage: int) -> Ints:
    """Each patient's treatment at a stage, as an index into their group's arms, or NO_ARM.

    Raises:
        PrioError: If a treatment is not one of the arms of the patient's group.
    """
    design = patients.study.stages[stage]
    column = patients.columns[design.treatment]
    arms = np.full(len(patients), NO_ARM)
    for index, group in enumerate(design.choices):
        in_group = patients.groups[:, stage] == index
        arms[in_group] = column.positions([value_key(arm) for arm in group.arms])[in_group]
        not_an_arm = in_group & (arms == NO_ARM) & ~column.missing
        if not_an_arm.any():
            strays = column.take(np.flatnonzero(not_an_arm)).present()
            of_other_groups = strays.keys() <= arms_by_key(design).keys()
            to_correct = (
                "the groups' `when` and `arms`" if of_other_groups else "the study's `arms`"
            )
            raise PrioError(
                f"Column {design.treatment!r} has {quoted(strays.values(), 3)} in "
                f"{patients.rows.name(not_an_arm)}, but the arms at "
                f"{place(patients.study, stage, index)} are {quoted(group.arms)}. Correct the "
                f"cells, or {to_correct}."
            )
    return arms
