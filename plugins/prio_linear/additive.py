"""Q as a mean for each arm, plus parts that the arms share and parts on which they differ.

Each part has its own penalty. Where treatment hardly interacts with the history, the differences
between arms are then shrunk hard, however strong the prognostic signal is.
"""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from prio.learners import Floats, Ints, Task
from prio_linear.ridge import Ridge

_SWEEPS = 2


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

    def means(self, values: Floats) -> Floats:
        return (np.eye(len(self.counts))[self.received] / self.counts).T @ values

    def centred(self, values: Floats) -> Floats:
        return values - self.means(values)[self.received]

    def own(self, by_arm: Floats) -> Floats:
        return by_arm[np.arange(len(self.received)), self.received]


@frozen(eq=False)
class Part:
    """Basis functions with prior variances, which enter each arm as `coding` (arms, any) says."""

    basis: Floats
    coding: Floats
    prior: Floats
    centres: Floats
    ridge: Ridge

    @staticmethod
    def of(basis: Floats, coding: Floats, arms: Arms, prior: Floats | None = None) -> "Part":
        prior = np.ones(basis.shape[1]) if prior is None else prior
        scaled = arms.centred(basis) * np.sqrt(prior)
        design = (coding[arms.received, :, None] * scaled[:, None, :]).reshape(len(basis), -1)
        ridge = Ridge.of(design, len(basis) - len(arms.counts))
        return Part(basis, coding, prior, arms.means(basis), ridge)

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


def left_over(part: Part, residuals: Floats) -> Floats:
    """Each patient's residual from a fit of the part without them."""
    solution, scores = part.ridge.solve(residuals), part.ridge.scores
    leverage = np.minimum(scores**2 @ solution.filters, 0.99)
    left: Floats = (residuals - scores @ solution.coefficients) / (1 - leverage)
    return left


def backfit(parts: Sequence[Part], arms: Arms, targets: Floats) -> Additive:
    """Fit each part in turn to what the others' leave-one-out predictions leave."""
    centred = arms.centred(targets)
    shares = [np.zeros_like(centred) for _ in parts]
    for _ in range(_SWEEPS - 1):
        for index, part in enumerate(parts):
            residuals = arms.centred(centred - sum(shares) + shares[index])
            shares[index] = residuals - left_over(part, residuals)
    intercepts, slopes = arms.means(targets), []
    held_out = np.repeat(intercepts[None], len(targets), axis=0)
    for index, part in enumerate(parts):
        residuals = arms.centred(centred - sum(shares) + shares[index])
        slope, predictions = _final_fit(part, arms, residuals)
        shares[index] = arms.own(predictions)
        intercepts = intercepts - np.einsum("ab,abt->at", part.centres, slope)
        held_out += predictions
        slopes.append(slope)
    errors = (targets - arms.own(held_out)) / np.maximum(arms.counts - 1, 1)[arms.received, None]
    held_out[np.arange(len(targets)), arms.received] -= errors
    return Additive(intercepts, tuple(slopes), held_out)


def _final_fit(part: Part, arms: Arms, residuals: Floats) -> tuple[Floats, Floats]:
    """The slopes, and leave-one-out predictions under every arm."""
    ridge = part.ridge
    solution = ridge.solve(residuals)
    errors = left_over(part, residuals)
    predictions = np.empty((len(residuals), len(arms.counts), residuals.shape[1]))
    directions = part.by_arm(ridge.directions)
    for arm, (centre, turned) in enumerate(zip(part.centres, directions, strict=True)):
        scores, other = ridge.scores.copy(), arms.received != arm
        scores[other] = (part.basis[other] - centre) @ turned
        influence = (scores * ridge.scores) @ solution.filters
        predictions[:, arm] = scores @ solution.coefficients - influence * errors
    return directions @ solution.coefficients, predictions
