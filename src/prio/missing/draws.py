"""Drawing values for the empty cells of one column.

Numbers, and columns with two values, come from matched donors. Categories with more levels come
from logistic models. Each imputation first draws its model from the posterior, so that imputations
differ by as much as the model is uncertain.

The donors' random weights are the Bayesian bootstrap (Rubin 1981). Weighting them by their odds of
a gap as well is prio's own.
"""

from collections.abc import Callable, Hashable

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, Ints
from prio.core.errors import PrioError
from prio.data.columns import Column
from prio.missing.donors import Matching
from prio.missing.predictors import Predictors
from prio.missing.regression import Posterior, Prior, fit_posterior, logistic, tune_prior

# A donor's odds of a gap count for at most this factor more or less than the median donor's, lest
# one donor fill all the gaps. Twenty is a round convention.
_MOST_ODDS_RATIO = 20.0
# Log odds are kept within this, so that the squares of the odds do not overflow.
_MOST_LOG_ODDS = 50
# Standardized means are rounded to this many decimals, so that patients with the same history are
# exactly tied, whatever the rounding error.
_MATCHING_DECIMALS = 9


@frozen(eq=False)
class Sampler:
    """One imputation's model of a column.

    Attributes:
        draw: Gives random values for some rows.
        means: The predicted mean of every row. It means nothing for an unordered category.
    """

    draw: Callable[[Ints], Floats]
    means: Floats


@frozen(eq=False)
class GapModel:
    """A logistic model of who lacks a value, which columns with the same gaps can share.

    Attributes:
        name: That of the first of those columns.
        predictors: Of all the patients.
    """

    name: str
    predictors: Predictors


class Imputer:
    """Draws the models of one set of imputations, from one random stream.

    It keeps what is slow to fit and hardly differs between imputations: each model's prior, and
    the odds of a gap. Both are fitted in the first imputation. The later ones differ from that
    only in some drop-outs' drawn histories.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        """Start with nothing fitted. Every draw of the imputations will come from `rng`."""
        self.rng = rng
        # For each model, the predictors that it uses and their prior.
        self._priors: dict[Hashable, tuple[Ints | slice, Prior]] = {}
        self._gap_odds: dict[Hashable, Floats] = {}

    def sampler(
        self,
        name: str,
        column: Column,
        observed_rows: Ints,
        gap_rows: Ints,
        predictors: Predictors,
        gap_model: GapModel | None = None,
    ) -> Sampler:
        """Draw a model of a column, of the sort that suits its values, to impute its gaps from.

        Args:
            name: Names the model in messages, and in what is kept between imputations.
            column: The column to impute.
            observed_rows: The patients whom the model is fitted to.
            gap_rows: The patients for whom values may then be drawn.
            predictors: Of all the patients.
            gap_model: By default the column has one of its own, on the same predictors.

        Raises:
            PrioError: If no patient is observed.
        """
        values = column.values[observed_rows]
        if not len(values):
            raise PrioError(
                f"Column {name!r} cannot be imputed: it is empty for all the patients who could "
                "inform it in one part of the split. Leave it out, or use fewer folds."
            )
        distinct = _commonest_first(values)
        if len(distinct) == 2:
            # A donor's own value is copied. Donors are matched on the chance of the rarer one.
            commoner, rarer = distinct
            is_rarer = (values == rarer).astype(float)
            matching = self.matching(name, is_rarer, observed_rows, gap_rows, predictors, gap_model)
            means = commoner + (rarer - commoner) * matching.fitted_means
            return Sampler(lambda rows: column.values[matching.donors_for(rows)], means)
        if column.levels is not None or len(distinct) == 1:
            return self._categorical_sampler(name, distinct, values, observed_rows, predictors)
        matching = self.matching(name, values, observed_rows, gap_rows, predictors, gap_model)
        means = matching.fitted_means
        return Sampler(lambda rows: matching.donated_values(column.values, rows), means)

    def matching(
        self,
        name: str,
        values: Floats,
        observed_rows: Ints,
        gap_rows: Ints,
        predictors: Predictors,
        gap_model: GapModel | None = None,
    ) -> Matching:
        """Draw what is needed to find donors: a linear model to match on, and the donors' weights.

        `values` are those of the observed rows. The other arguments are as for `sampler`.
        """
        centre = values.mean()
        scale = values.std() or 1.0
        target = (values - centre) / scale
        with_clusters = predictors.plus_cluster_means(target, observed_rows)
        design, posterior = self._fit(name, target, observed_rows, with_clusters, binary=False)
        fitted_means = centre + scale * (design @ posterior.mean)
        coefficients = posterior.draw(self.rng)
        drawn_means = centre + scale * (design @ coefficients).round(_MATCHING_DECIMALS)

        gap_model = gap_model or GapModel(name, predictors)
        gap_odds = self._odds_of_gap(gap_model, observed_rows, gap_rows)
        stabilized = predictors.stabilized_weights[observed_rows]
        return Matching(
            fitted_means=np.clip(fitted_means, values.min(), values.max()),
            drawn_means=drawn_means,
            paths=predictors.paths,
            observed_rows=observed_rows,
            gap_odds=gap_odds,
            donor_weights=_draw_donor_weights(gap_odds, stabilized, self.rng),
            rng=self.rng,
        )

    def _categorical_sampler(
        self, name: str, levels: Floats, values: Floats, rows: Ints, predictors: Predictors
    ) -> Sampler:
        """Draw a model of a category: a logistic one for each level, against the levels after it.

        This is a continuation-ratio model. `values` are those of the observed `rows`.
        """
        count = len(predictors.matrix)
        last_level = levels[-1]
        # Each level's chance, given that the patient has none of the levels before it.
        conditional_chances = np.ones((count, len(levels)))
        means = np.full(count, last_level)
        remaining_probability = np.ones(count)
        for index, level in enumerate(levels[:-1]):
            is_level = values == level
            target = is_level.astype(float)
            design, posterior = self._fit((name, level), target, rows, predictors, binary=True)
            conditional_chances[:, index] = logistic(design @ posterior.draw(self.rng))

            probability = remaining_probability * logistic(design @ posterior.mean)
            means += probability * (level - last_level)
            remaining_probability -= probability
            rows = rows[~is_level]
            values = values[~is_level]

        def draw(gap_rows: Ints) -> Floats:
            """Offer each patient the levels in turn, and give them the first that they accept."""
            uniform = self.rng.random((len(gap_rows), len(levels)))
            accepted = uniform < conditional_chances[gap_rows]
            first_accepted: Floats = levels[accepted.argmax(axis=1)]
            return first_accepted

        return Sampler(draw, means)

    def _odds_of_gap(self, model: GapModel, observed_rows: Ints, gap_rows: Ints) -> Floats:
        """How much each observed patient resembles those who lack the column's value.

        That is their odds of a gap under a logistic model, over the median observed patient's.
        """
        key = (model.name, "gap", observed_rows.tobytes(), model.predictors.kinds.tobytes())
        if key not in self._gap_odds:
            rows = np.concatenate([observed_rows, gap_rows])
            has_gap = np.repeat([0.0, 1.0], [len(observed_rows), len(gap_rows)])
            design, posterior = self._fit(key, has_gap, rows, model.predictors, binary=True)
            log_odds = design[observed_rows] @ posterior.mean
            log_odds -= np.median(log_odds)
            self._gap_odds[key] = np.exp(np.clip(log_odds, -_MOST_LOG_ODDS, _MOST_LOG_ODDS))
        return self._gap_odds[key]

    def _fit(
        self, name: Hashable, target: Floats, rows: Ints, predictors: Predictors, *, binary: bool
    ) -> tuple[Floats, Posterior]:
        """Fit a Bayesian regression to the `target` of some rows: logistic if it is `binary`.

        The predictors are screened and the prior is tuned only at a model's first fit.

        Returns:
            The design matrix of all the patients, and the posterior of its coefficients.
        """
        key = (name, binary, predictors.kinds.tobytes())
        if key not in self._priors:
            used = predictors.screened_columns(rows, target - target.mean())
            design = predictors.matrix[:, used][rows]
            prior = tune_prior(design, target, predictors.kinds[used], binary=binary)
            self._priors[key] = used, prior
        used, prior = self._priors[key]
        design = predictors.matrix[:, used]
        return design, fit_posterior(design[rows], target, prior, binary=binary)


def _commonest_first(values: Floats) -> Floats:
    """The distinct values, from the most frequent to the least."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[np.argsort(-counts, kind="stable")]


def _draw_donor_weights(
    gap_odds: Floats, stabilized_weights: Floats, rng: np.random.Generator
) -> Floats:
    """How likely each observed patient is to be picked as a donor, among their neighbours.

    It is the product of three things.

    - A Bayesian bootstrap weight. It makes the imputations differ by as much as each path's own
      observed values leave in doubt.
    - Their odds of a gap. Donors then resemble the patients who lack the value even in what the
      linear model misses, so only one of the two models need be right.
    - Their stabilized weight, since the analysis will weight them so.
    """
    bootstrap_weights = rng.exponential(size=len(gap_odds))
    bounded_odds = np.clip(gap_odds, 1 / _MOST_ODDS_RATIO, _MOST_ODDS_RATIO)
    return bootstrap_weights * bounded_odds * stabilized_weights
