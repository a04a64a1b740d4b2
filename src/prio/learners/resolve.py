"""From what a user names to one learner for each stage."""

import inspect
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from attrs import frozen

from prio.core.errors import PrioError, quoted
from prio.data.parts import LearnerSettings
from prio.data.study import Study
from prio.learners.low_rank import LowRank
from prio.learners.protocol import Learner, Regressor
from prio.learners.registry import installed

OneLearner: TypeAlias = str | LearnerSettings | Learner | Regressor
LearnerChoice: TypeAlias = OneLearner | Sequence[OneLearner]

DEFAULT_LEARNER = "auto"


@frozen
class NamedLearner:
    name: str
    learner: Learner


def learners_for(study: Study, given: LearnerChoice | None) -> tuple[NamedLearner, ...]:
    """What the caller gives wins over what the study says, and that over the default."""
    if given is None:
        return tuple(resolve(stage.learner or DEFAULT_LEARNER) for stage in study.stages)
    if isinstance(given, str) or not isinstance(given, Sequence):
        return (resolve(given),) * len(study.stages)
    if len(given) != len(study.stages):
        raise PrioError(f"`learner` lists {len(given)} learners for {len(study.stages)} stages.")
    return tuple(resolve(each) for each in given)


def resolve(given: OneLearner) -> NamedLearner:
    if isinstance(given, str | Mapping):
        return _from_settings({"name": given} if isinstance(given, str) else given)
    if isinstance(given, type):
        raise PrioError(f"`learner` is the class {given.__name__}. Pass {given.__name__}().")
    if isinstance(given, Regressor):
        return NamedLearner(type(given).__name__, LowRank(given))
    if isinstance(given, Learner):
        return NamedLearner(type(given).__name__, given)
    raise PrioError(
        f"`learner` must be a name, a Learner or a scikit-learn regressor, not {given!r}."
    )


def _from_settings(settings: LearnerSettings) -> NamedLearner:
    if "name" not in settings:
        raise PrioError(f"A learner given as a mapping needs the key `name`: {dict(settings)}.")
    name = str(settings["name"])
    parameters = {key: value for key, value in settings.items() if key != "name"}
    factory = installed().find(installed().learners, name, "learner")
    try:
        signature = inspect.signature(factory)
        try:
            signature.bind(**parameters)
        except TypeError as error:
            known = quoted(signature.parameters) or "none"
            raise PrioError(f"{error}. Its parameters: {known}.") from error
        learner = factory(**parameters)
    except Exception as error:
        # attrs' validators put the field's whole description after their message.
        cause = error.args[0] if isinstance(error, TypeError | ValueError) and error.args else error
        raise PrioError(f"Learner {name!r} cannot be set up: {cause}") from error
    if not isinstance(learner, Learner | Regressor):
        raise PrioError(f"The plugin's factory for {name!r} returned {learner!r}, not a learner.")
    return NamedLearner(name, resolve(learner).learner)
