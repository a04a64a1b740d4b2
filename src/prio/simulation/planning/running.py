"""The steps of a power study, which the function and the command both take.

find the truth  →  run the trials  →  gather them
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import SupportsIndex

from attrs import evolve

from prio.analysis.workers import Workers
from prio.core.errors import PrioError
from prio.core.runtime import derive_seed, single_threaded, whole_number
from prio.data.study.design import Study, plan_for
from prio.data.study.plan import POWER_REPEATS
from prio.learners.registry import LearnerChoice
from prio.simulation.planning.questions import fixed_regimes
from prio.simulation.planning.results import PowerResults, PowerSetup
from prio.simulation.planning.trials import LARGE_TRIAL, SimulatedTrial, Simulator
from prio.simulation.planning.truth import truth_of
from prio.simulation.replications import Deferred
from prio.simulation.scenario.design import scenario_of

# Each half of a split needs two patients.
_FEWEST_PATIENTS = 4


def trials_wanted(
    patients: SupportsIndex | Iterable[SupportsIndex], trials: SupportsIndex
) -> list[tuple[int, int]]:
    """The size and number of each trial to run. Sizes alternate, which keeps the pace even."""
    given = patients if isinstance(patients, Iterable) else [patients]
    if isinstance(patients, str):
        raise PrioError(f"`patients` must be sizes, such as [200, 400], not {patients!r}.")
    sizes = sorted({whole_number(size, "patients", _FEWEST_PATIENTS) for size in given})
    if not sizes:
        raise PrioError("`patients` needs at least one size, such as [200, 400].")
    numbers = range(whole_number(trials, "trials", 1))
    return [(size, number) for number in numbers for size in sizes]


def simulator_for(
    study: Study,
    learner: LearnerChoice | Sequence[LearnerChoice] | Deferred | None,
    *,
    repeats: SupportsIndex | None = None,
    imputations: SupportsIndex | None = None,
    seed: SupportsIndex | None = None,
) -> Simulator:
    """Check a study's scenario and options, and settle the plan that its trials are analyzed by."""
    if not isinstance(study, Study):
        raise PrioError(f"Expected a prio.Study, not {type(study).__name__}.")
    if repeats is None:
        # To use more repeats than the study will would overstate its power.
        repeats = min(POWER_REPEATS, plan_for(study).repeats or POWER_REPEATS)
    plan = plan_for(study, repeats=repeats, imputations=imputations, seed=seed)
    analysis = {
        **study.analysis,
        "repeats": int(plan.resampling.repeats),
        "imputations": int(plan.imputations),
        "seed": int(plan.seed),
    }
    simulator = Simulator(scenario_of(evolve(study, analysis=analysis)), learner)
    # A learner that cannot be made is refused now, and not in every trial.
    simulator.settings()
    return simulator


def set_up(study: Study, simulator: Simulator) -> PowerSetup:
    """Work out what the scenario implies, and what could be learned from a very large trial."""
    with single_threaded():
        learned = simulator.learn_from_large_trial()
        truth = truth_of(simulator.scenario, simulator.seed)
        best = fixed_regimes(study)[truth.best.name]
        seed = derive_seed(simulator.seed, "new patients")
        gain = simulator.gain(learned, best, LARGE_TRIAL, seed)
    return PowerSetup(study=study, simulator=simulator, truth=truth, large_trial_gain=gain)


def run_trials(
    setup: PowerSetup, todo: Sequence[tuple[int, int]], workers: Workers
) -> Iterator[SimulatedTrial]:
    """Run the trials with these sizes and numbers, and give each as soon as it finishes."""
    best = fixed_regimes(setup.study)[setup.truth.best.name]
    run = setup.simulator.run
    return workers.as_finished([partial(run, size, number, best) for size, number in todo])


def gather(setup: PowerSetup, trials: Iterable[SimulatedTrial]) -> PowerResults:
    """Put finished trials in order, so that no result depends on which finished first.

    Raises:
        PrioError: If the analysis refused every one.
    """
    ordered = sorted(trials, key=lambda trial: (trial.patients, trial.number))
    if all(trial.error is not None for trial in ordered):
        last = ordered[-1]
        raise PrioError(
            f"The analysis refused every simulated trial. For one of {last.patients:,} patients, "
            f"the cause was: {last.error}"
        )
    by_size: dict[int, list[SimulatedTrial]] = {}
    for trial in ordered:
        by_size.setdefault(trial.patients, []).append(trial)
    return PowerResults(setup, by_size)
