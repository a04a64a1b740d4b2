"""True values where the last treatment's effect is a mixture of normal distributions."""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, blocks
from prio.core.runtime import generator
from prio.core.selection import select

# A step of 0.05 would move the optimum of S3 by 0.16.
_LATTICE_STEPS = 100
_POINTS = 1024


@frozen(eq=False)
class Mixture:
    """`shares` is (parts, patients) and `means` is (parts, patients, components).

    Each part adds standard normal noise times `root`, which is (sources, components).
    """

    shares: Floats
    means: Floats
    root: Floats


def values_by_weights(effect: Mixture, weights: Floats) -> Floats:
    """E[sign(λ · effect) effect], as (patients, weight vectors, components)."""
    from scipy.special import erf

    loadings = weights @ effect.root.T
    spreads = np.maximum(np.linalg.norm(loadings, axis=1), 1e-12)
    standardized = np.clip(effect.means @ weights.T / spreads, -8, 8)
    signs = effect.shares[:, :, None] * erf(standardized / np.sqrt(2))
    densities = np.einsum("pn,pnw->nw", effect.shares, np.exp(-0.5 * standardized**2))
    pulls = np.sqrt(2 / np.pi) * loadings @ effect.root / spreads[:, None]
    values: Floats = signs.transpose(1, 2, 0) @ effect.means.transpose(1, 0, 2)
    values += densities[:, :, None] * pulls
    return values


def normal_points(count: int, width: int, rng: np.random.Generator) -> Floats:
    """Standard normal points from a scrambled Sobol sequence."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    points: Floats = ndtri(Sobol(width, seed=rng).random(count))
    return points


def prioritized_optimum(
    values: Callable[[Floats, Floats], Floats], covariates: int, margin: float
) -> Floats:
    """The mean of the selected values, over baseline covariates that are standard normal."""
    steps = range(_LATTICE_STEPS + 1)
    pairs = [(i, j) for i in steps for j in steps[: len(steps) - i]]
    lattice = np.array([(i, j, _LATTICE_STEPS - i - j) for i, j in pairs]) / _LATTICE_STEPS
    points, total = normal_points(_POINTS, covariates, generator(0)), np.zeros(3)
    for rows in blocks(_POINTS, len(lattice), 2**15):
        table = values(points[rows], lattice).reshape(-1, 2 * len(lattice), 3)
        total += table[np.arange(len(table)), select(table, [margin] * 3).choice].sum(axis=0)
    return total / _POINTS
