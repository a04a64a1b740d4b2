"""What a dissimilarity promises."""

import math
from collections.abc import Callable
from typing import SupportsIndex

import numpy as np

from prio.core.arrays import Bools, Floats, read_only
from prio.core.dissimilarity import DissimilarityFn
from prio.core.errors import PrioError
from prio.core.runtime import generator
from prio.learners.registry import find_dissimilarity
from prio.testing.promises import UNCHANGED_INPUTS, promise, require, require_close

_ROUNDING = 1e-9


def check_dissimilarity(dissimilarity: str | DissimilarityFn, *, seed: SupportsIndex = 0) -> None:
    """Try a dissimilarity on values of many sizes inside its domain.

    Args:
        dissimilarity: A registered name, or the value itself.
        seed: Draws some of the values.

    Raises:
        ConformanceError: It names the first promise that is broken.
    """
    metric = resolved(dissimilarity)
    sizes = np.geomspace(1e-3, 1e3, 19)
    drawn = generator(seed, "dissimilarity").uniform(-5, 5, 20)
    points = read_only(into_domain(np.unique([*-sizes, 0.0, *sizes, *drawn]), metric))
    for name, check in _PROMISES.items():
        # An overflow or a NaN is reported as a broken promise, and needs no warning too.
        with promise(f"Dissimilarity {metric.name!r}", name), np.errstate(all="ignore"):
            check(metric, points)


def resolved(given: str | DissimilarityFn) -> DissimilarityFn:
    if not isinstance(given, str | DissimilarityFn):
        raise PrioError(f"`dissimilarity` must be a name or a prio.DissimilarityFn, not {given!r}.")
    return find_dissimilarity(given)


def _shapes(metric: DissimilarityFn, points: Floats) -> None:
    metric(np.asarray(points[0]), np.asarray(points[1]))
    metric(points, points[::-1])
    _require_all(np.isfinite(_pairs(metric, points)), points, "d({0}, {1}) is infinite.")


def _unchanged_inputs(metric: DissimilarityFn, points: Floats) -> None:
    first, second = points.copy(), points[::-1].copy()
    metric(first, second)
    same = np.array_equal(first, points) and np.array_equal(second, points[::-1])
    require(same, "It changed one of its arguments.")


def _repeatability(metric: DissimilarityFn, points: Floats) -> None:
    require_close(_pairs(metric, points), _pairs(metric, points), "Two calls gave two answers.")


def _independent_pairs(metric: DissimilarityFn, points: Floats) -> None:
    together = _pairs(metric, points)
    for part in (slice(None, 5), slice(25, 35), slice(-5, None)):
        depends = "A distance depends on which other values are in the arrays."
        require_close(_pairs(metric, points[part]), together[part, part], depends)


def _zero_when_equal(metric: DissimilarityFn, points: Floats) -> None:
    _require_all(metric(points, points) == 0, points, "d({0}, {0}) is not 0.")


def _positive_when_unequal(metric: DissimilarityFn, points: Floats) -> None:
    # Far out, a bounded metric may round to zero through no fault of its own.
    low, high = into_domain(np.array([-5.0, 5.0]), metric)
    central = points[(points >= low) & (points <= high)]
    positive = (_pairs(metric, central) > 0) | (central[:, None] == central)
    _require_all(positive, central, "d({0}, {1}) is 0.")


def _symmetry(metric: DissimilarityFn, points: Floats) -> None:
    table = _pairs(metric, points)
    _require_all(_at_most(table, table.T), points, "d({0}, {1}) is more than d({1}, {0}).")


def _triangle_inequality(metric: DissimilarityFn, points: Floats) -> None:
    table = _pairs(metric, points)
    holds = _at_most(table[:, None, :], table[:, :, None] + table[None, :, :])
    _require_all(holds, points, "d({0}, {2}) is more than d({0}, {1}) + d({1}, {2}).")


def _monotonicity(metric: DissimilarityFn, points: Floats) -> None:
    table = _pairs(metric, points)
    start, middle, end = np.ix_(points, points, points)
    between = (middle - start) * (end - middle) > 0
    holds = ~between | _at_most(table[:, :, None], table[:, None, :])
    _require_all(holds, points, "d({0}, {1}) is more than d({0}, {2}), which are further apart.")


def _pairs(metric: DissimilarityFn, points: Floats) -> Floats:
    return metric(points[:, None], points[None, :])


def _at_most(smaller: Floats, larger: Floats) -> Bools:
    return smaller <= larger + _ROUNDING * (1e-3 + larger)


def _require_all(holds: Bools, points: Floats, template: str) -> None:
    """Each axis of `holds` runs over `points`. The message gives the first case that fails."""
    if not holds.all():
        raise PrioError(template.format(*(f"{x:.6g}" for x in points[np.argwhere(~holds)[0]])))


_PROMISES: dict[str, Callable[[DissimilarityFn, Floats], None]] = {
    "shapes": _shapes,
    UNCHANGED_INPUTS: _unchanged_inputs,
    "repeatability": _repeatability,
    "independent pairs": _independent_pairs,
    "zero for equal values": _zero_when_equal,
    "positive for unequal values": _positive_when_unequal,
    "symmetry": _symmetry,
    "the triangle inequality": _triangle_inequality,
    "not falling as values move apart": _monotonicity,
}


def into_domain(numbers: Floats, dissimilarity: DissimilarityFn) -> Floats:
    """A rising map from the real line. It nears an edge slowly, so rounding never reaches one."""
    low, high = dissimilarity.domain
    positive: Floats = np.where(numbers < 0, 1 / (1 + np.abs(numbers)), 1 + numbers)
    if math.isfinite(low) and math.isfinite(high):
        share: Floats = positive / (1 + positive)
        return low + (high - low) * share
    if math.isfinite(low):
        return low + positive
    return high - 1 / positive if math.isfinite(high) else numbers
