"""The hooks that a plugin may implement."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

import pluggy

from prio.core.dissimilarity import DissimilarityFn
from prio.learners.protocol import Learner, Model, Regressor, Saved

hookspec = pluggy.HookspecMarker("prio")
hookimpl = pluggy.HookimplMarker("prio")

# Each factory has keyword parameters of its own, so no one signature fits.
LearnerFactory: TypeAlias = Callable[..., Learner | Regressor]
Loader: TypeAlias = Callable[[Saved], Model]
Saver: TypeAlias = Callable[[object], Saved | None]


@hookspec
def prio_learners() -> Mapping[str, LearnerFactory]:
    """Learners by name. A study file's parameters reach the factory as keywords."""
    return {}


@hookspec
def prio_dissimilarities() -> Iterable[DissimilarityFn]:
    """Dissimilarities, which a study file may then name."""
    return ()


@hookspec
def prio_loaders() -> Mapping[str, Loader]:
    """For each `Saved.kind`, the function that rebuilds the model."""
    return {}


@hookspec
def prio_savers() -> Iterable[Saver]:
    """Functions that save another library's fitted regressors, and give None for anything else."""
    return ()
