"""Which variables drive a regime: how many recommendations change when one is shuffled."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from attrs import evolve

from prio.core.arrays import Ints
from prio.data.patients import NO_ARM, Patients
from prio.data.study.design import history_columns
from prio.estimation.caching import Cache
from prio.estimation.policies import FittedPolicy, Prioritized
from prio.estimation.q.function import only
from prio.estimation.rollout import rollout

_PATIENTS = 200
_CANDIDATES = 200


def importance(fitted: FittedPolicy, patients: Patients, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each stage and variable. Patients stay in their groups, and candidates are few."""
    if isinstance(fitted.policy, Prioritized):
        kept = fitted.policy.candidates.leading(_CANDIDATES)
        policy = Prioritized(fitted.policy.candidates.take(kept))
        fitted = evolve(fitted, policy=policy, q=only(fitted.q, kept))
    found = []
    for stage in range(len(patients.study.stages)):
        treated = (patients.groups[:, stage] >= 0) & (patients.arms[:, stage] != NO_ARM)
        some = patients.take(rng.permutation(np.flatnonzero(treated))[:_PATIENTS])
        cache = Cache()
        usual = rollout(fitted, some, stage + 1, cache).arms[:, -1]
        for name, shuffled in _shuffles(some, stage, rng):
            arms = rollout(fitted, shuffled, stage + 1, cache).arms
            found.append((stage + 1, name, float(np.mean(arms[:, -1] != usual))))
    frame = pd.DataFrame(found, columns=["stage", "variable", "changed"])
    return frame.sort_values(["stage", "changed"], ascending=[True, False], ignore_index=True)


def _shuffles(
    patients: Patients, stage: int, rng: np.random.Generator
) -> Iterator[tuple[str, Patients]]:
    for name in history_columns(patients.study, stage):
        column = patients.columns[name].take(_within(patients, stage, rng))
        yield name, evolve(patients, columns={**patients.columns, name: column})
    for earlier in range(stage):
        arms = patients.arms.copy()
        arms[:, earlier] = arms[_within(patients, earlier, rng), earlier]
        yield patients.study.stages[earlier].treatment, evolve(patients, arms=arms)


def _within(patients: Patients, stage: int, rng: np.random.Generator) -> Ints:
    """A shuffle that keeps each patient's place within a group of the stage."""
    groups, order = patients.groups[:, stage], np.arange(len(patients))
    order[np.argsort(groups, kind="stable")] = np.lexsort((rng.random(len(groups)), groups))
    return order
