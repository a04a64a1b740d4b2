"""One simulated trial: drawn from the scenario, and analyzed as the study says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from prio.analysis.completion import is_imputed
from prio.analysis.conclusion import Findings, conclude
from prio.analysis.estimates import Estimates, estimate
from prio.analysis.learning import learn, prepare
from prio.analysis.progress import Steps
from prio.analysis.recipes import EVERY_RECIPE, FIXED_REGIMES, Recipe
from prio.analysis.regime_keys import PRIORITIZED
from prio.analysis.resampling import all_learning, with_folds
from prio.analysis.settings import Settings
from prio.core.errors import PrioError
from prio.core.runtime import derive_seed, generator, single_threaded
from prio.data.diagnostics.design import FEWEST_TO_SPLIT
from prio.data.diagnostics.diagnostic import refuse
from prio.data.diagnostics.trial import diagnose_design
from prio.data.study.design import plan_for
from prio.data.trial import Trial
from prio.estimation.caching import Cache
from prio.estimation.policies import Fixed
from prio.estimation.regime import Regime
from prio.learners.registry import LearnerChoice, find_dissimilarity, learners_for
from prio.simulation.design import recommender
from prio.simulation.planning.questions import Pair, classical_pairs
from prio.simulation.planning.true_means import TrueMeans, by_fixed_regime, means_of
from prio.simulation.replications import Deferred
from prio.simulation.scenario.design import Scenario, following

# How many new patients follow each trial's learned regime. Their error averages out over trials.
_NEW_PATIENTS = 1000
# The very large trial has so many patients, and as many new ones follow its regime.
LARGE_TRIAL = 20_000


@frozen
class SimulatedTrial:
    """What the analysis of one simulated trial found. The fields' names are keys in saved files.

    Attributes:
        number: Which of the trials of this size it is, from 0.
        significant_signs: For each classical pair and each outcome, the sign of a difference whose
            p-value is under α, and otherwise 0.
        best_fixed_named: The fixed regime that the conclusion names.
        advised: The name of the regime to give.
        learned_gain: If that is the learned one, its true means minus the best fixed regime's.
        error: Why the analysis refused the trial, if it did. Such a trial shows nothing.
    """

    patients: int
    number: int
    significant_signs: Sequence[Sequence[int]] = ()
    best_fixed_named: str = ""
    shows_moderators: bool = False
    shows_tailoring: bool = False
    advised: str = ""
    learned_gain: Sequence[float] = ()
    error: str | None = None


@frozen
class Simulator:
    """Draws trials from a scenario and analyzes them. It can be sent to any worker.

    Attributes:
        scenario: Its study's plan is that of every analysis, and its seed decides the trials too.
    """

    scenario: Scenario
    learner: LearnerChoice | Sequence[LearnerChoice] | Deferred | None

    def settings(self) -> Settings:
        """How each trial is analyzed."""
        study = self.scenario.study
        learner = self.learner.make() if isinstance(self.learner, Deferred) else self.learner
        return Settings(plan_for(study), learners_for(study, learner))

    @property
    def seed(self) -> int:
        return plan_for(self.scenario.study).seed

    def draw(self, patients: int, number: int) -> pd.DataFrame:
        """The data of one trial, which depends on no other size or trial that is asked for."""
        return self.scenario.draw(patients, generator(self.seed, "trial", patients, number))

    def run(self, patients: int, number: int, best: Fixed) -> SimulatedTrial:
        """Draw one trial, analyze it, and hold a learned regime against the `best` fixed one."""
        study = self.scenario.study
        with single_threaded():
            frame = self.draw(patients, number)
            settings = self.settings()
            try:
                estimates = _estimates_of(Trial.from_frame(frame, study), settings)
                findings = conclude(estimates)
            except PrioError as error:
                return SimulatedTrial(patients, number, error=str(error))

            conclusion = findings.conclusion
            learned = estimates.delivered.regimes[PRIORITIZED]
            learned_gain = []
            if conclusion.give == learned.name:
                seed = derive_seed(self.seed, "new patients", patients, number)
                learned_gain = self.gain(learned, best, _NEW_PATIENTS, seed).value.tolist()
        alpha = 1 - settings.plan.level
        return SimulatedTrial(
            patients,
            number,
            significant_signs=_significant_signs(findings, classical_pairs(study), alpha),
            best_fixed_named=conclusion.fixed,
            shows_moderators=findings.moderators.shown,
            shows_tailoring=conclusion.kind == "tailoring_shown",
            advised=conclusion.give,
            learned_gain=learned_gain,
        )

    def learn_from_large_trial(self) -> Regime:
        """The regime that the same learners find in a very large trial with no losses."""
        without_losses = evolve(self.scenario.study, losses={})
        scenario = evolve(self.scenario, study=without_losses)
        frame = scenario.draw(LARGE_TRIAL, generator(self.seed, "large trial"))
        trial = Trial.from_frame(frame, scenario.study)
        try:
            refuse(diagnose_design(trial, find_dissimilarity, FEWEST_TO_SPLIT))
        except PrioError as error:
            raise PrioError(f"A trial drawn from the scenario would be refused. {error}") from error
        settings = self.settings()
        shared = prepare(trial, all_learning(trial, settings.plan), settings)
        return learn(trial, shared, settings, [], Steps()).regimes[PRIORITIZED]

    def gain(self, learned: Regime, fixed: Fixed, patients: int, seed: int) -> TrueMeans:
        """A learned regime's true means minus a fixed one's, on the same new patients."""
        by_learned = following(self.scenario.study, recommender(learned, Cache()))
        under_learned = self.scenario.cohort(by_learned, patients, generator(seed))
        under_fixed = self.scenario.cohort(by_fixed_regime(fixed), patients, generator(seed))
        return means_of(under_learned.outcomes).minus(means_of(under_fixed.outcomes))


def _estimates_of(trial: Trial, settings: Settings) -> Estimates:
    """The first step of `analyze`, with only the regimes on which its conclusion depends."""
    refuse(diagnose_design(trial, find_dissimilarity, FEWEST_TO_SPLIT))
    settings = evolve(settings, plan=with_folds(trial, settings.plan))
    return estimate(trial, settings, _recipes_needed(trial))


def _recipes_needed(trial: Trial) -> list[Recipe]:
    """The fixed regimes, and where gaps are imputed, the regimes that inform the imputation.

    The learned regime needs no recipe, since it is always fitted.
    """
    imputing = is_imputed(trial)
    return [
        recipe
        for recipe in EVERY_RECIPE
        if recipe is FIXED_REGIMES or (imputing and recipe.role.informs_imputation)
    ]


def _significant_signs(findings: Findings, pairs: Sequence[Pair], alpha: float) -> list[list[int]]:
    """For each pair and outcome, the sign of a significant difference, and otherwise 0."""
    signs = {}
    for contrast in findings.fixed_contrasts:
        pair = Pair(
            contrast.question, contrast.stage, contrast.group, contrast.first, contrast.second
        )
        is_significant = contrast.comparison.p < alpha
        signs[pair] = np.where(is_significant, np.sign(contrast.difference.value), 0)
    # A group that had no patients in this trial was not compared.
    nothing = np.zeros(len(findings.rivals[0].evaluation.outcomes))
    return [signs.get(pair, nothing).astype(int).tolist() for pair in pairs]
