"""Which features matter to a ridge regression, as a prior variance for each. This is prio's own.

One penalty for all features shrinks the few that matter as hard as the many that do not. Here each
feature's prior variance, its relevance, is one of a few values. The share of the features that has
each value is estimated too (empirical Bayes), so that one chance correlation among many features
moves little.
"""

import numpy as np

from prio.learners import Floats
from prio_linear.ridge import Ridge, softmax

# The prior variances that a feature may have, against the typical one. They run from 1/1024, which
# all but drops a feature, to 64, and each step doubles the standard deviation.
_RELEVANCES = 4.0 ** np.arange(-5, 4)
# The steps of the EM algorithm, and the part of a feature that each step adds to the count of each
# relevance so that none dies out. Both are round conventions.
_EM_STEPS = 15
_PSEUDO_COUNT = 0.25


def estimate_relevance(ridge: Ridge, targets: Floats, current: Floats) -> Floats:
    """A new prior variance for each feature, from the evidence of all the targets together.

    Args:
        ridge: The design. It may repeat the features, once for each contrast between arms.
        targets: (patients, targets), centred.
        current: (features,) the prior variances that the design was scaled with.
    """
    squared_z, precisions = _evidence_by_column(ridge, targets)
    by_code = (-1, len(current), targets.shape[1])
    squared_z = squared_z.reshape(by_code)
    unscaled_precisions = precisions.reshape(by_code) / current[:, None]

    # With a relevance r, a column's z is normal with the variance 1 + r × precision.
    z_variances = 1 + np.multiply.outer(_RELEVANCES, unscaled_precisions)
    log_by_feature = -0.5 * (np.log(z_variances) + squared_z / z_variances).sum(axis=(1, 3))

    posterior = _mixture_posterior(softmax(log_by_feature))
    geometric_means: Floats = np.exp(np.log(_RELEVANCES) @ posterior)
    return geometric_means


def _evidence_by_column(ridge: Ridge, targets: Floats) -> tuple[Floats, Floats]:
    """What the data says of each column's slope, with that column's own shrinkage undone.

    Returns:
        The slope's squared z statistic, and its precision as a multiple of its prior's. Both are
        (columns, targets).
    """
    solution = ridge.solve(targets)
    eigenvalues = ridge.eigenvalues[:, None]
    penalties = solution.penalties
    slopes = ridge.directions @ (solution.cross_products / (eigenvalues + penalties))

    # The share of each slope's prior variance that the data removes, kept off 0 and 1.
    resolved = ridge.directions**2 @ (eigenvalues / (eigenvalues + penalties))
    resolved = resolved.clip(1e-12, 1 - 1e-9)
    squared_z = slopes**2 * penalties / solution.noise_variances / (resolved * (1 - resolved))
    return squared_z, resolved / (1 - resolved)


def _mixture_posterior(likelihood: Floats) -> Floats:
    """Each feature's probability of each relevance, with the mixture's shares fitted by EM.

    The likelihood and the result are (relevances, features).
    """
    counts = np.ones(len(_RELEVANCES))
    for _ in range(_EM_STEPS - 1):
        # A new count is the posterior summed over the features, which two products give.
        marginal = counts.dot(likelihood)
        counts = counts * likelihood.dot(np.reciprocal(marginal)) + _PSEUDO_COUNT
    posterior: Floats = likelihood * counts[:, None] / counts.dot(likelihood)
    return posterior
