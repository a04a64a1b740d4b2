"""Ridge regression of many targets on one design, each with a penalty that the data chooses.

Ridge regression (Hoerl and Kennard 1970) is the posterior mean when the noise has variance σ² and
each coefficient has the prior N(0, σ² / λ). That model gives each penalty λ a marginal likelihood
(MacKay 1992). The fit here averages over a grid of penalties by that likelihood, which is steadier
than taking the best one.

The design is rotated once to its principal directions. A penalty then only rescales each
direction, so that further targets and penalties cost little.
"""

from functools import cached_property
from typing import TypeAlias

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from prio.learners import Floats

# The grid of penalties, as the variance that the design explains over that of the noise. It runs
# from nearly no signal to nearly no noise, and each step about doubles it.
_SIGNAL_TO_NOISE = np.logspace(-3.5, 4, 26)
# This bounds the memory of temporary arrays. It is a round convention.
_ROWS_AT_ONCE = 4096
# A design with more cells than this, or 64 MB, is stored in single precision, since it is most of
# a large analysis's memory. All arithmetic stays in double precision.
_MOST_CELLS_IN_DOUBLE = 2**23

# A design or its scores, in either precision.
Stored: TypeAlias = NDArray[np.floating]


def row_blocks(count: int) -> list[slice]:
    """Slices that cover `count` rows, so that a large design is never copied whole."""
    return [slice(start, start + _ROWS_AT_ONCE) for start in range(0, count, _ROWS_AT_ONCE)]


def empty_design(patient_count: int, column_count: int) -> Stored:
    """Room for a (patients, columns) design, in single precision if it is very large."""
    is_large = patient_count * column_count > _MOST_CELLS_IN_DOUBLE
    return np.empty((patient_count, column_count), np.float32 if is_large else np.float64)


def in_double(stored: Stored) -> Floats:
    """Some rows of a design or its scores, ready for arithmetic."""
    return stored.astype(np.float64, copy=False)


def transposed_product(left: Stored, right: Stored) -> Floats:
    """AᵀB for two arrays with a row for each patient, summed block by block in double precision."""
    if len(left) <= _ROWS_AT_ONCE:
        return in_double(left).T @ in_double(right)
    product = np.zeros((left.shape[1], right.shape[1]))
    for rows in row_blocks(len(left)):
        block = in_double(left[rows])
        # NumPy halves the work when it sees one array twice.
        product += block.T @ (block if right is left else in_double(right[rows]))
    return product


def softmax(log_weights: Floats) -> Floats:
    """Weights that sum to 1 over the first axis, from their logarithms."""
    weights: Floats = np.exp(log_weights - log_weights.max(axis=0))
    weights /= weights.sum(axis=0)
    return weights


@frozen(eq=False)
class Solution:
    """A ridge fit to some targets, averaged over the penalties.

    Attributes:
        cross_products: (directions, targets) Xᵀy, in the design's principal directions.
        coefficients: (directions, targets) the slopes on those directions.
        inverse_gram: (directions, targets) the diagonal of (XᵀX + λI)⁻¹ in them.
        penalties: (targets,) the posterior geometric mean of λ.
        noise_variances: (targets,) the estimate of σ².
    """

    cross_products: Floats
    coefficients: Floats
    inverse_gram: Floats
    penalties: Floats
    noise_variances: Floats


@frozen(eq=False)
class Ridge:
    """A centred design X, rotated to its principal directions and ready for any targets.

    Attributes:
        directions: (columns, directions) the eigenvectors of XᵀX.
        scores: (patients, directions) X times the directions.
        eigenvalues: (directions,) each score's sum of squares.
        degrees: The degrees of freedom that centring has left.
    """

    directions: Floats
    scores: Stored
    eigenvalues: Floats
    degrees: int

    @staticmethod
    def of(design: Stored, degrees: int) -> "Ridge":
        """Rotate a design to its principal directions. To save memory, this overwrites it."""
        eigenvalues, directions = _principal_directions(design)
        scores = design[:, : len(eigenvalues)]
        for rows in row_blocks(len(design)):
            scores[rows] = in_double(design[rows]) @ directions
        return Ridge(directions, scores, eigenvalues, max(1, degrees))

    def solve(self, targets: Floats) -> Solution:
        """Regress centred (patients, targets) on the design, averaging over the penalties.

        With slopes and σ² integrated out, a penalty's log marginal likelihood is a constant less
        ½ (log |I + XᵀX / λ| + degrees × log S), where S is the penalized residual sum of squares.
        """
        penalties, inverse_by_penalty, log_determinants = self._penalty_grid
        cross_products = transposed_product(self.scores, targets)

        # Sums of squares. The tiny terms keep the logarithm of a perfect fit's residual finite.
        total = np.einsum("nt,nt->t", targets, targets) + 1e-200
        explained = inverse_by_penalty.T @ cross_products**2
        unexplained = np.maximum(total - explained, 1e-12 * total)

        posterior = softmax(-0.5 * (log_determinants + self.degrees * np.log(unexplained)))
        inverse_gram = inverse_by_penalty @ posterior
        return Solution(
            cross_products=cross_products,
            coefficients=inverse_gram * cross_products,
            inverse_gram=inverse_gram,
            penalties=np.exp(np.log(penalties) @ posterior),
            noise_variances=(posterior * unexplained).sum(axis=0) / self.degrees,
        )

    @cached_property
    def _penalty_grid(self) -> tuple[Floats, Floats, Floats]:
        """What every fit to this design needs to know of the penalties.

        Returns:
            Each λ; the diagonal of (XᵀX + λI)⁻¹, as (directions, penalties); and
            log |I + XᵀX / λ|, as (penalties, 1).
        """
        design_variance = max(self.eigenvalues.sum(), 1e-12) / self.degrees
        penalties = design_variance / _SIGNAL_TO_NOISE
        eigenvalues = self.eigenvalues[:, None]
        log_determinants = np.log1p(eigenvalues / penalties).sum(axis=0)
        return penalties, 1 / (eigenvalues + penalties), log_determinants[:, None]


def _principal_directions(design: Stored) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of XᵀX, without those that are zero but for rounding.

    With more columns than patients they come from XXᵀ, which is then the smaller matrix.
    """
    is_wide = design.shape[1] > len(design)
    tall = design.T if is_wide else design
    eigenvalues, vectors = np.linalg.eigh(transposed_product(tall, tall))
    nonzero = eigenvalues > max(1e-10 * eigenvalues[-1], 1e-12)
    eigenvalues = eigenvalues[nonzero]
    vectors = vectors[:, nonzero]
    if is_wide:
        return eigenvalues, transposed_product(design, vectors / np.sqrt(eigenvalues))
    return eigenvalues, vectors
