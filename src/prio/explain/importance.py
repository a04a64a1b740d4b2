"""Which variables drive a regime: how many recommendations change when one is shuffled."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from attrs import evolve

from prio.core.arrays import Ints
from prio.data.cohort import NO_ARM, Cohort
from prio.data.study import history_columns
from prio.estimation.caching import Cache
from prio.estimation.following import Histories, Strategy, follow
from prio.estimation.policies import Prioritized
from prio.estimation.q_function import only

_PATIENTS = 200
_CANDIDATES = 200


def importance(strategy: Strategy, cohort: Cohort, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each stage and variable. Patients stay in their groups, and candidates are few."""
    if isinstance(strategy.policy, Prioritized):
        kept = np.arange(min(_CANDIDATES, len(strategy.policy.weights)))
        policy = Prioritized(strategy.policy.weights[kept])
        strategy = evolve(strategy, policy=policy, q=only(strategy.q, kept))
    found = []
    for stage in range(len(cohort.study.stages)):
        treated = (cohort.groups[:, stage] >= 0) & (cohort.arms[:, stage] != NO_ARM)
        patients = cohort.take(rng.permutation(np.flatnonzero(treated))[:_PATIENTS])
        cache = Cache()
        usual = follow(strategy, Histories(patients, cache), stage + 1, reselect=True).arms[:, -1]
        for name, shuffled in _shuffles(patients, stage, rng):
            arms = follow(strategy, Histories(shuffled, cache), stage + 1, reselect=True).arms
            found.append((stage + 1, name, float(np.mean(arms[:, -1] != usual))))
    frame = pd.DataFrame(found, columns=["stage", "variable", "changed"])
    return frame.sort_values(["stage", "changed"], ascending=[True, False], ignore_index=True)


def _shuffles(cohort: Cohort, stage: int, rng: np.random.Generator) -> Iterator[tuple[str, Cohort]]:
    for name in history_columns(cohort.study, stage):
        column = cohort.columns[name].take(_within(cohort, stage, rng))
        yield name, evolve(cohort, columns={**cohort.columns, name: column})
    for earlier in range(stage):
        arms = cohort.arms.copy()
        arms[:, earlier] = arms[_within(cohort, earlier, rng), earlier]
        yield cohort.study.stages[earlier].treatment, evolve(cohort, arms=arms)


def _within(cohort: Cohort, stage: int, rng: np.random.Generator) -> Ints:
    """A shuffle that keeps each patient's place within a group of the stage."""
    groups, order = cohort.groups[:, stage], np.arange(len(cohort))
    order[np.argsort(groups, kind="stable")] = np.lexsort((rng.random(len(groups)), groups))
    return order
