"""The predictors of an imputation model: all that it must hold for the analysis to be unbiased.

That is the history, with splines in its numbers; the treatments, with their interactions; the
inverse probability weights, where probabilities vary; and the clusters. Weights as predictors
follow the doubly robust regression of Bang and Robins (2005). The choice of terms is prio's own.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import Floats, Ints
from prio.data.columns import Column
from prio.data.patients import Patients, path_codes
from prio.data.probabilities import stabilized_weights, varies
from prio.data.splitting import cluster_codes
from prio.data.study.design import new_columns
from prio.missing.regression import UNSHRUNK
from prio.missing.terms import arm_contrasts, interactions, main_effects, splines

RegimeWeights: TypeAlias = Callable[[Patients, int], Floats]
"""Gives each patient's inverse probability weight under each regime that will be scored.

It takes the patients, and how many of their first stages are complete. It returns (patients,
regimes) weights through those stages.
"""

# The kinds of predictor, besides UNSHRUNK. Those of one kind share a prior variance.
_MAIN_EFFECT = 1
_TREATMENT_BY_COVARIATE = 2
_TREATMENT_BY_TREATMENT = 3
_CLUSTER = 4
_SPLINE = 5

# The time of a fit grows as the cube of its columns. So past these round numbers, only the
# strongest columns of a kind are kept, and clusters no longer get a column each.
_MOST_OF_KIND = {_TREATMENT_BY_COVARIATE: 400, _SPLINE: 60}
_MOST_CLUSTERS = 300
# Divided by this, a weight's slope has a prior spread of half the residual standard deviation.
# That is wide for any real effect, yet keeps a few huge weights from deciding the fit.
_WEIGHT_SCALE = 10


@frozen(eq=False)
class _Block:
    """Some (patients, columns) of a design matrix, and the kind of predictor that they all are."""

    matrix: Floats
    kind: int


@frozen(eq=False)
class Predictors:
    """What is known of each patient when a column is imputed.

    Attributes:
        matrix: (patients, columns).
        kinds: For each column, the kind whose prior it shares.
        arms: (patients, contrasts) the treatments so far, as `arm_contrasts` gives them.
        paths: The treatment paths so far, as `path_codes` gives them.
        stabilized_weights: Each patient's through the stages so far: 1 unless probabilities vary.
        many_clusters: Each patient's cluster, if there are too many to have a column each.
    """

    matrix: Floats
    kinds: Ints
    arms: Floats
    paths: Ints
    stabilized_weights: Floats
    many_clusters: Ints | None

    def plus(self, columns: Mapping[str, Column]) -> "Predictors":
        """These predictors, and the main effects of some more columns."""
        effects = main_effects(columns.values(), len(self.matrix))
        return self._plus_blocks([_Block(effects, _MAIN_EFFECT)])

    def plus_visits(self, columns: Mapping[str, Column]) -> "Predictors":
        """These predictors, and some visits with all the terms that a covariate has.

        Who leaves may depend on a visit, so its effect is allowed to curve and to differ by arm.
        """
        count = len(self.matrix)
        effects = main_effects(columns.values(), count)
        blocks = [
            _Block(effects, _MAIN_EFFECT),
            _Block(interactions(self.arms, effects), _TREATMENT_BY_COVARIATE),
            _Block(splines(columns.values(), count), _SPLINE),
        ]
        return self._plus_blocks(blocks)

    def plus_cluster_means(self, target: Floats, observed_rows: Ints) -> "Predictors":
        """These predictors, and the target's mean among the others in each patient's cluster.

        It stands in for the clusters' own columns, so it is added only if they are too many.
        Imputed values that ignored the clusters would make the standard errors too small.
        """
        if self.many_clusters is None:
            return self
        means = _mean_of_others_in_cluster(target, observed_rows, self.many_clusters)
        return self._plus_blocks([_Block(means[:, None], _CLUSTER)])

    def screened_columns(self, rows: Ints, target: Floats) -> Ints | slice:
        """Which columns a model should use, for the centred `target` of some rows.

        It is all of them, as a slice that copies nothing, unless some kind has too many. That
        kind then keeps those that are most correlated with the target.
        """
        dropped: list[int] = []
        for kind, most in _MOST_OF_KIND.items():
            columns = np.flatnonzero(self.kinds == kind)
            if len(columns) > most:
                strengths = _marginal_strengths(self.matrix[np.ix_(rows, columns)], target)
                weakest_first = columns[np.argsort(strengths, kind="stable")]
                dropped.extend(weakest_first[:-most])
        if not dropped:
            return slice(None)
        return np.setdiff1d(np.arange(len(self.kinds)), dropped)

    def _plus_blocks(self, blocks: Sequence[_Block]) -> "Predictors":
        """These predictors, with the blocks' columns and their kinds added at the end."""
        if not any(block.matrix.size for block in blocks):
            return self
        matrix = np.hstack([self.matrix, *(block.matrix for block in blocks)])
        new_kinds = [np.full(block.matrix.shape[1], block.kind) for block in blocks]
        return evolve(self, matrix=matrix, kinds=np.concatenate([self.kinds, *new_kinds]))


class Histories:
    """Gives the predictors before each stage, in one set of imputations.

    Until something has been drawn they are the same in every imputation, and so are built once.
    """

    def __init__(self, observed: Patients, regime_weights: RegimeWeights | None) -> None:
        """Start from the patients as they were recorded, with nothing built."""
        self._observed = observed
        self._regime_weights = regime_weights
        self._as_observed: dict[int, Predictors] = {}

    def before(self, patients: Patients, stage: int) -> Predictors:
        """What `predictors_before` gives for the patients as they are imputed so far."""
        if patients is not self._observed:
            return predictors_before(patients, stage, self._regime_weights)
        if stage not in self._as_observed:
            self._as_observed[stage] = predictors_before(patients, stage, self._regime_weights)
        return self._as_observed[stage]


def predictors_before(
    patients: Patients, stage: int, regime_weights: RegimeWeights | None = None
) -> Predictors:
    """The predictors for imputing a stage's columns: all that is known from the earlier stages.

    For the outcomes, `stage` is the number of stages.
    """
    predictors = _trial_predictors(patients, stage)
    if regime_weights is None or stage == 0:
        return predictors
    return predictors._plus_blocks([_weights_block(regime_weights(patients, stage))])


def _trial_predictors(patients: Patients, stage_count: int) -> Predictors:
    """The predictors that the first stages give, whichever regimes are to be scored.

    They are an intercept, the history, the clusters, and weights for any varying probabilities.
    """
    blocks = _history_blocks(patients, stage_count)

    clusters = cluster_codes(patients)
    too_many_clusters = clusters is not None and clusters.max() >= _MOST_CLUSTERS
    if clusters is not None and not too_many_clusters:
        indicators = np.eye(clusters.max() + 1)[clusters]
        blocks.append(_Block(indicators, _CLUSTER))

    weights_by_stage = stabilized_weights(patients, estimate=False)[:, :stage_count]
    blocks += _varying_probability_blocks(patients, weights_by_stage)

    arms = [arm_contrasts(patients, stage) for stage in range(stage_count)]
    intercept = Predictors(
        matrix=np.ones((len(patients), 1)),
        kinds=np.array([UNSHRUNK]),
        arms=np.hstack([np.empty((len(patients), 0)), *arms]),
        paths=path_codes(patients, stage_count),
        stabilized_weights=weights_by_stage.prod(axis=1),
        many_clusters=clusters if too_many_clusters else None,
    )
    return intercept._plus_blocks(blocks)


def _history_blocks(patients: Patients, stage_count: int) -> list[_Block]:
    """Predictors from the first stages' covariates and treatments.

    Each number has a spline. Each treatment interacts with every covariate, whether earlier or
    later, and with every other treatment.
    """
    count = len(patients)
    blocks: list[_Block] = []
    covariates = np.empty((count, 0))
    earlier_arms = np.empty((count, 0))
    for stage in range(stage_count):
        columns = [patients.columns[name] for name in new_columns(patients.study, stage)]
        new_covariates = main_effects(columns, count)
        covariates = np.hstack([covariates, new_covariates])
        arms = arm_contrasts(patients, stage)
        blocks += [
            _Block(arms, UNSHRUNK),
            _Block(interactions(arms, covariates), _TREATMENT_BY_COVARIATE),
            _Block(interactions(arms, earlier_arms), _TREATMENT_BY_TREATMENT),
            _Block(interactions(earlier_arms, new_covariates), _TREATMENT_BY_COVARIATE),
            _Block(splines(columns, count), _SPLINE),
        ]
        earlier_arms = np.hstack([earlier_arms, arms])
    return [*blocks, _Block(covariates, _MAIN_EFFECT)]


def _varying_probability_blocks(patients: Patients, weights_by_stage: Floats) -> list[_Block]:
    """Stabilized weights as predictors, for each stage whose probabilities differ between patients.

    Something unrecorded may have moved both the probabilities and the outcomes. With the weights
    as predictors, the weighted imputed values are right anyway (Bang and Robins 2005).
    """
    blocks = []
    for stage in range(weights_by_stage.shape[1]):
        if varies(weights_by_stage[:, stage]):
            cumulative_weights = weights_by_stage[:, : stage + 1].prod(axis=1)
            by_arm = _weights_by_arm(cumulative_weights, patients.path(stage).values)
            blocks.append(_weights_block(by_arm))
    return blocks


def _weights_by_arm(weights: Floats, arms: Floats) -> Floats:
    """Split the patients' weights into a column for each arm, so that each has its own slope.

    A column holds the weights of the patients on its arm, and 1 for the others. An arm whose
    weights are all equal gets none.
    """
    columns = []
    for arm in np.unique(arms[~np.isnan(arms)]):
        on_arm = arms == arm
        if varies(weights[on_arm]):
            columns.append(np.where(on_arm, weights, 1))
    return np.reshape(columns, (len(columns), len(weights))).T


def _weights_block(weights: Floats) -> _Block:
    """Inverse probability weights, less their mean of 1, as predictors that are hardly shrunk."""
    return _Block((weights - 1) / _WEIGHT_SCALE, UNSHRUNK)


def _mean_of_others_in_cluster(target: Floats, observed_rows: Ints, clusters: Ints) -> Floats:
    """For each patient, the mean of a centred target among the observed others in their cluster.

    One is added to their count, which shrinks the mean of a few towards 0.
    """
    own_value = np.zeros(len(clusters))
    own_value[observed_rows] = target
    own_count = np.zeros(len(clusters))
    own_count[observed_rows] = 1
    total_of_others = np.bincount(clusters, own_value)[clusters] - own_value
    count_of_others = np.bincount(clusters, own_count)[clusters] - own_count
    return total_of_others / (count_of_others + 1)


def _marginal_strengths(columns: Floats, target: Floats) -> Floats:
    """How well each column alone predicts a centred target: |xᵀy| / ‖x‖, or 0 if x is all zeros."""
    norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-12)
    strengths: Floats = np.abs(target @ columns) / norms
    return strengths
