"""Why a prioritized regime advises as it does: 𝔄, j and τ, and the outcomes under each arm."""

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.typing import NDArray

from prio.core.arrays import Bools, Floats, Ints, blocks
from prio.data.patients import NO_ARM, Patients
from prio.data.spelling import value_key
from prio.data.study.design import outcome_names
from prio.data.study.stage import arms_by_key
from prio.estimation.caching import Cache
from prio.estimation.candidates import Candidates
from prio.estimation.later_losses import loses_beyond_margin
from prio.estimation.policies import FittedPolicy
from prio.estimation.predictions import GroupPredictions
from prio.estimation.priorities import Priorities
from prio.estimation.prioritized import Prioritized, require_prioritized
from prio.estimation.rollout import arm_series
from prio.estimation.selection import PackedSets, choose_given_arms

# Q under every candidate is computed for about this many cells at a time, or 8 MB. It affects only
# speed and memory.
_BLOCK_CELLS = 2**20


@frozen(eq=False)
class Explanation:
    """The table that `Regime.explain` gives, in its two halves.

    Attributes:
        choices: Each patient's recommended arm, with the reasons.
        predictions: A column for each outcome under each arm.
        deciding: (patients,) τ as an index, or -1 with no choice.
    """

    choices: pd.DataFrame
    predictions: pd.DataFrame
    deciding: Ints


@frozen(eq=False)
class _Reasons:
    """A prioritized policy's advice at one stage, and its grounds. Arms are counted within groups.

    Attributes:
        arms: (patients,) the recommended arm, or NO_ARM.
        acceptable: (patients, arms) whether some admissible candidate takes the arm.
        depth: (patients,) j of the selection in force.
        deciding: (patients,) its τ.
        predicted: (patients, arms, outcomes) in the user's sign; NaN for arms that are not open.
    """

    arms: Ints
    acceptable: Bools
    depth: Ints
    deciding: Ints
    predicted: Floats


def explain_stage(
    fitted: FittedPolicy,
    patients: Patients,
    stage: int,
    kind: str | None = None,
    cache: Cache | None = None,
) -> Explanation:
    """Tabulate a prioritized policy's advice at a stage, counted from 0, with the reasons.

    A `cache` shares the work with the explanations of the same patients' other stages.

    Raises:
        PrioError: If the policy is not a prioritized one. The error names `kind`, the regime's.
    """
    policy = require_prioritized(fitted, "reasons", kind)
    reasons = _reasons(fitted, policy, patients, stage, cache or Cache())
    has_choice = reasons.arms != NO_ARM
    deciding_names = np.array(outcome_names(patients.study))[reasons.deciding]
    beyond_margin = loses_beyond_margin(fitted.priorities, reasons.predicted, reasons.arms)
    choices = {
        "recommended": arm_series(patients, stage, reasons.arms).reset_index(drop=True),
        "acceptable": _named_arm_sets(patients, stage, reasons.acceptable),
        "depth": pd.Series(reasons.depth, dtype="Int64").where(has_choice),
        "deciding": pd.Series(deciding_names, dtype=object).where(has_choice),
        "beyond_margin": pd.Series(beyond_margin, dtype="boolean").where(has_choice),
    }
    return Explanation(
        choices=pd.DataFrame(choices),
        predictions=_prediction_table(fitted.priorities, patients, stage, reasons.predicted),
        deciding=np.where(has_choice, reasons.deciding, -1),
    )


def _reasons(
    fitted: FittedPolicy, policy: Prioritized, patients: Patients, stage: int, cache: Cache
) -> _Reasons:
    """Follow patients up to a stage, and gather the grounds for the advice that they get there."""
    priorities = fitted.priorities
    predictions = fitted.predict(patients, stage + 1, cache)
    selections = policy.select(predictions, reselect=True, keep_sets=True)

    most_arms = max(q.arm_count for q in fitted.q[stage])
    arms = np.full(len(patients), NO_ARM)
    acceptable = np.zeros((len(patients), most_arms), dtype=bool)
    predicted = np.full((len(patients), most_arms, len(priorities.scales)), np.nan)
    for group in predictions.by_group():
        if group.stage != stage:
            continue
        rows, open_arms = group.rows, slice(group.q.arm_count)
        advised, values = policy.follow(selections, group)
        is_first = selections.first_stage[rows] == stage

        # At a first choice, 𝔄 holds pairs of an arm and a candidate. The cache still has it.
        if is_first.any():
            chosen = cache.choose(priorities, group.q, group.components[is_first], keep_sets=True)
            acceptable[rows[is_first], open_arms] = chosen.admissible.any(axis=2)
        later_rows = rows[~is_first]
        acceptable[later_rows, open_arms] = _arms_taken_by_admissible(
            policy.candidates, group, ~is_first, selections.admissible[later_rows]
        )

        for arm in range(group.q.arm_count):
            passed_over = is_first & (advised != arm)
            values[passed_over, arm] = _outcomes_after(priorities, group, passed_over, arm)
        arms[rows] = advised
        predicted[rows, open_arms] = values

    predicted *= priorities.signs
    return _Reasons(arms, acceptable, selections.depth, selections.deciding, predicted)


def _arms_taken_by_admissible(
    candidates: Candidates, group: GroupPredictions, members: Bools, admissible: PackedSets
) -> Bools:
    """Find the arms that any admissible candidate would give, at a stage after the first choice.

    Args:
        candidates: The policy's.
        group: The predictions for a group at that stage.
        members: Which of its members to answer for.
        admissible: For each of those, the candidates that were admissible at their first choice.

    Returns:
        (those members, arms).
    """
    q = group.q
    components = group.components[members]
    taken = np.zeros((len(components), q.arm_count), dtype=bool)
    for rows in blocks(len(components), q.arm_count * candidates.weights.size, _BLOCK_CELLS):
        is_admissible = np.unpackbits(admissible[rows], axis=1, count=len(candidates)).view(bool)
        arms = candidates.arms_under_all(
            np.tensordot(components[rows], q.loadings, 1), group.stage, group.group
        )
        for arm in range(q.arm_count):
            taken[rows, arm] = ((arms == arm) & is_admissible).any(axis=1)
    return taken


def _outcomes_after(
    priorities: Priorities, group: GroupPredictions, members: Bools, arm: int
) -> Floats:
    """Predict some members' outcomes if they got this first arm, and the regime selected again.

    The result is (those members, outcomes), with higher better.
    """
    components = group.components[members]
    arms = np.full(len(components), arm)
    again = choose_given_arms(priorities, group.q, components, arms, keep_sets=False)
    return group.q.values(components, again.candidate)[:, arm]


def _named_arm_sets(patients: Patients, stage: int, flags: Bools) -> NDArray[np.object_]:
    """Turn (patients, arms) flags into a tuple of arms for each patient; None with no choice."""
    named = np.full(len(patients), None, dtype=object)
    for index, group in enumerate(patients.study.stages[stage].choices):
        rows = patients.members(stage, index)
        arms = list(group.arms)
        # Few patterns occur, so each is spelt once.
        patterns, to_members = np.unique(flags[rows], axis=0, return_inverse=True)
        sets = np.empty(len(patterns), dtype=object)
        for number, pattern in enumerate(patterns):
            sets[number] = tuple(arms[arm] for arm in np.flatnonzero(pattern))
        named[rows] = sets[to_members.ravel()]
    return named


def _prediction_table(
    priorities: Priorities, patients: Patients, stage: int, predicted: Floats
) -> pd.DataFrame:
    """Lay predicted means out in a column `<outcome> if <arm>` for each of the stage's arms.

    `predicted` is (patients, arms of the patient's own group, outcomes). Each mean is kept within
    what its outcome could be, and is NaN under an arm that the patient cannot get.
    """
    design = patients.study.stages[stage]
    names = outcome_names(patients.study)
    stage_arms = arms_by_key(design)
    keys = list(stage_arms)
    means = np.full((len(patients), len(stage_arms), len(names)), np.nan)
    for index, group in enumerate(design.choices):
        rows = patients.members(stage, index)
        positions = np.array([keys.index(value_key(arm)) for arm in group.arms])
        means[np.ix_(rows, positions)] = predicted[rows, : len(positions)]
    means = np.clip(means, *priorities.bounds)
    columns = [f"{name} if {arm}" for arm in stage_arms.values() for name in names]
    return pd.DataFrame(means.reshape(len(patients), len(columns)), columns=columns)
