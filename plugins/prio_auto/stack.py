"""A stack of fixed learners, weighted by how well each predicts patients that it did not see.

The arms' common level and their differences get weights of their own: a learner that is good at
prognosis need not be good at what decides a treatment.
"""

from collections.abc import Iterable
from functools import cache
from itertools import product

import numpy as np
from attrs import evolve, frozen

from prio.learners import Fit, Floats, Model, Saved, Task
from prio_auto.thresholds import Thresholds
from prio_forest.learner import Forest
from prio_kernel.learner import Kernel
from prio_linear.learners import Screened
from prio_linear.ridge import normalized, row_blocks

_MEMBERS = ("linear", "kernel", "forest", "thresholds")
_TREES = 50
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
        screened = Screened.of(task)
        # The kernel needs the most memory, so it comes first.
        kernel = Kernel().fit_after(screened)
        fits, arms = [screened.fit(), kernel, Forest(trees=_TREES).fit(task)], screened.arms
        shares, blocks = arms.counts / len(task.arms), row_blocks(len(task.arms))

        def held_out(rows: slice) -> Floats:
            return np.array([fit.held_out[rows] for fit in fits if fit.held_out is not None])

        def parts(rows: slice) -> tuple[Floats, Floats]:
            """Each member's level, and the own arm's difference from it."""
            predictions, own = held_out(rows), task.arms[rows]
            levels = shares @ predictions
            return levels, predictions[:, np.arange(len(own)), own] - levels

        def level_errors(rows: slice) -> Floats:
            levels, differences = parts(rows)
            errors: Floats = levels - task.targets[rows] + differences.mean(axis=0)
            return errors

        level = _weights(map(level_errors, blocks), _LEVEL_PRIOR, np.zeros(3))
        left = np.vstack([np.einsum("mnt,mt->nt", shares @ held_out(b), level) for b in blocks])
        np.subtract(task.targets, left, out=left)
        fits.append(Thresholds().fit(evolve(task, targets=left)))
        errors = (parts(rows)[1] - left[rows] for rows in blocks)
        contrast = _weights(errors, _CONTRAST_PRIOR, _CONTRAST_ALONE)
        members = tuple(fit.model for fit in fits)
        model = StackModel(members, shares, np.pad(level, ((0, 1), (0, 0))), contrast)
        deciding = contrast[:, : task.leading or None].mean(axis=1)
        named = zip(_MEMBERS, deciding, strict=True)
        summary = ", ".join(f"{weight:.0%} {name}" for name, weight in named)
        blended = np.empty((len(left), task.arm_count, left.shape[1]))
        for rows in blocks:
            blended[rows] = model.blend(held_out(rows))
        return Fit(model, held_out=blended, summary=summary)


def _weights(errors: Iterable[Floats], prior: Floats, alone: Floats) -> Floats:
    """(members, targets): the posterior mean over mixtures, each target borrowing from the rest.

    `errors` has (members, patients, targets) for each block of patients.
    """
    lattice, patients, products = _lattice(len(prior)), 0, np.zeros(1)
    for block in (each.transpose(2, 0, 1) for each in errors):
        patients, products = patients + block.shape[2], products + block @ block.mT
    losses = (lattice @ products * lattice).sum(axis=2).T
    logs = -0.5 * patients * np.log(np.maximum(losses, 0) + 1e-200)
    pooled = logs.mean(axis=1, keepdims=True) + (lattice @ prior + (lattice == 1) @ alone)[:, None]
    weights: Floats = lattice.T @ normalized(logs + pooled)
    return weights


@cache
def _lattice(members: int) -> Floats:
    steps = [each for each in product(range(_STEPS + 1), repeat=members) if sum(each) == _STEPS]
    return np.array(steps, dtype=np.float64) / float(_STEPS)
