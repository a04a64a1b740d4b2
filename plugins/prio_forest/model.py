"""A fitted pair of forests: one for what the arms share, and one for how they differ."""

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from prio.learners import Floats, Saved
from prio_forest.trees import Trees

# No tree is grown nearly this deep, so a file that claims more is damaged.
_DEEPEST = 64
# An arm's mean is shrunk to zero with this share of the weight that an arm has on average. It
# matters only where the arm is nearly absent from a patient's leaves. The value is a round
# convention, on which saved models rely.
_WEIGHT_OF_ZERO = 0.01
# The leaves' rows are gathered about so many numbers at a time, to stay in the processor's cache.
_CELLS_AT_ONCE = 2**15


@frozen(eq=False)
class Grove:
    """One forest, with a summary of the patients in each of its leaves.

    Attributes:
        trees: The trees.
        table: (leaves, arms, 1 + targets) each arm's share of a leaf's patients, and then that
            share times its mean of each target. Summed over the leaves that a patient reaches,
            these are the denominator and the numerators of weighted means.
    """

    trees: Trees
    table: Floats

    def predict(self, features: Floats) -> Floats:
        """Each target's mean under each arm, from all the trees, as (patients, arms, targets)."""
        leaves = self.trees.leaves_reached(features)
        sums = np.empty((len(leaves), *self.table.shape[1:]))
        block_size = max(1, _CELLS_AT_ONCE // (leaves.shape[1] * self.table[0].size))
        for start in range(0, len(leaves), block_size):
            rows = slice(start, start + block_size)
            sums[rows] = self.table.take(leaves[rows].T, axis=0).sum(axis=0)
        return self.means(sums)

    def means(self, sums: Floats) -> Floats:
        """Each arm's mean targets, from `table` summed over the leaves that each patient reaches.

        `sums` is (patients, arms, 1 + targets), and the result is (patients, arms, targets).
        """
        arm_count = self.table.shape[1]
        weight_of_zero = _WEIGHT_OF_ZERO * len(self.trees.roots) / arm_count
        means: Floats = sums[:, :, 1:] / (sums[:, :, :1] + weight_of_zero)
        return means


@frozen(eq=False)
class ForestModel:
    """Each arm's mean, plus a forest that the arms share, plus one for their differences.

    Attributes:
        intercepts: (arms, targets).
        groves: One forest or both. That for prognosis counts all patients as one arm, and is added
            to every arm.
    """

    intercepts: Floats
    groves: tuple[Grove, ...]

    def predict(self, features: Floats) -> Floats:
        """Each target's mean under each arm, as (patients, arms, targets)."""
        return self.intercepts + sum(grove.predict(features) for grove in self.groves)

    def save(self) -> Saved:
        """The model as arrays, for a regime file. A grove's names end in its number."""
        arrays: dict[str, NDArray[np.generic]] = {
            "intercepts": self.intercepts,
            "depths": np.array([grove.trees.depth for grove in self.groves]),
        }
        for index, grove in enumerate(self.groves):
            trees = grove.trees
            arrays |= {
                f"roots{index}": trees.roots,
                f"children{index}": trees.children,
                f"features{index}": trees.features,
                f"thresholds{index}": trees.thresholds,
                f"leaves{index}": trees.leaves,
                f"table{index}": grove.table,
            }
        return Saved("forest", arrays)

    @staticmethod
    def load(saved: Saved) -> "ForestModel":
        """Rebuild the model that `save` stored."""
        depths = saved.ints("depths")
        groves = tuple(_load_grove(saved, index, depth) for index, depth in enumerate(depths))
        return ForestModel(saved.floats("intercepts"), groves)


def _load_grove(saved: Saved, index: int, depth: int) -> Grove:
    """Rebuild one forest of a saved model, refusing trees that cannot be descended."""
    leaves = np.maximum(saved.ints(f"leaves{index}"), 0)
    table = saved.floats(f"table{index}")
    if leaves.max() >= len(table) or depth > _DEEPEST:
        raise ValueError("the trees are damaged")
    trees = Trees(
        roots=saved.ints(f"roots{index}"),
        children=saved.ints(f"children{index}"),
        features=saved.ints(f"features{index}"),
        thresholds=saved.floats(f"thresholds{index}"),
        leaves=leaves,
        depth=depth,
    )
    return Grove(trees, table)
