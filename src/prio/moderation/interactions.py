"""The z statistics for the interaction of each arm with each feature, on each outcome.

    z = Σ c r f / √V

The sum is over patients. c is the centred indicator of the arm, r the residual and f the feature.
V is the largest of three variances:

- Σ c² r² f², the sandwich, which holds however the outcome's variance differs between patients.
  With clusters, the terms c r f are first summed within each.
- Σ c² s² f², where s² is the variance of r on the patient's arm. A small subgroup in which nobody
  had a rare event has tiny residuals, and the sandwich alone would take that for certainty.
- Σ E[c²] r² f², the variance over all assignments of the arms. It does the same for a small arm
  that had hardly any events.

This is a score test. Taking the largest variance is prio's own.
"""

from typing import NamedTuple

import numpy as np

from prio.core.arrays import Floats, Ints
from prio.moderation.randomizations import Randomization
from prio.moderation.residuals import own_arms_means


class Sums(NamedTuple):
    """Σ c r f and its variance V. Both are (assignments, features), for one arm and outcome."""

    totals: Floats
    variances: Floats


def tested_arms(randomization: Randomization) -> range:
    """The arms that are each held against the rest. Of two, one says all."""
    return range(1 if randomization.arm_count == 2 else randomization.arm_count)


def centred_indicators(randomization: Randomization, assignments: Ints, arm: int) -> Floats:
    """c for one arm, under some (assignments, patients) ways to assign the arms.

    It is 1 on that arm and 0 on the others, less the arm's share. Where probabilities vary it is
    weighted by their inverses, so that its mean is still 0 for every patient.
    """
    by_arm = _centred_by_arm(randomization, arm)
    if randomization.chances is None:
        return np.take(by_arm[0], assignments)
    return by_arm[np.arange(assignments.shape[1]), assignments]


def _centred_by_arm(randomization: Randomization, arm: int) -> Floats:
    """(patients, arms) each patient's c for one arm, had they been given each of the arms."""
    is_the_arm = np.arange(randomization.arm_count) == arm
    by_arm: Floats = randomization.weights_by_arm * (is_the_arm - randomization.arm_shares[arm])
    return by_arm


def sums_of(
    randomization: Randomization, arm: int, indicators: Floats, residuals: Floats, features: Floats
) -> Sums:
    """Σ c r f and its variance, for every assignment and feature at once.

    Args:
        randomization: Gives the clusters, and the arms on which the residuals arose.
        arm: The one that is held against the rest.
        indicators: (assignments, patients) c.
        residuals: (patients,) r.
        features: (patients, features) f.
    """
    squared_indicators = indicators**2
    squared_residuals = residuals**2
    squared_features = features**2
    if randomization.clusters is None:
        sandwich = _sums_of_products(squared_indicators, squared_residuals, squared_features)
    else:
        products = residuals[:, None] * features
        sandwich = _squared_cluster_sums(indicators, products, randomization.clusters)

    arm_variances = _arm_variances(randomization, residuals)
    by_arm = _sums_of_products(squared_indicators, arm_variances, squared_features)

    chances = randomization.arm_shares if randomization.chances is None else randomization.chances
    mean_squared_indicators = (chances * _centred_by_arm(randomization, arm) ** 2).sum(axis=1)
    over_assignments = (mean_squared_indicators * squared_residuals) @ squared_features

    totals = _sums_of_products(indicators, residuals, features)
    return Sums(totals, np.maximum(np.maximum(sandwich, by_arm), over_assignments))


def _sums_of_products(by_assignment: Floats, by_patient: Floats, by_feature: Floats) -> Floats:
    """(assignments, features) the sum over patients of a product of three factors.

    They are (assignments, patients), (patients,) and (patients, features). Only the smaller of the
    two matrices is copied.
    """
    if by_assignment.size < by_feature.size:
        return (by_assignment * by_patient) @ by_feature
    return by_assignment @ (by_patient[:, None] * by_feature)


def _arm_variances(randomization: Randomization, residuals: Floats) -> Floats:
    """(patients,) s², the variance of the residuals on each patient's own arm."""
    arms = randomization.arms
    mean_squares = own_arms_means(residuals[:, None] ** 2, arms, randomization.weights)
    arm_sizes = np.bincount(arms)[arms]
    variances: Floats = mean_squares[:, 0] * arm_sizes / (arm_sizes - 1)
    return variances


def observed_z(randomization: Randomization, residuals: Floats, features: Floats) -> Floats:
    """(tested arms, outcomes, features) z under the arms that were really given.

    `residuals` is (imputations, patients, outcomes).
    """
    z = np.empty((len(tested_arms(randomization)), residuals.shape[2], features.shape[1]))
    for arm, outcome in np.ndindex(z.shape[:2]):
        indicators = centred_indicators(randomization, randomization.arms[None], arm)
        by_imputation = [
            sums_of(randomization, arm, indicators, imputed[:, outcome], features)
            for imputed in residuals
        ]
        totals = np.vstack([sums.totals for sums in by_imputation])
        variances = np.vstack([sums.variances for sums in by_imputation])
        z[arm, outcome] = _pooled_z(totals, variances)
    return z


def standardized(totals: Floats, variances: Floats) -> Floats:
    """Totals over their standard errors, and 0 where nothing varies."""
    return totals / np.sqrt(np.where(variances > 0, variances, np.inf))


def _pooled_z(totals: Floats, variances: Floats) -> Floats:
    """Pool (imputations, features) totals by Rubin's rules (Rubin 1987).

    They give a t statistic, and the result is the z that has the same p-value.
    """
    from scipy.special import ndtri, stdtr

    count = len(totals)
    if count == 1:
        return standardized(totals[0], variances[0])
    between = (1 + 1 / count) * totals.var(axis=0, ddof=1)
    variance = variances.mean(axis=0) + between
    t = standardized(totals.mean(axis=0), variance)

    missing_information = between / np.where(variance > 0, variance, np.inf)
    with np.errstate(divide="ignore", over="ignore"):  # With nothing missing, t is normal.
        degrees = (count - 1) / missing_information**2
    z: Floats = -np.sign(t) * ndtri(stdtr(degrees, -np.abs(t)))
    return z


def _squared_cluster_sums(indicators: Floats, products: Floats, clusters: Ints) -> Floats:
    """(assignments, features) the sum over clusters of the square of each one's Σ c r f."""
    total = np.zeros((len(indicators), products.shape[1]))
    ends = np.cumsum(np.bincount(clusters))
    for rows in np.split(np.argsort(clusters, kind="stable"), ends[:-1]):
        total += (indicators[:, rows] @ products[rows]) ** 2
    return total
