"""The design of an imputation model, with the treatment interactions that it must hold."""

from weakref import WeakKeyDictionary

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, Ints
from prio.data.columns import Column
from prio.data.encoding import encode, learn_terms
from prio.data.patients import Patients
from prio.data.splitting import cluster_codes
from prio.data.study.design import known_before
from prio.missing.regression import UNSHRUNK

_MAIN, _INTERACTION, _PATH, _CLUSTER = 1, 2, 3, 4
_MOST_CLUSTERS = 300
_MOST_INTERACTIONS = 400
# Most columns are the same in every imputation, and in each of its models.
_FEATURES = WeakKeyDictionary[Column, Floats]()


@frozen(eq=False)
class Predictors:
    """`matrix` is (patients, columns), and `kinds` says which columns share a prior."""

    matrix: Floats
    kinds: Ints

    def plus(self, columns: dict[str, Column]) -> "Predictors":
        return _joined([self, _block(_encoded(columns, len(self.matrix)), _MAIN)])

    def plus_weights(self, weights: Floats) -> "Predictors":
        """At this scale the prior is flat for any real gain, and tames what few patients decide."""
        return _joined([self, _block((weights - 1) / 10, UNSHRUNK)])

    def strongest(self, rows: Ints, target: Floats) -> Ints | slice:
        """The columns to use: all, unless interactions are so many that they must be screened."""
        interactions = np.flatnonzero(self.kinds == _INTERACTION)
        if len(interactions) <= _MOST_INTERACTIONS:
            return slice(None)
        block = self.matrix[np.ix_(rows, interactions)]
        strength = np.abs(target @ block) / np.maximum(np.linalg.norm(block, axis=0), 1e-12)
        weakest = interactions[np.argsort(strength, kind="stable")[:-_MOST_INTERACTIONS]]
        return np.setdiff1d(np.arange(len(self.kinds)), weakest)


def before(patients: Patients, stage: int) -> Predictors:
    """All that was known before a stage's covariates, which for the outcomes is everything."""
    study, count = patients.study, len(patients)
    blocks = [_block(np.ones((count, 1)), UNSHRUNK)]
    covariates = np.empty((count, 0))
    paths = np.empty((count, 0))
    for index in range(stage):
        new = known_before(study, index + 1)[len(known_before(study, index)) :]
        latest = _encoded({name: patients.columns[name] for name in new}, count)
        covariates, arms = np.hstack([covariates, latest]), _arm_contrasts(patients, index)
        blocks += [
            _block(arms, UNSHRUNK),
            _block(_products(arms, covariates), _INTERACTION),
            _block(_products(arms, paths), _PATH),
            _block(_products(paths, latest), _INTERACTION),
        ]
        paths = np.hstack([paths, arms])
    clusters = cluster_codes(patients)
    if clusters is not None and clusters.max() < _MOST_CLUSTERS:
        blocks.append(_block(np.eye(clusters.max() + 1)[clusters], _CLUSTER))
    return _joined([*blocks, _block(covariates, _MAIN)])


def _encoded(columns: dict[str, Column], count: int) -> Floats:
    return np.hstack([np.empty((count, 0)), *map(_features, columns.values())])


def _features(column: Column) -> Floats:
    if column not in _FEATURES:
        rows = np.arange(len(column.values))
        terms = learn_terms({"": column}, rows)
        found = encode(terms, {"": column}, rows) if terms else np.empty((len(rows), 0))
        _FEATURES[column] = found - found.mean(axis=0)
    return _FEATURES[column]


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


def _block(matrix: Floats, kind: int) -> Predictors:
    return Predictors(matrix, np.full(matrix.shape[1], kind))


def _joined(blocks: list[Predictors]) -> Predictors:
    kinds = np.concatenate([block.kinds for block in blocks])
    return Predictors(np.hstack([block.matrix for block in blocks]), kinds)
