"""Randomized trees, grown by scikit-learn and kept as plain arrays."""

import numpy as np
from attrs import frozen

from prio.learners import Floats, Ints

_ROWS_AT_ONCE = 512


@frozen(eq=False)
class Trees:
    """All the nodes of several trees. A leaf is its own child.

    Attributes:
        roots: (trees,) the first node of each.
        children: (nodes, 2) where to go at or below the threshold, and above it.
        leaves: (nodes,) each leaf's number among all leaves.
    """

    roots: Ints
    children: Ints
    features: Ints
    thresholds: Floats
    leaves: Ints
    depth: int

    def apply(self, features: Floats) -> Ints:
        """(patients, trees) the leaf that each patient reaches."""
        # scikit-learn splits on single precision.
        rounded = np.clip(features, -1e30, 1e30).astype(np.float32).astype(np.float64)
        found = np.empty((len(features), len(self.roots)), dtype=np.intp)
        # Each node has two slots, so that a comparison's result can be added to its place.
        children = 2 * self.children.ravel()
        columns, thresholds = np.repeat(self.features, 2), np.repeat(self.thresholds, 2)
        for start in range(0, len(features), _ROWS_AT_ONCE):
            block = rounded[start : start + _ROWS_AT_ONCE]
            offsets = np.repeat(np.arange(len(block)) * block.shape[1], len(self.roots))
            slots = np.tile(2 * self.roots, len(block))
            for _ in range(self.depth):
                cells = columns.take(slots)
                cells += offsets
                slots += block.take(cells) > thresholds.take(slots)
                slots = children.take(slots)
            found[start : start + len(block)] = self.leaves.take(slots >> 1).reshape(len(block), -1)
        return found


def grow(features: Floats, targets: Floats, samples: Ints, leaf: int, seed: int) -> Trees:
    """One tree for each row of `samples`, which lists its patients."""
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    single, state = features.astype(np.float32), np.random.RandomState(seed)
    deepest = int(np.log2(max(1, samples.shape[1] / leaf))) + 4
    with config_context(skip_parameter_validation=True):
        grown = [
            ExtraTreeRegressor(random_state=state, min_samples_leaf=leaf, max_depth=deepest)
            .fit(single[rows], targets[rows], check_input=False)
            .tree_
            for rows in samples
        ]
    sizes = [tree.node_count for tree in grown]
    roots = np.cumsum([0, *sizes[:-1]])
    children = np.vstack([np.column_stack([t.children_left, t.children_right]) for t in grown])
    is_leaf = children[:, 0] < 0
    children += np.repeat(roots, sizes)[:, None]
    children[is_leaf] = np.flatnonzero(is_leaf)[:, None]
    return Trees(
        roots,
        children,
        np.maximum(np.concatenate([tree.feature for tree in grown]), 0),
        np.concatenate([tree.threshold for tree in grown]),
        np.cumsum(is_leaf) - 1,
        max(tree.max_depth for tree in grown),
    )
