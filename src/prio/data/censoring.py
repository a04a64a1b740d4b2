"""Means that allow for censoring: weights from its Kaplan-Meier curve, and their augmentation.

Sums over the censoring times are running totals, so nothing here is patients × times.
"""

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools, Floats, Ints


@frozen(eq=False)
class RiskSets:
    """One stratum's patients at each of its censoring times. A day's events leave first.

    Attributes:
        rows: The patients.
        passed: For each, how many censoring times came before their own time.
        censored: For each, whether they were censored, which is then at the next of those times.
        counts: At each time, how many were censored; and `beyond`, how many were followed further.
    """

    rows: Ints
    passed: Ints
    censored: Bools
    counts: Floats
    beyond: Floats

    @staticmethod
    def of(rows: Ints, times: Floats, censored: Bools) -> "RiskSets":
        """Those censored last, with nobody left to stand for them, count as resolved."""
        censored = censored & (times < times.max())
        distinct, counts = np.unique(times[censored], return_counts=True)
        passed = np.searchsorted(distinct, times)
        beyond = len(rows) - np.cumsum(np.bincount(passed, minlength=len(counts) + 1))[:-1]
        return RiskSets(rows, passed, censored, counts.astype(float), beyond.astype(float))

    @property
    def hazards(self) -> Floats:
        return self.counts / (self.counts + self.beyond)

    @property
    def followed(self) -> Floats:
        """G: at the start, and after each censoring time."""
        return np.cumprod(np.append(1.0, 1 - self.hazards))

    def means_beyond(self, values: Floats) -> Floats:
        """(times, quantities), from these patients' (patients, quantities)."""
        size = len(self.counts) + 1
        sums = np.column_stack([np.bincount(self.passed, each, size) for each in values.T])
        means: Floats = np.cumsum(sums[:0:-1], axis=0)[::-1] / self.beyond[:, None]
        return means

    def integrals(self, by_time: Floats) -> Floats:
        """For each patient, Σ_c [1{censored at c} − 1{at risk at c} h(c)] by_time(c)."""
        zeros = np.zeros((1, by_time.shape[1]))
        expected = np.cumsum(np.vstack([zeros, by_time * self.hazards[:, None]]), axis=0)
        own = np.vstack([by_time, zeros])[self.passed] * self.censored[:, None]
        found: Floats = own - expected[self.passed + self.censored]
        return found


@frozen(eq=False)
class Censoring:
    """How `patients` were lost from view. Strata in which nobody was are left out."""

    patients: int
    strata: tuple[RiskSets, ...] = ()

    @staticmethod
    def of(times: Floats, censored: Bools, strata: Ints) -> "Censoring":
        """`times` are those of censoring, or else those at which the patients were resolved."""
        members = (np.flatnonzero(strata == each) for each in np.unique(strata[censored]))
        sets = (RiskSets.of(rows, times[rows], censored[rows]) for rows in members)
        return Censoring(len(times), tuple(sets))

    @property
    def weights(self) -> Floats:
        """Δ / G(U−)."""
        weights = np.ones(self.patients)
        for each in self.strata:
            weights[each.rows] = ~each.censored / each.followed[each.passed]
        return weights

    def augmentation(self, weighted: Floats) -> Floats:
        """What to add to (patients, quantities) that carry `weights`. It sums to zero.

        The weights of those followed beyond c average 1 / G(c), so the plain mean of their
        weighted values is m(c) / G(c).
        """
        added = np.zeros(weighted.shape)
        for each in self.strata:
            added[each.rows] = each.integrals(each.means_beyond(weighted[each.rows]))
        return added

    def transformed(self, values: Floats) -> Floats:
        """Y*, for (patients, quantities). A censored patient's own values play no part."""
        if not self.strata:
            return values
        # A constant is its own Y*, and taking one off first keeps that exact.
        weights = self.weights
        origin = values[weights.argmax()]
        weighted = (values - origin) * weights[:, None]
        found: Floats = origin + weighted + self.augmentation(weighted)
        return found
