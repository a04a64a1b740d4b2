"""What the z statistics look like when no effect differs between patients.

There are two ways to draw them, both with the residuals and the features held fixed.

- Assign the arms afresh. That keeps the skewness of the terms c r f, but mixes the arms' residuals.
  It errs where a small arm has few events, or a few large values.
- Flip the sign of each patient's or cluster's term at random, as in the wild bootstrap. That keeps
  each arm's own residuals, but errs where the terms are skewed, as varying probabilities make them.

In trials of 150, each alone gave twice the nominal rate of false findings on some design. So a
finding must pass both. This pairing is prio's own.
"""

from collections.abc import Iterator

import numpy as np

from prio.core.arrays import BLOCK_CELLS, Floats, Ints
from prio.moderation.interactions import (
    centred_indicators,
    standardized,
    sums_of,
    tested_arms,
)
from prio.moderation.randomizations import Randomization

# With the real assignment, these make 2,000. A p-value near 0.05 then moves by about 0.005 with the
# seed, and none is under 0.0005.
DRAWS = 1_999
# With more patients, or clusters, than this round number, z is near normal and the signs suffice.
# They then share this many signs, in random bundles, so that the draws cost no more.
_MOST_UNITS = 5_000
# An arm with fewer patients shows its variance too poorly. With 6 against 18 patients and unequal
# variances, the level was twice the nominal one without the caution in `z_by_flipping`.
_FEW_ON_ARM = 20
# The draws are made in blocks that fit the processor's cache, but of no fewer than this many, so
# that the work of starting a block is shared.
_FEWEST_DRAWS_IN_BLOCK = 200
# But a few clusters may hold very many patients, so a block's arrays keep to about this many cells.
# Both constants affect only speed and memory.
_MOST_BLOCK_CELLS = 2**20


def is_small(randomization: Randomization) -> bool:
    """Whether a group has so few independent units that its arms should be assigned afresh."""
    return bool(randomization.independent_units.max() < _MOST_UNITS)


def z_by_reassigning(
    randomization: Randomization, residuals: Floats, features: Floats, rng: np.random.Generator
) -> Iterator[Floats]:
    """`DRAWS` draws of z under other assignments of the arms.

    `residuals` is (patients, outcomes). The draws come in blocks of (draws, tested arms, outcomes,
    features).
    """
    shape = (len(tested_arms(randomization)), residuals.shape[1], features.shape[1])
    for count in _block_sizes(max(len(residuals), int(np.prod(shape)))):
        assignments = _assignments(randomization, count, rng)
        z = np.empty((count, *shape))
        for arm in tested_arms(randomization):
            indicators = centred_indicators(randomization, assignments, arm)
            for outcome, own_residuals in enumerate(residuals.T):
                sums = sums_of(randomization, arm, indicators, own_residuals, features)
                z[:, arm, outcome] = standardized(sums.totals, sums.variances)
        yield z


def _assignments(randomization: Randomization, count: int, rng: np.random.Generator) -> Ints:
    """(count, patients) other ways in which the randomization could have come out.

    The arms are permuted, or if patients' probabilities differ, drawn from those. Clusters that
    were randomized whole stay whole.
    """
    first_of_units = randomization.first_of_units
    if randomization.chances is None:
        unit_arms = np.tile(randomization.arms[first_of_units], (count, 1))
        rng.permuted(unit_arms, axis=1, out=unit_arms)
    else:
        thresholds = randomization.chances[first_of_units].cumsum(axis=1)[:, :-1]
        uniform = rng.random((count, len(first_of_units), 1))
        unit_arms = (uniform > thresholds).sum(axis=2)
    if randomization.clusters is None:
        return unit_arms
    return unit_arms.take(randomization.randomized_units, axis=1)


def z_by_flipping(
    randomization: Randomization, residuals: Floats, features: Floats, rng: np.random.Generator
) -> Iterator[Floats]:
    """The same, with the arms as they were and a random sign on each independent unit's term.

    They are divided by the real z's √V. With a tiny arm, or in a large group that has no other
    reference, they are given the variance 1 instead. That is cautious, since V is at least the
    sandwich.
    """
    from scipy.sparse import csr_array

    has_tiny_arm = np.bincount(randomization.arms).min() < _FEW_ON_ARM
    is_cautious = has_tiny_arm or not is_small(randomization)
    units = randomization.independent_units
    bundles = (rng.permutation(units.max() + 1) % _MOST_UNITS)[units]
    bundle_count = int(bundles.max()) + 1
    shape = (len(tested_arms(randomization)), residuals.shape[1], features.shape[1])
    parts_of_z = np.empty((bundle_count, *shape))
    for arm, outcome in np.ndindex(shape[:2]):
        indicators = centred_indicators(randomization, randomization.arms[None], arm)
        c_times_r = indicators[0] * residuals[:, outcome]
        by_bundle_and_patient = csr_array((c_times_r, (bundles, np.arange(len(bundles)))))
        terms = np.asarray(by_bundle_and_patient @ features)
        if is_cautious:
            variances = (terms**2).sum(axis=0)
        else:
            sums = sums_of(randomization, arm, indicators, residuals[:, outcome], features)
            variances = sums.variances
        parts_of_z[:, arm, outcome] = standardized(terms, variances)

    for count in _block_sizes(max(bundle_count, int(np.prod(shape)))):
        signs = rng.choice([-1.0, 1.0], size=(count, bundle_count))
        yield np.tensordot(signs, parts_of_z, axes=1)


def _block_sizes(cells_in_draw: int) -> list[int]:
    """How many draws to make at a time, until there are `DRAWS`."""
    quickest = max(_FEWEST_DRAWS_IN_BLOCK, BLOCK_CELLS // cells_in_draw)
    largest = max(1, _MOST_BLOCK_CELLS // cells_in_draw)
    size = min(quickest, largest)
    return [min(size, DRAWS - start) for start in range(0, DRAWS, size)]
