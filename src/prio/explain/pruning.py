"""The smallest tree that agrees about as well as any on patients that it was not grown on."""

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools, Floats, Ints

_DEPTH = 3
_SMALLEST_LEAF = 0.03
_FOLDS = 5
# The prices tried for a split, as shares of the patients that it must correct. None pays the last.
_PRICES = 0.015 * 1.6 ** np.arange(10)
# "About as well" is within one standard error of the best agreement, or this share of patients.
_ABOUT = 0.02


@frozen(eq=False)
class Grown:
    """Arrays over a tree's nodes, of which 0 is the root. A node not in `splits` is a leaf."""

    splits: Bools
    columns: Ints
    thresholds: Floats
    below: Ints
    above: Ints


def pruned_tree(ranks: Ints, arms: Ints) -> Grown:
    """`ranks` is (patients, columns). The folds are dealt in turn, so no seed has a say."""
    order, fold = np.argsort(arms, kind="stable"), np.empty(len(arms), dtype=np.intp)
    fold[order] = np.arange(len(arms)) % _FOLDS
    trees, agreeing = _by_price(ranks, arms, np.ones(len(arms), dtype=bool))
    if not trees[0].splits[0]:
        return trees[0]
    agreeing = sum((_by_price(ranks, arms, fold != k)[1] for k in np.unique(fold)), agreeing)
    best = agreeing.max() / len(arms)
    slack = max(_ABOUT, np.sqrt(best * (1 - best) / len(arms)))
    return trees[int(np.flatnonzero(agreeing / len(arms) >= best - slack)[-1])]


def _by_price(ranks: Ints, arms: Ints, learning: Bools) -> tuple[list[Grown], Floats]:
    """At each price, the best subtree, and how many patients outside `learning` it gets right."""
    from sklearn import config_context
    from sklearn.tree import DecisionTreeRegressor

    table, size = ranks.astype(np.float32), int(learning.sum())
    smallest = max(2, round(_SMALLEST_LEAF * size))
    # Squared error on the arms' indicators is Gini's index, without a classifier's slow checks.
    indicators = np.eye(arms.max() + 1)[arms[learning]]
    with config_context(skip_parameter_validation=True):
        model = DecisionTreeRegressor(max_depth=_DEPTH, min_samples_leaf=smallest, random_state=0)
        tree = model.fit(table[learning], indicators, check_input=False).tree_
    below, above = tree.children_left, tree.children_right
    counts = np.zeros((tree.node_count, 2, arms.max() + 1))
    np.add.at(counts, (tree.apply(table), 1 - learning, arms), 1)
    # For each node and price: the learning patients it gets right, less its price; and the others.
    worth = np.zeros((tree.node_count, 2, len(_PRICES)))
    splits = np.zeros((tree.node_count, len(_PRICES)), dtype=bool)
    for node in reversed(range(tree.node_count)):
        children = [below[node], above[node]] if below[node] >= 0 else []
        counts[node] += counts[children].sum(axis=0)
        leaf, split = counts[node, :, counts[node, 0].argmax(), None], worth[children].sum(axis=0)
        split[0] -= _PRICES * size
        splits[node] = split[0] > leaf[0]
        worth[node] = np.where(splits[node], split, leaf)
    subtrees = [Grown(each, tree.feature, tree.threshold, below, above) for each in splits.T]
    return subtrees, worth[0, 1]
