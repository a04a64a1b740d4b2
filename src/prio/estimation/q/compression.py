"""A few regression targets that stand for those of all candidates.

The targets come a block of candidates at a time, and never exist whole. They are written as each
outcome's mean over candidates, plus principal components of the deviations from those means, plus
a constant for each arm.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import BLOCK_CELLS, Floats, Ints, blocks

# One fit serves any margin, so it is made for a fine one, in standard deviations. A finer one would
# ask for more than any regression can give.
FINEST_MARGIN = 0.05
# The rank grows until the error is this share of that margin, and no further than MOST_COMPONENTS.
ERROR_SHARE = 0.2
MOST_COMPONENTS = 32
_SKETCHED_CANDIDATES = 512
_FEWEST_IN_BLOCK = 32
_MOST_KEPT = 2**22


@frozen(eq=False)
class Targets:
    """One group's targets: `of(block)` is (patients, outcomes, candidates in the block)."""

    of: Callable[[slice], Floats]
    candidates: int
    arms: Ints
    arm_count: int
    scales: Floats

    def blocks(self, count: int) -> Iterator[slice]:
        cells = len(self.arms) * len(self.scales)
        return blocks(count, cells, max(BLOCK_CELLS // 2, cells * _FEWEST_IN_BLOCK))

    def remembered(self) -> "Targets":
        """For two passes. A small trial's targets are kept, and so worked out once."""
        if len(self.arms) * len(self.scales) * self.candidates > _MOST_KEPT:
            return self
        of = cache(lambda start, stop: self.of(slice(start, stop)))
        return evolve(self, of=lambda block: of(block.start, block.stop))

    def projected(self, rows: Floats) -> Floats:
        """(rows, outcomes, candidates): `rows` times the targets."""
        result = np.empty((len(rows), len(self.scales), self.candidates))
        for block in self.blocks(self.candidates):
            flat = rows @ self.of(block).reshape(len(self.arms), -1)
            result[:, :, block] = flat.reshape(len(rows), len(self.scales), -1)
        return result

    @property
    def indicators(self) -> Floats:
        return np.eye(self.arm_count)[self.arms]


@frozen(eq=False)
class Compressed:
    """`columns` is what the learner fits. `loadings` has a row for each, then one for each arm.

    `outcomes` says which outcomes the first columns are.
    """

    columns: Floats
    outcomes: Ints
    loadings: Floats

    def recentred(self, constants: Floats) -> "Compressed":
        """The same targets, with a constant moved from each column into the arms' loadings."""
        loadings = self.loadings.copy()
        loadings[len(constants) :] += np.tensordot(constants, loadings[: len(constants)], 1)
        return Compressed(self.columns - constants, self.outcomes, loadings)


def onto_span(targets: Targets, span: Floats, weights: Floats | None) -> Compressed:
    """The projection on given columns, which loses nothing that an exact learner sees.

    With `weights`, one for each patient, it is weighted least squares.
    """
    design = np.hstack([span, targets.indicators])
    roots = np.ones(len(span)) if weights is None else np.sqrt(weights)
    design *= roots[:, None]
    solver = np.asarray(np.linalg.pinv(design, 1e-11), float)
    solver *= roots
    return Compressed(span, np.arange(0), targets.projected(solver))


def onto_components(targets: Targets, order: Ints, rng: np.random.Generator) -> Compressed:
    """The leading components. The outcomes take their random numbers in `order`."""
    targets, scales, patients = targets.remembered(), targets.scales, len(targets.arms)
    averaging = (targets.indicators / targets.indicators.sum(axis=0)).T
    anchors, sketch = _sketch(targets, order, rng)
    anchors -= anchors.mean(axis=0)
    varies = np.ptp(anchors, axis=0) > 1e-9 * scales
    anchors[:, ~varies] = 0

    basis, sizes, _ = np.linalg.svd(sketch - (averaging @ sketch)[targets.arms], False)
    basis = basis[:, sizes > 1e-7 * np.sqrt(patients)]
    rows = np.vstack([basis.T, averaging])
    loadings = targets.projected(rows)
    loadings -= (rows @ anchors)[:, :, None]

    rotation, spreads = _principal(loadings[: basis.shape[1]], scales, patients)
    # A component's spread is its part in a typical target, in standard deviations.
    sizes = spreads * np.sqrt(patients)
    columns = np.hstack([(anchors / scales)[:, varies], basis @ rotation * sizes])
    own = np.repeat(np.diag(scales)[varies][:, :, None], targets.candidates, axis=2)
    principal = np.tensordot((rotation / sizes).T, loadings[: basis.shape[1]], 1)
    stacked = np.concatenate([own, principal, loadings[basis.shape[1] :]])
    return Compressed(columns, np.flatnonzero(varies), stacked)


def _sketch(targets: Targets, order: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each outcome's mean over candidates, and random mixtures of the deviations from it."""
    count, outcomes = min(targets.candidates, _SKETCHED_CANDIDATES), len(targets.scales)
    width = min(MOST_COMPONENTS * 3 // 2, (count - 1) * outcomes)
    mixing = rng.standard_normal((outcomes, count, width))[order] / targets.scales[:, None, None]
    mixing -= mixing.mean(axis=1, keepdims=True)
    averaging = np.repeat(np.eye(outcomes)[:, None, :], count, axis=1) / count
    both = np.concatenate([averaging, mixing], axis=2)
    total = np.zeros((len(targets.arms), outcomes + width))
    for block in targets.blocks(count):
        flat = targets.of(block).reshape(len(total), -1)
        total += flat @ both[:, block].reshape(-1, outcomes + width)
    return total[:, :outcomes], total[:, outcomes:]


def _principal(loadings: Floats, scales: Floats, patients: int) -> tuple[Floats, Floats]:
    """The rotation to principal components, cut at the rank that the finest margin calls for."""
    grams = np.array([part @ part.T for part in loadings.transpose(1, 0, 2)])
    grams /= (scales**2 * patients * loadings.shape[2])[:, None, None]
    rotation = np.linalg.eigh(grams.sum(axis=0))[1][:, ::-1]
    variances = np.einsum("ij,oik,kj->jo", rotation, grams, rotation, optimize=True)
    errors = np.cumsum(variances[::-1], axis=0)[::-1]
    allowed = (ERROR_SHARE * FINEST_MARGIN) ** 2
    rank = min(MOST_COMPONENTS, int((errors > allowed).any(axis=1).sum()))
    return rotation[:, :rank], np.sqrt(variances[:rank].mean(axis=1))
