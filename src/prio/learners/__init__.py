"""What the author of a learner or a dissimilarity needs."""

from prio.core.arrays import Floats, Ints
from prio.core.errors import require_library
from prio.learners.boosted import Boosted
from prio.learners.hooks import hookimpl
from prio.learners.low_rank import LowRank
from prio.learners.protocol import (
    Booster,
    ExactLearner,
    Fit,
    Learner,
    Model,
    Regressor,
    SavableModel,
    Saved,
    Task,
)

__all__ = [
    "Boosted",
    "Booster",
    "ExactLearner",
    "Fit",
    "Floats",
    "Ints",
    "Learner",
    "LowRank",
    "Model",
    "Regressor",
    "SavableModel",
    "Saved",
    "Task",
    "hookimpl",
    "require_library",
]
