"""Whether tailoring helps, and which fixed regime to name."""

from collections.abc import Mapping, Sequence

import numpy as np

from prio.analysis.result import Conclusion, Rival
from prio.core.arrays import Ints
from prio.core.selection import select
from prio.data.patients import Patients
from prio.data.probabilities import arm_probabilities
from prio.estimation.policies import Fixed
from prio.estimation.priorities import Priorities
from prio.estimation.regime import Regime, fitted_policy
from prio.estimation.rollout import share_alike_along
from prio.inference.contrasts import beats, contrasts_with
from prio.inference.evaluation import Evaluation
from prio.inference.variance import FEWEST_FOLLOWERS

_ALIKE = 0.95


def conclude(
    regime: Regime, own: Evaluation, rivals: Sequence[Rival], advice: Ints, patients: Patients
) -> Conclusion:
    """`advice` is (patients, stages): the arms that `regime` recommends."""
    fixed = {rival.key.of: rival for rival in rivals if isinstance(rival.key.of, Fixed)}
    chances = arm_probabilities(patients)[0]
    stages = range(advice.shape[1])
    given = {policy: np.array([policy.arms(patients, k) for k in stages]).T for policy in fixed}
    alike = {k: share_alike_along(advice, arms, patients, chances) for k, arms in given.items()}
    nearest = max(alike, key=alike.__getitem__)
    if alike[nearest] >= _ALIKE:
        return Conclusion("fixed", fixed[nearest], alike[nearest])
    # All must be beaten, so each is tested at the full level: an intersection-union test.
    shown = all(beats(contrasts_with(own, [each.evaluation])[0]) for each in fixed.values())
    best = _best(fixed, fitted_policy(regime).priorities)
    return Conclusion(
        "tailoring_shown" if shown else "tailoring_not_shown", fixed[best], alike[best]
    )


def _best(fixed: Mapping[Fixed, Rival], priorities: Priorities) -> Fixed:
    """The priorities' choice among the estimates, of those that a few patients followed."""
    fewest = min(FEWEST_FOLLOWERS, max(each.evaluation.followers for each in fixed.values()))
    known = {k: v.evaluation for k, v in fixed.items() if v.evaluation.followers >= fewest}
    values = np.array([[each.value for each in known.values()]])
    chosen = select(
        values * priorities.signs,
        priorities.ranking.margins,
        dissimilarities=priorities.dissimilarities,
    )
    return list(known)[int(chosen.choice[0])]
