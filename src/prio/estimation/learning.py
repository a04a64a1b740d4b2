"""Each kind of policy, fitted with the Q-functions that it needs."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from prio.core.runtime import generator
from prio.estimation.candidate_set import candidates_for, simplex_weights
from prio.estimation.candidates import Candidates
from prio.estimation.policies import FittedPolicy, Fixed, Policy, Prescribed, Prioritized, Weighted
from prio.estimation.q.function import QTable, only
from prio.estimation.q.recursion import (
    ByGroup,
    ByPatient,
    Policies,
    SharedFit,
    learn_distinct_q,
    learn_q,
)


def fit_prioritized(shared: SharedFit) -> FittedPolicy:
    return fit_for_all(shared)[0]


def fit_for_all(shared: SharedFit) -> tuple[FittedPolicy, SharedFit]:
    """The prioritized policy, and a shared fit that lends its models to other policies."""
    scales, plan = shared.priorities.scales, shared.plan
    weights = simplex_weights(plan.candidates, len(scales), generator(plan.seed, "candidates"))
    candidates = candidates_for(shared.priorities.study, weights[:, shared.turns], scales)
    kept, q, lending = learn_distinct_q(shared, candidates)
    return _fitted(shared, Prioritized(kept), q), lending


def fit_weighted(shared: SharedFit, weights: Iterable[ArrayLike]) -> list[FittedPolicy]:
    """Q-learning on each weighted sum of the outcomes, in the user's own units and sign."""
    signed = np.array(list(weights)) * shared.priorities.signs
    sizes = np.abs(signed) @ shared.priorities.scales
    signed /= np.where(sizes > 0, sizes, 1)[:, None]
    return _each(shared, [Weighted(Candidates(row[None])) for row in signed], Candidates(signed))


def fit_fixed(shared: SharedFit, policies: Sequence[Fixed]) -> list[FittedPolicy]:
    arms = tuple(
        np.array([[arm or 0 for arm in policy.table[stage]] for policy in policies]).T
        for stage in range(len(shared.groups))
    )
    return _each(shared, policies, ByGroup(arms))


def fit_prescribed(shared: SharedFit, policy: Prescribed) -> FittedPolicy:
    arms = [policy.arms(shared.stack.histories, stage) for stage in range(len(shared.groups))]
    return _fitted(shared, policy, learn_q(shared, ByPatient(np.column_stack(arms))))


def _each(shared: SharedFit, policies: Sequence[Policy], together: Policies) -> list[FittedPolicy]:
    q = learn_q(shared, together)
    return [_fitted(shared, policy, only(q, np.array([i]))) for i, policy in enumerate(policies)]


def _fitted(shared: SharedFit, policy: Policy, q: QTable) -> FittedPolicy:
    return FittedPolicy(
        policy, q, shared.priorities, shared.conditions, shared.codebooks, shared.inputs
    )
