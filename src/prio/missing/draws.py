"""Drawing values for the empty cells of one column."""

from collections.abc import Callable, Hashable

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, Ints
from prio.core.errors import PrioError
from prio.data.columns import Column
from prio.missing.predictors import Predictors
from prio.missing.regression import Posterior, Prior, logistic, posterior, tune

_DONORS = 10
# Past this share of tied values a column is discrete, and only observed values are drawn.
_TIED_SHARE = 0.25


@frozen(eq=False)
class Sampler:
    """`draw` gives values for some rows, and `means` is what each row's would average."""

    draw: Callable[[Ints], Floats]
    means: Floats


class Drawer:
    """The random stream of one set of imputations, and the priors that they share."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._priors: dict[Hashable, tuple[Ints | slice, Prior]] = {}

    def sampler(self, name: str, column: Column, known: Ints, predictors: Predictors) -> Sampler:
        """Draw a model from the rows `known`. The result draws values from it for any rows."""
        values = column.values[known]
        if not len(values):
            raise PrioError(
                f"Column {name!r} cannot be imputed: it is empty for all the patients who could "
                "inform it in one part of the split. Leave it out, or use fewer folds."
            )
        distinct, counts = np.unique(values, return_counts=True)
        if column.levels is not None or len(distinct) <= 2:
            ordered = distinct[np.argsort(-counts, kind="stable")]
            return self._levels(name, ordered, values, known, predictors)
        return self._numbers(name, values, known, predictors, len(distinct))

    def _fitted(
        self, key: Hashable, target: Floats, known: Ints, predictors: Predictors, binary: bool
    ) -> tuple[Floats, Posterior]:
        key = (key, binary, predictors.kinds.tobytes())
        if key not in self._priors:
            used = predictors.strongest(known, target - target.mean())
            design = predictors.matrix[:, used][known]
            self._priors[key] = used, tune(design, target, predictors.kinds[used], binary)
        used, prior = self._priors[key]
        design = predictors.matrix[:, used]
        return design, posterior(design[known], target, prior, binary)

    def _levels(
        self, name: str, levels: Floats, values: Floats, known: Ints, predictors: Predictors
    ) -> Sampler:
        """A logistic model for each level against those that follow it."""
        chances, means, left = [], np.full(len(predictors.matrix), levels[-1]), np.ones(1)
        for level in levels[:-1]:
            is_level = (values == level).astype(float)
            design, found = self._fitted((name, level), is_level, known, predictors, True)
            chances.append(logistic(design @ found.draw(self.rng)))
            share = left * logistic(design @ found.mean)
            means, left = means + share * (level - levels[-1]), left - share
            known, values = known[values != level], values[values != level]
        table = np.column_stack([*chances, np.ones(len(predictors.matrix))])

        def sample(rows: Ints) -> Floats:
            drawn: Floats = levels[
                (self.rng.random(table[rows].shape) < table[rows]).argmax(axis=1)
            ]
            return drawn

        return Sampler(sample, means)

    def _numbers(
        self, name: str, values: Floats, known: Ints, predictors: Predictors, distinct: int
    ) -> Sampler:
        """A drawn mean plus the residual of a patient with a like mean, kept within bounds."""
        centre, scale = values.mean(), values.std()
        design, found = self._fitted(name, (values - centre) / scale, known, predictors, False)
        means = centre + scale * (design @ found.mean)
        fitted, drawn = means[known], centre + scale * (design @ found.draw(self.rng))
        # Residuals are smaller than errors, by what the fit has used up.
        errors = values - fitted
        errors *= scale * np.sqrt(found.noise) / max(errors.std(), 1e-12 * scale)
        order = np.lexsort((self.rng.random(len(known)), fitted))
        donors = min(len(known), max(_DONORS, len(known) // 20))
        support = np.unique(values)

        def sample(rows: Ints) -> Floats:
            nearest = np.searchsorted(fitted[order], drawn[rows])
            first = np.clip(nearest - donors // 2, 0, len(known) - donors)
            result = drawn[rows] + errors[order[first + self.rng.integers(donors, size=len(rows))]]
            if distinct > (1 - _TIED_SHARE) * len(values) and (support % 1).any():
                return np.asarray(np.clip(result, support[0], support[-1]), dtype=np.float64)
            # Rounding at random to a neighbouring observed value keeps the mean.
            place = np.interp(result, support, np.arange(distinct)) + self.rng.random(len(rows))
            snapped: Floats = support[np.minimum(place.astype(np.intp), distinct - 1)]
            return snapped

        return Sampler(sample, np.clip(means, support[0], support[-1]))
