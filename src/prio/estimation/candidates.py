"""Candidates: rules for the stages after a patient's first choice, and the arms that they give."""

import numpy as np
from attrs import field, frozen

from prio.core.arrays import Floats, Ints, frozen_floats, frozen_ints
from prio.data.patients import NO_ARM
from prio.estimation.q.function import settle


@frozen(eq=False)
class Candidates:
    """Rules that each take a fixed arm, or else the arm with the highest weighted sum of Q.

    A prioritized regime pairs each of these with each first arm. Its rules come in this order:
    those with all their weight on one outcome, the fixed rules, and then the other weight vectors.
    `fixed` has rows for the first two kinds.

    Attributes:
        weights: (candidates, outcomes). Times the outcomes' scales, each row is of about size 1.
        fixed: (rules, stages, groups) the arm that each gives, or NO_ARM where it goes by its
            weights. The candidates past its last row always go by theirs.
    """

    weights: Floats = field(converter=frozen_floats)
    fixed: Ints = field(converter=frozen_ints, factory=lambda: np.empty((0, 0, 0), np.intp))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def fixed_count(self) -> int:
        """How many of the candidates are fixed rules."""
        return int((self.fixed != NO_ARM).any(axis=(1, 2)).sum())

    def take(self, kept: Ints) -> "Candidates":
        """Some of the candidates, whose numbers must be in ascending order."""
        return Candidates(self.weights[kept], self.fixed[kept[kept < len(self.fixed)]])

    def leading(self, count: int) -> Ints:
        """The numbers of the first `count` weight vectors, and of all the fixed rules."""
        return np.arange(min(len(self), count + self.fixed_count))

    def arms_of_each(
        self, values: Floats, stage: int, group: int, block: slice = slice(None)
    ) -> Ints:
        """(patients, candidates in the block) the arm that each candidate gives each patient.

        `values` is Q, as (patients, arms, outcomes, candidates in the block or 1 for all).
        """
        weights = self.weights[block]
        arms = np.zeros((len(values), len(weights)), dtype=np.intp)
        best = np.zeros(arms.shape)
        for arm in range(1, values.shape[1]):
            gains = values[:, arm] - values[:, 0]
            if gains.shape[2] == 1:
                sums = gains[:, :, 0] @ weights.T
            else:
                sums = np.einsum("noc,co->nc", gains, weights)
            sums = settle(sums, 1.0)
            np.copyto(arms, arm, where=sums > best)
            np.maximum(best, sums, out=best)
        fixed = self._fixed_arms(np.arange(*block.indices(len(self))), stage, group)
        arms[:, fixed != NO_ARM] = fixed[fixed != NO_ARM]
        return arms

    def arms_of_own(self, values: Floats, stage: int, group: int, own: Ints) -> Ints:
        """(patients,) the arm under each patient's `own` candidate.

        `values` is Q under that candidate, as (patients, arms, outcomes).
        """
        sums = np.einsum("nao,no->na", values - values[:, :1], self.weights[own])
        fixed = self._fixed_arms(own, stage, group)
        return np.where(fixed == NO_ARM, settle(sums, 1.0).argmax(axis=1), fixed)

    def _fixed_arms(self, numbers: Ints, stage: int, group: int) -> Ints:
        """The fixed arm of each of these candidates in a group, or NO_ARM."""
        arms, listed = np.full(len(numbers), NO_ARM), numbers < len(self.fixed)
        if listed.any():
            arms[listed] = self.fixed[numbers[listed], stage, group]
        return arms
