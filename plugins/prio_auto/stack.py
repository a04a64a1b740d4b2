"""A stack of fixed learners, weighted by how well each predicts patients that it did not see.

The arms' common level and their differences get weights of their own: a learner that is good at
prognosis need not be good at what decides a treatment.
"""

from functools import cache
from itertools import product

import numpy as np
from attrs import evolve, frozen

from prio.learners import Fit, Floats, Learner, Model, Saved, Task
from prio_auto.thresholds import Thresholds
from prio_forest.learner import Forest
from prio_kernel.learner import Kernel
from prio_linear.additive import Arms
from prio_linear.learners import Linear
from prio_linear.ridge import normalized

_MEMBERS: dict[str, Learner] = {"linear": Linear(), "kernel": Kernel(), "forest": Forest(trees=50)}
# Log prior odds for each member's weight. Where the data cannot tell, simpler is more efficient.
_LEVEL_PRIOR = np.array([0.0, 0.0, -4.0])
_CONTRAST_PRIOR = np.array([0.0, -3.0, -4.0, -1.0])
# Further odds for a member alone. A line or a rule is often the whole of an effect, and a few
# hundred mixtures would otherwise outvote it.
_CONTRAST_ALONE = np.array([6.0, 0.0, 0.0, 4.0])
_STEPS = 10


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
    """Stacks `linear`, `kernel` and `forest`, and for the arms' differences, thresholds too."""

    def fit(self, task: Task) -> Fit:
        fits, arms = [member.fit(task) for member in _MEMBERS.values()], Arms.of(task)
        shares = arms.counts / len(task.arms)

        def held_out() -> tuple[Floats, Floats, Floats]:
            predictions = np.array([fit.held_out for fit in fits])
            levels = shares @ predictions
            return (
                predictions,
                levels,
                predictions[:, np.arange(len(task.arms)), task.arms] - levels,
            )

        _, levels, differences = held_out()
        level = _weights(levels, task.targets - differences.mean(axis=0), _LEVEL_PRIOR, np.zeros(3))
        left = task.targets - np.einsum("mnt,mt->nt", levels, level)
        fits.append(Thresholds().fit(evolve(task, targets=left)))
        predictions, _, differences = held_out()
        contrast = _weights(differences, left, _CONTRAST_PRIOR, _CONTRAST_ALONE)
        members = tuple(fit.model for fit in fits)
        model = StackModel(members, shares, np.pad(level, ((0, 1), (0, 0))), contrast)
        deciding = contrast[:, : task.leading or None].mean(axis=1)
        named = zip([*_MEMBERS, "thresholds"], deciding, strict=True)
        summary = ", ".join(f"{weight:.0%} {name}" for name, weight in named)
        return Fit(model, held_out=model.blend(predictions), summary=summary)


def _weights(predictions: Floats, targets: Floats, prior: Floats, alone: Floats) -> Floats:
    """(members, targets): the posterior mean over mixtures, each target borrowing from the rest."""
    errors, lattice = (predictions - targets).transpose(2, 0, 1), _lattice(len(predictions))
    losses = (lattice @ (errors @ errors.mT) * lattice).sum(axis=2).T
    logs = -0.5 * len(targets) * np.log(np.maximum(losses, 0) + 1e-200)
    pooled = logs.mean(axis=1, keepdims=True) + (lattice @ prior + (lattice == 1) @ alone)[:, None]
    weights: Floats = lattice.T @ normalized(logs + pooled)
    return weights


@cache
def _lattice(members: int) -> Floats:
    steps = [each for each in product(range(_STEPS + 1), repeat=members) if sum(each) == _STEPS]
    return np.array(steps, dtype=np.float64) / float(_STEPS)
