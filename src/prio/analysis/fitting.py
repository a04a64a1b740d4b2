"""Fitting one regime to a trial, and evaluating one on another."""

from collections.abc import Mapping

import numpy as np

from prio.analysis.completion import (
    IMPUTATIONS,
    checked_imputations,
    copy_count,
    evaluation_copies,
    learning_copy,
)
from prio.core.errors import PrioError
from prio.core.runtime import single_threaded
from prio.data.probabilities import arm_probabilities
from prio.data.splitting import canonical_order, require_enough_patients
from prio.data.study.design import Study, composite_weights, history_columns, outcome_names
from prio.data.trial import Trial, patients_of
from prio.estimation.following import Histories
from prio.estimation.learning import (
    checked_count,
    prescribed_regime,
    prioritized_regime,
    weighted_regimes,
)
from prio.estimation.policies import Rule, Written
from prio.estimation.q.recursion import Groundwork, Recursion, lay_groundwork
from prio.estimation.regime import Regime, strategy_of
from prio.inference.evaluation import Covariance, Evaluation, Sample, evaluation_of
from prio.inference.scores import score
from prio.learners.registry import LearnerChoice, learners_for


def fit(
    trial: Trial,
    *,
    learner: LearnerChoice | None = None,
    candidates: int = 1000,
    recursion: Recursion = "corrected",
    seed: int = 0,
) -> Regime:
    """Learn the prioritized regime from all of a trial's patients.

    `learner` is a registered name, a mapping with `name` and parameters, a `Learner`, a
    scikit-learn regressor, or a list with one of these for each stage. By default it is what the
    study gives each stage, or else `auto`.
    """
    checked_count(candidates, len(patients_of(trial).study.outcomes))
    with single_threaded():
        return prioritized_regime(_groundwork(trial, learner, recursion, seed), candidates)


def fit_composite(
    trial: Trial,
    weights: Mapping[str, float],
    *,
    learner: LearnerChoice | None = None,
    recursion: Recursion = "corrected",
    seed: int = 0,
) -> Regime:
    """Q-learning that maximizes a weighted sum of the outcomes, in their own units and sign."""
    ordered = np.array(composite_weights(patients_of(trial).study, weights))
    with single_threaded():
        work = _groundwork(trial, learner, recursion, seed)
        return weighted_regimes(work, {("Composite", "composite"): ordered})[0]


def fit_rule(
    trial: Trial,
    rule: Rule,
    *,
    learner: LearnerChoice | None = None,
    recursion: Recursion = "corrected",
    seed: int = 0,
) -> Regime:
    """A regime that follows `rule`, with the Q-functions that evaluating it needs.

    `rule(history, stage)` gets a frame of the patients who have a choice at that stage, counted
    from 1, and returns an arm for each of them, or one arm for all.
    """
    with single_threaded():
        work = _groundwork(trial, learner, recursion, seed)
        return prescribed_regime(work, "Rule", "rule", Written("Rule", rule))


def evaluate(
    regime: Regime,
    trial: Trial,
    *,
    level: float = 0.95,
    covariance: Covariance = "scores",
    imputations: int = IMPUTATIONS,
    seed: int = 0,
) -> Evaluation:
    """A regime's value (AIPW) on a trial. The intervals hold only if it was learned from others.

    `covariance="printed"` takes the covariance from the weighted outcomes alone, as the paper does.
    """
    strategy, order = strategy_of(regime), canonical_order(patients_of(trial))
    if _layout(regime.study) != _layout(trial.study):
        raise PrioError(
            "The trial's study differs from the regime's in its outcomes, covariates, groups or "
            "arms. Build the trial with `regime.study`."
        )
    if len(trial) < 2:
        raise PrioError("An evaluation needs at least two patients.")
    count = copy_count(trial, checked_imputations(imputations))
    with single_threaded():
        copies = [c.take(np.argsort(order)) for c in evaluation_copies(trial, order, count, seed)]
        scores = [score(strategy, Histories(c), arm_probabilities(c)[0]) for c in copies]
        return evaluation_of(regime, Sample.of(copies), scores, level, covariance)


def _groundwork(
    trial: Trial, learner: LearnerChoice | None, recursion: Recursion, seed: int
) -> Groundwork:
    patients = patients_of(trial)
    learners = learners_for(patients.study, learner)
    require_enough_patients(patients)
    complete = learning_copy(trial, canonical_order(patients), seed)
    return lay_groundwork(complete, learners, recursion, seed)


def _layout(study: Study) -> object:
    """What must agree between a regime and a trial. Probabilities and margins may differ."""
    stages = [
        (s.treatment, set(history_columns(study, i)), [(g.when, [*g.arms]) for g in s.choices])
        for i, s in enumerate(study.stages)
    ]
    return outcome_names(study), [(o.better, o.scores) for o in study.outcomes], stages
