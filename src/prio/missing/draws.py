"""Drawing values for the empty cells of one column.

Numbers, and columns with two values, come from matched donors. Categories with more levels come
from logistic models.
"""

from collections.abc import Callable, Hashable

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, Ints
from prio.core.errors import PrioError
from prio.data.columns import Column
from prio.missing.donors import Matching, donated_values
from prio.missing.predictors import Predictors
from prio.missing.regression import Posterior, Prior, logistic, posterior, tune

# No donor is favoured over the median one by more than this factor, lest one fill all the gaps.
_MOST_ODDS = 20.0


@frozen(eq=False)
class Sampler:
    """One imputation's model of a column.

    Attributes:
        draw: Gives random values for some rows.
        means: The predicted mean of every row. It means nothing for an unordered category.
    """

    draw: Callable[[Ints], Floats]
    means: Floats


class Drawer:
    """The random stream of one set of imputations, and the fits that they share."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._priors: dict[Hashable, tuple[Ints | slice, Prior]] = {}
        self._odds: dict[Hashable, Floats] = {}

    def sampler(
        self, name: str, column: Column, known: Ints, lacking: Ints, predictors: Predictors
    ) -> Sampler:
        """Draw a model from the rows `known`. The result draws values for any of `lacking`."""
        values = column.values[known]
        if not len(values):
            raise PrioError(
                f"Column {name!r} cannot be imputed: it is empty for all the patients who could "
                "inform it in one part of the split. Leave it out, or use fewer folds."
            )
        distinct, counts = np.unique(values, return_counts=True)
        commonest_first = distinct[np.argsort(-counts, kind="stable")]
        if len(distinct) == 2:
            return self._either(name, column, commonest_first, known, lacking, predictors)
        if column.levels is not None or len(distinct) == 1:
            return self._levels(name, commonest_first, values, known, predictors)
        matching = self.matching(name, values, known, lacking, predictors)
        return Sampler(lambda rows: donated_values(column.values, matching, rows), matching.fitted)

    def matching(
        self, name: str, values: Floats, known: Ints, lacking: Ints, predictors: Predictors
    ) -> Matching:
        """Draw a linear model of the `known` rows' values, and the weights of those rows as donors.

        A donor's weight is the product of three things.

        - A random weight (the Bayesian bootstrap of Rubin 1981). It makes the imputations differ
          by as much as each path's own observed values leave in doubt.
        - Their odds of a gap. Donors then resemble the patients who lack the value even in what
          the linear model misses, so only one of the two models need be right.
        - Their stabilized weight, as the analysis will weight them.
        """
        centre, scale = values.mean(), values.std() or 1.0
        target = (values - centre) / scale
        with_mates = predictors.plus_cluster_mates(target, known)
        design, model = self._fitted(name, target, known, with_mates, binary=False)
        fitted = np.clip(centre + scale * (design @ model.mean), values.min(), values.max())
        # Rounded, so that patients with the same history are exactly tied.
        drawn = centre + scale * (design @ model.draw(self.rng)).round(9)
        bootstrap = self.rng.exponential(size=len(known))
        odds = self._odds_of_gap(name, known, lacking, predictors)
        weights = bootstrap * np.clip(odds, 1 / _MOST_ODDS, _MOST_ODDS) * predictors.weights[known]
        return Matching(fitted, drawn, predictors.paths, known, odds, weights, self.rng)

    def _either(
        self,
        name: str,
        column: Column,
        both: Floats,
        known: Ints,
        lacking: Ints,
        predictors: Predictors,
    ) -> Sampler:
        """For a column with two values: a donor's own, matched on the chance of the second."""
        is_second = (column.values[known] == both[1]).astype(float)
        matching = self.matching(name, is_second, known, lacking, predictors)
        means = both[0] + (both[1] - both[0]) * matching.fitted
        return Sampler(lambda rows: column.values[matching.donors_for(rows)], means)

    def _levels(
        self, name: str, levels: Floats, values: Floats, known: Ints, predictors: Predictors
    ) -> Sampler:
        """A continuation-ratio model: a logistic one for each level against those that follow."""
        count = len(predictors.matrix)
        chances_if_not_earlier = np.ones((count, len(levels)))
        means, remaining_probability = np.full(count, levels[-1]), np.ones(count)
        for index, level in enumerate(levels[:-1]):
            is_level = (values == level).astype(float)
            design, model = self._fitted((name, level), is_level, known, predictors, binary=True)
            chances_if_not_earlier[:, index] = logistic(design @ model.draw(self.rng))
            probability = remaining_probability * logistic(design @ model.mean)
            means += probability * (level - levels[-1])
            remaining_probability -= probability
            known, values = known[values != level], values[values != level]

        def draw(rows: Ints) -> Floats:
            accepted = self.rng.random((len(rows), len(levels))) < chances_if_not_earlier[rows]
            first_accepted: Floats = levels[accepted.argmax(axis=1)]
            return first_accepted

        return Sampler(draw, means)

    def _odds_of_gap(self, name: str, known: Ints, lacking: Ints, predictors: Predictors) -> Floats:
        """Each known row's odds of lacking the value, against the median row's.

        For speed they are fitted once, in the first imputation. The later ones differ from it
        only in some drop-outs' drawn histories.
        """
        key = (name, "gap", known.tobytes(), predictors.kinds.tobytes())
        if key not in self._odds:
            rows = np.concatenate([known, lacking])
            lacks = np.repeat([0.0, 1.0], [len(known), len(lacking)])
            design, model = self._fitted(key, lacks, rows, predictors, binary=True)
            log_odds = design[known] @ model.mean
            log_odds -= np.median(log_odds)
            self._odds[key] = np.exp(np.clip(log_odds, -50, 50))  # Their squares must not overflow.
        return self._odds[key]

    def _fitted(
        self, key: Hashable, target: Floats, known: Ints, predictors: Predictors, binary: bool
    ) -> tuple[Floats, Posterior]:
        """A model's design for all rows, and its posterior. Its prior is tuned only once."""
        key = (key, binary, predictors.kinds.tobytes())
        if key not in self._priors:
            used = predictors.strongest(known, target - target.mean())
            design = predictors.matrix[:, used][known]
            self._priors[key] = used, tune(design, target, predictors.kinds[used], binary)
        used, prior = self._priors[key]
        design = predictors.matrix[:, used]
        return design, posterior(design[known], target, prior, binary)
