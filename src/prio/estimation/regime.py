"""A treatment regime, as users hold it."""

import warnings

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.arrays import Ints
from prio.core.errors import PrioError, PrioWarning
from prio.core.runtime import single_threaded, whole_number
from prio.data.frames.parsing import read_patients
from prio.data.patients import NO_ARM, Patients
from prio.data.spelling import value_key
from prio.data.study.design import Study, arms_by_key, outcome_names
from prio.estimation.following import Histories, Strategy, follow
from prio.estimation.novelty import Conditions, novelties
from prio.estimation.policies import Prioritized
from prio.estimation.reasons import reasons


@frozen(eq=False, repr=False)
class Regime:
    """A rule for each stage. Get one from `prio.fit`, `prio.analyze` or `prio.load_regime`.

    Attributes:
        name: What results call it.
        kind: `prioritized`, `q_learning`, `composite`, `tuned_composite`, `embedded`, `tree` or
            `rule`.
    """

    name: str
    kind: str
    _strategy: Strategy
    _conditions: Conditions

    @property
    def study(self) -> Study:
        return self._strategy.priorities.study

    def recommend(self, patients: pd.DataFrame, stage: int = 1) -> "pd.Series[str]":
        """Each patient's arm at a stage, counted from 1; missing where there is no choice.

        The arms are the study's own labels, which may be numbers. Only the history up to that
        stage is needed.
        """
        known = self._read(patients, stage)
        with single_threaded():
            course = follow(self._strategy, Histories(known), stage, reselect=True)
        return arm_series(known, stage - 1, course.arms[:, -1])

    def explain(self, patients: pd.DataFrame, stage: int = 1) -> pd.DataFrame:
        """A prioritized regime's recommendations, with the reasons.

        The columns are `recommended`; `acceptable`, a tuple of every arm that some admissible
        candidate takes; `depth` (j); `deciding`, the outcome τ; and `<outcome> if <arm>`, the
        predicted means when that arm is given now and the regime is followed afterwards.
        """
        known = self._read(patients, stage)
        with single_threaded():
            return explanation(self, known, stage - 1)

    def __repr__(self) -> str:
        learners = [stage[0].summary.partition(":")[0] for stage in self._strategy.q]
        outcomes = list(outcome_names(self.study))
        return f"Regime({self.name!r}, kind={self.kind!r}, {outcomes=}, {learners=})"

    def _read(self, patients: pd.DataFrame, stage: int) -> Patients:
        known = read_patients(patients, self.study, checked_stage(self.study, stage) - 1)
        for text in novelties(self._strategy.q, self._conditions, known):
            warnings.warn(text, PrioWarning, stacklevel=3)
        return known


def checked_stage(study: Study, stage: int) -> int:
    if whole_number(stage, "stage", 1) > len(study.stages):
        raise PrioError(f"`stage` must be from 1 to {len(study.stages)}, not {stage}.")
    return stage


def strategy_of(regime: Regime) -> Strategy:
    if not isinstance(regime, Regime):
        raise PrioError(f"Expected a prio.Regime, not {type(regime).__name__}.")
    return regime._strategy


def conditions_of(regime: Regime) -> Conditions:
    return regime._conditions


def arm_series(patients: Patients, stage: int, arms: Ints) -> "pd.Series[str]":
    labels = patients.named_arms(stage, arms).cells().to_numpy(dtype=object)
    return pd.Series(labels, index=patients.rows.index, dtype=object, name="recommended")


def explanation(regime: Regime, patients: Patients, stage: int) -> pd.DataFrame:
    strategy, design = strategy_of(regime), patients.study.stages[stage]
    if not isinstance(strategy.policy, Prioritized):
        raise PrioError(f"Only a prioritized regime has reasons, and this is {regime.kind!r}.")
    found = reasons(strategy, strategy.policy.weights, patients, stage)
    names, labels, open_ = outcome_names(patients.study), arms_by_key(design), found.arms != NO_ARM
    acceptable = np.full(len(patients), None, dtype=object)
    predicted = np.full((len(patients), len(labels), len(names)), np.nan)
    for index, group in enumerate(design.choices):
        rows, arms = patients.members(stage, index), list(group.arms)
        places = np.array([list(labels).index(value_key(arm)) for arm in arms])
        predicted[np.ix_(rows, places)] = found.predicted[rows, : len(arms)]
        patterns, which = np.unique(found.acceptable[rows], axis=0, return_inverse=True)
        sets = (tuple(arms[arm] for arm in np.flatnonzero(pattern)) for pattern in patterns)
        acceptable[rows] = np.fromiter(sets, dtype=object)[which.ravel()]
    columns = [f"{name} if {arm}" for arm in labels.values() for name in names]
    frame = pd.DataFrame(predicted.reshape(len(patients), len(columns)), columns=columns)
    frame.insert(0, "recommended", arm_series(patients, stage, found.arms).reset_index(drop=True))
    frame.insert(1, "acceptable", acceptable)
    frame.insert(2, "depth", pd.Series(found.depth, dtype="Int64").where(open_))
    frame.insert(
        3, "deciding", pd.Series(np.array(names)[found.deciding], dtype=object).where(open_)
    )
    return frame.set_axis(patients.rows.index)
