"""The ranked outcomes, as selection needs them."""

import math

import numpy as np
from attrs import field, frozen

from prio.core.arrays import Floats, frozen_floats
from prio.core.dissimilarity import DissimilarityFn, for_predictions
from prio.core.errors import PrioError
from prio.data.cohort import Cohort
from prio.data.study import Study, outcome_signs
from prio.learners.registry import find_dissimilarity

# Predictions are clipped this share of the way from a domain's edge to the observed mean.
_CLIP_SHARE = 0.01


@frozen(eq=False)
class Priorities:
    """The outcomes of a study, with their means and standard deviations in the learning data."""

    study: Study
    means: Floats = field(converter=frozen_floats)
    scales: Floats = field(converter=frozen_floats)

    @property
    def signs(self) -> Floats:
        return np.array(outcome_signs(self.study))

    @property
    def margins(self) -> Floats:
        return np.array([outcome.margin for outcome in self.study.outcomes])

    @property
    def dissimilarities(self) -> tuple[DissimilarityFn, ...]:
        """Each outcome's d, for predictions on which higher is better."""
        found = (find_dissimilarity(outcome.dissimilarity) for outcome in self.study.outcomes)
        return tuple(
            for_predictions(metric, sign, _clip_interval(metric, mean))
            for metric, sign, mean in zip(found, self.signs, self.means, strict=True)
        )

    def margin_sizes(self) -> Floats:
        """How far each mean must move, in standard deviations, to use up its margin."""
        centres, steps = self.signs * self.means, 1e-3 * self.scales
        moved = [
            float(metric(centre, centre + step))
            for metric, centre, step in zip(self.dissimilarities, centres, steps, strict=True)
        ]
        return 1e-3 * self.margins / np.maximum(moved, 1e-200)


def learn_priorities(cohort: Cohort) -> Priorities:
    require_in_domains(cohort)
    outcomes = cohort.outcomes
    means, varies = outcomes.mean(axis=0), np.ptp(outcomes, axis=0) > 0
    # A constant outcome needs a scale that is large against its own rounding error.
    scales = np.where(varies, outcomes.std(axis=0), np.maximum(np.abs(means), 1))
    return Priorities(cohort.study, means, scales)


def require_in_domains(cohort: Cohort) -> None:
    """Each outcome may touch the edge of its dissimilarity's domain, but its mean may not."""
    for outcome, values in zip(cohort.study.outcomes, cohort.outcomes.T, strict=True):
        metric = find_dissimilarity(outcome.dissimilarity)
        low, high = metric.domain
        outside = (values < low) | (values > high)
        if outside.any() or not low < np.nanmean(values) < high:
            where = f"is outside in {cohort.rows.name(outside)}"
            edge = f"has its mean on the edge, in the {len(cohort):,} patients to learn from"
            raise PrioError(
                f"Dissimilarity {metric.name!r} needs data from {low:g} to {high:g}, with a mean "
                f"strictly inside. Outcome {outcome.column!r} "
                f"{where if outside.any() else edge}. "
                'Use dissimilarity = "absolute".'
            )


def _clip_interval(metric: DissimilarityFn, mean: float) -> tuple[float, float]:
    low, high = (
        edge + _CLIP_SHARE * (mean - edge) if math.isfinite(edge) else edge
        for edge in metric.domain
    )
    return low, high
