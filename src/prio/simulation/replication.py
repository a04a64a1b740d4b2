"""One simulated trial: learn on half, estimate on the other, and find the truth."""

import numpy as np
from attrs import frozen

from prio.analysis.assessment import halves
from prio.analysis.completion import IMPUTATIONS, copy_count, evaluation_copies, learning_copy
from prio.analysis.tuning import TUNED, tuned_weights
from prio.core.arrays import Ints
from prio.core.errors import PrioError
from prio.core.runtime import derive_seed, generator, single_threaded, whole_number
from prio.data.trial import Trial, cohort_of
from prio.estimation.caching import RowCache
from prio.estimation.following import Histories
from prio.estimation.learning import prioritized_regime, weighted_regimes
from prio.estimation.recursion import lay_groundwork
from prio.estimation.regime import Regime, strategy_of
from prio.inference.evaluation import Sample, evaluation_of
from prio.inference.probabilities import arm_probabilities
from prio.inference.scores import score
from prio.learners.resolve import LearnerChoice, learners_for
from prio.simulation.design import Design, KnownDesign, mean_outcomes, recommender

REGIMES = ("prioritized", "q_learning", "composite", "tuned_composite")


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


@frozen
class Replication:
    """`truth`, `lower` and `upper` are (regimes, outcomes), and empty if there was an `error`."""

    design: str
    number: int
    truth: list[list[float]]
    lower: list[list[float]]
    upper: list[list[float]]
    promise: float | None = None
    error: str | None = None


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
    learning, held_out = halves(cohort_of(trial), None, seed)[0]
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
