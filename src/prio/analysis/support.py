"""How firm each recommendation is: how often a refit on half of the patients agrees with it.

Refits on halves vary about the full fit as that does about the truth. The folds' regimes share
too many patients to show it.
"""

from collections.abc import Sequence

import numpy as np
from attrs import evolve

from prio.analysis.description import recommended_arms
from prio.analysis.result import Support
from prio.analysis.settings import Steps
from prio.analysis.workers import in_processes
from prio.core.arrays import Bools, Ints
from prio.core.errors import PrioError
from prio.core.runtime import derive_seed, generator
from prio.data.diagnostics.design import diagnose_outcomes
from prio.data.patients import NO_ARM, Imputation, Patients
from prio.data.splitting import assign_folds, canonical_order
from prio.data.study.plan import Plan
from prio.data.trial import Trial, patients_of
from prio.estimation.learning import fit_prioritized
from prio.estimation.q.recursion import SharedFit, fit_shared
from prio.learners.registry import find_dissimilarity

HALVES = 40


def draw_halves(trial: Trial, plan: Plan) -> list[Ints]:
    """Complementary halves, as positions in canonical order; none if an arm cannot be halved."""
    if not plan.repeats:
        return []
    patients = patients_of(trial).take(canonical_order(patients_of(trial)))
    rng = generator(plan.seed, "halves")
    try:
        sides = [assign_folds(patients, 2, range(2), rng) for _ in range(HALVES // 2)]
    except PrioError:
        return []
    return [np.flatnonzero(side == half) for side in sides for half in range(2)]


def support_for(
    arms: Ints, patients: Patients, whole: SharedFit, halves: Sequence[Ints], jobs: int, step: Steps
) -> Support:
    """`arms` are the patients' recommendations, from the regime that was learned on `whole`.

    A half is never scored, so it may be cut from the whole trial's imputations. It takes just one,
    whose draws stand for the error of the imputation.
    """
    learners, plan = whole.learners, whole.plan

    def agrees(part: tuple[int, Patients, Ints], step: Steps) -> Bools | None:
        step("Refitting on halves")
        number, imputation, rows = part
        half = imputation.take(rows)
        if any(each.fatal for each in diagnose_outcomes(half, find_dissimilarity)):
            return None
        seeded = evolve(plan, seed=derive_seed(plan.seed, "half", number))
        refit = fit_prioritized(fit_shared([Imputation(half)], learners, seeded))
        same: Bools = recommended_arms(refit, patients) == arms
        return same

    parts = [(n, whole.imputations[n % len(whole.imputations)], h) for n, h in enumerate(halves)]
    found = [each for each in in_processes(agrees, parts, jobs, step) if each is not None]
    shares = sum(found, np.zeros(arms.shape)) / (len(found) or np.nan)
    return Support(np.where(arms == NO_ARM, np.nan, shares), len(found))
