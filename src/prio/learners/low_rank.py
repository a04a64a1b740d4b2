"""Any single-output regressor, serving any number of targets."""

import numpy as np
from attrs import field, frozen

from prio.core.arrays import Floats, Ints, frozen_floats, frozen_ints
from prio.core.runtime import whole_number
from prio.learners.protocol import Fit, Model, Regressor, Saved, Task
from prio.learners.regressors import constraints_of, fitted_copy, require_regressor


@frozen
class LowRank:
    """A learner that fits a copy of a regressor within each arm, to each of a few targets.

    Attributes:
        regressor: A `random_state` that it leaves open is taken from the task's seed. A monotone
            or positive constraint holds for each outcome in its own sign, and for no component.
        rank: The most principal components to fit, besides the task's leading targets.

    Raises:
        PrioError: If the regressor lacks `fit` or `predict`, or the rank is below 1.
    """

    regressor: Regressor
    rank: int = field(default=12, kw_only=True)

    def __attrs_post_init__(self) -> None:
        whole_number(self.rank, "rank", 1)
        require_regressor(self.regressor, "LowRank")

    def fit(self, task: Task) -> Fit:
        """Returns the fitted copies, as one model.

        Args:
            task: The regression to do.
        """
        directions, constrained = leading_directions(task, self.rank), 0
        if constraints_of(self.regressor):
            constrained = task.leading or len(directions)
            directions[np.flatnonzero(np.less(task.signs[: task.leading], 0))] *= -1
        components = task.targets @ directions.T
        rounding = 1e-12 * np.abs(task.targets).max(initial=0)
        parts, slots, means = [], [], []
        for arm in range(task.arm_count):
            rows = task.arms == arm
            means.append(task.targets[rows].mean(axis=0))
            centred = components[rows] - components[rows].mean(axis=0)
            for index in np.flatnonzero(np.ptp(centred, axis=0) > rounding).tolist():
                data = task.features[rows], centred[:, index]
                parts.append(fitted_copy(self.regressor, *data, task.seed, index >= constrained))
                slots.append((arm, index))
        table = np.array(slots, dtype=np.intp).reshape(-1, 2)
        return Fit(LowRankModel(tuple(parts), table, directions, np.array(means)))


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


def leading_directions(task: Task, rank: int) -> Floats:
    """(components, targets) orthonormal rows."""
    count = task.targets.shape[1]
    if count - task.leading <= rank:
        return np.eye(count)
    rest = task.targets[:, task.leading :]
    principal = np.linalg.svd(rest - rest.mean(axis=0), full_matrices=False)[2][:rank]
    return np.vstack([np.eye(task.leading, count), np.pad(principal, ((0, 0), (task.leading, 0)))])
