"""A fitted pair of forests."""

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from prio.learners import Floats, Ints, Saved
from prio_forest.trees import Trees

_DEEPEST = 64


@frozen(eq=False)
class Grove:
    """Trees with what their leaves hold of each arm: its share, and the share times its mean.

    `table` is (leaves, arms, 1 + targets). Summing it over the leaves that a patient reaches gives
    the same leaf weights to every target.
    """

    trees: Trees
    table: Floats

    def means(self, leaves: Ints, used: Floats) -> Floats:
        """(patients, arms, targets), from the trees that are `used` for each patient."""
        from scipy.sparse import csr_array

        starts = np.arange(len(leaves) + 1) * leaves.shape[1]
        weights = csr_array((used.ravel(), leaves.ravel(), starts), (len(leaves), len(self.table)))
        flat: Floats = weights @ self.table.reshape(len(self.table), -1)
        sums = flat.reshape(len(leaves), *self.table.shape[1:])
        # Where an arm is nearly absent from the leaves, its mean falls back on zero.
        cushion = 0.01 * len(self.trees.roots) / self.table.shape[1]
        means: Floats = sums[:, :, 1:] / (sums[:, :, :1] + cushion)
        return means

    def predict(self, features: Floats) -> Floats:
        leaves = self.trees.apply(features)
        return self.means(leaves, np.ones(leaves.shape))


@frozen(eq=False)
class ForestModel:
    """Each arm's mean, plus a forest that the arms share, plus one for their differences."""

    intercepts: Floats
    groves: tuple[Grove, ...]

    def predict(self, features: Floats) -> Floats:
        return self.intercepts + sum(grove.predict(features) for grove in self.groves)

    def save(self) -> Saved:
        arrays: dict[str, NDArray[np.generic]] = {"intercepts": self.intercepts}
        arrays["depths"] = np.array([grove.trees.depth for grove in self.groves])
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
        groves = []
        for index, depth in enumerate(saved.ints("depths")):
            links = (saved.ints(f"{name}{index}") for name in ("roots", "children", "features"))
            leaves, table = saved.ints(f"leaves{index}"), saved.floats(f"table{index}")
            leaves = np.maximum(leaves, 0)
            # The sparse product does not check its indices.
            if leaves.max() >= len(table) or depth > _DEEPEST:
                raise ValueError("the trees are damaged")
            roots, children, features = links
            thresholds = saved.floats(f"thresholds{index}")
            groves.append(Grove(Trees(roots, children, features, thresholds, leaves, depth), table))
        return ForestModel(saved.floats("intercepts"), tuple(groves))
