"""Any single-output regressor, serving any number of targets."""

from typing import cast

import numpy as np
from attrs import field, frozen

from prio.core.arrays import Floats, Ints, frozen_floats, frozen_ints
from prio.core.errors import PrioError
from prio.core.runtime import whole_number
from prio.learners.protocol import Fit, Model, Regressor, Saved, Task


@frozen
class LowRank:
    """A learner that fits a copy of a regressor within each arm, to each of a few targets.

    Attributes:
        regressor: A `random_state` that it leaves open is taken from the task's seed.
        rank: The most principal components to fit, besides the task's leading targets.

    Raises:
        PrioError: If the regressor lacks `fit` or `predict`, or the rank is below 1.
    """

    regressor: Regressor
    rank: int = field(default=12, kw_only=True)

    def __attrs_post_init__(self) -> None:
        whole_number(self.rank, "rank", 1)
        if isinstance(self.regressor, type) or not isinstance(self.regressor, Regressor):
            raise PrioError(
                f"LowRank needs an object with fit and predict, not {self.regressor!r}."
            )

    def fit(self, task: Task) -> Fit:
        """Returns the fitted copies, as one model.

        Args:
            task: The regression to do.
        """
        directions = _directions(task, self.rank)
        components = task.targets @ directions.T
        rounding = 1e-12 * np.abs(task.targets).max(initial=0)
        parts, slots, means = [], [], []
        for arm in range(task.arm_count):
            rows = task.arms == arm
            means.append(task.targets[rows].mean(axis=0))
            centred = components[rows] - components[rows].mean(axis=0)
            for index in np.flatnonzero(np.ptp(centred, axis=0) > rounding):
                parts.append(self._fitted(task.features[rows], centred[:, index], task.seed))
                slots.append((arm, index))
        table = np.array(slots, dtype=np.intp).reshape(-1, 2)
        return Fit(LowRankModel(tuple(parts), table, directions, np.array(means)))

    def _fitted(self, features: Floats, target: Floats, seed: int) -> Model:
        from sklearn.base import BaseEstimator, clone

        copy = clone(self.regressor, safe=False)
        if isinstance(copy, BaseEstimator):
            settings = copy.get_params().items()
            open_seeds = [k for k, v in settings if k.endswith("random_state") and v is None]
            copy.set_params(**dict.fromkeys(open_seeds, seed))
        copy.fit(features, np.ascontiguousarray(target))
        # A fitted regressor is a model of one arm and one target; its output is reshaped on use.
        return cast(Model, copy)


@frozen(eq=False)
class LowRankModel:
    parts: tuple[Model, ...]
    # (parts, 2) the arm and the component that each part predicts.
    slots: Ints = field(converter=frozen_ints)
    directions: Floats = field(converter=frozen_floats)
    means: Floats = field(converter=frozen_floats)

    def predict(self, features: Floats) -> Floats:
        components = np.zeros((len(features), len(self.means), len(self.directions)))
        for part, (arm, index) in zip(self.parts, self.slots, strict=True):
            components[:, arm, index] = np.reshape(part.predict(features), len(features))
        predictions: Floats = components @ self.directions + self.means
        return predictions

    def save(self) -> Saved:
        arrays = {"directions": self.directions, "means": self.means}
        return Saved("low_rank", {"slots": self.slots, **arrays}, parts=self.parts)

    @staticmethod
    def load(saved: Saved) -> "LowRankModel":
        return LowRankModel(
            saved.parts, saved.ints("slots"), saved.floats("directions"), saved.floats("means")
        )


def _directions(task: Task, rank: int) -> Floats:
    """(components, targets) orthonormal rows."""
    count = task.targets.shape[1]
    if count - task.leading <= rank:
        return np.eye(count)
    rest = task.targets[:, task.leading :]
    principal = np.linalg.svd(rest - rest.mean(axis=0), full_matrices=False)[2][:rank]
    return np.vstack([np.eye(task.leading, count), np.pad(principal, ((0, 0), (task.leading, 0)))])
