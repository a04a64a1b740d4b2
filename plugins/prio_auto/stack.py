"""A stack of fixed learners, weighted by how well each predicts patients that it did not see.

The arms' common level and their differences get weights of their own: a learner that is good at
prognosis need not be good at what decides a treatment.
"""

from itertools import product

import numpy as np
from attrs import frozen

from prio.learners import Fit, Floats, Learner, Model, Saved, Task
from prio_forest.learner import Forest
from prio_kernel.learner import Kernel
from prio_linear.additive import Arms
from prio_linear.learners import Linear
from prio_linear.ridge import normalized

_MEMBERS: dict[str, Learner] = {"linear": Linear(), "kernel": Kernel(), "forest": Forest(trees=50)}
# Log prior odds. Where the data cannot tell, a forest is the least efficient of the three.
_PRIOR = np.array([0.0, 0.0, -4.0])
_STEPS = 10
_LATTICE = np.array(
    [w for w in product(range(_STEPS + 1), repeat=len(_MEMBERS)) if sum(w) == _STEPS]
) / float(_STEPS)


@frozen(eq=False)
class StackModel:
    """`level` and `contrast` are (members, targets); `shares` is each arm's share of patients."""

    members: tuple[Model, ...]
    shares: Floats
    level: Floats
    contrast: Floats

    def predict(self, features: Floats) -> Floats:
        return self.blend(np.array([member.predict(features) for member in self.members]))

    def blend(self, predictions: Floats) -> Floats:
        blended: Floats = np.einsum("mnat,mt->nat", predictions, self.contrast)
        levels = self.shares @ predictions
        blended += np.einsum("mnt,mt->nt", levels, self.level - self.contrast)[:, None]
        return blended

    def save(self) -> Saved:
        arrays = {"shares": self.shares, "level": self.level, "contrast": self.contrast}
        return Saved("stack", arrays, parts=self.members)

    @staticmethod
    def load(saved: Saved) -> "StackModel":
        return StackModel(saved.parts, *map(saved.floats, ("shares", "level", "contrast")))


@frozen
class Auto:
    """Stacks `linear`, `kernel` and `forest`."""

    def fit(self, task: Task) -> Fit:
        fits = [member.fit(task) for member in _MEMBERS.values()]
        held_out, arms = np.array([fit.held_out for fit in fits]), Arms.of(task)
        shares = arms.counts / len(task.arms)
        levels = shares @ held_out
        differences = held_out[:, np.arange(len(task.arms)), task.arms] - levels
        level = _weights(levels, task.targets - differences.mean(axis=0))
        contrast = _weights(differences, task.targets - np.einsum("mnt,mt->nt", levels, level))
        model = StackModel(tuple(fit.model for fit in fits), shares, level, contrast)
        deciding = contrast[:, : task.leading or None].mean(axis=1)
        summary = ", ".join(f"{w:.0%} {name}" for name, w in zip(_MEMBERS, deciding, strict=True))
        return Fit(model, held_out=model.blend(held_out), summary=summary)


def _weights(predictions: Floats, targets: Floats) -> Floats:
    """(members, targets): the posterior mean over mixtures, each target borrowing from the rest."""
    errors = (predictions - targets).transpose(2, 0, 1)
    losses = np.einsum("wm,tmk,wk->wt", _LATTICE, errors @ errors.transpose(0, 2, 1), _LATTICE)
    logs = -0.5 * len(targets) * np.log(np.maximum(losses, 0) + 1e-200)
    pooled = logs.mean(axis=1, keepdims=True) + _LATTICE @ _PRIOR[:, None]
    weights: Floats = _LATTICE.T @ normalized(logs + pooled)
    return weights
