"""Each kind of policy, with the Q-functions that it needs."""

from collections.abc import Mapping

import numpy as np

from prio.core.arrays import Floats
from prio.core.runtime import generator, whole_number
from prio.data import limits
from prio.data.study.design import outcome_names
from prio.estimation.embedded import embedded_name, embedded_policies
from prio.estimation.following import Strategy
from prio.estimation.policies import Policy, Prescribed, Prioritized, Weighted
from prio.estimation.q.function import QTable, only
from prio.estimation.q.recursion import (
    ByGroup,
    ByPatient,
    ByWeights,
    Groundwork,
    learn_distinct_q,
    learn_q,
)
from prio.estimation.regime import Regime

PRIORITIZED = "Prioritized"
AVERAGE = "Average composite"


def prioritized_regime(work: Groundwork, candidates: int) -> Regime:
    scales = work.priorities.scales
    count = checked_count(candidates, len(scales))
    weights = simplex_weights(count, len(scales), generator(work.seed, "candidates"))
    family, q = learn_distinct_q(work, ByWeights(weights / scales))
    return _regime(work, PRIORITIZED, "prioritized", Prioritized(family.weights), q)


def standard_weights(work: Groundwork) -> dict[tuple[str, str], Floats]:
    """By name and kind: each outcome alone, and the average of the standardized outcomes."""
    signs, names = work.priorities.signs, outcome_names(work.patients.study)
    alone = zip(names, np.diag(signs), strict=True)
    weights = {(f"Q-learning: {name}", "q_learning"): vertex for name, vertex in alone}
    return weights | {(AVERAGE, "composite"): signs / work.priorities.scales}


def weighted_regimes(work: Groundwork, weights: Mapping[tuple[str, str], Floats]) -> list[Regime]:
    """Q-learning for each name and kind. Weights apply to the user's own units and sign."""
    signed = np.array(list(weights.values())) * work.priorities.signs
    sizes = np.abs(signed) @ work.priorities.scales
    signed /= np.where(sizes > 0, sizes, 1)[:, None]
    q = learn_q(work, ByWeights(signed))
    return [
        _regime(work, name, kind, Weighted(signed[[i]]), only(q, np.array([i])))
        for i, (name, kind) in enumerate(weights)
    ]


def embedded_regimes(work: Groundwork) -> list[Regime]:
    study = work.patients.study
    policies = embedded_policies(study)
    arms = tuple(
        np.array([[arm or 0 for arm in policy.table[stage]] for policy in policies]).T
        for stage in range(len(study.stages))
    )
    q, regimes, seen = learn_q(work, ByGroup(arms)), [], dict[str, int]()
    for index, policy in enumerate(policies):
        name = embedded_name(study, policy)
        seen[name] = seen.get(name, 0) + 1
        name += f" ({seen[name]})" if seen[name] > 1 else ""
        regimes.append(_regime(work, name, "embedded", policy, only(q, np.array([index]))))
    return regimes


def prescribed_regime(work: Groundwork, name: str, kind: str, policy: Prescribed) -> Regime:
    stages = range(len(work.patients.study.stages))
    arms = np.column_stack([policy.arms(work.patients, stage) for stage in stages])
    return _regime(work, name, kind, policy, learn_q(work, ByPatient(arms)))


def _regime(work: Groundwork, name: str, kind: str, policy: Policy, q: QTable) -> Regime:
    return Regime(name, kind, Strategy(work.priorities, policy, q), work.conditions)


def checked_count(candidates: int, outcomes: int) -> int:
    count = whole_number(candidates, "candidates", 1)
    limits.require_at_most(count, limits.CANDIDATES, "candidates")
    limits.require_at_most(count * outcomes, 3 * limits.CANDIDATES, "candidates times outcomes")
    return count


def simplex_weights(count: int, outcomes: int, rng: np.random.Generator) -> Floats:
    """(candidates, outcomes): every vertex, then points that spread evenly over the simplex.

    The points are a shifted Kronecker sequence, so the first few hundred represent them all.
    """
    inside = 0 if outcomes == 1 else max(0, count - outcomes)
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / max(2, outcomes))
    steps = ratio ** -np.arange(1.0, outcomes)
    cube = (rng.random(outcomes - 1) + np.arange(inside)[:, None] * steps) % 1
    # Stick-breaking carries the uniform distribution on the cube to that on the simplex.
    left = np.cumprod(cube ** (1 / np.arange(outcomes - 1, 0, -1)), axis=1)
    return np.vstack([np.eye(outcomes), -np.diff(left, prepend=1.0, append=0.0, axis=1)])
