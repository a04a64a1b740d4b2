"""The level at which many intervals hold together.

It comes from the largest |z| of correlated normal errors, as in the single-step method of Hothorn,
Bretz and Westfall (2008), and is found by simulation. Where that would be too large or too rough,
Šidák's bound serves (Šidák 1967), which is cautious under any correlation.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from prio.core.arrays import Floats, read_only
from prio.core.runtime import generator
from prio.inference.scores import Scores
from prio.inference.variance import estimate

# At a level of 95%, this many draws leave the joint coverage a standard error of 0.15 points.
_DRAWS = 20_000
# A round limit on the number of intervals, at which the draws take 32 MB.
_MOST_SIMULATED = 200
# A quantile needs draws beyond it. This round number places its tail's size to about a tenth.
_FEWEST_TAIL_DRAWS = 100
# An analysis has families of intervals of about this many sizes. It affects only speed and memory.
_FAMILY_SIZES_KEPT = 6


def level_for_each(differences: Sequence[Scores], joint_level: float) -> float:
    """The level to give each interval of these differences, so that all hold at `joint_level`."""
    count = sum(scores.values.shape[3] for scores in differences)
    if not _can_simulate(count, joint_level):
        return sidak_level(count, joint_level)
    return _simulated_level(estimate(*differences).covariance, joint_level)


def level_for_pairs(values: Sequence[Scores], joint_level: float) -> float:
    """The same, for the differences between every pair of these values."""
    quantities = values[0].values.shape[3]
    count = math.comb(len(values), 2) * quantities
    if not count:
        return joint_level
    if not _can_simulate(count, joint_level):
        return sidak_level(count, joint_level)
    # Each row of `differencing` takes one quantity of one value, less the same of another.
    firsts, seconds = np.triu_indices(len(values), k=1)
    each_value = np.eye(len(values))
    differencing = np.kron(each_value[firsts] - each_value[seconds], np.eye(quantities))
    covariance = differencing @ estimate(*values).covariance @ differencing.T
    # Rounding can leave the variance between two equal values below zero.
    np.fill_diagonal(covariance, np.maximum(np.diag(covariance), 0))
    return _simulated_level(covariance, joint_level)


def _can_simulate(count: int, joint_level: float) -> bool:
    """Whether so many intervals are few enough to simulate, with draws enough in the tail."""
    tail_draws = (1 - joint_level) * _DRAWS
    return count <= _MOST_SIMULATED and tail_draws >= _FEWEST_TAIL_DRAWS


def sidak_level(count: int, joint_level: float) -> float:
    """The level at which so many independent intervals would hold together."""
    return float(joint_level ** (1 / count))


def _simulated_level(covariance: Floats, joint_level: float) -> float:
    """The level for each of some estimates with this covariance, found by simulation."""
    level = _level_by_largest_z(covariance, joint_level)
    # The true level lies between these two, though the simulation's error may not.
    return float(np.clip(level, joint_level, sidak_level(len(covariance), joint_level)))


def _level_by_largest_z(covariance: Floats, joint_level: float) -> float:
    """The level of a normal interval that reaches the `joint_level` quantile of the largest |z|.

    The z are simulated with the correlations of `covariance`, from the same draws in every run.
    """
    from scipy.special import ndtr

    root = _correlation_root(covariance)
    z = root @ _independent_draws(len(root))
    largest_z = np.abs(z, out=z).max(axis=0)
    critical_value = np.quantile(largest_z, joint_level)
    return float(2 * ndtr(critical_value) - 1)


@lru_cache(maxsize=_FAMILY_SIZES_KEPT)
def _independent_draws(count: int) -> Floats:
    """(count, draws) standard normal numbers. They are kept, since every trial has the same."""
    return read_only(generator(0).standard_normal((_DRAWS, count)).T)


def _correlation_root(covariance: Floats) -> Floats:
    """The symmetric square root of the correlation matrix, which may be singular.

    Unlike other roots, it does not depend on the arbitrary signs of the eigenvectors.
    """
    standard_errors = np.sqrt(np.diag(covariance))
    scales = np.where(standard_errors == 0, 1, standard_errors)
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    root: Floats = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T
    return root
