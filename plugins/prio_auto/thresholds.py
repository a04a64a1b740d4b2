"""How the arms differ, as a sum of rules with one threshold or two. The method is prio's own.

Clinical rules are usually thresholds, which smooth learners and forests blur. This learner
multiplies each patient's centred targets by contrast codes for their arm. In any subgroup, the mean
of that product follows the treatment effect. `rule_search.py` then looks for subgroups in which it
differs, among conditions on the features' quantiles.
"""

import numpy as np
from attrs import frozen

from prio.learners import Fit, Floats, Ints, Task
from prio_auto.rule_search import fit_rule_sum
from prio_auto.rules import Rules
from prio_linear.arms import Arms

# The values of these constants are round conventions.
# The folds that give held-out predictions.
_FOLDS = 5
# How many of the first targets choose the rules, in a task that marks none as outcomes.
_SEARCH_TARGETS = 4
# A fit learns from a random sample of at most this many, which bounds its time and memory.
_MOST_PATIENTS = 8000
# The features share this many quantile bins, so that a search among many costs about the same.
_BINS_IN_ALL = 640
# But each feature gets at least its quartiles, and no more than the second number of bins.
_FEWEST_BINS = 4
_MOST_BINS = 32


@frozen
class Thresholds:
    """Each arm's mean, plus rules for the differences. It leaves prognosis to other learners."""

    def fit(self, task: Task) -> Fit:
        """Fit rules to all patients, and again without each fold for held-out predictions."""
        arms = Arms.of(task)
        patient_count = len(task.arms)
        shuffled = np.random.default_rng(task.seed).permutation(patient_count)
        columns, cuts = _candidate_cuts(task.features[shuffled[:_MOST_PATIENTS]])
        problem = _RuleProblem(
            task=task,
            arm_means=arms.means(task.targets),
            centred=arms.centred(task.targets),
            codes=_orthonormal_codes(arms),
            columns=columns,
            cuts=cuts,
        )

        held_out = np.empty((patient_count, *problem.arm_means.shape))
        folds = np.arange(patient_count) % _FOLDS
        for fold in np.unique(folds):
            held_out_rows = shuffled[folds == fold]
            rules = problem.fit_rules(shuffled[folds != fold])
            held_out[held_out_rows] = rules.predict(task.features[held_out_rows])
        arms.leave_out_of_own_mean(held_out, problem.centred)
        return Fit(problem.fit_rules(shuffled), held_out=held_out)


@frozen(eq=False, kw_only=True)
class _RuleProblem:
    """What the fits of all the folds have in common.

    Attributes:
        task: The regression to do.
        arm_means: (arms, targets).
        centred: (patients, targets) the targets, less their arm's mean.
        codes: (arms, arms - 1) orthonormal contrasts.
        columns: (cuts,) the feature of each candidate threshold.
        cuts: (cuts,) its value.
    """

    task: Task
    arm_means: Floats
    centred: Floats
    codes: Floats
    columns: Ints
    cuts: Floats

    def fit_rules(self, learning_rows: Ints) -> Rules:
        """Learn rules for the arms' differences from some patients, given in random order."""
        rows = learning_rows[:_MOST_PATIENTS]
        above = self.task.features[rows].take(self.columns, axis=1) > self.cuts
        met = np.hstack([above, ~above]).astype(np.float32)
        coded = self.codes[self.task.arms[rows], :, None] * self.centred[rows, None]
        rule_sum = fit_rule_sum(met, coded, self.task.leading or _SEARCH_TARGETS)

        # The conditions are "above" each cut, and then "below" each.
        cut_count = len(self.cuts)
        signs = np.where(rule_sum.conditions < cut_count, 1.0, -1.0)
        cut_numbers = rule_sum.conditions % max(1, cut_count)
        return Rules(
            columns=self.columns[cut_numbers],
            signs=signs,
            cuts=signs * self.cuts[cut_numbers],
            intercepts=self.arm_means + self.codes @ rule_sum.offsets,
            effects=self.codes @ rule_sum.effects,
        )


def _orthonormal_codes(arms: Arms) -> Floats:
    """The (arms, arms - 1) contrasts, made uncorrelated and of variance 1 over the patients."""
    covariance = arms.contrasts.T * arms.counts / arms.counts.sum() @ arms.contrasts
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), arms.contrasts.T)
    return np.asarray(whitened.T, dtype=np.float64)


def _candidate_cuts(features: Floats) -> tuple[Ints, Floats]:
    """The thresholds that a rule may use: each one's feature, and its value.

    They divide each feature into groups of about equal size. A cut lies halfway between two values,
    so that a saved model holds no patient's own.
    """
    patient_count, feature_count = features.shape
    bins = int(np.clip(_BINS_IN_ALL // feature_count, _FEWEST_BINS, _MOST_BINS))
    sorted_values = np.sort(features.T, axis=1)
    quantile_ranks = np.arange(1, bins) * patient_count // bins

    # Mark the rank of the first value above each cut.
    is_step = np.zeros(sorted_values.shape, dtype=bool)
    for column, values in enumerate(sorted_values):
        first_above = values.searchsorted(values[quantile_ranks], "right")
        # Nothing is above the top value. A cut below it serves a level that nearly everyone has.
        first_of_top = values.searchsorted(values[-1])
        is_step[column, np.minimum(first_above, first_of_top)] = True
    is_step[:, 0] = False

    columns, steps = np.nonzero(is_step)
    return columns, (sorted_values[columns, steps - 1] + sorted_values[columns, steps]) / 2
