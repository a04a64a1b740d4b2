"""Ridge regression of many targets on one design, each with a penalty from its own evidence."""

import numpy as np
from attrs import frozen

from prio.learners import Floats

# The variance that the design explains, against the noise's, from nearly none to nearly all.
_SIGNAL_TO_NOISE = np.logspace(-3.5, 4, 26)
# Prior variances that a feature may have, against the typical one.
_RELEVANCES = 4.0 ** np.arange(-5, 4)
_ROWS_AT_ONCE = 4096


def row_blocks(count: int) -> list[slice]:
    """A large trial is worked through in blocks, which makes no copy of a whole design."""
    return [slice(start, start + _ROWS_AT_ONCE) for start in range(0, count, _ROWS_AT_ONCE)]


@frozen(eq=False)
class Solution:
    """Arrays over the design's directions and the targets."""

    coefficients: Floats
    filters: Floats
    penalties: Floats
    noise: Floats


@frozen(eq=False)
class Ridge:
    """A centred design, factorized once: `scores` is `design @ directions`."""

    directions: Floats
    scores: Floats
    squares: Floats
    freedom: int

    @staticmethod
    def of(design: Floats, freedom: int) -> "Ridge":
        """The scores are written over the design."""
        wide = design.shape[1] > len(design)
        squares, vectors = np.linalg.eigh(design @ design.T if wide else design.T @ design)
        kept = squares > max(1e-10 * squares[-1], 1e-12)
        squares, vectors = squares[kept], vectors[:, kept]
        directions = design.T @ (vectors / np.sqrt(squares)) if wide else vectors
        scores = design[:, : len(squares)]
        for rows in row_blocks(len(design)):
            scores[rows] = design[rows] @ directions
        return Ridge(directions, scores, squares, max(1, freedom))

    def solve(self, targets: Floats) -> Solution:
        """Average over penalties by their marginal likelihood, which is steadier than the best."""
        products = self.scores.T @ targets
        penalties = max(self.squares.sum(), 1e-12) / self.freedom / _SIGNAL_TO_NOISE
        inverses = 1 / (self.squares[:, None] + penalties)
        totals = np.einsum("nt,nt->t", targets, targets) + 1e-200
        left = np.maximum(totals - inverses.T @ products**2, 1e-12 * totals)
        complexity = np.log1p(self.squares[:, None] / penalties).sum(axis=0)
        weights = normalized(-0.5 * (complexity[:, None] + self.freedom * np.log(left)))
        filters = inverses @ weights
        noise = (weights * left).sum(axis=0) / self.freedom
        return Solution(filters * products, filters, np.exp(np.log(penalties) @ weights), noise)

    def relevance(self, targets: Floats, prior: Floats) -> Floats:
        """A prior variance for each feature, given those that the design was scaled with.

        The design may repeat the features, once for each contrast. The variances come from a
        mixture whose shares are estimated too, so that one chance correlation among many features
        moves little.
        """
        solution = self.solve(targets)
        squares, penalties = self.squares[:, None], solution.penalties
        known = np.clip(self.directions**2 @ (squares / (squares + penalties)), 1e-12, 1 - 1e-9)
        slopes = self.directions @ (self.scores.T @ targets / (squares + penalties))
        evidence = slopes**2 * penalties / solution.noise / (known * (1 - known))
        relative = np.tile(prior, len(known) // len(prior))[:, None]
        spread = 1 + _RELEVANCES[:, None, None] * (known / (1 - known) / relative)
        logs = -0.5 * (np.log(spread) + evidence / spread).sum(axis=2)
        likelihood = normalized(logs.reshape(len(_RELEVANCES), -1, len(prior)).sum(axis=1))
        shares = np.ones((len(_RELEVANCES), 1))
        for _ in range(15):
            posterior = likelihood * shares
            posterior /= posterior.sum(axis=0)
            shares = posterior.sum(axis=1, keepdims=True) + 0.25
        variances: Floats = np.exp(np.log(_RELEVANCES) @ posterior)
        return variances


def normalized(logs: Floats) -> Floats:
    """Weights that sum to 1 over the first axis, from their logarithms."""
    weights: Floats = np.exp(logs - logs.max(axis=0))
    weights /= weights.sum(axis=0)
    return weights
