"""A few regression targets that stand for those of all candidates.

Each candidate λ has its own target for each outcome, but they are highly correlated. So they are
written as

    target[patient, outcome, λ] ≈ Σ_c column[patient, c] · loading[c, outcome, λ]

and a learner fits only the columns. These are each outcome's mean over candidates, and the leading
principal components of the deviations from those means. A constant for each arm needs no fit.
The means are over the first 512 candidates. An exact learner, such as `ols`, gets columns that span
the targets instead, and so no approximation (`onto_span`).

The scheme is prio's own. The components come from a randomized range finder (Halko, Martinsson and
Tropp 2011), which takes two passes over the targets. So the targets are computed a block of
candidates at a time, and a large trial's never exist whole.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import BLOCK_CELLS, Floats, Ints, blocks

# One fit serves any margin, so it is made for a fine one, in standard deviations. A finer one would
# ask for more than any regression can give.
FINEST_MARGIN = 0.05
# Components are added until the error is this share of that margin, which makes it a hundredth of
# a standard deviation.
ERROR_SHARE = 0.2
# Each component costs the learner a target, so there is a limit. docs/benchmarks.md gives the share
# of recommendations that change with five times as many.
MOST_COMPONENTS = 32

# The components are looked for in this many leading candidates, a round number. They stand for all,
# since the weight vectors are spread evenly from the start.
_SKETCHED_CANDIDATES = 512
# However many patients there are, a block has this many candidates, so that the work of starting a
# block is shared. It affects only speed and memory.
_FEWEST_CANDIDATES_IN_BLOCK = 32
# Targets with at most this many cells, or 32 MB, are kept between the two passes.
_MOST_CELLS_KEPT = 2**22

# Below these sizes, a quantity is taken for rounding error. They are round numbers, far above a
# float's precision and far below any real variation.
_NEGLIGIBLE_RANGE = 1e-9  # of a mean target, in standard deviations
_NEGLIGIBLE_SPREAD = 1e-7  # of a direction in the sketch, likewise
_NEGLIGIBLE_SINGULAR_VALUE = 1e-11  # of a design, as a share of its largest


@frozen(eq=False)
class Targets:
    """One group's regression targets for every candidate, computed on demand.

    Attributes:
        of_block: Computes them for a slice of the candidates, as (patients, outcomes, candidates).
        candidate_count: How many candidates there are.
        arms: (patients,) the arm received.
        arm_count: How many arms the group has.
        scales: (outcomes,) each outcome's standard deviation.
    """

    of_block: Callable[[slice], Floats]
    candidate_count: int
    arms: Ints
    arm_count: int
    scales: Floats

    def candidate_blocks(self, count: int) -> Iterator[slice]:
        """Divide the first `count` candidates into blocks whose targets take little memory."""
        cells_each = len(self.arms) * len(self.scales)
        block_cells = max(BLOCK_CELLS // 2, cells_each * _FEWEST_CANDIDATES_IN_BLOCK)
        return blocks(count, cells_each, block_cells)

    def cached_if_small(self) -> "Targets":
        """The same targets, with each block computed only once if all of them fit in memory."""
        if len(self.arms) * len(self.scales) * self.candidate_count > _MOST_CELLS_KEPT:
            return self
        # A slice cannot be a cache's key before Python 3.12, but its ends can.
        between = cache(lambda start, stop: self.of_block(slice(start, stop)))
        return evolve(self, of_block=lambda block: between(block.start, block.stop))

    def premultiplied(self, matrix: Floats) -> Floats:
        """Multiply a (rows, patients) matrix by the targets, into (rows, outcomes, candidates)."""
        product = np.empty((len(matrix), len(self.scales), self.candidate_count))
        for block in self.candidate_blocks(self.candidate_count):
            flat = matrix @ self.of_block(block).reshape(len(self.arms), -1)
            product[:, :, block] = flat.reshape(len(matrix), len(self.scales), -1)
        return product

    def arm_indicators(self) -> Floats:
        """(patients, arms) 1 at the arm that each patient received, and 0 elsewhere."""
        return np.eye(self.arm_count)[self.arms]


@frozen(eq=False)
class Compressed:
    """All candidates' targets, as combinations of a few columns and the arms' indicators.

    Attributes:
        columns: (patients, columns) what the learner fits.
        outcomes: Which outcomes' mean targets the first columns are.
        loadings: (columns + arms, outcomes, candidates) the coefficients of the combinations.
    """

    columns: Floats
    outcomes: Ints
    loadings: Floats

    def recentred(self, constants: Floats) -> "Compressed":
        """The same targets, with a constant moved from each column into the arms' loadings."""
        column_count = len(constants)
        loadings = self.loadings.copy()
        loadings[column_count:] += np.tensordot(constants, loadings[:column_count], 1)
        return Compressed(self.columns - constants, self.outcomes, loadings)


def onto_span(targets: Targets, span: Floats, weights: Floats | None) -> Compressed:
    """Compress the targets by least squares on given columns and the arms' indicators.

    This loses nothing if the columns span all that the learner can fit, as an exact learner's do.

    Args:
        targets: What to compress.
        span: (patients, columns).
        weights: (patients,) for weighted least squares, or None.
    """
    root_weights = np.ones(len(span)) if weights is None else np.sqrt(weights)
    design = np.hstack([span, targets.arm_indicators()])
    design *= root_weights[:, None]
    least_squares = np.asarray(np.linalg.pinv(design, _NEGLIGIBLE_SINGULAR_VALUE), float)
    least_squares *= root_weights
    no_outcomes = np.arange(0)
    return Compressed(span, no_outcomes, targets.premultiplied(least_squares))


def onto_components(targets: Targets, draw_order: Ints, rng: np.random.Generator) -> Compressed:
    """Compress the targets onto each outcome's mean target and a few principal components.

    Args:
        targets: What to compress.
        draw_order: Which of the random draws each outcome takes.
        rng: The source of the sketch's random mixtures.
    """
    targets = targets.cached_if_small()
    scales = targets.scales
    patient_count = len(targets.arms)
    arm_averaging = _arm_averaging(targets)

    # The first pass: the mean targets, and a basis for the deviations from them.
    mean_targets, sketch = _means_and_sketch(targets, draw_order, rng)
    mean_targets -= mean_targets.mean(axis=0)
    varies = np.ptp(mean_targets, axis=0) > _NEGLIGIBLE_RANGE * scales
    mean_targets[:, ~varies] = 0
    basis = _orthonormal_basis(sketch - (arm_averaging @ sketch)[targets.arms])

    # The second pass: each candidate's deviations in that basis, and their mean on each arm.
    projection = np.vstack([basis.T, arm_averaging])
    deviations = targets.premultiplied(projection)
    deviations -= (projection @ mean_targets)[:, :, None]
    coordinates = deviations[: basis.shape[1]]
    arm_loadings = deviations[basis.shape[1] :]

    # A learner heeds a column in proportion to its spread. So each component is given the spread
    # that it has in a typical target, in standard deviations.
    rotation, spreads = _principal_axes(coordinates, scales, patient_count)
    lengths = spreads * np.sqrt(patient_count)
    columns = np.hstack([(mean_targets / scales)[:, varies], basis @ rotation * lengths])

    mean_loadings = np.repeat(np.diag(scales)[varies][:, :, None], targets.candidate_count, axis=2)
    component_loadings = np.tensordot((rotation / lengths).T, coordinates, 1)
    loadings = np.concatenate([mean_loadings, component_loadings, arm_loadings])
    return Compressed(columns, np.flatnonzero(varies), loadings)


def _arm_averaging(targets: Targets) -> Floats:
    """The (arms, patients) matrix that takes a column to its mean on each arm."""
    indicators = targets.arm_indicators()
    averaging: Floats = (indicators / indicators.sum(axis=0)).T
    return averaging


def _means_and_sketch(
    targets: Targets, draw_order: Ints, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Summarize the leading candidates' targets in one pass over them.

    Returns:
        Each outcome's mean over candidates, as (patients, outcomes); and the sketch, as (patients,
        mixtures). Its columns are random mixtures of the standardized deviations from those means,
        so they nearly span the leading principal components.
    """
    candidate_count = min(targets.candidate_count, _SKETCHED_CANDIDATES)
    outcome_count = len(targets.scales)
    # The range finder needs more mixtures than components, and takes half as many again.
    greatest_rank = (candidate_count - 1) * outcome_count
    mixture_count = min(MOST_COMPONENTS * 3 // 2, greatest_rank)

    mixing = rng.standard_normal((outcome_count, candidate_count, mixture_count))[draw_order]
    mixing /= targets.scales[:, None, None]
    # Coefficients that sum to 0 over the candidates see only the deviations from the mean.
    mixing -= mixing.mean(axis=1, keepdims=True)
    averaging = np.repeat(np.eye(outcome_count)[:, None, :], candidate_count, axis=1)
    averaging /= candidate_count
    coefficients = np.concatenate([averaging, mixing], axis=2)

    width = outcome_count + mixture_count
    sums = np.zeros((len(targets.arms), width))
    for block in targets.candidate_blocks(candidate_count):
        flat_targets = targets.of_block(block).reshape(len(sums), -1)
        sums += flat_targets @ coefficients[:, block].reshape(-1, width)
    return sums[:, :outcome_count], sums[:, outcome_count:]


def _orthonormal_basis(columns: Floats) -> Floats:
    """An orthonormal basis for the columns' span, without directions that are rounding error."""
    directions, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, singular_values > _NEGLIGIBLE_SPREAD * np.sqrt(len(columns))]


def _principal_axes(
    coordinates: Floats, scales: Floats, patient_count: int
) -> tuple[Floats, Floats]:
    """Find the principal components of the candidates' standardized deviations.

    Args:
        coordinates: (basis, outcomes, candidates) the deviations, in an orthonormal basis.
        scales: Each outcome's standard deviation.
        patient_count: The length of the basis's vectors.

    Returns:
        The (basis, components) rotation to as many components as are needed; and each one's root
        mean square over patients, outcomes and candidates, in standard deviations.
    """
    candidate_count = coordinates.shape[2]
    by_outcome = coordinates.transpose(1, 0, 2)
    second_moments = np.array([outcome @ outcome.T for outcome in by_outcome])
    second_moments /= (scales**2 * patient_count * candidate_count)[:, None, None]
    _, ascending_axes = np.linalg.eigh(second_moments.sum(axis=0))
    rotation = ascending_axes[:, ::-1]
    # (axes, outcomes) vᵀMv: the variance along each axis v, for each outcome's second moments M.
    variances = (rotation * (second_moments @ rotation)).sum(axis=1).T
    rank = _components_needed(variances)
    return rotation[:, :rank], np.sqrt(variances[:rank].mean(axis=1))


def _components_needed(variances: Floats) -> int:
    """How many leading components leave every outcome's error fine enough for any margin.

    `variances` is (components, outcomes), of standardized outcomes, with the largest first.
    """
    squared_error_if_cut_here = np.cumsum(variances[::-1], axis=0)[::-1]
    allowed_error = ERROR_SHARE * FINEST_MARGIN
    needed = (squared_error_if_cut_here > allowed_error**2).any(axis=1)
    return min(MOST_COMPONENTS, int(needed.sum()))
