"""The parts of a design: groups, stages and outcomes."""

from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias

from attrs import Factory, field, frozen

from prio.core.dissimilarity import DissimilarityFn
from prio.core.errors import PrioError
from prio.core.frozen_map import FrozenMap
from prio.data import fields, limits
from prio.data.labels import Label, label_key

LearnerSettings: TypeAlias = Mapping[str, Label]


@frozen(kw_only=True)
class Group:
    """The patients who meet every condition in `when`, and the arms they are randomized among."""

    when: Mapping[str, tuple[Label, ...]] = field(converter=fields.conditions)
    arms: Mapping[Label, float] = field(converter=fields.arms)

    def __attrs_post_init__(self) -> None:
        if not self.arms:
            raise PrioError("A group needs at least one arm in `arms`.")

    def __str__(self) -> str:
        parts = (f"{name} = {' or '.join(map(str, wanted))}" for name, wanted in self.when.items())
        return ", ".join(parts) or "everyone"


def _groups(groups: Iterable[Group]) -> tuple[Group, ...]:
    return fields.instances(groups, Group)


def _learner_settings(given: str | LearnerSettings | None) -> LearnerSettings | None:
    if given is None:
        return None
    settings = {"name": given} if isinstance(given, str) else given
    if not isinstance(settings, Mapping) or not isinstance(settings.get("name"), str):
        raise PrioError(
            '`learner` must be a name, or a table such as { name = "forest", trees = 200 }, '
            f"not {given!r}."
        )
    return FrozenMap((key, fields.label(value)) for key, value in settings.items())


@frozen(kw_only=True)
class Stage:
    """One decision point.

    Attributes:
        treatment: The column with the arm received.
        covariates: Columns first known at this stage. Earlier ones stay in the history.
        arms: The arms, if everyone is randomized: a list, or a mapping to probabilities.
        groups: Instead of `arms`. A patient in no group has no choice at this stage.
        exclude: Earlier covariates that this stage's models leave out.
        probability: A column with each patient's probability of the arm that they received.
        estimate_probabilities: Estimate them from the history, for observational data.
        learner: This stage's learner: a name, or a mapping with `name` and parameters.
    """

    treatment: str = field(converter=fields.column_name)
    covariates: tuple[str, ...] = field(default=(), converter=fields.column_names)
    arms: Mapping[Label, float] = field(default=(), converter=fields.arms)
    groups: tuple[Group, ...] = field(default=(), converter=_groups)
    exclude: tuple[str, ...] = field(default=(), converter=fields.column_names)
    probability: str | None = field(default=None, converter=fields.optional_name)
    estimate_probabilities: bool = False
    learner: LearnerSettings | None = field(default=None, converter=_learner_settings)
    # The groups, or the one group of everyone that `arms` stands for.
    choices: tuple[Group, ...] = field(init=False, repr=False, eq=False)

    @choices.default
    def _choices(self) -> tuple[Group, ...]:
        if bool(self.arms) == bool(self.groups):
            raise PrioError(
                f"The stage with treatment {self.treatment!r} needs either `arms` (everyone is "
                "randomized) or groups (some are), and not both."
            )
        return self.groups or (Group(when={}, arms=self.arms),)

    def __attrs_post_init__(self) -> None:
        limits.require_at_most(len(self.groups), limits.GROUPS, "groups in a stage")
        if not isinstance(self.estimate_probabilities, bool):
            raise PrioError("`estimate_probabilities` must be true or false.")
        sources = [
            self.probability is not None,
            self.estimate_probabilities,
            any(len(set(group.arms.values())) > 1 for group in self.choices),
        ]
        if sum(sources) > 1:
            raise PrioError(
                f"The stage with treatment {self.treatment!r} has two sources of probabilities. "
                "Keep one: numbers in `arms`, `probability`, or `estimate_probabilities`."
            )


@frozen(kw_only=True)
class Outcome:
    """One outcome.

    Attributes:
        column: The column that holds it.
        margin: δ. Means that differ by no more than this count as about equally good.
        better: Whether higher or lower values are better.
        dissimilarity: d, by name or as a value: how the difference of two means is measured.
        scores: A number for each level of an ordinal outcome.
        win_margin: ϑ. In win statistics, two patients who differ by no more than this tie.
    """

    column: str = field(converter=fields.column_name)
    margin: float = field(converter=fields.margin)
    better: Literal["higher", "lower"] = "higher"
    dissimilarity: str | DissimilarityFn = "absolute"
    scores: Mapping[Label, float] = field(default=Factory(dict), converter=fields.scores)
    win_margin: float = field(default=0.0, converter=fields.margin)

    def __attrs_post_init__(self) -> None:
        fields.one_of(self.better, "better", ("higher", "lower"))
        if not isinstance(self.dissimilarity, str | DissimilarityFn):
            raise PrioError(
                f"`dissimilarity` must be a name or a DissimilarityFn, not {self.dissimilarity!r}."
            )


def condition_columns(stage: Stage) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for group in stage.groups for name in group.when))


def arm_labels(stage: Stage) -> dict[str, Label]:
    """Every arm of a stage, by its key."""
    found: dict[str, Label] = {}
    for group in stage.choices:
        for arm in group.arms:
            found.setdefault(label_key(arm), arm)
    return found
