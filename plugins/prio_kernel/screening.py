"""Finding the features that act nonlinearly, from what a linear fit leaves."""

import numpy as np

from prio.learners import Floats, Ints

_MOST_PRODUCTS = 12
# The share of a metric that is spread over all features, for what screening cannot see.
_EVEN_SHARE = 0.1


def product_evidence(features: Floats, residuals: Floats) -> Floats:
    """(features, features): by how much each product's z² passes what chance would give.

    Each z is standardized by its own terms, so that a rare level cannot make it large.
    """
    centred = np.clip(features - features.mean(axis=0), -3, 3)
    squares = centred**2
    count = features.shape[1]
    chance = 2 * np.log(count * (count + 1) * residuals.shape[1])
    evidence = np.zeros((count, count))
    for residual in residuals.T[:, :, None]:
        sums = centred.T @ (centred * residual)
        variances = squares.T @ (squares * residual**2)
        np.fill_diagonal(variances, ((squares - squares.mean(axis=0)) ** 2 * residual**2).sum(0))
        evidence += np.maximum(sums**2 / (variances + 1e-100) - chance, 0)
    return evidence


def strongest_pairs(evidence: Floats) -> Ints:
    pairs = np.argwhere(np.triu(evidence) > 0)
    order = np.argsort(-evidence[pairs[:, 0], pairs[:, 1]], kind="stable")
    return pairs[order[:_MOST_PRODUCTS]]


def metric(evidence: Floats, linear_relevance: Floats) -> Floats:
    """A weight for each feature in the kernel's distance."""
    nonlinear, linear = np.sqrt(evidence.sum(axis=1)), np.sqrt(linear_relevance)
    weights: Floats = nonlinear + 2 * linear / linear.sum()
    weights *= (1 - _EVEN_SHARE) / weights.sum()
    return weights + _EVEN_SHARE / len(weights)
