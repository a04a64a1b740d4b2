"""Why a prioritized regime chose as it did, and which other arms were acceptable."""

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools, Floats, Ints, blocks
from prio.data.patients import NO_ARM, Patients
from prio.estimation.following import UNSELECTED, Histories, Strategy, best_by_weights
from prio.estimation.priorities import choose, choose_within
from prio.estimation.q.function import QFunction
from prio.estimation.q.recursion import best_arms


@frozen(eq=False)
class Reasons:
    """Arms are indices into each patient's own group.

    Attributes:
        arms: (patients,) the recommendation, or NO_ARM.
        acceptable: (patients, arms) whether some admissible candidate takes the arm.
        depth: (patients,) j of the selection in force, and `deciding`, its τ.
        predicted: (patients, arms, outcomes) in the user's sign; NaN for arms that are not open.
    """

    arms: Ints
    acceptable: Bools
    depth: Ints
    deciding: Ints
    predicted: Floats


def reasons(strategy: Strategy, weights: Floats, patients: Patients, stage: int) -> Reasons:
    count, most = len(patients), max(q.arm_count for q in strategy.q[stage])
    found = Reasons(
        np.full(count, NO_ARM),
        np.zeros((count, most), dtype=bool),
        np.zeros(count, dtype=np.intp),
        np.zeros(count, dtype=np.intp),
        np.full((count, most, weights.shape[1]), np.nan),
    )
    candidates = np.full(count, UNSELECTED)
    # For each patient, the admissible weight vectors that start with the arm given, in bits.
    sets = np.zeros((count, (len(weights) + 7) // 8), dtype=np.uint8)
    histories, priorities = Histories(patients), strategy.priorities
    for now in range(stage + 1):
        for group, q in enumerate(strategy.q[now]):
            members = patients.members(now, group)
            fresh = candidates[members] == UNSELECTED
            if not (fresh.any() or (now == stage and len(members))):
                continue
            components = histories.components(q, now, group)
            rows, own = members[fresh], components[fresh]
            chosen = choose(priorities, q, own, True)
            found.depth[rows], found.deciding[rows] = chosen.depth, chosen.deciding
            candidates[rows] = chosen.candidate
            if now < stage:
                given = patients.arms[rows, now]
                sets[rows] = chosen.admissible[np.arange(len(rows)), given]
                left = given != chosen.arm
                again = choose_within(priorities, q, own[left], given[left], True)
                moved = rows[left]
                found.depth[moved], found.deciding[moved] = again.depth, again.deciding
                candidates[moved], sets[moved] = again.candidate, again.admissible[:, 0]
                continue
            arms = slice(q.arm_count)
            by_arm = q.values(components, candidates[members])
            found.arms[members] = best_by_weights(by_arm, weights[candidates[members]])
            found.predicted[members, arms] = by_arm
            later = members[~fresh]
            admissible = np.unpackbits(sets[later], axis=1, count=len(weights)).view(bool)
            found.acceptable[later, arms] = _taken(q, components[~fresh], weights, admissible)
            found.arms[rows], found.acceptable[rows, arms] = chosen.arm, chosen.admissible.any(2)
            found.predicted[rows, arms] = _best_under_each(
                strategy, q, own, chosen.arm, by_arm[fresh]
            )
    np.multiply(found.predicted, priorities.signs, out=found.predicted)
    return found


def _taken(q: QFunction, components: Floats, weights: Floats, admissible: Bools) -> Bools:
    taken = np.zeros(components.shape[:2], dtype=bool)
    for rows in blocks(len(components), q.arm_count * weights.size, 2**20):
        arms = best_arms(np.tensordot(components[rows], q.loadings, 1), weights)
        for arm in range(q.arm_count):
            taken[rows, arm] = ((arms == arm) & admissible[rows]).any(axis=1)
    return taken


def _best_under_each(
    strategy: Strategy, q: QFunction, components: Floats, recommended: Ints, by_arm: Floats
) -> Floats:
    """The outcomes that the regime would go on to reach after each first arm."""
    for arm in range(q.arm_count):
        other = recommended != arm
        given = np.full(int(other.sum()), arm)
        again = choose_within(strategy.priorities, q, components[other], given, False)
        by_arm[other, arm] = q.values(components[other], again.candidate)[:, arm]
    return by_arm
