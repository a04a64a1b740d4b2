"""The mathematics of prioritized outcomes, on plain arrays."""

from prio.core.arrays import Bools, Floats, Ints
from prio.core.dissimilarity import DissimilarityFn, absolute, log_ratio
from prio.core.preference import preference, utility
from prio.core.selection import Selection, regrets, select

__all__ = [
    "Bools",
    "DissimilarityFn",
    "Floats",
    "Ints",
    "Selection",
    "absolute",
    "log_ratio",
    "preference",
    "regrets",
    "select",
    "utility",
]
