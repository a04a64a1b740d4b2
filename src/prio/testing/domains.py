"""Placing numbers inside a dissimilarity's domain."""

import math

import numpy as np

from prio.core.arrays import Floats
from prio.core.dissimilarity import DissimilarityFn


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
