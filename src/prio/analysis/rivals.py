"""The regimes of an analysis: their keys, their names, and how each is fitted."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
from attrs import evolve, frozen

from prio.analysis.settings import Features, Settings, Steps, feature_table
from prio.core.arrays import Floats, Ints
from prio.core.errors import PrioError
from prio.data.columns import Column
from prio.data.labels import Labels
from prio.data.patients import Imputation, Patients
from prio.data.study.design import Study, outcome_names
from prio.data.study.outcome import Outcome
from prio.estimation.embedded import embedded_name, embedded_policies
from prio.estimation.learning import fit_fixed, fit_prescribed, fit_weighted
from prio.estimation.policies import FittedPolicy, Fixed, Written
from prio.estimation.priorities import Ranking
from prio.estimation.q.recursion import SharedFit, fit_shared
from prio.estimation.regime import Regime, RegimeKind
from prio.estimation.rollout import rollout
from prio.explain.trees import project

RIVAL_STEPS = 3


@frozen
class RegimeKey:
    """Which regime is meant, in any fold and whatever it is called.

    `of` tells apart those of one kind: an outcome's name, the user's name, a fixed policy, or
    other priorities.
    """

    kind: RegimeKind
    of: str | Fixed | Ranking | None = None

    @property
    def always_learned(self) -> bool:
        """Whether every analysis learns this regime from the data."""
        return self.of is None or self.kind == "q_learning"


PRIORITIZED = RegimeKey("prioritized")
AVERAGE = RegimeKey("composite")
TUNED = RegimeKey("tuned_composite")
TREES = RegimeKey("tree")

_NAMES = {
    PRIORITIZED: "Prioritized",
    AVERAGE: "Average composite",
    TUNED: "Tuned composite",
    TREES: "Decision trees",
}


def named_regimes(fitted: Mapping[RegimeKey, FittedPolicy]) -> dict[RegimeKey, Regime]:
    regimes, times = {}, Counter[str]()
    for key, policy in fitted.items():
        name = _name(key, policy.priorities.study)
        # Two fixed regimes may give the same arms, to different groups.
        if key.kind == "embedded":
            times[name] += 1
            name += f" ({times[name]})" * (times[name] > 1)
        regimes[key] = Regime(name, key.kind, policy)
    name, count = Counter(each.name for each in regimes.values()).most_common(1)[0]
    if count > 1:
        raise PrioError(f"Two regimes are called {name!r}. Rename your rule or composite.")
    return regimes


def named_regime(key: RegimeKey, fitted: FittedPolicy) -> Regime:
    return Regime(_name(key, fitted.priorities.study), key.kind, fitted)


def regime_titles(keys: Iterable[RegimeKey], study: Study, labels: Labels) -> list[str]:
    """What people call the regimes. With no labels, these are their names."""
    titles, times = [], Counter[str]()
    for key in keys:
        title = _name(key, study, labels)
        times[title] += 1
        titles.append(title + f" ({times[title]})" * (times[title] > 1))
    return titles


def fit_rivals(
    shared: SharedFit, own: FittedPolicy, tuned: Floats, settings: Settings, step: Steps
) -> dict[RegimeKey, FittedPolicy]:
    """Every rival of the prioritized policy `own`. `tuned` is λ̂, from the same patients."""
    patients = shared.imputations[0]
    signs, scales = shared.priorities.signs, shared.priorities.scales
    step("Learning Q-learning and composite regimes")
    alone = zip(outcome_names(patients.study), np.diag(signs), strict=True)
    weights = {RegimeKey("q_learning", name): each for name, each in alone}
    weights[AVERAGE] = signs / scales
    if settings.features is None:
        weights[TUNED] = tuned / scales
    rivals = dict(zip(weights, fit_weighted(shared, weights.values()), strict=True))
    if settings.features is not None:
        rivals[TUNED] = _on_features(shared, tuned, settings.features)
    # A user's own regimes are fitted as `fit_composite` and `fit_rule` would fit them.
    apart = evolve(shared, earlier=())
    for name, given in settings.composites.items():
        rivals[RegimeKey("composite", name)] = fit_weighted(apart, [given])[0]
    for name, rule in settings.rules.items():
        rivals[RegimeKey("rule", name)] = fit_prescribed(apart, Written(name, rule))

    step("Projecting onto decision trees")
    recommended = rollout(own, patients, len(patients.study.stages)).arms
    rivals[TREES] = fit_prescribed(shared, project(patients, recommended))

    step("Fitting the embedded regimes")
    fixed = embedded_policies(patients.study)
    keys = (RegimeKey("embedded", policy) for policy in fixed)
    return rivals | dict(zip(keys, fit_fixed(shared, fixed), strict=True))


def _name(key: RegimeKey, study: Study, labels: Labels | None = None) -> str:
    if isinstance(key.of, Fixed):
        return embedded_name(study, key.of, labels)
    if not isinstance(key.of, str):
        return _NAMES[key]
    if key.kind == "q_learning":
        return f"Q-learning: {(labels or Labels()).name(key.of)}"
    return key.of


@frozen(eq=False)
class _Borrowed:
    """The choices of a policy that was learned for another outcome."""

    lender: FittedPolicy

    def arms(self, patients: Patients, stage: int) -> Ints:
        return rollout(self.lender, patients, stage + 1).arms[:, stage]


def _on_features(shared: SharedFit, weights: Floats, features: Features) -> FittedPolicy:
    """Q-learning on a weighted sum of the standardized features."""
    tables = np.array([feature_table(features, each)[1] for each in shared.imputations])
    spreads = np.where(np.ptp(tables, axis=(0, 1)) > 0, tables.std(axis=(0, 1)), 1)
    column = shared.priorities.study.outcomes[0].column
    outcomes = [Outcome(column=column, margin=0)]
    study = evolve(
        shared.priorities.study,
        outcomes=outcomes,
        composites={},
        missing_codes=(),
        censoring_strata=(),
        derived={},
        keep=None,
        labels={},
    )
    single = [
        Imputation(evolve(each, study=study, columns={**each.columns, column: Column(total)}))
        for each, total in zip(shared.imputations, tables @ (weights / spreads), strict=True)
    ]
    lender = fit_weighted(fit_shared(single, shared.learners, shared.plan), [[1.0]])[0]
    return fit_prescribed(shared, _Borrowed(lender))
