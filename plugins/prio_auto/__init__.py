"""The learner `auto`."""

from collections.abc import Callable

from prio.learners import Learner, Model, Saved, hookimpl
from prio_auto.rules import Rules
from prio_auto.stack import Auto, StackModel


@hookimpl
def prio_learners() -> dict[str, Callable[[], Learner]]:
    return {"auto": Auto}


@hookimpl
def prio_loaders() -> dict[str, Callable[[Saved], Model]]:
    return {"stack": StackModel.load, "rules": Rules.load}
