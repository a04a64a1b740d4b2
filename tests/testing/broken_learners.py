"""A sound learner, and variations of it that each break one promise."""

from itertools import count

import numpy as np
from attrs import evolve, frozen

from prio.learners import Fit, Saved


@frozen
class Predicts:
    predict: object


def slopes_of(task):
    design = np.column_stack([np.ones(len(task.arms)), task.features])
    ridge = np.diag([0] + [1e-3] * task.features.shape[1])
    members = (task.arms == arm for arm in range(task.arm_count))
    return np.array(
        [
            np.linalg.solve(design[m].T @ design[m] + ridge, design[m].T @ task.targets[m])
            for m in members
        ]
    )


def predictor(task):
    slopes = slopes_of(task)
    return lambda x: (np.column_stack([np.ones(len(x)), x]) @ slopes).transpose(1, 0, 2)


class Sound:
    def fit(self, task):
        return Fit(Predicts(predictor(task)))


@frozen
class Altered:
    """The sound learner, with `change` applied to what it predicts."""

    change: object

    def fit(self, task):
        predict = predictor(task)
        return Fit(Predicts(lambda features: self.change(predict(features))))


class Raises:
    def fit(self, task):
        raise ZeroDivisionError("no luck")


class ReturnsItsModel:
    def fit(self, task):
        return Predicts(predictor(task))


class CentresInPlace(Sound):
    def fit(self, task):
        task.features[:] -= task.features.mean(axis=0)
        return super().fit(task)


class UnlocksItsTargets(Sound):
    def fit(self, task):
        task.targets.flags.writeable = True
        task.targets[0] = 0
        return super().fit(task)


class DriftsBetweenFits(Sound):
    calls = count()

    def fit(self, task):
        return super().fit(evolve(task, targets=task.targets + 1e-4 * next(self.calls)))


class IsItsOwnModel:
    def fit(self, task):
        self.predict = predictor(task)
        return Fit(self)


class CentresEachBatch:
    def fit(self, task):
        predict = predictor(task)
        return Fit(Predicts(lambda features: predict(features - features.mean(axis=0))))


class PoolsSmallArms:
    def fit(self, task):
        arms = np.arange(task.arm_count)
        sizes = np.bincount(task.arms)
        return Altered(lambda p: p[:, np.where(sizes < 20, sizes.argmax(), arms)]).fit(task)


class NeedsFivePatients(Sound):
    def fit(self, task):
        if len(task.arms) < 5:
            raise ValueError("too few patients for five folds")
        return super().fit(task)


class IgnoresTheFeatures(Sound):
    def fit(self, task):
        predict = predictor(evolve(task, features=0 * task.features))
        return Fit(Predicts(predict))


class HoldsNothingOut(Sound):
    def fit(self, task):
        return evolve(super().fit(task), held_out=predictor(task)(task.features))


class HoldsOutZeros(Sound):
    def fit(self, task):
        return evolve(super().fit(task), held_out=0 * predictor(task)(task.features))


class ClaimsTooSmallASpan(Sound):
    def span(self, task):
        return task.features


@frozen
class SavesAs:
    """Its model saves itself in the layout of the built-in linear model, times `factor`."""

    kind: str
    factor: float = 1.0

    def fit(self, task):
        slopes = self.factor * slopes_of(task)
        saved = Saved(self.kind, {"intercepts": slopes[:, 0], "slopes": slopes[:, 1:]})
        return Fit(Savable(predictor(task), lambda: saved))


@frozen
class Savable:
    predict: object
    save: object
