"""Learners that are linear in the history within each arm."""

import numpy as np
from attrs import frozen

from prio.learners import Fit, Floats, Saved, Task
from prio_linear.additive import Arms, Part, backfit, codings, left_over

_REFOCUSINGS = 2
_GUIDING_TARGETS = 8


@frozen(eq=False)
class LinearModel:
    """`intercepts` is (arms, targets), and `slopes` is (arms, features, targets)."""

    intercepts: Floats
    slopes: Floats

    def predict(self, features: Floats) -> Floats:
        predictions: Floats = (features @ self.slopes).transpose(1, 0, 2) + self.intercepts
        return predictions

    def save(self) -> Saved:
        return Saved("linear", {"intercepts": self.intercepts, "slopes": self.slopes})

    @staticmethod
    def load(saved: Saved) -> "LinearModel":
        return LinearModel(saved.floats("intercepts"), saved.floats("slopes"))


@frozen
class LeastSquares:
    """Least squares within each arm; the shortest solution where there are several."""

    def span(self, task: Task) -> Floats:
        centred = Arms.of(task).centred(task.features)
        return np.hstack([centred * (task.arms == arm)[:, None] for arm in range(task.arm_count)])

    def fit(self, task: Task) -> Fit:
        arms = Arms.of(task)
        features, targets = arms.centred(task.features), arms.centred(task.targets)
        members = (task.arms == arm for arm in range(task.arm_count))
        slopes = np.array([np.linalg.lstsq(features[m], targets[m], 1e-9)[0] for m in members])
        offsets = np.einsum("af,aft->at", arms.means(task.features), slopes)
        return Fit(LinearModel(arms.means(task.targets) - offsets, slopes))


@frozen
class Linear:
    """Ridge regression with treatment interactions. The data sets every penalty."""

    def fit(self, task: Task) -> Fit:
        arms = Arms.of(task)
        parts, _ = linear_parts([task.features] * 2, arms, guiding_targets(task, arms))
        fitted = backfit(parts, arms, task.targets)
        model = LinearModel(fitted.intercepts, np.sum(fitted.slopes, axis=0))
        return Fit(model, held_out=fitted.held_out)


def guiding_targets(task: Task, arms: Arms) -> Floats:
    """The few targets, centred, from which all learn which features matter."""
    return arms.centred(task.targets[:, : max(_GUIDING_TARGETS, task.leading)])


def linear_parts(bases: list[Floats], arms: Arms, guides: Floats) -> tuple[list[Part], Floats]:
    """The shared part and the arms' differences, each with its basis, and what they leave."""
    parts = [Part.of(basis, code, arms) for basis, code in zip(bases, codings(arms), strict=False)]
    shares = [np.zeros_like(guides) for _ in parts]
    for _ in range(_REFOCUSINGS):
        for index, part in enumerate(parts):
            residuals = arms.centred(guides - sum(shares) + shares[index])
            parts[index] = part.refocused(arms, residuals)
            shares[index] = residuals - left_over(parts[index], residuals)
    return parts, arms.centred(guides - sum(shares))
