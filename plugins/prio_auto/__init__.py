"""The learner `auto`."""

from collections.abc import Callable

from prio.learners import Learner, Model, Saved, hookimpl
from prio_auto.model import StackModel
from prio_auto.rules import Rules
from prio_auto.stack import Auto


@hookimpl
def prio_learners() -> dict[str, Callable[[], Learner]]:
    """Offer the learner, by the name that a study file uses."""
    return {"auto": Auto}


@hookimpl
def prio_loaders() -> dict[str, Callable[[Saved], Model]]:
    """Offer the function that rebuilds each kind of saved model."""
    return {"stack": StackModel.load, "rules": Rules.load}
