"""Noticing a learner that found nothing where there is plainly something to find."""

import numpy as np
from scipy.special import stdtr

from prio.core.arrays import Floats
from prio.data.diagnostics.diagnostic import Diagnostic
from prio.learners.calls import checked_predict
from prio.learners.protocol import Model, Task

_FIRST_LOOK = 16
_FALSE_ALARM = 0.001


def diagnose_fit(model: Model, task: Task, culprit: str) -> Diagnostic | None:
    """Whether an arm's predictions are all alike, though an outcome on it follows a feature."""

    def is_flat(features: Floats) -> list[bool]:
        found = checked_predict(model, features, task.arm_count, task.targets.shape[1])
        return list(np.ptp(found, axis=0).max(axis=1) <= 1e-9)

    for arm in np.flatnonzero(is_flat(task.features[:_FIRST_LOOK])):
        features, outcomes = task.features[task.arms == arm], task.targets[task.arms == arm]
        chances = _chances(features, outcomes[:, : task.leading])
        clear = chances.min(initial=1) * chances.size * task.arm_count < _FALSE_ALARM
        if clear and is_flat(features)[arm]:
            name = task.feature_names[chances.min(axis=1).argmin()]
            return Diagnostic(
                "constant_fit",
                f"{culprit} predicts the same for every patient on an arm, though an outcome "
                f"clearly varies with {name!r}. So it cannot tailor. Its settings may need more "
                "patients, as LightGBM's 20 a leaf do. Change them, or use the learner `auto`.",
            )
    return None


def _chances(features: Floats, outcomes: Floats) -> Floats:
    """(features, outcomes) the two-sided p-value of each correlation."""
    x, y = (each - each.mean(axis=0) for each in (features, outcomes))
    freedom, sizes = len(x) - 2, np.outer((x**2).sum(axis=0), (y**2).sum(axis=0))
    if freedom < 1:
        return np.ones(sizes.shape)
    explained = np.minimum((x.T @ y) ** 2 / (sizes + 1e-12), 1 - 1e-12)
    chances: Floats = 2 * stdtr(freedom, -np.sqrt(freedom * explained / (1 - explained)))
    return chances
