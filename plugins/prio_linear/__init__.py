"""The learners `ols` and `linear`."""

from collections.abc import Callable

from prio.learners import Learner, Model, Saved, hookimpl
from prio_linear.foreign import save_linear
from prio_linear.learners import LeastSquares, Linear, LinearModel


@hookimpl
def prio_learners() -> dict[str, Callable[[], Learner]]:
    return {"ols": LeastSquares, "linear": Linear}


@hookimpl
def prio_loaders() -> dict[str, Callable[[Saved], Model]]:
    return {"linear": LinearModel.load}


@hookimpl
def prio_savers() -> list[Callable[[object], Saved | None]]:
    return [save_linear]
