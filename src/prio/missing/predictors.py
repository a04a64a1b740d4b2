"""The design of an imputation model: all that it must hold for the analysis to be unbiased.

That is the history, with curves in its numbers; the treatments, with their interactions; the
probabilities of those treatments, where they vary; and the clusters.
"""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import Floats, Ints
from prio.data.columns import Column
from prio.data.encoding import encode, learn_terms
from prio.data.patients import Patients, path_codes
from prio.data.probabilities import stabilized_weights, varies
from prio.data.splitting import cluster_codes
from prio.data.study.design import new_columns
from prio.missing.regression import UNSHRUNK

# The kinds of column. Those of one kind share a prior scale.
_MAIN, _INTERACTION, _PATH, _CLUSTER, _CURVE = 1, 2, 3, 4, 5
_MOST_CLUSTERS = 300
# Past these numbers of columns, a fit is slow, and only the strongest of the kind are kept.
_MOST_OF_KIND = {_INTERACTION: 400, _CURVE: 60}
# A curve may bend at these quantiles, which is enough for a U, a plateau or a rough step.
_KNOTS = (0.2, 0.5, 0.8)
# Divided by this, a weight's slope has a prior spread of half the outcome's standard deviation.
# That is wide for any real effect, yet keeps a few huge weights from deciding the fit.
_WEIGHT_SCALE = 10
# Most columns are the same in every imputation, and in each of its models.
_FEATURES = WeakKeyDictionary[Column, Floats]()
_CURVES = WeakKeyDictionary[Column, Floats]()

# Some columns of a design, and their kind.
_Block = tuple[Floats, int]


@frozen(eq=False)
class Predictors:
    """What is known of each patient when a column is imputed.

    Attributes:
        matrix: (patients, columns).
        kinds: For each column, the kind whose prior it shares.
        paths: The treatment paths so far, as `path_codes` gives them.
        weights: Each patient's stabilized weight so far, which is 1 unless probabilities vary.
        many_clusters: Each patient's cluster, if there are too many to have a column each.
    """

    matrix: Floats
    kinds: Ints
    paths: Ints
    weights: Floats
    many_clusters: Ints | None

    def plus(self, columns: dict[str, Column]) -> "Predictors":
        """With the main effects of these columns too."""
        main_effects = _side_by_side(map(_features, columns.values()), len(self.matrix))
        return self._with([(main_effects, _MAIN)])

    def plus_weights(self, weights: Floats) -> "Predictors":
        """With a column for each of several regimes' inverse probability weights."""
        return self._with([_weights_block(weights)])

    def plus_cluster_mates(self, target: Floats, known: Ints) -> "Predictors":
        """With the mean of a centred target among the others in each patient's cluster, if needed.

        Imputed values that ignored the clusters would make the standard errors too small.
        """
        if (clusters := self.many_clusters) is None:
            return self
        own, seen = np.zeros((2, len(clusters)))
        own[known], seen[known] = target, 1
        totals = np.bincount(clusters, own)[clusters] - own
        counts = np.bincount(clusters, seen)[clusters] - seen
        # One more in the count shrinks the mean of a few towards 0.
        return self._with([((totals / (counts + 1))[:, None], _CLUSTER)])

    def strongest(self, rows: Ints, target: Floats) -> Ints | slice:
        """The columns to use: all, unless some kind has so many that they must be screened."""
        weakest = []
        for kind, most in _MOST_OF_KIND.items():
            columns = np.flatnonzero(self.kinds == kind)
            if len(columns) > most:
                block = self.matrix[np.ix_(rows, columns)]
                sizes = np.maximum(np.linalg.norm(block, axis=0), 1e-12)
                strength = np.abs(target @ block) / sizes
                weakest += list(columns[np.argsort(strength, kind="stable")[:-most]])
        return np.setdiff1d(np.arange(len(self.kinds)), weakest) if weakest else slice(None)

    def _with(self, blocks: list[_Block]) -> "Predictors":
        matrix = np.hstack([self.matrix, *(columns for columns, _ in blocks)])
        kinds = [np.full(columns.shape[1], kind) for columns, kind in blocks]
        return evolve(self, matrix=matrix, kinds=np.concatenate([self.kinds, *kinds]))


def predictors_before(patients: Patients, stage: int) -> Predictors:
    """The predictors from all earlier stages. For the outcomes, `stage` is the number of stages."""
    blocks = _history_blocks(patients, stage)

    clusters = cluster_codes(patients)
    many_clusters = clusters is not None and clusters.max() >= _MOST_CLUSTERS
    if clusters is not None and not many_clusters:
        blocks.append((np.eye(clusters.max() + 1)[clusters], _CLUSTER))

    # Something unrecorded may have moved both the probabilities and the outcomes. With the weights
    # as predictors, the weighted imputed values are right anyway (Bang and Robins 2005).
    by_stage = stabilized_weights(patients, estimate=False)[:, :stage]
    for index in range(stage):
        if varies(by_stage[:, index]):
            so_far = by_stage[:, : index + 1].prod(axis=1)
            blocks.append(_weights_block(_by_arm(so_far, patients, index)))

    intercept = Predictors(
        matrix=np.ones((len(patients), 1)),
        kinds=np.array([UNSHRUNK]),
        paths=path_codes(patients, stage),
        weights=by_stage.prod(axis=1),
        many_clusters=clusters if many_clusters else None,
    )
    return intercept._with(blocks)


def _history_blocks(patients: Patients, stages: int) -> list[_Block]:
    """The first stages' covariates and treatments, with curves and two-way interactions."""
    study, count = patients.study, len(patients)
    blocks: list[_Block] = []
    covariates = np.empty((count, 0))
    earlier_arms = np.empty((count, 0))
    for stage in range(stages):
        columns = [patients.columns[name] for name in new_columns(study, stage)]
        latest = _side_by_side(map(_features, columns), count)
        covariates = np.hstack([covariates, latest])
        arms = _arm_contrasts(patients, stage)
        blocks += [
            (arms, UNSHRUNK),
            (_products(arms, covariates), _INTERACTION),
            (_products(arms, earlier_arms), _PATH),
            (_products(earlier_arms, latest), _INTERACTION),
            (_side_by_side(map(_curves, columns), count), _CURVE),
        ]
        earlier_arms = np.hstack([earlier_arms, arms])
    return [*blocks, (covariates, _MAIN)]


def _weights_block(weights: Floats) -> _Block:
    """Inverse probability weights, which average 1, as predictors that are hardly shrunk."""
    return (weights - 1) / _WEIGHT_SCALE, UNSHRUNK


def _by_arm(weights: Floats, patients: Patients, stage: int) -> Floats:
    """A column for each arm of a stage on which the weights vary: theirs on it, and 1 elsewhere."""
    arms = patients.path(stage).values
    on_arms = (arms == arm for arm in np.unique(arms[~np.isnan(arms)]))
    columns = [np.where(on_arm, weights, 1) for on_arm in on_arms if varies(weights[on_arm])]
    return np.reshape(columns, (len(columns), len(weights))).T


def _side_by_side(matrices: Iterable[Floats], count: int) -> Floats:
    return np.hstack([np.empty((count, 0)), *matrices])


def _features(column: Column) -> Floats:
    """A column as centred numbers: its standardized values, or an indicator for each level."""
    if column not in _FEATURES:
        rows = np.arange(len(column.values))
        terms = learn_terms({"": column}, rows)
        encoded = encode(terms, {"": column}, rows) if terms else np.empty((len(rows), 0))
        _FEATURES[column] = encoded - encoded.mean(axis=0)
    return _FEATURES[column]


def _curves(column: Column) -> Floats:
    """A linear spline in a column of numbers, less the straight line that the model has anyway."""
    if column not in _CURVES:
        features = _features(column)
        _CURVES[column] = features[:, :0]
        if column.levels is None and features.size:
            numbers = features[:, 0]
            knots = np.unique(np.quantile(numbers, _KNOTS, method="lower"))
            knots = knots[(knots > numbers.min()) & (knots < numbers.max())]
            bends = np.abs(numbers[:, None] - knots)
            bends -= bends.mean(axis=0)
            _CURVES[column] = bends - np.outer(numbers, numbers @ bends) / (numbers @ numbers or 1)
    return _CURVES[column]


def _arm_contrasts(patients: Patients, stage: int) -> Floats:
    """Within each group, a centred indicator for each arm but the first."""
    contrasts = [
        ((patients.arms[:, stage] == arm) - 1 / len(group.arms))
        * (patients.groups[:, stage] == index)
        for index, group in enumerate(patients.study.stages[stage].choices)
        for arm in range(1, len(group.arms))
    ]
    return np.array(contrasts).reshape(-1, len(patients)).T


def _products(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
