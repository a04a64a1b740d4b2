"""Every regime of an analysis, learned from one set of patients."""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from prio.analysis.settings import Settings
from prio.analysis.tuning import TUNED, tuned_on_features, tuned_weights
from prio.core.arrays import Floats
from prio.core.errors import PrioError
from prio.data.patients import Patients
from prio.estimation.following import Histories, follow
from prio.estimation.learning import (
    embedded_regimes,
    prescribed_regime,
    prioritized_regime,
    standard_weights,
    weighted_regimes,
)
from prio.estimation.policies import Written
from prio.estimation.q.recursion import lay_groundwork
from prio.estimation.regime import Regime, strategy_of
from prio.explain.trees import TreePolicy, project

STEPS = 4


@frozen(eq=False)
class Lineup:
    """The prioritized regime comes first."""

    regimes: tuple[Regime, ...]
    trees: TreePolicy
    tuned: Floats


def learn_lineup(patients: Patients, settings: Settings, step: Callable[[str], None]) -> Lineup:
    step("Learning the prioritized regime")
    work = lay_groundwork(patients, settings.learners, settings.recursion, settings.seed)
    regime = prioritized_regime(work, settings.candidates)

    step("Learning Q-learning and composite regimes")
    tuned = tuned_weights(work, regime, settings.features)
    weights = standard_weights(work)
    if settings.features is None:
        weights[TUNED] = tuned / work.priorities.scales
    regimes = [regime, *weighted_regimes(work, weights)]
    if settings.features is not None:
        regimes.append(tuned_on_features(work, tuned, settings.features))
    # A user's own regimes are fitted apart, so that adding one changes no other's result.
    for name, given in settings.composites.items():
        regimes += weighted_regimes(work, {(name, "composite"): np.array(given)})
    for name, rule in settings.rules.items():
        regimes.append(prescribed_regime(work, name, "rule", Written(name, rule)))

    step("Projecting onto decision trees")
    trees = trees_of(regime, patients)
    regimes.append(prescribed_regime(work, "Decision trees", "tree", trees))

    step("Fitting the embedded regimes")
    regimes += embedded_regimes(work)
    names = [each.name for each in regimes]
    for name in [*settings.composites, *settings.rules]:
        if names.count(name) > 1:
            raise PrioError(f"Two regimes are called {name!r}. Rename your rule or composite.")
    return Lineup(tuple(regimes), trees, tuned)


def trees_of(regime: Regime, patients: Patients) -> TreePolicy:
    stages = len(patients.study.stages)
    return project(
        patients, follow(strategy_of(regime), Histories(patients), stages, reselect=True).arms
    )
