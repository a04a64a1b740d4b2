"""Taking patients through a regime, stage by stage."""

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, Ints
from prio.data.encoding import encode, history_of
from prio.data.patients import NO_ARM, Patients
from prio.estimation.caching import Cache, Memo, predictor
from prio.estimation.policies import Policy, Prioritized, Weighted
from prio.estimation.priorities import Chosen, Priorities, choose, choose_within
from prio.estimation.q.function import QFunction, QTable, settle

UNSELECTED = -1


@frozen(eq=False)
class Strategy:
    """A policy with its Q-functions."""

    priorities: Priorities
    policy: Policy
    q: QTable


@frozen(eq=False)
class Course:
    """What a strategy does with patients, given the history that each really had.

    Attributes:
        arms: (patients, stages), NO_ARM where there is no choice.
        values: (patients, stages, outcomes) Q at those arms, in the user's sign.
    """

    arms: Ints
    values: Floats


class Histories:
    """A patients whose encodings and predictions are worked out once."""

    def __init__(self, patients: Patients, cache: Cache | None = None) -> None:
        self.patients = patients
        self.cache = cache or Cache()
        self._features: dict[tuple[int, int], Memo[Floats]] = {}
        self._components: dict[tuple[int, int], Memo[Floats]] = {}

    def features(self, q: QFunction, stage: int, group: int) -> Floats:
        def compute() -> Floats:
            rows = self.patients.members(stage, group)
            return encode(q.terms, history_of(self.patients, stage), rows)

        return self._features.setdefault((stage, group), Memo()).get(q.terms, None, compute)

    def components(self, q: QFunction, stage: int, group: int) -> Floats:
        def compute() -> Floats:
            return self.cache.components(q, self.features(q, stage, group))

        return self._components.setdefault((stage, group), Memo()).get(predictor(q), None, compute)


def follow(strategy: Strategy, histories: Histories, stages: int, *, reselect: bool) -> Course:
    """Follow patients through their first `stages` stages.

    Without `reselect`, what comes after a patient has left the regime is feasible but arbitrary.
    """
    patients, policy = histories.patients, strategy.policy
    arms = np.full((len(patients), stages), NO_ARM)
    values = np.zeros((len(patients), stages, len(patients.study.outcomes)))
    candidates = np.full(len(patients), UNSELECTED if isinstance(policy, Prioritized) else 0)
    for stage in range(stages):
        if not isinstance(policy, Prioritized | Weighted):
            arms[:, stage] = policy.arms(patients, stage)
        for group, q in enumerate(strategy.q[stage]):
            rows = patients.members(stage, group)
            if not len(rows):
                continue
            components = histories.components(q, stage, group)
            fresh = candidates[rows] == UNSELECTED
            if fresh.any():
                chosen = _first_choice(strategy, histories, q, components[fresh])
                candidates[rows[fresh]] = chosen.candidate
            by_arm = q.values(components, candidates[rows])
            if isinstance(policy, Prioritized | Weighted):
                arms[rows, stage] = best_by_weights(by_arm, policy.weights[candidates[rows]])
            if fresh.any():
                arms[rows[fresh], stage] = chosen.arm
            values[rows, stage] = by_arm[np.arange(len(rows)), arms[rows, stage]]
            if reselect and stage < stages - 1:
                given = patients.arms[rows, stage]
                left = fresh & (given != arms[rows, stage])
                again = choose_within(strategy.priorities, q, components[left], given[left], False)
                candidates[rows[left]] = again.candidate
    return Course(arms, values * strategy.priorities.signs)


def best_by_weights(by_arm: Floats, weights: Floats) -> Ints:
    """Each patient's arm, from (patients, arms, outcomes) and their own weights."""
    gains = np.einsum("nao,no->na", by_arm - by_arm[:, :1], weights)
    best: Ints = settle(gains, 1.0).argmax(axis=1)
    return best


def _first_choice(
    strategy: Strategy, histories: Histories, q: QFunction, components: Floats
) -> Chosen:
    return histories.cache.chosen.get(
        q, components, lambda: choose(strategy.priorities, q, components, False)
    )


@frozen(eq=False)
class Borrowed:
    """The choices of a strategy that was learned for another outcome."""

    strategy: Strategy

    def arms(self, patients: Patients, stage: int) -> Ints:
        return follow(self.strategy, Histories(patients), stage + 1, reselect=True).arms[:, stage]
