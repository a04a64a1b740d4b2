"""The mean of per-patient scores and its covariance, with clusters and imputations."""

import numpy as np
from attrs import field, frozen

from prio.core.arrays import Floats, Ints, frozen_floats

# Differences this small, against the numbers that they come from, are rounding error.
_ROUNDING = 1e-11


@frozen(eq=False)
class Influence:
    """Scores, and the further variation that they do not show. Linear maps carry both along.

    Attributes:
        scores: (copies, patients, quantities), with a copy for each imputation.
        unstable: Like `scores`. Its squares add to the variance under cross-fitting.
        doubt: (quantities,) a variance that is added where almost nobody followed a regime.
        most_freedom: The degrees of freedom that the followers can support.
    """

    scores: Floats = field(converter=frozen_floats)
    clusters: Ints | None = None
    unstable: Floats | None = None
    doubt: Floats | float = 0.0
    most_freedom: float = np.inf

    def minus(self, other: "Influence", factors: Floats | float = 1.0) -> "Influence":
        scores = difference(self.scores, other.scores * factors)
        unstable = self.unstable
        if other.unstable is not None:
            unstable = (0.0 if unstable is None else unstable) - other.unstable * factors
        doubt = (self.doubt + other.doubt * np.square(factors)) * scores.any(axis=(0, 1))
        freedom = min(self.most_freedom, other.most_freedom)
        return Influence(scores, self.clusters, unstable, doubt, freedom)


@frozen(eq=False)
class Spread:
    """`missing` is the fraction of missing information, and `freedom` the degrees of freedom."""

    mean: Floats = field(converter=frozen_floats)
    covariance: Floats = field(converter=frozen_floats)
    freedom: Floats = field(converter=frozen_floats)
    missing: Floats = field(converter=frozen_floats)


def spread_of(influence: Influence) -> Spread:
    """Rubin's rules over the copies.

    Weighted scores have heavy tails, which make their variance less certain than the number of
    patients suggests. The degrees of freedom are therefore Satterthwaite's, from the kurtosis.
    """
    copies, patients, _ = influence.scores.shape
    means = influence.scores.mean(axis=1, keepdims=True)
    errors = by_unit(difference(influence.scores, means) / patients, influence.clusters)
    units = errors.shape[1]
    within = _products(errors)
    if influence.clusters is not None:
        within *= units / (units - 1)
    if influence.unstable is not None:
        within += _products(by_unit(influence.unstable / patients, influence.clusters))
    within += np.eye(len(within)) * influence.doubt

    mean = means.mean(axis=0)[0]
    between = _products(difference(means, mean)) * (copies + 1) / max(1, copies - 1)
    missing = _ratio(np.diag(between), np.diag(within + between))
    shares = _ratio(errors**2, (errors**2).sum(axis=1, keepdims=True))
    excess = np.maximum((shares**2).sum(axis=1).mean(axis=0) - 1 / units, 2 / max(1, units - 1))
    complete = np.minimum(2 / excess, influence.most_freedom)
    freedom = 1 / (missing**2 / max(1, copies - 1) + 1 / np.maximum(complete * (1 - missing), 1))
    return Spread(mean, within + between, np.maximum(freedom, 1), missing)


def difference(first: Floats, second: Floats) -> Floats:
    """Exactly zero where only rounding error would be left."""
    result = first - second
    result[np.abs(result) <= _ROUNDING * np.abs(second)] = 0
    return result


def stacked(influences: list[Influence]) -> Influence:
    """Several sets of quantities on the same patients, side by side."""
    unstable = [np.zeros_like(i.scores) if i.unstable is None else i.unstable for i in influences]
    doubts = [np.broadcast_to(i.doubt, i.scores.shape[2]) for i in influences]
    return Influence(
        np.concatenate([each.scores for each in influences], axis=2),
        influences[0].clusters,
        np.concatenate(unstable, axis=2),
        np.concatenate(doubts),
    )


def by_unit(terms: Floats, clusters: Ints | None) -> Floats:
    """(copies, patients, any) summed within clusters."""
    if clusters is None:
        return terms
    order = np.argsort(clusters, kind="stable")
    starts = np.unique(clusters[order], return_index=True)[1]
    return np.add.reduceat(terms[:, order], starts, axis=1)


def _products(terms: Floats) -> Floats:
    flat = terms.reshape(-1, terms.shape[2])
    return flat.T @ flat / len(terms)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, 1)
