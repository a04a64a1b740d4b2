"""The main job: learn a prioritized regime, and compare it with its rivals on other patients."""

from collections.abc import Mapping

import numpy as np
from attrs import evolve

from prio.analysis import description
from prio.analysis.assessment import Assessment, Steps, assess, step_count
from prio.analysis.cautions import cautions
from prio.analysis.completion import IMPUTATIONS, learning_copy
from prio.analysis.lineup import trees_of
from prio.analysis.record import Record
from prio.analysis.result import Analysis
from prio.analysis.settings import Features, Progress, Settings
from prio.core.runtime import generator, single_threaded, worker_count
from prio.data.splitting import canonical_order
from prio.data.study import fields
from prio.data.study.design import composite_weights
from prio.data.trial import Trial, patients_of
from prio.estimation.learning import checked_count, prioritized_regime
from prio.estimation.policies import Rule
from prio.estimation.priorities import require_in_domains
from prio.estimation.q.recursion import Recursion, lay_groundwork
from prio.estimation.regime import Regime, strategy_of
from prio.explain.importance import importance
from prio.explain.trees import TreePolicy
from prio.inference import composite
from prio.inference.contrasts import contrasts_with
from prio.inference.evaluation import Covariance
from prio.inference.wins import wins_against
from prio.learners.registry import LearnerChoice, learners_for


def analyze(
    trial: Trial,
    *,
    learner: LearnerChoice | None = None,
    candidates: int = 1000,
    recursion: Recursion = "corrected",
    seed: int = 0,
    folds: int | None = None,
    level: float = 0.95,
    rules: Mapping[str, Rule] | None = None,
    composites: Mapping[str, Mapping[str, float]] | None = None,
    features: Features | None = None,
    imputations: int = IMPUTATIONS,
    covariance: Covariance = "scores",
    weight_set: composite.WeightSet = "ellipsoid",
    jobs: int = 1,
    progress: Progress | None = None,
) -> Analysis:
    """Learn on half of a trial's patients, and evaluate on the rest.

    Args:
        learner: As for `prio.fit`.
        folds: Cross-fit instead, so that every patient is evaluated.
        rules: Named functions to compare with, as for `prio.fit_rule`.
        composites: Named weights to compare with, as for `prio.fit_composite`.
        features: From the trial's frame to the features ρ of the composite outcome.
        covariance: `"printed"` for the paper's covariance, and `weight_set` for its universal set.
        jobs: How many threads to use. The results do not depend on it.
        progress: Called with what is being done, the steps finished, and their total.
    """
    study = patients_of(trial).study
    fields.table(composites or {}, "composites")
    weights = {**study.composites, **(composites or {})}
    settings = Settings(
        learners=learners_for(study, learner),
        candidates=checked_count(candidates, len(study.outcomes)),
        recursion=recursion,
        seed=seed,
        folds=folds,
        level=level,
        covariance=covariance,
        weight_set=weight_set,
        imputations=imputations,
        rules=rules or {},
        composites={name: composite_weights(study, each) for name, each in weights.items()},
        features=features,
    )
    require_in_domains(patients_of(trial))
    step = Steps(progress, step_count(trial, settings) + 3 + (folds is not None))
    with single_threaded():
        record = _record(trial, settings, assess(trial, settings, step, worker_count(jobs)), step)
    step("Done")
    return Analysis(evolve(record, warnings=cautions(record)))


def _record(trial: Trial, settings: Settings, found: Assessment, step: Steps) -> Record:
    patients, parts = patients_of(trial), found.parts
    regime, trees = _delivered(trial, settings, found, step)
    step("Comparing regimes")
    first, *rivals = found.evaluations
    contrasts, wins = contrasts_with(first, rivals), wins_against(first, rivals)
    tuned = composite.unit(np.sum([part.lineup.tuned for part in parts], axis=0))
    value = composite.standardized_value(first, found.features)
    step("Explaining each recommendation")
    recommended = description.recommendations(regime, patients, parts)
    step("Finding the variables that matter")
    learning = patients.take(canonical_order(patients) if settings.folds else parts[0].learned_from)
    return Record(
        trial=trial,
        settings=settings,
        regime=regime,
        learned=len(learning),
        evaluated=sum(len(part.held_out) for part in parts),
        evaluations=found.evaluations,
        contrasts=tuple(contrasts),
        wins=tuple(wins),
        weights=composite.composite_weights(
            value, found.feature_names, tuned, settings.level, settings.weight_set
        ),
        trees=description.rated_trees(trees, parts),
        importance=importance(strategy_of(regime), learning, generator(settings.seed, "shuffle")),
        recommendations=recommended,
        deciding=description.deciding_counts(recommended, patients),
        positivity=found.positivity,
        missing=description.missing_data(trial, len(parts[0].copies)),
        checksum=description.checksum(patients),
    )


def _delivered(
    trial: Trial, settings: Settings, found: Assessment, step: Steps
) -> tuple[Regime, TreePolicy]:
    if settings.folds is None:
        return found.parts[0].lineup.regimes[0], found.parts[0].lineup.trees
    step("Learning from all patients")
    patients = learning_copy(trial, canonical_order(patients_of(trial)), settings.seed)
    work = lay_groundwork(patients, settings.learners, settings.recursion, settings.seed)
    regime = prioritized_regime(work, settings.candidates)
    return regime, trees_of(regime, patients)
