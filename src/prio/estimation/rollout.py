"""Taking patients through a regime, stage by stage, with the reasons if they are asked for."""

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from prio.core.arrays import Bools, Floats, Ints, blocks
from prio.data.patients import NO_ARM, NO_CHOICE, Patients
from prio.estimation.caching import Cache
from prio.estimation.candidates import Candidates
from prio.estimation.policies import FittedPolicy, Policy, Prioritized, Weighted
from prio.estimation.priorities import Chosen, Priorities, choose_within
from prio.estimation.q.function import QFunction

_UNSELECTED = -1


@frozen(eq=False)
class Reasons:
    """Why a prioritized policy chose as it did at the last stage of a rollout.

    Attributes:
        acceptable: (patients, arms) whether some admissible candidate takes the arm.
        depth: (patients,) j of the selection in force, and `deciding`, its τ.
        predicted: (patients, arms, outcomes) in the user's sign; NaN for arms that are not open.
    """

    acceptable: Bools
    depth: Ints
    deciding: Ints
    predicted: Floats


@frozen(eq=False)
class Rollout:
    """What a policy does with patients, given the history that each really had.

    Attributes:
        arms: (patients, stages) indices into each patient's own group; NO_ARM with no choice.
        values: (patients, stages, outcomes) Q at those arms, in the user's sign.
        reasons: Without `explain`, its arrays have no arms.
    """

    arms: Ints
    values: Floats
    reasons: Reasons


class _InForce:
    """Each patient's selection, which is made at their first choice and then kept to."""

    def __init__(self, patients: int, policy: Policy, explain: bool) -> None:
        selects = isinstance(policy, Prioritized)
        self.candidate = np.full(patients, _UNSELECTED if selects else 0)
        self.depth, self.deciding = np.zeros((2, patients), dtype=np.intp)
        # The admissible candidates that start with the patient's arm, in bits.
        count = len(policy.candidates) if explain and isinstance(policy, Prioritized) else 0
        self.admissible = np.zeros((patients, (count + 7) // 8), dtype=np.uint8)

    def take_up(self, rows: Ints, chosen: Chosen) -> None:
        self.candidate[rows] = chosen.candidate
        self.depth[rows], self.deciding[rows] = chosen.depth, chosen.deciding
        self.admissible[rows] = chosen.admissible[np.arange(len(rows)), chosen.arm]


def rollout(
    fitted: FittedPolicy,
    patients: Patients,
    stages: int,
    cache: Cache | None = None,
    *,
    reselect: bool = True,
    explain: bool = False,
) -> Rollout:
    """Follow patients through their first `stages` stages.

    A patient who was given another first arm gets the best selection that starts with it. Without
    `reselect`, what comes after leaving the regime is feasible but arbitrary, as suits scoring.
    """
    policy, priorities, cache = fitted.policy, fitted.priorities, cache or Cache()
    count, outcomes = len(patients), len(priorities.signs)
    arms, values = np.full((count, stages), NO_ARM), np.zeros((count, stages, outcomes))
    held = _InForce(count, policy, explain)
    explained = max(q.arm_count for q in fitted.q[stages - 1]) if explain else 0
    acceptable = np.zeros((count, explained), dtype=bool)
    predicted = np.full((count, explained, outcomes), np.nan)
    for stage in range(stages):
        if not isinstance(policy, Prioritized | Weighted):
            arms[:, stage] = policy.arms(patients, stage)
        for group, q in enumerate(fitted.q[stage]):
            rows = patients.members(stage, group)
            if not len(rows):
                continue
            components = cache.components(q, patients, stage, group)
            fresh = held.candidate[rows] == _UNSELECTED
            if fresh.any():
                chosen = cache.choose(priorities, q, components[fresh], explain)
                held.take_up(rows[fresh], chosen)
                arms[rows[fresh], stage] = chosen.arm
                if explain and stage == stages - 1:
                    acceptable[rows[fresh], : q.arm_count] = chosen.admissible.any(axis=2)
            by_arm = q.values(components, held.candidate[rows])
            if isinstance(policy, Prioritized | Weighted):
                best = policy.candidates.arms_of_own(by_arm, stage, group, held.candidate[rows])
                arms[rows, stage] = np.where(fresh, arms[rows, stage], best)
            values[rows, stage] = by_arm[np.arange(len(rows)), arms[rows, stage]]
            if reselect and stage < stages - 1 and fresh.any():
                given = patients.arms[rows, stage]
                left = fresh & (given != arms[rows, stage])
                again = choose_within(priorities, q, components[left], given[left], explain)
                held.take_up(rows[left], again)
            if stage == stages - 1 and explain and isinstance(policy, Prioritized):
                later, open_ = rows[~fresh], slice(q.arm_count)
                sets = held.admissible[later]
                acceptable[later, open_] = _taken(
                    q, components[~fresh], policy.candidates, sets, stage, group
                )
                for arm in range(q.arm_count):
                    other = fresh & (arms[rows, stage] != arm)
                    by_arm[other, arm] = _best_after(priorities, q, components[other], arm)
                predicted[rows, open_] = by_arm
    reasons = Reasons(acceptable, held.depth, held.deciding, predicted * priorities.signs)
    return Rollout(arms, values * priorities.signs, reasons)


def share_alike_along(advice: Ints, other: Ints, patients: Patients, chances: Floats) -> float:
    """Of the patients with a choice, the share who would get `other`'s arm at every stage.

    Later advice counts only for those who had the same treatments so far, who stand for all.
    """
    alike, weights = 1.0, 1.0 * (advice != NO_ARM).any(axis=1)
    for stage, (recommended, arms) in enumerate(zip(advice.T, other.T, strict=True)):
        # A patient whose history is unknown speaks for neither side.
        weights *= (recommended != NO_ARM) | (patients.groups[:, stage] == NO_CHOICE)
        if weights.any():
            alike *= np.average(recommended == arms, weights=weights)
        weights *= (recommended == arms) * (patients.arms[:, stage] == arms) / chances[:, stage]
    return float(alike)


def _taken(
    q: QFunction,
    components: Floats,
    candidates: Candidates,
    sets: NDArray[np.uint8],
    stage: int,
    group: int,
) -> Bools:
    """(patients, arms) whether any of a patient's admissible candidates takes the arm."""
    taken = np.zeros(components.shape[:2], dtype=bool)
    for rows in blocks(len(components), q.arm_count * candidates.weights.size, 2**20):
        admissible = np.unpackbits(sets[rows], axis=1, count=len(candidates)).view(bool)
        arms = candidates.arms_of_each(np.tensordot(components[rows], q.loadings, 1), stage, group)
        for arm in range(q.arm_count):
            taken[rows, arm] = ((arms == arm) & admissible).any(axis=1)
    return taken


def _best_after(priorities: Priorities, q: QFunction, components: Floats, arm: int) -> Floats:
    """The outcomes that the regime would go on to reach after a first arm that it did not pick."""
    again = choose_within(priorities, q, components, np.full(len(components), arm), False)
    return q.values(components, again.candidate)[:, arm]
