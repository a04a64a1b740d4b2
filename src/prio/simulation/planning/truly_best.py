"""The fixed regime that the priorities select from the true means.

A scenario in round numbers often has a tie, or a difference of exactly one margin, and Monte Carlo
error must not settle those. So means that it cannot tell apart are made equal, and a difference
that it cannot tell from the margin counts as within the margin. The rule is prio's own.
"""

from collections.abc import Mapping

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats
from prio.core.selection import select
from prio.data.outcome_kinds import possible_ranges
from prio.data.study.design import Study
from prio.estimation.priorities import Priorities
from prio.simulation.planning.true_means import TrueMeans


@frozen(kw_only=True)
class TrulyBest:
    """The best fixed regime, by name.

    Attributes:
        as_good: It, and any that differs from it on no outcome.
        if_beyond_margin: If the choice rests on a difference that is at its margin, the regime that
            would be best were that difference any larger. Otherwise None.
    """

    name: str
    as_good: frozenset[str]
    if_beyond_margin: str | None


def truly_best(fixed: Mapping[str, TrueMeans], study: Study) -> TrulyBest:
    """Apply the study's priorities to the fixed regimes' true means."""
    names = list(fixed)
    together = TrueMeans(
        by_batch=np.stack([means.by_batch for means in fixed.values()], axis=1),
        variance=np.array([means.variance for means in fixed.values()]),
    )
    values = _with_ties_made_exact(fixed, together)
    scales = np.sqrt(together.variance.mean(axis=0))
    priorities = Priorities(study, values.mean(axis=0), scales, possible_ranges(study, values))
    oriented = values * priorities.signs

    def selected(margins: Floats) -> int:
        """The place of the regime that is selected. The whole population is one patient here."""
        dissimilarities = priorities.dissimilarities
        return int(select(oriented[None], margins, dissimilarities=dissimilarities).choice[0])

    # How far the error of a difference reaches, as each outcome's dissimilarity measures it.
    noise = together.minus(_as_row(fixed[names[0]])).noise.max(axis=0)
    reaches = zip(priorities.dissimilarities, oriented.max(axis=0), noise, strict=True)
    slack = np.array([float(distance(top, top - reach)) for distance, top, reach in reaches])
    margins = np.array(priorities.ranking.margins)
    best = selected(margins + slack)
    if_beyond = selected(np.maximum(margins - slack, 0))

    is_as_good = (values == values[best]).all(axis=1)
    return TrulyBest(
        name=names[best],
        as_good=frozenset(name for name, ties in zip(names, is_as_good, strict=True) if ties),
        if_beyond_margin=None if is_as_good[if_beyond] else names[if_beyond],
    )


def _with_ties_made_exact(fixed: Mapping[str, TrueMeans], together: TrueMeans) -> Floats:
    """(regimes, outcomes) each mean, replaced by the first that it does not truly differ from."""
    values = together.value
    outcomes = np.arange(values.shape[1])
    for place, means in enumerate(fixed.values()):
        is_tied = together.minus(_as_row(means)).signs == 0
        values[place] = values[is_tied.argmax(axis=0), outcomes]
    return values


def _as_row(means: TrueMeans) -> TrueMeans:
    """One regime's means, shaped to be subtracted from those of all the regimes together."""
    return TrueMeans(means.by_batch[:, None], means.variance)
