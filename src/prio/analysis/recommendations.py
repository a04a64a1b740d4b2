"""What a regime recommends to each of a trial's own patients, wherever their history is known."""

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.arrays import Bools, Floats, Ints, blocks
from prio.data.gaps import lost_before, untreated
from prio.data.patients import NO_ARM, UNKNOWN, Patients
from prio.estimation.caching import Cache
from prio.estimation.explanation import explain_stage
from prio.estimation.policies import FittedPolicy
from prio.estimation.regime import Regime, fitted_policy
from prio.estimation.rollout import arm_series, rollout

# In place of a deciding outcome, for a patient who has had no choice.
_UNDECIDED = -1
# Patients are advised this many at a time, so that a large trial's predictions never exist whole.
# It affects only speed and memory.
_PATIENTS_AT_ONCE = 2**14


@frozen(eq=False)
class Recommendations:
    """The content of recommendations.csv, and a summary of its reasons.

    Attributes:
        deciding: For each outcome, how many patients' first choice it decided.
    """

    table: pd.DataFrame
    deciding: tuple[int, ...]


def recommended_arms(fitted: FittedPolicy, patients: Patients) -> Ints:
    """(patients, stages) a policy's arms.

    NO_ARM stands where a patient's history is not known, or the policy never leads to their group.
    """
    known = _known_histories(patients)
    stage_numbers = np.arange(1, known.shape[1] + 1)
    last_known = np.where(known, stage_numbers, 0).max(axis=1)

    arms = np.full(patients.arms.shape, NO_ARM)
    for stages in np.unique(last_known[last_known > 0]):
        known_so_far = np.flatnonzero(last_known == stages)
        for block in blocks(len(known_so_far), 1, _PATIENTS_AT_ONCE):
            rows = known_so_far[block]
            arms[rows, :stages] = rollout(fitted, patients.take(rows), stages).arms
    reached = [fitted.policy.reaches(patients, stage) for stage in range(known.shape[1])]
    return np.where(known & np.column_stack(reached), arms, NO_ARM)


def with_advised_arms(table: pd.DataFrame, arms: Ints, patients: Patients) -> pd.DataFrame:
    """The table of recommendations, with the advised regime's (patients, stages) arms added."""
    columns = {
        f"advised_{stage + 1}": arm_series(patients, stage, arms[:, stage]).to_numpy()
        for stage in range(arms.shape[1])
    }
    return table.assign(**columns)


def explain_to_all(
    regime: Regime, patients: Patients, learning: Ints, held_out: Ints, support: Floats | None
) -> Recommendations:
    """Each patient's recommendation at each stage, with its reasons, side by side in one table.

    Args:
        learning: The rows that the regime was learned from.
        held_out: The rows that were scored.
        support: (patients, stages) how firm each recommendation is, if that was measured.
    """
    everyone = np.arange(len(patients))
    tables = []
    deciding = np.empty(len(patients), dtype=np.intp)
    for block in blocks(len(patients), 1, _PATIENTS_AT_ONCE):
        shares = None if support is None else support[block]
        table, deciding[block] = _explain_stages(regime, patients.take(everyone[block]), shares)
        tables.append(table)

    reasons = pd.concat(tables, ignore_index=True)
    table = pd.concat([_ids_and_halves(patients, learning, held_out), reasons], axis=1)
    outcomes = range(len(patients.study.outcomes))
    counts = tuple(int((deciding == outcome).sum()) for outcome in outcomes)
    return Recommendations(table.set_axis(patients.rows.index), counts)


def _explain_stages(
    regime: Regime, patients: Patients, support: Floats | None
) -> tuple[pd.DataFrame, Ints]:
    """Some patients' reasons at every stage, and the outcome that decided their first choice."""
    cache = Cache()
    frames = []
    deciding = np.full(len(patients), _UNDECIDED)
    for stage, known in enumerate(_known_histories(patients).T):
        rows = np.flatnonzero(known)
        reasons = explain_stage(fitted_policy(regime), patients.take(rows), stage, cache=cache)
        if support is not None:
            reasons.choices.insert(1, "support", support[rows, stage])
        frames.append(reasons.choices.add_suffix(f"_{stage + 1}").set_axis(rows))
        frames.append(reasons.predictions.add_suffix(f" at stage {stage + 1}").set_axis(rows))
        first_choice = deciding[rows] == _UNDECIDED
        deciding[rows[first_choice]] = reasons.deciding[first_choice]
    return pd.concat(frames, axis=1).reindex(range(len(patients))), deciding


def _ids_and_halves(patients: Patients, learning: Ints, held_out: Ints) -> pd.DataFrame:
    """The table's first columns: each patient's id, and whether they were learned from."""
    ids = patients.rows.ids
    half = np.full(len(patients), "learn", dtype=object)
    half[held_out] = np.where(np.isin(held_out, learning), "both", "evaluate")
    return pd.DataFrame({"id": np.arange(len(patients)) + 1 if ids is None else ids, "half": half})


def _known_histories(patients: Patients) -> Bools:
    """(patients, stages) who has a history to recommend from.

    That takes a known group at every stage so far, every earlier treatment, and the stage's visit.
    """
    known_so_far = np.ones(len(patients), dtype=bool)
    by_stage = []
    for stage in range(len(patients.study.stages)):
        known_so_far &= patients.groups[:, stage] != UNKNOWN
        by_stage.append(known_so_far & ~_left_before_visit(patients, stage))
        known_so_far &= ~untreated(patients, stage)
    return np.column_stack(by_stage)


def _left_before_visit(patients: Patients, stage: int) -> Bools:
    """Who was lost before a stage, and had none of the covariates that are measured there."""
    covariates = patients.study.stages[stage].covariates
    if not covariates:
        return np.zeros(len(patients), dtype=bool)
    unmeasured = np.all([patients.columns[name].missing for name in covariates], axis=0)
    left: Bools = lost_before(patients, stage) & unmeasured
    return left
