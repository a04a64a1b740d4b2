"""Q as a mean for each arm, plus parts that the arms share and parts on which they differ.

Each part has its own penalty. Where treatment hardly interacts with the history, the differences
between arms are then shrunk hard, however strong the prognostic signal is.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from attrs import frozen

from prio.learners import Floats, Ints, Task
from prio_linear.ridge import Ridge, Solution, row_blocks

_SWEEPS = 2

# The basis functions at some of the patients. A large trial's are worked out again, not kept.
Basis: TypeAlias = Callable[[slice], Floats]


@frozen(eq=False)
class Arms:
    """The arms received. `contrasts` is (arms, arms - 1), with mean zero over the patients."""

    received: Ints
    counts: Ints
    contrasts: Floats

    @staticmethod
    def of(task: Task) -> "Arms":
        counts = np.bincount(task.arms, minlength=task.arm_count)
        basis = np.linalg.svd(np.eye(task.arm_count) - 1 / task.arm_count)[0][:, :-1]
        return Arms(task.arms, counts, basis - counts @ basis / counts.sum())

    @property
    def shared(self) -> Floats:
        return np.ones((len(self.counts), 1))

    @cached_property
    def _averaging(self) -> Floats:
        averaging: Floats = (np.eye(len(self.counts)) / self.counts)[:, self.received]
        return averaging

    def means(self, values: Floats) -> Floats:
        return self._averaging @ values

    def centred(self, values: Floats) -> Floats:
        return values - self.means(values)[self.received]

    def own(self, by_arm: Floats) -> Floats:
        return by_arm[np.arange(len(self.received)), self.received]


@frozen(eq=False)
class Part:
    """Basis functions with prior variances, which enter each arm as `coding` (arms, any) says."""

    basis: Basis
    coding: Floats
    prior: Floats
    centres: Floats
    ridge: Ridge

    @staticmethod
    def of(basis: Basis, coding: Floats, arms: Arms, prior: Floats | None = None) -> "Part":
        count, blocks = len(arms.received), row_blocks(len(arms.received))
        first = basis(blocks[0])
        prior = np.ones(first.shape[1]) if prior is None else prior
        design = np.empty((count, coding.shape[1], len(prior)))
        for rows in blocks:
            design[rows, 0] = basis(rows) if rows.start else first
        centres = arms.means(design[:, 0])
        for rows in blocks:
            scaled = (design[rows, 0] - centres[arms.received[rows]]) * np.sqrt(prior)
            np.multiply(coding[arms.received[rows], :, None], scaled[:, None], out=design[rows])
        ridge = Ridge.of(design.reshape(count, -1), count - len(arms.counts))
        return Part(basis if blocks[1:] else first.__getitem__, coding, prior, centres, ridge)

    def refocused(self, arms: Arms, residuals: Floats) -> "Part":
        """The same part, with more prior variance on the basis functions that matter."""
        return Part.of(self.basis, self.coding, arms, self.ridge.relevance(residuals, self.prior))

    def by_arm(self, coefficients: Floats) -> Floats:
        """(arms, basis functions, any) from coefficients on the design's columns."""
        shaped = coefficients.reshape(self.coding.shape[1], len(self.prior), coefficients.shape[1])
        return np.tensordot(self.coding, shaped, 1) * np.sqrt(self.prior)[:, None]


@frozen(eq=False)
class Additive:
    """Q(h, a) = intercepts[a] + the sum over parts of basis(h) @ slopes[a]."""

    intercepts: Floats
    slopes: tuple[Floats, ...]
    held_out: Floats


def codings(arms: Arms) -> tuple[Floats, ...]:
    return (arms.shared, arms.contrasts) if len(arms.counts) > 1 else (arms.shared,)


def left_over(part: Part, residuals: Floats, solution: Solution | None = None) -> Floats:
    """Each patient's residual from a fit of the part without them."""
    solution, left = solution or part.ridge.solve(residuals), np.empty_like(residuals)
    for rows in row_blocks(len(left)):
        scores = part.ridge.scores[rows]
        leverage = np.minimum(scores**2 @ solution.filters, 0.99)
        left[rows] = (residuals[rows] - scores @ solution.coefficients) / (1 - leverage)
    return left


def backfit(parts: Sequence[Part], arms: Arms, targets: Floats) -> Additive:
    """Fit each part in turn to what the others' leave-one-out predictions leave."""
    left = arms.centred(targets)
    shares = [np.zeros_like(left) for _ in parts]
    intercepts, slopes = arms.means(targets), []
    held_out = np.repeat(intercepts[None], len(targets), axis=0)
    for sweep in range(1, _SWEEPS + 1):
        for part, share in zip(parts, shares, strict=True):
            left += share
            residuals = arms.centred(left)
            solution = part.ridge.solve(residuals)
            errors = left_over(part, residuals, solution)
            np.subtract(residuals, errors, out=share)
            left -= share
            if sweep == _SWEEPS:
                slopes.append(_final_fit(part, arms, solution, errors, held_out))
                intercepts = intercepts - np.einsum("ab,abt->at", part.centres, slopes[-1])
    errors = (targets - arms.own(held_out)) / np.maximum(arms.counts - 1, 1)[arms.received, None]
    held_out[np.arange(len(targets)), arms.received] -= errors
    return Additive(intercepts, tuple(slopes), held_out)


def _final_fit(part: Part, arms: Arms, solution: Solution, errors: Floats, into: Floats) -> Floats:
    """The slopes. The leave-one-out predictions under every arm are added to `into`."""
    directions = part.by_arm(part.ridge.directions)
    for rows in row_blocks(len(errors)):
        own, basis = part.ridge.scores[rows], part.basis(rows)
        for arm, (centre, turned) in enumerate(zip(part.centres, directions, strict=True)):
            scores, other = own.copy(), arms.received[rows] != arm
            scores[other] = (basis[other] - centre) @ turned
            influence = (scores * own) @ solution.filters
            into[rows, arm] += scores @ solution.coefficients - influence * errors[rows]
    return directions @ solution.coefficients
