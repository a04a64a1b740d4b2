"""The learner `forest`."""

from collections.abc import Callable

from prio.learners import Learner, Model, Saved, hookimpl
from prio_forest.learner import Forest
from prio_forest.model import ForestModel


@hookimpl
def prio_learners() -> dict[str, Callable[[], Learner]]:
    return {"forest": Forest}


@hookimpl
def prio_loaders() -> dict[str, Callable[[Saved], Model]]:
    return {"forest": ForestModel.load}
