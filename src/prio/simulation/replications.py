"""Simulated trials: learn on half, estimate on the other, and find the truth."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from attrs import frozen

from prio.analysis.assessment import halves
from prio.analysis.completion import IMPUTATIONS, copy_count, evaluation_copies, learning_copy
from prio.analysis.tuning import TUNED, tuned_weights
from prio.core.arrays import Ints
from prio.core.errors import PrioError
from prio.core.runtime import derive_seed, generator, single_threaded, whole_number, worker_count
from prio.data.probabilities import arm_probabilities
from prio.data.trial import Trial, patients_of
from prio.estimation.caching import RowCache
from prio.estimation.following import Histories
from prio.estimation.learning import checked_count, prioritized_regime, weighted_regimes
from prio.estimation.q.recursion import lay_groundwork
from prio.estimation.regime import Regime, strategy_of
from prio.inference.evaluation import Sample, evaluation_of
from prio.inference.scores import score
from prio.learners.registry import LearnerChoice, learners_for
from prio.simulation.design import Design, KnownDesign, mean_outcomes, recommender
from prio.simulation.summary import Replication, summary_table


@frozen(kw_only=True)
class Plan:
    """All that decides a replication's result, besides its design and number."""

    learner: LearnerChoice | None = None
    patients: int = 1000
    candidates: int = 1000
    test_patients: int = 10_000
    seed: int = 0

    def __attrs_post_init__(self) -> None:
        whole_number(self.patients, "patients", 4)
        whole_number(self.candidates, "candidates", 1)
        whole_number(self.test_patients, "test_patients", 1)
        whole_number(self.seed, "seed", 0)


def replicate(design: Design, name: str, number: int, plan: Plan) -> Replication:
    try:
        with single_threaded():
            return _replicate(design, name, number, plan)
    except Exception as error:
        cause = str(error) if isinstance(error, PrioError) else repr(error)
        return Replication(name, number, [], [], [], error=cause)


def _replicate(design: Design, name: str, number: int, plan: Plan) -> Replication:
    seed = derive_seed(plan.seed, name, number)
    trial = Trial.from_frame(design.draw(plan.patients, generator(seed, "trial")), design.study)
    learning, held_out = halves(patients_of(trial), None, seed)[0]
    regimes = _regimes(trial, learning, plan, seed)

    cache = RowCache()
    copies = list(evaluation_copies(trial, held_out, copy_count(trial, IMPUTATIONS), seed))
    prepared = [(Histories(copy, cache), arm_probabilities(copy)[0]) for copy in copies]
    truth, lower, upper = [], [], []
    for regime in regimes:
        scores = [score(strategy_of(regime), *each) for each in prepared]
        estimate = evaluation_of(regime, Sample.of(copies), scores, 0.95)
        recommend, rng = recommender(regime, cache), generator(seed, "truth")
        truth.append(mean_outcomes(design, recommend, plan.test_patients, rng).tolist())
        lower.append(estimate.lower.tolist())
        upper.append(estimate.upper.tolist())
    promise = None
    if isinstance(design, KnownDesign):
        promise = design.promise_kept(recommender(regimes[0], cache), generator(seed, "promise"))
    return Replication(name, number, truth, lower, upper, promise)


def _regimes(trial: Trial, rows: Ints, plan: Plan, seed: int) -> list[Regime]:
    learners = learners_for(trial.study, plan.learner)
    work = lay_groundwork(learning_copy(trial, rows, seed), learners, "corrected", seed)
    regime, signs = prioritized_regime(work, plan.candidates), work.priorities.signs
    weights = {
        ("Q-learning", "q_learning"): np.diag(signs)[0],
        # The paper averages the outcomes as they are.
        ("Composite", "composite"): signs,
        TUNED: tuned_weights(work, regime, None) / work.priorities.scales,
    }
    return [regime, *weighted_regimes(work, weights)]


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
    return summary_table(
        designs, list(run_here(designs, jobs_for(designs, replications, plan), plan, jobs))
    )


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


def run_here(
    designs: Mapping[str, Design], todo: Sequence[Job], plan: Plan, jobs: int
) -> Iterator[Replication]:
    """Replications as they finish, in processes of one thread each."""
    from joblib import Parallel, delayed, parallel_config

    with parallel_config(backend="loky", inner_max_num_threads=1):
        parallel = Parallel(worker_count(jobs), return_as="generator_unordered", batch_size=1)
        yield from parallel(delayed(replicate)(designs[name], name, n, plan) for name, n in todo)
