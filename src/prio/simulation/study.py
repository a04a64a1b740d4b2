"""Running many replications, on one machine or a cluster."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from prio.core.errors import PrioError
from prio.core.runtime import whole_number, worker_count
from prio.estimation.candidates import checked_count
from prio.learners.resolve import LearnerChoice, learners_for
from prio.simulation.design import Design
from prio.simulation.replication import Plan, Replication, replicate
from prio.simulation.summary import summarize

# A design's name and a replication's number.
Job: TypeAlias = tuple[str, int]


def simulate(
    designs: Mapping[str, Design],
    *,
    replications: int = 1000,
    learner: LearnerChoice | None = None,
    patients: int = 1000,
    candidates: int = 1000,
    test_patients: int = 10_000,
    seed: int = 0,
    jobs: int = 1,
) -> pd.DataFrame:
    """The table of `prio simulate`, for designs by name. Seeds depend on the names."""
    plan = Plan(
        learner=learner,
        patients=patients,
        candidates=candidates,
        test_patients=test_patients,
        seed=seed,
    )
    return table(designs, list(run(designs, jobs_for(designs, replications, plan), plan, jobs)))


def jobs_for(designs: Mapping[str, Design], replications: int, plan: Plan) -> list[Job]:
    """Designs take turns, so that a run that is stopped early has some of each."""
    if not isinstance(designs, Mapping) or not designs:
        raise PrioError('`designs` must map names to designs, as in {"S1": S1}.')
    for name, design in designs.items():
        if isinstance(design, type) or not isinstance(design, Design):
            raise PrioError(f"{name!r} is not a design: an object with study, draw and follow.")
        learners_for(design.study, plan.learner)
        checked_count(plan.candidates, len(design.study.outcomes))
    numbers = range(whole_number(replications, "replications", 1))
    return [(name, number) for number in numbers for name in designs]


def run(
    designs: Mapping[str, Design], todo: Sequence[Job], plan: Plan, jobs: int
) -> Iterator[Replication]:
    """Replications as they finish, in processes of one thread each."""
    from joblib import Parallel, delayed, parallel_config

    with parallel_config(backend="loky", inner_max_num_threads=1):
        parallel = Parallel(worker_count(jobs), return_as="generator_unordered", batch_size=1)
        yield from parallel(delayed(replicate)(designs[name], name, n, plan) for name, n in todo)


def table(designs: Mapping[str, Design], replications: Sequence[Replication]) -> pd.DataFrame:
    tables = [
        summarize(design, name, [each for each in replications if each.design == name])
        for name, design in designs.items()
    ]
    return pd.concat(tables, ignore_index=True)
