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
        return Screened.of(task).fit()


@frozen(eq=False)
class Screened:
    """The shared part and the arms' differences, each with its prior on the features that matter.

    Attributes:
        left: What they leave of the few targets from which all learn that.
    """

    task: Task
    arms: Arms
    parts: list[Part]
    left: Floats

    @staticmethod
    def of(task: Task, basis: Floats | None = None) -> "Screened":
        arms, basis = Arms.of(task), task.features if basis is None else basis
        guides = arms.centred(task.targets[:, : max(_GUIDING_TARGETS, task.leading)])
        parts = [Part.of(basis.__getitem__, coding, arms) for coding in codings(arms)]
        shares = [np.zeros_like(guides) for _ in parts]
        for _ in range(_REFOCUSINGS):
            for index, part in enumerate(parts):
                residuals = arms.centred(guides - sum(shares) + shares[index])
                parts[index] = part.refocused(arms, residuals)
                shares[index] = residuals - left_over(parts[index], residuals)
        return Screened(task, arms, parts, arms.centred(guides - sum(shares)))

    def fit(self) -> Fit:
        fitted = backfit(self.parts, self.arms, self.task.targets)
        model = LinearModel(fitted.intercepts, np.sum(fitted.slopes, axis=0))
        return Fit(model, held_out=fitted.held_out)
