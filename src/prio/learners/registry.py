"""Finding plugins, and going from what a user names to a learner or a dissimilarity."""

import inspect
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import EntryPoint, entry_points
from typing import Generic, TypeAlias, TypeVar

import numpy as np
import pluggy
from attrs import frozen

from prio.core.dissimilarity import DissimilarityFn
from prio.core.errors import PrioError, quoted
from prio.data.study.design import Study
from prio.learners import builtin, hooks
from prio.learners.hooks import LearnerFactory, Loader, Saver
from prio.learners.low_rank import LowRank
from prio.learners.protocol import Learner, Model, Regressor, SavableModel, Saved

LearnerChoice: TypeAlias = str | Mapping[str, object] | Learner | Regressor
"""A registered name, a mapping with `name` and parameters, a learner, or a regressor."""

DEFAULT_LEARNER = "auto"

_Item = TypeVar("_Item")


@frozen
class Offer(Generic[_Item]):
    name: str
    source: str
    item: _Item
    # The distribution to install for it.
    package: str | None = None


@frozen
class Registry:
    learners: tuple[Offer[LearnerFactory], ...] = ()
    dissimilarities: tuple[Offer[DissimilarityFn], ...] = ()
    loaders: tuple[Offer[Loader], ...] = ()
    savers: tuple[Saver, ...] = ()
    # A sentence for each plugin that could not be used.
    failures: tuple[str, ...] = ()

    def __add__(self, other: "Registry") -> "Registry":
        return Registry(
            self.learners + other.learners,
            self.dissimilarities + other.dissimilarities,
            self.loaders + other.loaders,
            self.savers + other.savers,
            self.failures + other.failures,
        )

    def find(self, offers: tuple[Offer[_Item], ...], name: str, what: str) -> _Item:
        return self.offer(offers, name, what).item

    def offer(self, offers: tuple[Offer[_Item], ...], name: str, what: str) -> Offer[_Item]:
        found = [offer for offer in offers if offer.name == name]
        if len(found) > 1:
            raise PrioError(
                f"The {what} {name!r} is offered by both {found[0].source} and {found[1].source}. "
                "Uninstall one, or rename it."
            )
        if not found:
            choices = quoted(sorted({offer.name for offer in offers}), most=50)
            unknown = f"There is no {what} named {name!r}. The choices are {choices}."
            raise PrioError(" ".join([unknown, *self.failures]))
        return found[0]


class _Installed:
    """The plugins, found once. A module that calls prio while it is being imported may be a plugin
    with its hooks still to come, so they are found again when such an import ends.
    """

    def __init__(self) -> None:
        self._found: tuple[Registry, list[object]] | None = None

    def __call__(self) -> Registry:
        found = self._found
        if found is None or not all(map(_is_importing, found[1])):
            unfinished: list[object] = list(filter(_is_importing, list(sys.modules.values())))
            found = self._found = discover(entry_points(group="prio")), unfinished
        return found[0]

    def cache_clear(self) -> None:
        self._found = None


def _is_importing(module: object) -> bool:
    # Asking a lazy module for an attribute would load it.
    spec = inspect.getattr_static(module, "__spec__", None)
    return getattr(spec, "_initializing", False) is True


installed = _Installed()


def discover(points: Iterable[EntryPoint]) -> Registry:
    """Load plugins one at a time: pluggy's own loader stops at a failure and hides repeats."""
    registry = _offers(builtin, "prio", None)
    for point in sorted(points, key=lambda point: (point.name, point.value)):
        source = point.value + (f" ({point.dist.name} {point.dist.version})" if point.dist else "")
        try:
            registry += _offers(point.load(), source, point.dist.name if point.dist else None)
        except (Exception, SystemExit) as error:
            registry += Registry(failures=(f"The plugin {source} failed to load: {error!r}.",))
    return registry


def find_dissimilarity(given: str | DissimilarityFn) -> DissimilarityFn:
    if isinstance(given, DissimilarityFn):
        return given
    return installed().find(installed().dissimilarities, given, "dissimilarity")


def saved_form(model: Model) -> Saved | None:
    """A model as data, by its own `save` or by a plugin's saver. None if it has neither."""
    if isinstance(model, SavableModel):
        return model.save()
    return next(filter(None, (saver(model) for saver in installed().savers)), None)


def _offers(plugin: object, source: str, package: str | None) -> Registry:
    manager = pluggy.PluginManager("prio")
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    learners: list[tuple[str, LearnerFactory]] = _named(manager.hook.prio_learners())
    metrics = [item for found in manager.hook.prio_dissimilarities() for item in found]
    loaders: list[tuple[str, Loader]] = _named(manager.hook.prio_loaders())
    savers = tuple(item for found in manager.hook.prio_savers() for item in found)
    if not (learners or metrics or loaders or savers):
        raise PrioError("it offers nothing; mark its hooks with prio.learners.hookimpl")
    if not all(isinstance(metric, DissimilarityFn) for metric in metrics):
        raise PrioError("prio_dissimilarities must return prio.DissimilarityFn values")
    if not all(map(callable, savers)):
        raise PrioError("prio_savers must return functions")
    return Registry(
        tuple(Offer(name, source, factory, package) for name, factory in learners),
        tuple(Offer(metric.name, source, metric, package) for metric in metrics),
        tuple(Offer(kind, source, loader, package) for kind, loader in loaders),
        savers,
    )


def _named(results: list[Mapping[str, _Item]]) -> list[tuple[str, _Item]]:
    if all(isinstance(found, Mapping) for found in results):
        items = [item for found in results for item in found.items()]
        if all(isinstance(name, str) and callable(item) for name, item in items):
            return items
    raise PrioError("prio_learners and prio_loaders must map names to functions or classes")


@frozen
class NamedLearner:
    name: str
    learner: Learner


def learners_for(
    study: Study, given: LearnerChoice | Sequence[LearnerChoice] | None
) -> tuple[NamedLearner, ...]:
    """What the caller gives wins over what the study says, and that over the default."""
    if given is None:
        return tuple(resolve(stage.learner or DEFAULT_LEARNER) for stage in study.stages)
    if isinstance(given, str) or not isinstance(given, Sequence):
        return (resolve(given),) * len(study.stages)
    if len(given) != len(study.stages):
        raise PrioError(f"`learner` lists {len(given)} learners for {len(study.stages)} stages.")
    return tuple(resolve(each) for each in given)


def resolve(given: LearnerChoice) -> NamedLearner:
    if isinstance(given, str | Mapping):
        return _from_settings({"name": given} if isinstance(given, str) else given)
    if isinstance(given, type):
        raise PrioError(f"`learner` is the class {given.__name__}. Pass {given.__name__}().")
    if isinstance(given, Regressor) and not _takes_a_task(given.fit):
        return NamedLearner(type(given).__name__, LowRank(given))
    if isinstance(given, Learner):
        return NamedLearner(type(given).__name__, given)
    raise PrioError(
        f"`learner` must be a name, a Learner or a scikit-learn regressor, not {given!r}."
    )


def _takes_a_task(fit: Callable[..., object]) -> bool:
    """A learner that is its own model has `predict` too, but its `fit` has no place for targets."""
    try:
        inspect.signature(fit).bind("features", "targets")
    except (TypeError, ValueError) as error:
        return isinstance(error, TypeError)
    return False


def _from_settings(settings: Mapping[str, object]) -> NamedLearner:
    if "name" not in settings:
        raise PrioError(f"A learner given as a mapping needs the key `name`: {dict(settings)}.")
    name = str(settings["name"])
    parameters = {
        key: value.item() if isinstance(value, np.generic) else value
        for key, value in settings.items()
        if key != "name"
    }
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
