"""The weights of a stack's members, from their held-out errors. The method is prio's own.

Stacking (Breiman 1996) takes the mixture with the least held-out error, which in a small trial is
mostly chance. Here every mixture on a grid gets a posterior probability, and the weights are the
mean under it. Each target's prior is tilted by the average likelihood of all the targets, its own
included, so this is sharper than a strict posterior: a lone target's likelihood counts twice.
"""

from collections.abc import Iterable
from functools import cache
from itertools import product

import numpy as np
from attrs import frozen

from prio.learners import Floats
from prio_linear.ridge import softmax

# Mixtures have weights in tenths, a round convention. Four members then have 286 mixtures.
_GRID_STEPS = 10
# A member with less weight than this is not worth the time of its predictions. It is a convention.
_NEGLIGIBLE_WEIGHT = 0.02


@frozen
class MixturePrior:
    """Which mixtures are favoured before the data is seen. Each tuple has a number for each member.

    Attributes:
        log_odds: A mixture's log prior odds are the average of these, by its weights.
        bonus_alone: Further log odds for the mixture that has only that member.
    """

    log_odds: tuple[float, ...]
    bonus_alone: tuple[float, ...]


def stacking_weights(error_blocks: Iterable[Floats], prior: MixturePrior) -> Floats:
    """Each member's weight for each target, as (members, targets).

    Args:
        error_blocks: For each block of patients, (members, patients, targets) held-out errors.
        prior: The mixtures' prior odds.
    """
    mixtures = _mixtures(len(prior.log_odds))
    log_likelihood = _log_likelihood(mixtures, error_blocks)
    is_alone = mixtures == 1
    log_prior = mixtures @ np.array(prior.log_odds) + is_alone @ np.array(prior.bonus_alone)
    # The targets borrow from each other: their average evidence joins the prior of each.
    shared = log_likelihood.mean(axis=1, keepdims=True) + log_prior[:, None]
    weights: Floats = mixtures.T @ softmax(log_likelihood + shared)
    return weights


def without_negligible(weights: Floats) -> Floats:
    """Share out the weight of each member that is negligible in all the (members, targets)."""
    matters = (weights >= _NEGLIGIBLE_WEIGHT).any(axis=1, keepdims=True)
    kept = weights * matters
    rescaled: Floats = kept / kept.sum(axis=0)
    return rescaled


def _log_likelihood(mixtures: Floats, error_blocks: Iterable[Floats]) -> Floats:
    """How well each mixture predicts each target, as (mixtures, targets).

    For normal errors of unknown variance this is −(n / 2) log SSE, up to a constant. A mixture w
    has the SSE wᵀ E w, where E holds the cross products of the members' errors.
    """
    patient_count = 0
    cross_products = np.zeros(1)
    for errors in error_blocks:
        by_target = errors.transpose(2, 0, 1)
        patient_count += by_target.shape[2]
        cross_products = cross_products + by_target @ by_target.mT
    squared_errors = (mixtures @ cross_products * mixtures).sum(axis=2).T
    log_likelihood: Floats = -0.5 * patient_count * np.log(np.maximum(squared_errors, 0) + 1e-200)
    return log_likelihood


@cache
def _mixtures(member_count: int) -> Floats:
    """Every set of weights on the grid that sums to 1, as (mixtures, members)."""
    grid = product(range(_GRID_STEPS + 1), repeat=member_count)
    whole = [steps for steps in grid if sum(steps) == _GRID_STEPS]
    return np.array(whole, dtype=np.float64) / float(_GRID_STEPS)
