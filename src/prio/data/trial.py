"""A trial's patients: columns inside, a sequence of trajectories outside."""

from collections.abc import Iterable, Iterator, Sequence
from typing import overload

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from prio.core.arrays import Ints
from prio.core.errors import PrioError
from prio.data import fields
from prio.data.cohort import NO_CHOICE, Cohort, as_frame
from prio.data.columns import Column
from prio.data.gaps import incomplete, require_imputable
from prio.data.parsing import read_finished
from prio.data.parts import arm_labels
from prio.data.stacks import imputation_column, read_stack
from prio.data.study import Study, outcome_names
from prio.data.trajectory import Trajectory, from_record, to_record


@frozen(eq=False, repr=False)
class Trial(Sequence[Trajectory]):
    """The patients of a study. Build one with `from_frame` or `from_trajectories`."""

    _cohort: Cohort
    # Completed copies that the user brought, row for row.
    _copies: tuple[Cohort, ...] = ()
    # How many patients a complete-case analysis left out.
    _dropped: int = 0

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, study: Study) -> "Trial":
        """Check a frame against a study. Columns that the study does not name are ignored."""
        if not isinstance(study, Study):
            raise PrioError(f"Expected a prio.Study, not {type(study).__name__}.")
        stacked_by = imputation_column(frame, study)
        if stacked_by is not None:
            return cls(*read_stack(frame, study, stacked_by))
        cohort = read_finished(frame, study)
        total = len(cohort)
        if study.missing == "complete_cases":
            cohort = cohort.take(np.flatnonzero(~incomplete(cohort)))
            if not len(cohort):
                raise PrioError("No patient is a complete case. Impute, or leave an outcome out.")
        require_imputable(cohort)
        return cls(cohort, (), total - len(cohort))

    @classmethod
    def from_trajectories(cls, trajectories: Iterable[Trajectory], study: Study) -> "Trial":
        records = [to_record(each, study) for each in fields.instances(trajectories, Trajectory)]
        if not records:
            raise PrioError("The data has no patients.")
        wide = evolve(study, stage_column=None, imputation_column=None)
        trial = cls.from_frame(pd.DataFrame(records), wide)
        return evolve(trial, cohort=evolve(trial._cohort, study=study))

    @property
    def study(self) -> Study:
        return self._cohort.study

    def to_frame(self) -> pd.DataFrame:
        """The data as prio understood it, a row for each patient."""
        frame = cohort_frame(self._cohort)
        for outcome in self.study.outcomes:
            if outcome.scores:
                levels = {score: level for level, score in outcome.scores.items()}
                frame[outcome.column] = frame[outcome.column].map(levels)
        return frame

    def __len__(self) -> int:
        return len(self._cohort)

    @overload
    def __getitem__(self, index: int) -> Trajectory: ...
    @overload
    def __getitem__(self, index: slice) -> "Trial": ...
    def __getitem__(self, index: int | slice) -> "Trajectory | Trial":
        if isinstance(index, slice):
            return subset(self, np.arange(len(self))[index])
        return next(iter(subset(self, np.array([range(len(self))[index]]))))

    def __iter__(self) -> Iterator[Trajectory]:
        frame = self.to_frame().astype(object)
        for record in frame.where(frame.notna(), None).to_dict("records"):
            yield from_record({str(name): cell for name, cell in record.items()}, self.study)

    def __repr__(self) -> str:
        return (
            f"Trial(patients={len(self)}, stages={len(self.study.stages)}, "
            f"outcomes={list(outcome_names(self.study))})"
        )


def cohort_of(trial: Trial) -> Cohort:
    if not isinstance(trial, Trial):
        raise PrioError(
            f"Expected a prio.Trial, not {type(trial).__name__}. Use prio.Trial.from_frame."
        )
    return trial._cohort


def supplied_copies(trial: Trial) -> tuple[Cohort, ...]:
    return trial._copies


def dropped_patients(trial: Trial) -> int:
    return trial._dropped


def subset(trial: Trial, rows: Ints) -> Trial:
    return Trial(trial._cohort.take(rows), tuple(copy.take(rows) for copy in trial._copies))


def cohort_frame(cohort: Cohort) -> pd.DataFrame:
    """A row for each patient, with outcomes as numbers."""
    columns = dict(cohort.columns)
    for index, stage in enumerate(cohort.study.stages):
        columns[stage.treatment] = _treatment(cohort, index)
    frame = as_frame(columns, cohort.rows)
    if cohort.study.id is not None and cohort.rows.ids is not None:
        frame.insert(0, cohort.study.id, cohort.rows.ids.to_numpy())
    return frame


def _treatment(cohort: Cohort, stage: int) -> Column:
    """The study's labels, and nothing where there was no choice."""
    design = cohort.study.stages[stage]
    labels = arm_labels(design)
    codes = cohort.columns[design.treatment].positions(list(labels))
    applies = (codes >= 0) & (cohort.groups[:, stage] != NO_CHOICE)
    return Column(np.where(applies, codes, np.nan), tuple(labels.values()))
