"""From per-patient scores to a mean and its covariance, for every statistic alike.

All that clusters, folds, repeats and imputations do to a variance is done here.
"""

import math
from collections.abc import Iterable

import numpy as np
from attrs import evolve, field, frozen

from prio.core.arrays import Bools, Floats, HoldsArrays, Ints, frozen_floats

# With fewer followers than this, the scores say next to nothing about their own variance.
FEWEST_FOLLOWERS = 5
# Differences this small, against the numbers that they come from, are rounding error.
_ROUNDING = 1e-11


@frozen(eq=False)
class Scores(HoldsArrays):
    """Scores, and the further variation that they do not show. The methods carry both along.

    Attributes:
        values: (repeats, imputations, patients, quantities).
        between_folds: Broadcasts to `values`. Its squares add to the variance of one repeat.
        added_variance: (quantities,) for where followers or events are too few to show it.
        most_degrees: The degrees of freedom that the followers can support.
        same_imputations: Whether every repeat has the same ones, as when a user supplied them.
    """

    values: Floats = field(converter=frozen_floats)
    clusters: Ints | None = None
    between_folds: Floats | float = 0.0
    added_variance: Floats | float = 0.0
    most_degrees: float = np.inf
    same_imputations: bool = False

    def averaged(self) -> "Scores":
        """Each patient's mean. A result that nothing is built on keeps no more."""
        return Scores(self.values.mean(axis=(0, 1), keepdims=True))

    def shifted(self, by: Floats) -> "Scores":
        """Plus numbers that do not depend on which regime a fold learned."""
        return evolve(self, values=self.values + by)

    def take(self, patients: Ints) -> "Scores":
        return evolve(
            self,
            values=self.values[:, :, patients],
            clusters=None if self.clusters is None else self.clusters[patients],
            between_folds=_spread_out(self)[:, :, patients],
        )

    def reordered(self, quantities: Ints) -> "Scores":
        added = np.broadcast_to(self.added_variance, len(quantities))[quantities]
        parts = self.values[..., quantities], _spread_out(self)[..., quantities]
        return evolve(self, values=parts[0], between_folds=parts[1], added_variance=added)

    def times(self, factors: Floats) -> "Scores":
        """The added variance is the first data set's, and so it takes the first factors."""
        first = factors.reshape(-1, factors.shape[-1])[0]
        return evolve(
            self,
            values=self.values * factors,
            between_folds=self.between_folds * factors,
            added_variance=self.added_variance * first**2,
        )

    def minus(self, other: "Scores") -> "Scores":
        values = difference(self.values, other.values)
        added = np.where(values.any(axis=(0, 1, 2)), self.added_variance + other.added_variance, 0)
        degrees = min(self.most_degrees, other.most_degrees)
        between_folds = self.between_folds - other.between_folds
        return Scores(values, self.clusters, between_folds, added, degrees, self.same_imputations)

    def combined(self, slopes: Floats) -> "Scores":
        """One quantity: the sum of these, each times its slope."""
        scaled = self.times(slopes)
        return evolve(
            self,
            values=scaled.values.sum(axis=3, keepdims=True),
            between_folds=_spread_out(scaled).sum(axis=3, keepdims=True),
            added_variance=float(np.sum(scaled.added_variance)),
        )

    @property
    def nonzero(self) -> Bools:
        """Like `values`: where multiplying by a number would make a difference."""
        found: Bools = (self.values != 0) | (_spread_out(self) != 0)
        return found


@frozen(eq=False)
class Estimate(HoldsArrays):
    """A mean and its covariance.

    Attributes:
        degrees: Those of freedom.
        missing: The fraction of missing information.
        seed_error: The mean's standard deviation over seeds; NaN with one repeat.
        skewness: That of the mean's sampling distribution.
    """

    mean: Floats = field(converter=frozen_floats)
    covariance: Floats = field(converter=frozen_floats)
    degrees: Floats = field(converter=frozen_floats)
    missing: Floats = field(converter=frozen_floats)
    seed_error: Floats = field(converter=frozen_floats)
    skewness: Floats = field(converter=frozen_floats)

    @property
    def se(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def half_widths(self, level: float) -> Floats:
        from scipy.special import stdtrit

        return np.multiply(stdtrit(self.degrees, (1 + level) / 2), self.se, dtype=np.float64)


def estimate(*several: Scores) -> Estimate:
    """The mean of each patient's scores over repeats, with Rubin's rules over imputations.

    Weighted scores have heavy tails, which make their variance less certain than the number of
    patients suggests. The degrees of freedom are therefore Satterthwaite's, from the kurtosis.
    Several sets of quantities on the same patients are taken side by side.
    """
    scores = several[0]
    repeats, imputations, patients, _ = scores.values.shape
    added = np.hstack([np.broadcast_to(s.added_variance, s.values.shape[3]) for s in several])
    means = np.concatenate([each.values.mean(axis=2, keepdims=True) for each in several], axis=3)

    # One repeat at a time, so that no copy grows with their number.
    def in_repeat(number: int) -> Floats:
        return np.concatenate([each.values[number] for each in several], axis=2)

    centred = sum(difference(in_repeat(r), means[r]) for r in range(repeats)) / np.float64(repeats)
    errors = _by_unit(centred / patients, scores.clusters)
    units = errors.shape[1]
    within = _products(errors) * (1 if scores.clusters is None else units / (units - 1))
    # Repeats show how a patient's score moves with the regime. One repeat can only bound that.
    usual = np.concatenate([each.values.mean(axis=0) for each in several], axis=2)
    moves: Iterable[Floats] = (in_repeat(r) - usual for r in range(repeats))
    if repeats == 1:
        moves = [np.concatenate([_spread_out(each)[0] for each in several], axis=2)]
    for each in moves:
        within += _products(_by_unit(each / patients, scores.clusters)) / max(1, repeats - 1)
    within += np.diag(added)

    drawn = means.mean(axis=0, keepdims=True) if scores.same_imputations else means
    spare = max(1, len(drawn) * (imputations - 1))
    deviations = difference(drawn, drawn.mean(axis=1, keepdims=True))
    between = _products(deviations) * (len(drawn) * imputations + 1) / spare
    missing = _ratio(np.diag(between), np.diag(within + between))

    # The added variance is not estimated from the tails, so it steadies the whole.
    shares = _ratio(errors**2, (errors**2).sum(axis=1, keepdims=True) + added)
    excess = np.maximum((shares**2).sum(axis=1).mean(axis=0) - 1 / units, 2 / (units - 1))
    complete = np.minimum(2 / excess, min(each.most_degrees for each in several))
    degrees = 1 / (missing**2 / spare + 1 / np.maximum(complete * (1 - missing), 1))
    mean = means.mean(axis=(0, 1, 2))
    squares = (difference(means.mean(axis=(1, 2)), mean[None].repeat(repeats, 0)) ** 2).mean(axis=0)
    seed_error = np.sqrt(squares / (repeats - 1 or np.nan))
    skewness = _skewness_of_mean(errors, np.diag(within), missing)
    return Estimate(mean, within + between, np.maximum(degrees, 1), missing, seed_error, skewness)


def between_folds(own: Floats, next_fold: Floats, differ: Bools, folds: int) -> Floats:
    """From scores under each fold's own regime and the next fold's, and where their arms differ.

    Each fold's patients shape the other folds' regimes, which correlates the folds' errors. For two
    equally good arms, that adds at most (K − 1) / π of the variance of the change in a score.
    """
    term: Floats = np.sqrt((folds - 1) / np.pi) * differ * difference(own, next_fold)
    return term


def added_variance(values: Floats, followers: Bools) -> Floats:
    """Where followers are few, or all had one value, the variance that all patients suggest."""
    variances = np.zeros(values.shape[1])
    for index, column in enumerate(values.T):
        known, followed = (column[rows & ~np.isnan(column)] for rows in (True, followers))
        if len(known) and (len(followed) < FEWEST_FOLLOWERS or np.ptp(followed) == 0):
            variances[index] = (known - known[0]).var() / (len(followed) + 1)
    return variances


def effective_number(weights: Scores) -> float:
    """Kish's effective number of the patients, or clusters, that carry the weight."""
    totals = _by_unit(weights.values, weights.clusters)
    return float(_ratio(totals.sum(axis=2) ** 2, (totals**2).sum(axis=2)).mean())


def difference(first: Floats, second: Floats) -> Floats:
    """Exactly zero where only rounding error would be left."""
    result = first - second
    result[np.abs(result) <= _ROUNDING * np.abs(second)] = 0
    return result


def _skewness_of_mean(errors: Floats, within: Floats, missing: Floats) -> Floats:
    """The skewness of a mean's sampling distribution, which is Σe³ / se³ for complete data.

    It falls with the root of the number of patients, and only the observed ones count. No sample
    can show more than ±1.

    Args:
        errors: (imputations, units, quantities) each unit's part e in the mean's error.
        within: The variance se² within an imputation.
        missing: The fraction of missing information.
    """
    if_complete = (_ratio(errors, np.sqrt(within)) ** 3).sum(axis=1).mean(axis=0)
    return np.clip(_ratio(if_complete, np.sqrt(1 - missing)), -1, 1)


def _spread_out(scores: Scores) -> Floats:
    return np.broadcast_to(scores.between_folds, scores.values.shape)


def _by_unit(terms: Floats, clusters: Ints | None) -> Floats:
    """(…, patients, quantities) summed within clusters."""
    if clusters is None:
        return terms
    order = np.argsort(clusters, kind="stable")
    starts = np.unique(clusters[order], return_index=True)[1]
    return np.add.reduceat(terms[..., order, :], starts, axis=-2)


def _products(terms: Floats) -> Floats:
    """Cross products, summed over units and averaged over the data sets."""
    flat = terms.reshape(-1, terms.shape[-1])
    return flat.T @ flat / math.prod(terms.shape[:-2])


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, 1)
