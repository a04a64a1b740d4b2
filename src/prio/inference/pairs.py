"""Weighted counts of wins and losses over pairs of patients, with no array of all pairs."""

import numpy as np

from prio.core.arrays import Floats, Ints, blocks


class Standings:
    """Patients' outcomes, with higher better, and the margins ϑ within which two patients tie."""

    def __init__(self, outcomes: Floats, margins: Floats) -> None:
        self._outcomes = outcomes
        # 0.4 - 0.3 is a little more than 0.1 in floating point.
        self._margins = margins * (1 + 1e-9)
        self._ranks: list[Ints] = []
        ranks = np.zeros(len(outcomes), dtype=np.intp)
        for column in outcomes.T if not margins.any() else ():
            own = np.unique(column, return_inverse=True)[1]
            ranks = np.unique(ranks * len(outcomes) + own, return_inverse=True)[1]
            self._ranks.append(ranks)

    def against(self, rows: Ints, weights: Floats) -> Floats:
        """(2, rows, outcomes): the weight that each row beats, and loses to, on each outcome."""
        return self._by_sorting(rows, weights) if self._ranks else self._by_blocks(rows, weights)

    def _by_sorting(self, rows: Ints, weights: Floats) -> Floats:
        decided = np.empty((2, len(rows), len(self._ranks)))
        for index, ranks in enumerate(self._ranks):
            level = np.bincount(ranks, weights)
            decided[0, :, index] = (np.cumsum(level) - level)[ranks[rows]]
            decided[1, :, index] = (np.cumsum(level[::-1])[::-1] - level)[ranks[rows]]
        return np.diff(decided, axis=2, prepend=0.0)

    def _by_blocks(self, rows: Ints, weights: Floats) -> Floats:
        """Ties within a margin are not transitive, so no order can stand in for the pairs."""
        mine, back = np.unique(self._outcomes[rows], axis=0, return_inverse=True)
        theirs, which = np.unique(self._outcomes[weights > 0], axis=0, return_inverse=True)
        totals = np.bincount(which.ravel(), weights[weights > 0], len(theirs))
        decided = np.empty((2, len(mine), len(self._margins)))
        for block in blocks(len(mine), len(theirs)):
            tied = np.ones((block.stop - block.start, len(theirs)), dtype=bool)
            for index, margin in enumerate(self._margins):
                gaps = mine[block, index, None] - theirs[:, index]
                wins, losses = tied & (gaps > margin), tied & (gaps < -margin)
                decided[:, block, index] = wins @ totals, losses @ totals
                tied ^= wins | losses
        return decided[:, back.ravel()]
