"""Simulated trials: learn on half, estimate on the other, and find the truth."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import SupportsIndex

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from prio.analysis.estimates import estimate_over
from prio.analysis.recipes import Fits, Ingredients, Recipe
from prio.analysis.regime_keys import AVERAGE, PRIORITIZED, TUNED, RegimeKey, Role
from prio.analysis.resampling import draw_repeats
from prio.analysis.settings import Settings
from prio.analysis.tuning import tune_weights
from prio.analysis.workers import Workers
from prio.core.errors import PrioError
from prio.core.runtime import derive_seed, generator, single_threaded, whole_number, worker_count
from prio.data.study.design import Study, plan_for
from prio.data.study.plan import DEFAULT, JOBS, REPLICATIONS, SIMULATED_PATIENTS, TEST_PATIENTS
from prio.data.trial import Trial
from prio.estimation.caching import RowCache
from prio.estimation.learning import fit_weighted
from prio.learners.registry import LearnerChoice, learners_for
from prio.simulation.design import Design, KnownDesign, checked_design, mean_outcomes, recommender
from prio.simulation.summary import Replication, summary_table


@frozen
class Deferred:
    """A learner that each worker makes for itself, so that it need not be picklable."""

    make: Callable[[], LearnerChoice]


@frozen
class SimulationPlan:
    """All that decides a replication's result, besides its design and number."""

    learner: LearnerChoice | Sequence[LearnerChoice] | Deferred | None
    patients: SupportsIndex
    candidates: SupportsIndex
    test_patients: SupportsIndex
    seed: SupportsIndex

    def __attrs_post_init__(self) -> None:
        whole_number(self.patients, "patients", 4)
        whole_number(self.candidates, "candidates", 1)
        whole_number(self.test_patients, "test_patients", 1)
        whole_number(self.seed, "seed", 0)

    def settings(self, study: Study) -> Settings:
        """How each simulated trial is analyzed: with one split, whatever the study's own plan."""
        plan = plan_for(evolve(study, analysis={}), candidates=self.candidates, seed=self.seed)
        learner = self.learner.make() if isinstance(self.learner, Deferred) else self.learner
        return Settings(plan, learners_for(study, learner))


@frozen
class Job:
    """A replication to run. `label` tells its plan from the others of a comparison."""

    label: str
    plan: SimulationPlan
    name: str
    design: Design
    number: int


def replicate(job: Job) -> tuple[str, Replication]:
    """Run one replication, and record a failure in place of raising it.

    The job's label comes back with the result, since results arrive in any order.
    """
    try:
        with single_threaded():
            return job.label, _replicate(job.design, job.name, job.number, job.plan)
    except Exception as error:
        cause = str(error) if isinstance(error, PrioError) else repr(error)
        return job.label, Replication(job.name, job.number, [], [], [], error=cause)


def simulate(
    designs: Mapping[str, Design | Study],
    *,
    replications: SupportsIndex = REPLICATIONS,
    learner: LearnerChoice | Sequence[LearnerChoice] | None = None,
    patients: SupportsIndex = SIMULATED_PATIENTS,
    candidates: SupportsIndex = DEFAULT.candidates,
    test_patients: SupportsIndex = TEST_PATIENTS,
    seed: SupportsIndex = DEFAULT.seed,
    jobs: SupportsIndex = JOBS,
) -> pd.DataFrame:
    """Run a simulation study, as `prio simulate` does. A replication that fails is counted.

    Args:
        designs: By name. Seeds depend on the names. A study with a scenario is a design too.
        replications: How many trials of each design.
        learner: As for `prio.fit`.
        patients: A trial's size, before the split.
        candidates: As for `prio.fit`.
        test_patients: How many to simulate for each true value.
        seed: Decides every trial.
        jobs: How many processes; -1 for every core. No result depends on it.

    Returns:
        A row for each design, regime and outcome, with Monte Carlo errors.

    Raises:
        PrioError: If an option is invalid, a design lacks a part of the protocol, or a scenario
            is unsound.

    Examples:
        >>> from prio.simulation import S1, simulate
        >>> table = simulate({"S1": S1}, replications=2, learner="ols", patients=200, candidates=20)
        >>> table["regime"].unique().tolist()
        ['prioritized', 'q_learning', 'composite', 'tuned_composite']
    """
    plan = SimulationPlan(learner, patients, candidates, test_patients, seed)
    if not isinstance(designs, Mapping) or not designs:
        raise PrioError('`designs` must map names to designs, as in {"S1": S1}.')
    checked = {name: checked_design(design, name) for name, design in designs.items()}
    todo = jobs_for(checked, replications, {"": plan})
    results = run_jobs(todo, Workers(worker_count(jobs)))
    return summary_table(checked, [replication for _, replication in results])


def jobs_for(
    designs: Mapping[str, Design], replications: SupportsIndex, plans: Mapping[str, SimulationPlan]
) -> list[Job]:
    """Check that a simulation's plans suit its designs, and list the replications to run.

    Designs and plans alternate, so that a run that is stopped early has some of each.
    """
    for design in designs.values():
        for plan in plans.values():
            plan.settings(design.study)
    numbers = range(whole_number(replications, "replications", 1))
    return [
        Job(label, plan, name, design, number)
        for number in numbers
        for name, design in designs.items()
        for label, plan in plans.items()
    ]


def run_jobs(todo: Sequence[Job], workers: Workers) -> Iterator[tuple[str, Replication]]:
    """Run replications, and give each with its job's label as soon as it finishes."""
    return workers.as_finished([partial(replicate, job) for job in todo])


def _replicate(design: Design, name: str, number: int, plan: SimulationPlan) -> Replication:
    """Draw one trial, analyze it as the paper does, and find each learned regime's true value."""
    # The learner has no part in the seed, so that every learner meets the same trials.
    seed = derive_seed(plan.seed, name, number)
    frame = design.draw(int(plan.patients), generator(seed, "trial"))
    trial = Trial.from_frame(frame, design.study)

    settings = evolve(plan, seed=seed).settings(design.study)
    # Any gaps are imputed with the trial's own seed.
    split = evolve(draw_repeats(trial, settings.plan)[0][0], seed=seed)
    estimates = estimate_over([[split]], trial, settings, [Recipe(_papers_rivals, Role())])
    regimes = estimates.delivered.regimes
    evaluations = estimates.pooled.evaluations.values()

    cache = RowCache()
    truth = []
    for regime in regimes.values():
        # Every regime meets the same test patients.
        rng = generator(seed, "truth")
        means = mean_outcomes(design, recommender(regime, cache), int(plan.test_patients), rng)
        truth.append(means.tolist())
    promise = None
    if isinstance(design, KnownDesign):
        recommend = recommender(regimes[PRIORITIZED], cache)
        promise = design.promise_kept(recommend, generator(seed, "promise"))

    lower = [evaluation.lower.tolist() for evaluation in evaluations]
    upper = [evaluation.upper.tolist() for evaluation in evaluations]
    return Replication(name, number, truth, lower, upper, promise)


def _papers_rivals(given: Ingredients) -> Fits:
    """The paper's three rivals: Q-learning on the first outcome, the average, and the tuned sum.

    Unlike an analysis's composites, these weigh the outcomes in their own units.
    """
    priorities = given.shared.priorities
    first_outcome = priorities.study.outcomes[0].name
    tuned = tune_weights(given.shared, given.prioritized, features=None)
    weights = {
        RegimeKey("q_learning", first_outcome): np.diag(priorities.signs)[0],
        AVERAGE: priorities.signs,
        TUNED: tuned * priorities.scales,
    }
    return Fits(dict(zip(weights, fit_weighted(given.shared, weights.values()), strict=True)))
