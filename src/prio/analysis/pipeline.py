"""One analysis, from top to bottom:

    diagnose → resample → (complete → learn → score, for each fold) → pool → conclude

`run` takes every step. `fit`, `evaluate`, the tuned composite and simulations take some of them.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np
from attrs import evolve, field, frozen

from prio.analysis import description
from prio.analysis.description import Agreement
from prio.analysis.resampling import (
    Fold,
    Repeat,
    all_held_out,
    all_learning,
    complete_held_out,
    complete_learning,
    draw_repeat,
    imputation_count,
    whole_imputations,
    with_probabilities,
)
from prio.analysis.result import Result, Rival
from prio.analysis.rivals import (
    PRIORITIZED,
    RIVAL_STEPS,
    TREES,
    RegimeKey,
    fit_rivals,
    named_regime,
    named_regimes,
)
from prio.analysis.settings import Features, Progress, Settings, Steps, feature_table
from prio.analysis.warnings import warnings_of
from prio.core.arrays import Floats
from prio.core.runtime import generator
from prio.data import limits
from prio.data.diagnostics import FEWEST_TO_SPLIT, diagnose, refuse
from prio.data.patients import Patients
from prio.data.probabilities import Positivity
from prio.data.study.plan import DEFAULT, JOBS, Plan
from prio.data.trial import Trial, patients_of
from prio.estimation.embedded import embedded_policies
from prio.estimation.learning import fit_prioritized
from prio.estimation.policies import FittedPolicy
from prio.estimation.q.recursion import SharedFit, fit_shared
from prio.estimation.regime import Regime, fitted_policy
from prio.explain.importance import importance
from prio.inference.aipw import Completed, PatientScores, pooled, score
from prio.inference.composite import standardized_value, unit, weights_from
from prio.inference.contrasts import contrasts_with
from prio.inference.evaluation import Evaluation, HeldOut, evaluation_of, held_out_of
from prio.inference.variance import Scores, estimate
from prio.inference.wins import wins_against
from prio.learners.registry import find_dissimilarity

_Kept = TypeVar("_Kept")


@frozen(eq=False)
class Learned:
    """The regimes from one set of patients, and λ̂ if a tuned composite is among them."""

    regimes: Mapping[RegimeKey, Regime]
    tuned: Floats = field(factory=lambda: np.empty(0))


@frozen(eq=False)
class CrossFit(Generic[_Kept]):
    """Each regime's value, the patients by repeat and imputation, and what each fold kept."""

    evaluations: Mapping[RegimeKey, Evaluation]
    completed: Sequence[Sequence[Patients]]
    positivity: tuple[Positivity, ...]
    kept: Sequence[_Kept]


def run(trial: Trial, settings: Settings, jobs: int, progress: Progress | None) -> Result:
    patients, plan = patients_of(trial), settings.plan
    step = Steps(progress, _checked_step_count(trial, plan))

    # Diagnose.
    diagnostics = diagnose(trial, find_dissimilarity, FEWEST_TO_SPLIT, probabilities=False)
    refuse(diagnostics)

    # Resample. One split delivers the regimes that it scores; folds, those from all patients.
    repeats = [draw_repeat(trial, plan)]
    source = all_learning(trial, plan.seed) if plan.folds else repeats[0][0]

    # Complete, learn and score each fold, and pool.
    def learn_from(fold: Fold) -> Learned:
        return learn(prepare(trial, fold, settings), settings, step)

    def keep(learned: Learned, held_out: Patients) -> tuple[Learned, Agreement]:
        agreement = description.tree_agreement(learned.regimes, held_out)
        return evolve(learned, regimes={}) if plan.folds else learned, agreement

    found = cross_fit(trial, repeats, learn_from, keep, plan, jobs, step)
    folds, agreements = [each for each, _ in found.kept], [each for _, each in found.kept]
    regimes = folds[0].regimes or learn_from(source).regimes

    # Conclude.
    step("Comparing regimes")
    own = found.evaluations[PRIORITIZED]
    keys = [key for key in found.evaluations if key != PRIORITIZED]
    others = [found.evaluations[key] for key in keys]
    rivals = map(Rival, keys, others, contrasts_with(own, others), wins_against(own, others))
    names, value = _feature_values(own, found.completed, settings.features)
    tuned = unit(np.sum([fold.tuned for fold in folds], axis=0))

    step("Explaining each recommendation")
    regime, held_out = regimes[PRIORITIZED], held_out_of(own).rows
    table, deciding = description.recommendations(regime, patients, source.learning, held_out)

    step("Finding the variables that matter")
    shuffle = generator(plan.seed, "shuffle")
    result = Result(
        trial=trial,
        settings=settings,
        regimes=regimes,
        learned=len(source.learning),
        own=own,
        rivals=tuple(rivals),
        weights=weights_from(value, names, tuned, plan),
        trees=description.rated_trees(regimes[TREES], agreements),
        importance=importance(fitted_policy(regime), patients.take(source.learning), shuffle),
        recommendations=table,
        deciding=deciding,
        positivity=found.positivity,
        missing=description.missing_data(trial, len(found.completed[0])),
        checksum=description.checksum(patients),
    )
    step("Done")
    return evolve(result, warnings=warnings_of(result, diagnostics))


def cross_fit(
    trial: Trial,
    repeats: Sequence[Repeat],
    learn_from: Callable[[Fold], Learned],
    keep: Callable[[Learned, Patients], _Kept],
    plan: Plan,
    jobs: int = JOBS,
    step: Steps | None = None,
) -> CrossFit[_Kept]:
    """Score each fold's held-out patients under the regimes learned without them, and pool.

    A fold's regimes are dropped once they are scored. `keep` notes what else is wanted of them,
    given the first imputation of their held-out patients.
    """
    from joblib import Parallel, delayed

    step, count = step or Steps(), imputation_count(trial, plan)
    rows = np.concatenate([fold.held_out for fold in repeats[0]])

    def one_fold(fold: Fold, own: Completed, previous: Completed) -> _Scored[_Kept]:
        learned = learn_from(fold)
        step("Evaluating")
        policies = {key: fitted_policy(regime) for key, regime in learned.regimes.items()}
        # Only a policy that is learned can differ from one fold to the next.
        varying = {key: each for key, each in policies.items() if key.kind != "embedded"}
        return _Scored(
            {key: regime.name for key, regime in learned.regimes.items()},
            score(policies, own),
            {} if previous is own else score(varying, previous),
            keep(learned, own.imputations[0]),
        )

    scored, completed = [], []
    # Threads, so that a user's rules and learners need not be picklable.
    with Parallel(n_jobs=jobs, backend="threading") as parallel:
        for folds in repeats:
            imputed = parallel(delayed(complete_held_out)(trial, f, count, step) for f in folds)
            held_out, positivity = with_probabilities(folds, imputed)
            previous = [held_out[-1], *held_out[:-1]]
            scored.append(parallel(map(delayed(one_fold), folds, held_out, previous)))
            completed.append(whole_imputations(held_out, rows))
    evaluations = _pool(scored, HeldOut.of(rows, completed), plan)
    return CrossFit(evaluations, completed, positivity, [f.kept for fs in scored for f in fs])


def prepare(trial: Trial, fold: Fold, settings: Settings) -> SharedFit:
    """Complete a fold's learning patients, and fit what all their regimes share."""
    imputations = complete_learning(trial, fold, imputation_count(trial, settings.plan))
    return fit_shared(imputations, settings.learners, settings.plan)


def learn(shared: SharedFit, settings: Settings, step: Steps) -> Learned:
    """The prioritized regime, and then every rival."""
    step("Learning the prioritized regime")
    own = fit_prioritized(shared)
    tuned = tuned_weights(shared, own, settings.features)
    rivals = fit_rivals(shared, own, tuned, settings, step)
    return Learned(named_regimes({PRIORITIZED: own, **rivals}), tuned)


def evaluate_on(regime: Regime, trial: Trial, plan: Plan) -> Evaluation:
    """One fold that holds everyone out from a regime that is given."""
    key, folds = RegimeKey(regime.kind), [all_held_out(trial, plan.seed)]
    found = cross_fit(trial, [folds], lambda _: Learned({key: regime}), lambda *_: None, plan)
    return found.evaluations[key]


def tuned_weights(shared: SharedFit, own: FittedPolicy, features: Features | None) -> Floats:
    """λ̂ from the learning patients alone: the direction of the policy's value on them."""
    trial = Trial(shared.imputations[0], tuple(shared.imputations))
    evaluation = evaluate_on(named_regime(PRIORITIZED, own), trial, DEFAULT)
    return unit(estimate(_feature_values(evaluation, [shared.imputations], features)[1]).mean)


@frozen(eq=False)
class _Scored(Generic[_Kept]):
    """One fold's regimes, on its own held-out patients and on those of the fold before it."""

    names: Mapping[RegimeKey, str]
    own: Mapping[RegimeKey, PatientScores]
    previous: Mapping[RegimeKey, PatientScores]
    kept: _Kept


def _pool(
    repeats: Sequence[Sequence[_Scored[_Kept]]], held_out: HeldOut, plan: Plan
) -> dict[RegimeKey, Evaluation]:
    evaluations, first = {}, repeats[0][0]
    for key, name in first.names.items():
        own, next_fold = pooled([[f.own[key] for f in fs] for fs in repeats], held_out.rows), None
        if key in first.previous:
            next_fold = pooled([[f.previous[key] for f in fs] for fs in repeats], held_out.rows)
        evaluations[key] = evaluation_of(name, key.kind, held_out, own, next_fold, plan)
    return evaluations


def _feature_values(
    evaluation: Evaluation, completed: Sequence[Sequence[Patients]], features: Features | None
) -> tuple[tuple[str, ...], Scores]:
    """The features' names, and scores for the regime's standardized mean of each."""
    if features is None:
        return evaluation.outcomes, standardized_value(evaluation, None)
    tables = [[feature_table(features, each) for each in repeat] for repeat in completed]
    values = np.array([[table for _, table in repeat] for repeat in tables])
    return tables[0][0][0], standardized_value(evaluation, values)


def _checked_step_count(trial: Trial, plan: Plan) -> int:
    imputations, study = imputation_count(trial, plan), trial.study
    cells = len(embedded_policies(study)) * imputations * len(trial) * len(study.outcomes)
    what = "scores (regimes × imputations × patients × outcomes)"
    limits.require_at_most(cells, 2 * limits.CELLS, what)
    learning = 1 + RIVAL_STEPS
    return (plan.folds or 1) * (imputations + learning + 1) + learning * bool(plan.folds) + 3
