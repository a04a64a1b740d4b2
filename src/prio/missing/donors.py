"""Choosing the observed patient whose value fills a gap: predictive mean matching (Little 1988).

A donor has about the same predicted mean as the patient, and took the same treatment path if that
has enough observed patients. So imputed values have the spread and the shape of similar patients'
observed ones, even where the model that predicts is poor.
"""

import math
from collections.abc import Iterator

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, Ints

# Fewer observed patients than this show too little of a path's own spread.
_FEWEST_DONORS = 10
# The odds of a gap always vary a little, so a pool's effective number of donors need only reach
# this share of the number wanted.
_LEEWAY = 0.8
# A minimum or maximum that this share of the patients have is a floor or a ceiling.
_SHARE_AT_BOUND = 0.05


@frozen(eq=False)
class Matching:
    """Finds donors for one column's gaps, in one imputation.

    Attributes:
        fitted: Each patient's mean under the fitted model, kept within the observed range.
        drawn: Each patient's mean under a model drawn from its posterior. Matching is on these.
        paths: Each patient's treatment path, as `path_codes` gives it.
        known: The patients whose value was observed, and who can be donors.
        odds: For each of those, their odds of a gap, in any common unit.
        weights: For each of those, how likely they are to be picked among their neighbours.
    """

    fitted: Floats
    drawn: Floats
    paths: Ints
    known: Ints
    odds: Floats
    weights: Floats
    rng: np.random.Generator

    def donors_for(self, rows: Ints) -> Ints:
        """A donor for each of these patients."""
        donors = np.empty(len(rows), dtype=np.intp)
        for served, pool in self._pools(rows):
            own_means, pool_means = self.drawn[rows[served]], self.drawn[self.known[pool]]
            picked = _neighbours(own_means, pool_means, self.weights[pool], self.rng)
            donors[served] = self.known[pool[picked]]
        return donors

    def slopes_for(self, rows: Ints, observed: Floats) -> Floats:
        """For each of these patients, the slope of their pool's values on its drawn means.

        It is near 1 where the model fits. It is less on a path whose values vary far less than
        the others', since the model's effects are then too large for it. It is kept from 0 to 1.
        """
        slopes = np.ones(len(rows))
        for served, pool in self._pools(rows):
            means = self.drawn[self.known[pool]]
            if np.ptp(means) > 0:
                centred = means - means.mean()
                slopes[served] = centred @ observed[pool] / (centred @ centred)
        return np.clip(slopes, 0, 1)

    def _pools(self, rows: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Who may be a donor to whom: pairs of positions among `rows` and among `known`.

        A patient's donors share as much of their path as leaves enough of them, and enough who
        resemble the drop-outs. If the whole trial has few of those, a pool need only have as many.
        """
        fewest_effective = _LEEWAY * min(_FEWEST_DONORS, _effective_number(self.odds))
        waiting = np.ones(len(rows), dtype=bool)
        for stages in reversed(range(self.paths.shape[1])):
            own_paths, known_paths = self.paths[rows, stages], self.paths[self.known, stages]
            for path in np.unique(own_paths[waiting]):
                pool = np.flatnonzero(known_paths == path)
                if stages == 0 or _is_enough(self.odds[pool], fewest_effective):
                    served = np.flatnonzero(waiting & (own_paths == path))
                    waiting[served] = False
                    yield served, pool


def _is_enough(odds: Floats, fewest_effective: float) -> bool:
    """Whether a pool with these odds of a gap has enough donors, in count and in effect."""
    return len(odds) >= _FEWEST_DONORS and _effective_number(odds) >= fewest_effective


def _effective_number(odds: Floats) -> float:
    """How many donors resemble the drop-outs: Kish's (Σw)² / Σw², with the odds of a gap for w."""
    return float(odds.sum() ** 2 / (odds @ odds))


def donated_values(values: Floats, matching: Matching, rows: Ints) -> Floats:
    """For each of these patients, a donor's value, moved by the difference between their means.

    The move makes up for an inexact match (the local residual draw of Schenker and Taylor 1996).
    A value at a floor or a ceiling is not moved, since it could go only one way.
    """
    donors, observed = matching.donors_for(rows), values[matching.known]
    moves = matching.slopes_for(rows, observed) * (matching.drawn[rows] - matching.drawn[donors])
    for bound in (observed.min(), observed.max()):
        if np.mean(observed == bound) >= _SHARE_AT_BOUND:
            moves[values[donors] == bound] = 0
    return _rounded_at_random(values[donors] + moves, np.unique(observed), matching.rng)


def _neighbours(
    means: Floats, pool_means: Floats, pool_weights: Floats, rng: np.random.Generator
) -> Ints:
    """For each mean, one of the pool whose means rank nearest to it, drawn by their weights."""
    size = len(pool_means)
    order = np.lexsort((rng.random(size), pool_means))
    # Each patient takes a place of their own among tied donors, or all would share a few of them.
    below = np.searchsorted(pool_means[order], means, side="left")
    not_above = np.searchsorted(pool_means[order], means, side="right")
    places = rng.integers(below, not_above, endpoint=True)

    # √n ranks to each side are an ever closer match as the trial grows, and ever more donors.
    reach = min(size, max(_FEWEST_DONORS // 2, round(math.sqrt(size))))
    # With the ranks mirrored at both ends, an extreme donor is used as often as any other.
    mirrored = np.concatenate([order[::-1], order, order[::-1]])
    cumulative = np.concatenate([[0.0], np.cumsum(pool_weights[mirrored])])
    picks = rng.uniform(cumulative[size + places - reach], cumulative[size + places + reach])
    neighbours: Ints = mirrored[np.searchsorted(cumulative[1:-1], picks, side="right")]
    return neighbours


def _rounded_at_random(values: Floats, possible: Floats, rng: np.random.Generator) -> Floats:
    """Each value as the possible one below or above it, with chances that keep its mean."""
    places = np.interp(values, possible, np.arange(len(possible))) + rng.random(len(values))
    rounded: Floats = possible[np.minimum(places.astype(np.intp), len(possible) - 1)]
    return rounded
