"""The learner `kernel`."""

from collections.abc import Callable

from prio.learners import Learner, Model, Saved, hookimpl
from prio_kernel.learner import Kernel
from prio_kernel.model import KernelModel


@hookimpl
def prio_learners() -> dict[str, Callable[[], Learner]]:
    return {"kernel": Kernel}


@hookimpl
def prio_loaders() -> dict[str, Callable[[Saved], Model]]:
    return {"kernel": KernelModel.load}
