"""How firm each recommendation is: how often a refit on half of the patients agrees with it.

Refits on halves vary about the full fit as that does about the truth. The folds' regimes share
too many patients to show it.
"""

from collections.abc import Sequence

import numpy as np

from prio.analysis.description import recommended_arms
from prio.analysis.result import Support
from prio.analysis.settings import Steps
from prio.analysis.workers import Workers
from prio.core.arrays import Bools, Ints
from prio.core.runtime import generator
from prio.data.patients import NO_ARM, Patients
from prio.data.splitting import canonical_order, draw_halves
from prio.data.study.plan import Plan
from prio.data.trial import Trial, patients_of
from prio.estimation.guard import with_guard
from prio.estimation.learning import fit_prioritized
from prio.estimation.policies import FittedPolicy
from prio.estimation.q.recursion import Half, SharedFit

HALVES = 40


def halves_for(trial: Trial, plan: Plan) -> list[Ints]:
    """Complementary halves, as positions in canonical order; none if an arm cannot be halved."""
    if not plan.repeats:
        return []
    patients = patients_of(trial).take(canonical_order(patients_of(trial)))
    return draw_halves(patients, HALVES // 2, generator(plan.seed, "halves"))


def support_for(
    own: FittedPolicy,
    arms: Ints,
    patients: Patients,
    whole: SharedFit,
    halves: Sequence[Ints],
    workers: Workers,
    step: Steps,
) -> Support:
    """`arms` are the patients' recommendations from `own`, which was learned on `whole`."""
    guard = own.priorities.guard

    def agrees(half: Half, step: Steps) -> Bools | None:
        step("Refitting on halves")
        if (refit := half.fit()) is None:
            return None
        same: Bools = recommended_arms(with_guard(fit_prioritized(refit), guard), patients) == arms
        return same

    parts = [Half.of(whole, number, rows, whole.plan.seed) for number, rows in enumerate(halves)]
    found = [each for each in workers.map(agrees, parts, step) if each is not None]
    shares = sum(found, np.zeros(arms.shape)) / (len(found) or np.nan)
    return Support(np.where(arms == NO_ARM, np.nan, shares), len(found))
