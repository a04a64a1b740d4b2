"""The joint confidence ellipsoid."""

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from prio.core.arrays import Floats, frozen_floats
from prio.core.errors import PrioError
from prio.core.selection import as_floats
from prio.inference.spread import Spread

# In standard errors. Collinear outcomes leave the ellipsoid this thin, which allows for rounding.
_THICKNESS = 1e-5


@frozen(eq=False)
class Region:
    """The points v with (v − centre)ᵀ covariance⁻¹ (v − centre) ≤ radius².

    With collinear outcomes the inverse is a pseudo-inverse, and the ellipsoid is flat: it holds
    only points that keep the same linear relation. `rank` is its dimension.
    """

    centre: Floats = field(converter=frozen_floats)
    covariance: Floats = field(converter=frozen_floats, repr=False)
    rank: int
    radius: float
    level: float

    def contains(self, point: ArrayLike) -> bool:
        offset = vector(point, len(self.centre), "point") - self.centre
        return bool(np.linalg.norm(whitening(self) @ offset) <= self.radius)

    def project(self, direction: ArrayLike) -> tuple[float, float]:
        """The range of `direction` · v. It holds for all directions at once."""
        weights = vector(direction, len(self.centre), "direction")
        reach = self.radius * np.sqrt(max(0.0, float(weights @ self.covariance @ weights)))
        return float(weights @ self.centre - reach), float(weights @ self.centre + reach)


def region_of(spread: Spread, level: float) -> Region:
    """Hotelling's radius, which tends to the χ² one as the degrees of freedom grow."""
    from scipy.special import fdtri

    rank = int((_correlation(spread.mean, spread.covariance)[1] > _THICKNESS**2).sum())
    freedom = max(float(1 / np.mean(1 / spread.freedom)), rank)
    dimension = max(1, rank)
    left = freedom - dimension + 1
    radius = np.sqrt(dimension * freedom / left * fdtri(dimension, left, level))
    return Region(spread.mean, spread.covariance, rank, float(radius), level)


def whitening(region: Region) -> Floats:
    """The matrix that turns the ellipsoid into a ball."""
    scales, values, vectors = _correlation(region.centre, region.covariance)
    matrix: Floats = (vectors / np.sqrt(np.maximum(values, _THICKNESS**2))).T / scales
    return matrix


def vector(given: ArrayLike, length: int, name: str) -> Floats:
    found = as_floats(given, name)
    if found.shape != (length,) or not np.isfinite(found).all():
        raise PrioError(f"`{name}` must be {length} finite numbers, not {found.tolist()}.")
    return found


def _correlation(centre: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    errors = np.sqrt(np.diag(covariance))
    scales = np.where(errors > 0, errors, 1e-4 * np.maximum(np.abs(centre), 1e-4))
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    return scales, values, vectors
