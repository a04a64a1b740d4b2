"""A treatment regime, as users hold it."""

from collections.abc import Mapping, Sequence
from typing import Literal, SupportsIndex, TypeAlias

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from prio.core.arrays import Ints
from prio.core.errors import PrioError
from prio.core.runtime import single_threaded, whole_number
from prio.data.diagnostics.diagnostic import refuse, warn_of
from prio.data.diagnostics.formulas import diagnose_ineligible
from prio.data.diagnostics.new_patients import (
    diagnose_answers,
    diagnose_inputs,
    diagnose_new_patients,
)
from prio.data.frames.deriving import as_prepared
from prio.data.frames.intake import Frame
from prio.data.frames.parsing import awaiting, history_names, read_history, read_ineligible
from prio.data.patients import NO_ARM, Patients
from prio.data.spelling import CellValue, value_key
from prio.data.study.derived import sources_of
from prio.data.study.design import Study, arms_by_key, outcome_names
from prio.data.trial import Trajectory, history_record
from prio.estimation.later_losses import diagnose_later_losses, loses_beyond_margin
from prio.estimation.policies import FittedPolicy, Fixed, Prioritized
from prio.estimation.reranking import diagnose_reranking, reranked, reranked_study
from prio.estimation.rollout import rollout

RegimeKind: TypeAlias = Literal[
    "prioritized", "q_learning", "composite", "tuned_composite", "embedded", "tree", "rule"
]
"""How a regime was made. `embedded` is a fixed regime of the design."""


@frozen(eq=False, repr=False)
class Regime:
    """A rule for each stage. Get one from `prio.fit`, `prio.analyze` or `prio.load_regime`.

    Attributes:
        name: What results call it.
        kind: How it was made.
    """

    name: str
    kind: RegimeKind
    _fitted: FittedPolicy

    @property
    def study(self) -> Study:
        """The study that it was learned for."""
        return self._fitted.priorities.study

    @property
    def working_margin(self) -> float:
        """What selection allows on the first outcome: its margin, or with a guard, part of it."""
        return float(self._fitted.priorities.margins[0])

    def with_priorities(
        self, *, order: Sequence[str] | None = None, margins: Mapping[str, float] | None = None
    ) -> "Regime":
        """The same fit under other priorities. It takes no data, and no refit.

        It warns if the fit is too coarse for a margin, or had a guard for its own priorities.

        Args:
            order: Every outcome's name, the most important first. By default, as it is.
            margins: New margins by name. The other outcomes keep theirs.

        Returns:
            A new regime, whose `study` has those priorities.

        Raises:
            PrioError: If a name is not an outcome's, `order` leaves one out, a margin is negative,
                or the regime is not a prioritized one.
        """
        fitted = self._fitted
        if not isinstance(fitted.policy, Prioritized):
            raise PrioError(f"Only a prioritized regime has priorities, and this is {self.kind!r}.")
        changed = reranked(fitted, fitted.policy, reranked_study(self.study, order, margins))
        warn_of(diagnose_reranking(fitted.priorities, changed.priorities), stacklevel=2)
        return evolve(self, fitted=changed)

    def columns(self, stage: SupportsIndex = 1) -> tuple[str, ...]:
        """What `recommend` needs to know of a patient at a stage.

        Args:
            stage: Counted from 1.

        Returns:
            The covariates and `when` columns up to that stage, then the earlier treatments. In
                place of a derived column stand the data's own that it is made of.

        Raises:
            PrioError: If there is no such stage.
        """
        names = history_names(self.study, checked_stage(self.study, stage) - 1)
        return sources_of(self.study.derived, names)

    def recommend(self, patients: Frame, stage: SupportsIndex = 1) -> pd.Series:
        """Each patient's arm at a stage. It warns of patients unlike the trial's.

        Args:
            patients: A row for each patient. Only the history up to that stage is needed.
            stage: Counted from 1.

        Returns:
            The study's own arms, which may be numbers, on the frame's index. None stands where
                there is no choice, and where a fixed regime never leads to the patient's group.

        Raises:
            PrioError: If a column is absent or unreadable, or a patient's group is unknown.
        """
        return self._arms(self._read(patients, stage), int(stage))

    def recommend_one(
        self, patient: Mapping[str, CellValue | None] | Trajectory, stage: SupportsIndex = 1
    ) -> CellValue | None:
        """One patient's arm at a stage. It warns as `recommend` does.

        Args:
            patient: A value for each of `columns(stage)`, with None for a gap; or a trajectory,
                which may end at that stage's covariates.
            stage: Counted from 1.

        Returns:
            One of the study's own arms, or None where `recommend` has None.

        Raises:
            PrioError: As `recommend` does.
        """
        prepared = isinstance(patient, Trajectory)
        if isinstance(patient, Trajectory):
            patient = history_record(patient, self.study, checked_stage(self.study, stage) - 1)
        if not isinstance(patient, Mapping | pd.Series):
            raise PrioError(f"Expected a mapping or a Trajectory, not {type(patient).__name__}.")
        frame = pd.DataFrame([dict(patient)])
        known = self._read(
            as_prepared(frame, self.study, wholly=True) if prepared else frame, stage
        )
        arm: CellValue | None = self._arms(known, int(stage)).iloc[0]
        return arm

    def explain(self, patients: Frame, stage: SupportsIndex = 1) -> pd.DataFrame:
        """A prioritized regime's recommendations, with the reasons.

        The margin bounds a patient's predicted loss as seen from their first choice, on average
        over what may follow. Later advice can lose more than that, and this warns where it does.

        Args:
            patients: As for `recommend`.
            stage: Counted from 1.

        Returns:
            The columns `recommended`; `acceptable`, a tuple of every arm that some admissible
                candidate takes; `depth` (j); `deciding`, the outcome τ; `beyond_margin`,
                whether another arm is predicted to be better on the first outcome by more than its
                margin; and `<outcome> if <arm>`, the predicted means when that arm is given now
                and the regime is then followed.

        Raises:
            PrioError: As `recommend` does, and if the regime is not a prioritized one.
        """
        known = self._read(patients, stage)
        with single_threaded():
            found = explanation(self, known, int(stage) - 1)
        beyond_margin = found.choices["beyond_margin"].to_numpy(dtype=bool, na_value=False)
        warn_of(diagnose_later_losses(known, beyond_margin), stacklevel=2)
        return pd.concat([found.choices, found.predictions], axis=1).set_axis(known.rows.index)

    def __repr__(self) -> str:
        learners = [stage[0].learner for stage in self._fitted.q]
        outcomes = list(outcome_names(self.study))
        return f"Regime({self.name!r}, kind={self.kind!r}, {outcomes=}, {learners=})"

    def _arms(self, known: Patients, stage: int) -> pd.Series:
        with single_threaded():
            arms = rollout(self._fitted, known, stage).arms[:, -1]
        if isinstance(policy := self._fitted.policy, Fixed):
            arms[~policy.reaches(known, stage - 1)] = NO_ARM
        return arm_series(known, stage - 1, arms)

    def _read(self, patients: Frame, stage: SupportsIndex) -> Patients:
        fitted, index = self._fitted, checked_stage(self.study, stage) - 1
        rows, columns = read_history(patients, self.study, index, fitted.codebooks)
        doubts = list(diagnose_answers(columns, fitted.terms, fitted.conditions, fitted.codebooks))
        doubts += diagnose_inputs(rows, columns, fitted.inputs)
        refuse(doubts)
        if self.study.keep:
            ineligible = read_ineligible(patients, self.study, fitted.codebooks)
            doubts += diagnose_ineligible(self.study, ineligible)
        known = awaiting(self.study, rows, columns, index)
        advised = known.groups[:, index] >= 0
        doubts += diagnose_new_patients(known, fitted.terms, fitted.conditions, advised)
        warn_of(doubts, stacklevel=3)
        return known


def checked_stage(study: Study, stage: SupportsIndex) -> int:
    if whole_number(stage, "stage", 1) > len(study.stages):
        raise PrioError(f"`stage` must be from 1 to {len(study.stages)}, not {stage}.")
    return int(stage)


def fitted_policy(regime: Regime) -> FittedPolicy:
    if not isinstance(regime, Regime):
        raise PrioError(f"Expected a prio.Regime, not {type(regime).__name__}.")
    return regime._fitted


def arm_series(patients: Patients, stage: int, arms: Ints) -> pd.Series:
    cells = patients.named_arms(stage, arms).cells().to_numpy(dtype=object)
    return pd.Series(cells, index=patients.rows.index, dtype=object, name="recommended")


@frozen(eq=False)
class Explanation:
    """The two halves of `Regime.explain`'s table, and each patient's τ, or -1 with no choice."""

    choices: pd.DataFrame
    predictions: pd.DataFrame
    deciding: Ints


def explanation(regime: Regime, patients: Patients, stage: int) -> Explanation:
    fitted, design = fitted_policy(regime), patients.study.stages[stage]
    if not isinstance(fitted.policy, Prioritized):
        raise PrioError(f"Only a prioritized regime has reasons, and this is {regime.kind!r}.")
    found = rollout(fitted, patients, stage + 1, explain=True)
    names, every_arm, reasons = outcome_names(patients.study), arms_by_key(design), found.reasons
    acceptable = np.full(len(patients), None, dtype=object)
    predicted = np.full((len(patients), len(every_arm), len(names)), np.nan)
    for index, group in enumerate(design.choices):
        rows, arms = patients.members(stage, index), list(group.arms)
        places = np.array([list(every_arm).index(value_key(arm)) for arm in arms])
        predicted[np.ix_(rows, places)] = reasons.predicted[rows, : len(arms)]
        patterns, which = np.unique(reasons.acceptable[rows], axis=0, return_inverse=True)
        sets = (tuple(arms[arm] for arm in np.flatnonzero(pattern)) for pattern in patterns)
        acceptable[rows] = np.fromiter(sets, dtype=object)[which.ravel()]
    open_ = found.arms[:, -1] != NO_ARM
    predicted = np.clip(predicted, *fitted.priorities.bounds)
    beyond_margin = loses_beyond_margin(fitted.priorities, reasons.predicted, found.arms[:, -1])
    choices = {
        "recommended": arm_series(patients, stage, found.arms[:, -1]).reset_index(drop=True),
        "acceptable": acceptable,
        "depth": pd.Series(reasons.depth, dtype="Int64").where(open_),
        "deciding": pd.Series(np.array(names)[reasons.deciding], dtype=object).where(open_),
        "beyond_margin": pd.Series(beyond_margin, dtype="boolean").where(open_),
    }
    columns = [f"{name} if {arm}" for arm in every_arm.values() for name in names]
    means = pd.DataFrame(predicted.reshape(len(patients), len(columns)), columns=columns)
    return Explanation(pd.DataFrame(choices), means, np.where(open_, reasons.deciding, -1))
