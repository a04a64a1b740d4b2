"""Finding the features that act nonlinearly, from what a linear fit leaves. This is prio's own.

Every square of a feature, and every product of two, is tested against the residuals. Those that
stand out become terms of the model, and their features weigh more in the kernel's distance.
"""

import numpy as np

from prio.learners import Floats, Ints

# The four constants here are round conventions.
# The most squares and products that become terms.
_MOST_PRODUCTS = 12
# Centred features are cut off here, so that no outlier decides a test.
_TEST_REACH = 3
# The weight that the features share by their linear relevance, on the scale of one z statistic.
_LINEAR_WEIGHT = 2
# The share of a metric that is spread over all features, for what screening cannot see.
_EVEN_SHARE = 0.1


def product_evidence(features: Floats, residuals: Floats) -> Floats:
    """How strongly the product of each two features predicts the residuals, beyond chance.

    Returns:
        (features, features) each product's z² above a threshold, summed over the residuals'
        columns. The largest of m null z² is about 2 log m, and the threshold is that for twice
        the number of tests.
    """
    centred = np.clip(features - features.mean(axis=0), -_TEST_REACH, _TEST_REACH)
    squares = centred**2
    feature_count = features.shape[1]
    threshold = 2 * np.log(feature_count * (feature_count + 1) * residuals.shape[1])
    # A feature times itself does not have mean zero, so it is centred for its variance.
    variances_of_squares = (residuals**2).T @ (squares - squares.mean(axis=0)) ** 2

    evidence = np.zeros((feature_count, feature_count))
    for residual, on_diagonal in zip(residuals.T[:, :, None], variances_of_squares, strict=True):
        evidence += np.maximum(_squared_z(centred, squares, residual, on_diagonal) - threshold, 0)
    return evidence


def _squared_z(
    centred: Floats, squares: Floats, residual: Floats, variances_of_squares: Floats
) -> Floats:
    """For each two features, the z² that tests their product against one column of residuals.

    A sum's variance is estimated from its own terms, so that a rare level cannot make z large.

    Args:
        centred: (patients, features).
        squares: Their squares.
        residual: (patients, 1).
        variances_of_squares: (features,) the variance of the sum for a feature times itself.
    """
    sums = centred.T @ (centred * residual)
    weighted_squares = squares * residual
    variances = weighted_squares.T @ weighted_squares
    np.fill_diagonal(variances, variances_of_squares)
    squared_z: Floats = sums**2 / (variances + 1e-100)
    return squared_z


def strongest_pairs(evidence: Floats) -> Ints:
    """The (pairs, 2) features whose products have the most evidence, the strongest first."""
    pairs = np.argwhere(np.triu(evidence) > 0)
    strengths = evidence[pairs[:, 0], pairs[:, 1]]
    order = np.argsort(-strengths, kind="stable")
    return pairs[order[:_MOST_PRODUCTS]]


def kernel_metric(evidence: Floats, linear_relevance: Floats) -> Floats:
    """Each feature's weight in the kernel's distance: more for those that act. They sum to 1.

    Args:
        evidence: (features, features) from `product_evidence`.
        linear_relevance: (features,) the prior variances of the linear fit.
    """
    nonlinear = np.sqrt(evidence.sum(axis=1))
    linear = np.sqrt(linear_relevance)
    weights: Floats = nonlinear + _LINEAR_WEIGHT * linear / linear.sum()
    weights *= (1 - _EVEN_SHARE) / weights.sum()
    return weights + _EVEN_SHARE / len(weights)
