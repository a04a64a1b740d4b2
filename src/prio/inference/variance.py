"""From per-patient scores to a mean, its covariance and its degrees of freedom.

Every statistic gets its standard error here. The covariance of a mean is

    within = sandwich + relearning + added        total = within + between imputations

- The sandwich is the scores' own covariance, summed within clusters (Liang and Zeger 1986).
- The relearning term allows for each patient's part in shaping the other folds' regimes. It is
  prio's own, and so is the variance that is added where followers or events are few.
- Imputations are pooled by Rubin's rules (Rubin 1987).
- The degrees of freedom allow for heavy tails (Satterthwaite 1946), and then for missing data
  (after Barnard and Rubin 1999).

A *unit* is a cluster, or a patient if there are no clusters. Units are independent.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from attrs import field, frozen

from prio.core.arrays import Bools, Floats, HoldsArrays, Ints, frozen_floats
from prio.inference.scores import Scores, difference

# With fewer followers than this, the scores say next to nothing about their own variance.
# Five is a round convention.
FEWEST_FOLLOWERS = 5


@frozen(eq=False)
class Estimate(HoldsArrays):
    """The mean of some scores, with all that an interval for it needs.

    Attributes:
        mean: (quantities,) the estimate. All but `covariance` have this shape.
        covariance: (quantities, quantities) the mean's covariance.
        degrees: The degrees of freedom of each variance.
        missing_information: The share of each variance that is due to missing data.
        seed_error: The mean's standard deviation over seeds; NaN with one repeat.
        skewness: The skewness of the mean's sampling distribution.
    """

    mean: Floats = field(converter=frozen_floats)
    covariance: Floats = field(converter=frozen_floats)
    degrees: Floats = field(converter=frozen_floats)
    missing_information: Floats = field(converter=frozen_floats)
    seed_error: Floats = field(converter=frozen_floats)
    skewness: Floats = field(converter=frozen_floats)

    @property
    def se(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def t_quantiles(self, level: float) -> Floats:
        """How many standard errors each two-sided t interval at this level reaches."""
        from scipy.special import stdtrit

        return np.asarray(stdtrit(self.degrees, (1 + level) / 2), dtype=np.float64)

    def half_widths(self, level: float) -> Floats:
        """How far each two-sided t interval at this level reaches from the mean."""
        return self.t_quantiles(level) * self.se


def estimate(*parts: Scores) -> Estimate:
    """The mean of scores over patients, imputations and repeats, with its uncertainty.

    Args:
        parts: One or more sets of scores on the same patients. Their quantities are put side by
            side, which gives the covariance between them.
    """
    means = np.concatenate([part.values.mean(axis=2, keepdims=True) for part in parts], axis=3)
    mean = means.mean(axis=(0, 1, 2))
    errors = _unit_errors(parts, means)
    added = np.hstack([part.added_variance_by_quantity() for part in parts])

    within = _sandwich_covariance(errors, clustered=parts[0].clusters is not None)
    for term in _relearning_terms(parts):
        within += term
    within += np.diag(added)

    between, between_degrees = _rubin_between_covariance(means, parts[0].same_imputations)
    total = within + between
    missing_information = _ratio(np.diag(between), np.diag(total))

    most_degrees = min(part.most_degrees for part in parts)
    complete_degrees = np.minimum(_satterthwaite_degrees(errors, added), most_degrees)
    return Estimate(
        mean=mean,
        covariance=total,
        degrees=_barnard_rubin_degrees(complete_degrees, between_degrees, missing_information),
        missing_information=missing_information,
        seed_error=_seed_error(means.mean(axis=(1, 2)), mean),
        skewness=_skewness_of_mean(errors, np.diag(within), missing_information),
    )


def between_folds(own: Floats, next_fold: Floats, arms_differ: Bools, folds: int) -> Floats:
    """The terms that stand in for the variance of relearning, when there is only one repeat.

    Each fold's patients shape the other folds' regimes, which correlates the folds' errors. With F
    folds and two equally good arms, that adds at most (F − 1) / π of the variance of the change in
    a score between two folds' regimes. This bound is prio's own.

    For F = 2, let S₁ and S₂ be the folds' errors in the arms' difference, each normal with variance
    σ². Each fold's regime picks the arm that looked better in the other, so the errors in the value
    are S₁ sign(S₂) / 2 and S₂ sign(S₁) / 2. Twice their covariance is (E|S|)² / 2 = σ² / π. The two
    regimes differ half of the time, so the change in the scores has the variance σ².

    Args:
        own: Each patient's scores under the regime that was learned without their fold.
        next_fold: Their scores under the next fold's regime.
        arms_differ: Whom those regimes treat differently. Other patients' changes do not count.
        folds: F.
    """
    changes = np.where(arms_differ, difference(own, next_fold), 0.0)
    terms: Floats = np.sqrt((folds - 1) / np.pi) * changes
    return terms


def few_followers_variance(outcomes: Floats, is_follower: Bools) -> Floats:
    """What to add to a value's variance where its followers are few, or all had one outcome.

    Such followers cannot show their own variance. So prio adds the outcome's variance in all
    patients, divided by the number of followers plus one.

    Args:
        outcomes: (patients, outcomes), with NaN where one is not known.
        is_follower: (patients,) who followed the regime.
    """
    variances = np.zeros(outcomes.shape[1])
    for index, column in enumerate(outcomes.T):
        is_known = ~np.isnan(column)
        everyone = column[is_known]
        followers = column[is_known & is_follower]
        if len(everyone) and (len(followers) < FEWEST_FOLLOWERS or np.ptp(followers) == 0):
            # Taking off one value first makes a constant's variance exactly zero.
            variances[index] = (everyone - everyone[0]).var() / (len(followers) + 1)
    return variances


def effective_number(weights: Scores) -> float:
    """How many equally weighted units would be as precise as these: (Σw)² / Σw² (Kish 1965).

    It is averaged over the data sets.
    """
    unit_weights = _sum_by_unit(weights.values, weights.clusters)
    squared_total = unit_weights.sum(axis=2) ** 2
    total_of_squares = (unit_weights**2).sum(axis=2)
    return float(_ratio(squared_total, total_of_squares).mean())


def _unit_errors(parts: Sequence[Scores], means: Floats) -> Floats:
    """Each unit's part e in the error of the mean: the sum of its patients' (φᵢ − mean) / n.

    Here φᵢ is a patient's score averaged over the repeats, and n is the number of patients.

    Args:
        parts: The scores.
        means: (repeats, imputations, 1, quantities) each data set's mean score.

    Returns:
        (imputations, units, quantities) e.
    """
    repeats, _, patients, _ = parts[0].values.shape
    deviations = (difference(_in_repeat(parts, repeat), means[repeat]) for repeat in range(repeats))
    mean_deviations = sum(deviations) / np.float64(repeats)
    return _sum_by_unit(mean_deviations / patients, parts[0].clusters)


def _sandwich_covariance(errors: Floats, clustered: bool) -> Floats:
    """The covariance of a mean over independent units, Σ e eᵀ (Liang and Zeger 1986).

    With G clusters it has the usual small-sample factor, G / (G − 1).

    Args:
        errors: (imputations, units, quantities) each unit's part e in the mean's error.
        clustered: Whether the units are clusters.
    """
    covariance = _cross_products(errors)
    if not clustered:
        return covariance
    cluster_count: int = errors.shape[1]
    return covariance * (cluster_count / (cluster_count - 1))


def _relearning_terms(parts: Sequence[Scores]) -> Iterator[Floats]:
    """Each repeat's part of the covariance that comes from learning the regime anew in each fold.

    Repeats show how a patient's score moves with the regime. With n patients, the terms sum to
    mean_i var_r(φ_ir) / n. With clusters, the movements are first summed within each cluster.
    A single repeat cannot show it, and uses its `between_folds` terms.
    """
    repeats, _, patients, _ = parts[0].values.shape
    clusters = parts[0].clusters
    if repeats == 1:
        bounds = np.concatenate([part.between_folds_by_patient()[0] for part in parts], axis=2)
        yield _cross_products(_sum_by_unit(bounds / patients, clusters))
        return
    patient_means = np.concatenate([part.values.mean(axis=0) for part in parts], axis=2)
    for repeat in range(repeats):
        movements = _in_repeat(parts, repeat) - patient_means
        yield _cross_products(_sum_by_unit(movements / patients, clusters)) / (repeats - 1)


def _rubin_between_covariance(means: Floats, same_imputations: bool) -> tuple[Floats, int]:
    """What missing data adds to a mean's covariance: (1 + 1/m) B, for m imputations (Rubin 1987).

    B is the covariance of the imputations' means. It is taken within repeats, since repeats also
    differ in their regimes.

    Args:
        means: (repeats, imputations, 1, quantities) each data set's mean score.
        same_imputations: Whether the repeats share their imputations, which then count once.

    Returns:
        That covariance, which is zero with one imputation, and the degrees of freedom of B.
    """
    if same_imputations:
        means = means.mean(axis=0, keepdims=True)
    repeats, imputations = means.shape[:2]
    degrees = max(1, repeats * (imputations - 1))
    deviations = difference(means, means.mean(axis=1, keepdims=True))
    mean_square = _cross_products(deviations)
    # B is m × mean_square / degrees, so (1 + 1/m) B has m + 1 in place of that m.
    m = repeats * imputations
    return mean_square * (m + 1) / degrees, degrees


def _satterthwaite_degrees(errors: Floats, added: Floats) -> Floats:
    """The degrees of freedom of a variance that is a sum over units (Satterthwaite 1946).

    They are 2 / CV², where CV is that estimate's coefficient of variation. Heavy tails raise it, so
    weighted scores have fewer degrees than they have units. The most is units − 1, as for normal
    scores.

    Args:
        errors: (imputations, units, quantities) each unit's part e in the mean's error.
        added: (quantities,) variance that is not estimated from the units, and so steadies the sum.
    """
    unit_count = errors.shape[1]
    variances = (errors**2).sum(axis=1, keepdims=True) + added
    variance_shares = _ratio(errors**2, variances)
    # With nothing added, this is (kurtosis − 1) / units.
    squared_cv = (variance_shares**2).sum(axis=1).mean(axis=0) - 1 / unit_count
    squared_cv_if_normal = 2 / (unit_count - 1)
    degrees: Floats = 2 / np.maximum(squared_cv, squared_cv_if_normal)
    return degrees


def _barnard_rubin_degrees(
    complete_degrees: Floats, between_degrees: int, missing_information: Floats
) -> Floats:
    """The degrees of freedom of a variance pooled over imputations (Barnard and Rubin 1999).

        1 / degrees = λ² / between_degrees + 1 / (complete_degrees × (1 − λ))

    Here λ is the missing information. Their factor (ν + 1) / (ν + 3) on the complete degrees ν is
    left out, so data with no gaps keep theirs. There is always at least one degree.
    """
    observed_degrees = np.maximum(complete_degrees * (1 - missing_information), 1)
    degrees = 1 / (missing_information**2 / between_degrees + 1 / observed_degrees)
    return np.maximum(degrees, 1)


def _seed_error(repeat_means: Floats, mean: Floats) -> Floats:
    """The Monte Carlo error of a mean over R repeats: their standard deviation over √R.

    `repeat_means` is (repeats, quantities). One repeat has no spread to show, and gives NaN.
    """
    repeats = len(repeat_means)
    if repeats == 1:
        return np.full(len(mean), np.nan)
    mean_square: Floats = (difference(repeat_means, mean) ** 2).mean(axis=0)
    return np.sqrt(mean_square / (repeats - 1))


def _skewness_of_mean(errors: Floats, within: Floats, missing_information: Floats) -> Floats:
    """The skewness of a mean's sampling distribution, which is Σe³ / se³ for complete data.

    Skewness falls with the root of the number of observed patients, so with gaps it is divided by
    √(1 − missing information). It is kept within ±1, which no sample can exceed.

    Args:
        errors: (imputations, units, quantities) each unit's part e in the mean's error.
        within: The variance se² within an imputation.
        missing_information: The share of the variance that is due to missing data.
    """
    standardized = _ratio(errors, np.sqrt(within))
    # NumPy squares many times faster than it cubes.
    if_complete = (standardized**2 * standardized).sum(axis=1).mean(axis=0)
    observed_share = 1 - missing_information
    return np.clip(_ratio(if_complete, np.sqrt(observed_share)), -1, 1)


def _in_repeat(parts: Sequence[Scores], repeat: int) -> Floats:
    """One repeat's scores, with the parts side by side: (imputations, patients, quantities).

    Repeats are joined one at a time, so that no copy grows with their number.
    """
    return np.concatenate([part.values[repeat] for part in parts], axis=2)


def _sum_by_unit(terms: Floats, clusters: Ints | None) -> Floats:
    """Patients' terms summed within clusters, if any: (…, patients, any) to (…, units, any)."""
    if clusters is None:
        return terms
    order = np.argsort(clusters, kind="stable")
    _, cluster_starts = np.unique(clusters[order], return_index=True)
    return np.add.reduceat(terms[..., order, :], cluster_starts, axis=-2)


def _cross_products(terms: Floats) -> Floats:
    """Σ t tᵀ over the units of (…, units, quantities), averaged over the leading axes."""
    rows = terms.reshape(-1, terms.shape[-1])
    data_set_count = math.prod(terms.shape[:-2])
    return rows.T @ rows / data_set_count


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """A division in which 0 / 0 is 0, for quantities that do not vary."""
    return numerator / np.where(denominator > 0, denominator, 1)
