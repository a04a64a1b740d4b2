"""The weight vectors λ that index the candidates."""

import numpy as np

from prio.core.arrays import Floats
from prio.core.runtime import whole_number
from prio.data import limits


def checked_count(candidates: int, outcomes: int) -> int:
    count = whole_number(candidates, "candidates", 1)
    limits.require_at_most(count, limits.CANDIDATES, "candidates")
    limits.require_at_most(count * outcomes, 3 * limits.CANDIDATES, "candidates times outcomes")
    return count


def simplex_weights(count: int, outcomes: int, rng: np.random.Generator) -> Floats:
    """(candidates, outcomes): every vertex, then points that spread evenly over the simplex.

    The points are a shifted Kronecker sequence, so the first few hundred represent them all.
    """
    inside = 0 if outcomes == 1 else max(0, count - outcomes)
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / max(2, outcomes))
    steps = ratio ** -np.arange(1.0, outcomes)
    cube = (rng.random(outcomes - 1) + np.arange(inside)[:, None] * steps) % 1
    # Stick-breaking carries the uniform distribution on the cube to that on the simplex.
    left = np.cumprod(cube ** (1 / np.arange(outcomes - 1, 0, -1)), axis=1)
    return np.vstack([np.eye(outcomes), -np.diff(left, prepend=1.0, append=0.0, axis=1)])
