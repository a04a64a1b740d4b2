"""A trial's design: its stages, who was randomized to what, and the ranked outcomes."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, TypeAlias

from attrs import Factory, field, frozen

from prio.core.errors import PrioError, suggestion
from prio.core.frozen_map import FrozenMap
from prio.data import fields, limits
from prio.data.labels import Label, label_key, name_key
from prio.data.parts import Outcome, Stage, arm_labels, condition_columns

Missing: TypeAlias = Literal["impute", "complete_cases"]


def _stages(stages: Iterable[Stage]) -> tuple[Stage, ...]:
    return fields.instances(stages, Stage)


def _outcomes(outcomes: Iterable[Outcome]) -> tuple[Outcome, ...]:
    return fields.instances(outcomes, Outcome)


def _composites(given: Mapping[str, Mapping[str, float]]) -> Mapping[str, Mapping[str, float]]:
    fields.table(given, "composites")
    for name, weights in given.items():
        fields.table(weights, f"composites.{name}")
    return FrozenMap((name, FrozenMap(weights)) for name, weights in given.items())


def _path(path: str | Path | None) -> Path | None:
    if not isinstance(path, str | Path | None) or path == "" or "\0" in str(path):
        raise PrioError(f"`data` must be a file's name in quotes, not {path!r}.")
    return None if path is None else Path(path)


@frozen(kw_only=True)
class FileOptions:
    """How to read a data file, where the file itself leaves that open."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None

    def __attrs_post_init__(self) -> None:
        for name, value in {"encoding": self.encoding, "sheet": self.sheet}.items():
            if not isinstance(value, str | None):
                raise PrioError(f"`{name}` must be text in quotes, not {value!r}.")
        if self.decimal is not None:
            fields.one_of(self.decimal, "decimal", (".", ","))
        if self.delimiter is not None:
            fields.one_of(self.delimiter, "delimiter", (",", ";", "\t", "|", " "))


@frozen(kw_only=True)
class Study:
    """A trial's design, and its outcomes with the most important first.

    Attributes:
        id: The column that identifies patients.
        cluster: A column of clusters. Splits keep them whole and standard errors respect them.
        categorical: Covariates whose numbers are categories.
        missing_codes: Values, such as -99, that mean "missing" in every column but the id.
        missing: Whether to impute what is missing, or to keep complete cases alone.
        imputation_column: The column that numbers completed data sets made elsewhere.
        stage_column: In long format, the column that says which stage a row is for.
        composites: Named weights on the outcomes, each giving a regime to compare with.
        data: The data file, and `file`, how to read it.
    """

    stages: tuple[Stage, ...] = field(converter=_stages)
    outcomes: tuple[Outcome, ...] = field(converter=_outcomes)
    id: str | None = field(default=None, converter=fields.optional_name)
    cluster: str | None = field(default=None, converter=fields.optional_name)
    categorical: tuple[str, ...] = field(default=(), converter=fields.column_names)
    missing_codes: tuple[Label, ...] = field(default=(), converter=fields.labels)
    missing: Missing = "impute"
    imputation_column: str | None = field(default=None, converter=fields.optional_name)
    stage_column: str | None = field(default=None, converter=fields.optional_name)
    composites: Mapping[str, Mapping[str, float]] = field(
        default=Factory(dict), converter=_composites
    )
    data: Path | None = field(default=None, converter=_path)
    file: FileOptions = FileOptions()

    def __attrs_post_init__(self) -> None:
        if not self.stages or not self.outcomes:
            raise PrioError("A study needs at least one stage and at least one outcome.")
        limits.require_at_most(len(self.stages), limits.STAGES, "stages")
        limits.require_at_most(len(self.outcomes), limits.OUTCOMES, "outcomes")
        fields.one_of(self.missing, "missing", ("impute", "complete_cases"))
        fields.instances([self.file], FileOptions)
        if self.stage_column and not self.id:
            raise PrioError("Long format needs `id`, to tell which rows are one patient's.")
        _require_one_role_each(self)
        for index in range(len(self.stages)):
            _check_conditions(self, index)
            _require_among(self.stages[index].exclude, known_before(self, index), "exclude")
        _require_among(self.categorical, known_before(self, len(self.stages)), "categorical")
        for weights in self.composites.values():
            composite_weights(self, weights)


def new_columns(study: Study, stage: int) -> tuple[str, ...]:
    """The columns that enter the history at a stage: its `when` columns and covariates."""
    earlier = {name for s in study.stages[:stage] for name in (s.treatment, *_mentioned(s))}
    return tuple(name for name in _mentioned(study.stages[stage]) if name not in earlier)


def known_before(study: Study, stage: int) -> tuple[str, ...]:
    """The covariates and `when` columns of all earlier stages."""
    return tuple(name for index in range(stage) for name in new_columns(study, index))


def history_columns(study: Study, stage: int) -> tuple[str, ...]:
    """The covariates that a stage's models see. Earlier treatments come on top of these."""
    excluded = study.stages[stage].exclude
    return tuple(name for name in known_before(study, stage + 1) if name not in excluded)


def outcome_names(study: Study) -> tuple[str, ...]:
    return tuple(outcome.column for outcome in study.outcomes)


def outcome_signs(study: Study) -> tuple[float, ...]:
    """1 where higher is better, and -1 where lower is."""
    return tuple(1.0 if outcome.better == "higher" else -1.0 for outcome in study.outcomes)


def named_values(study: Study, name: str) -> list[Label]:
    """The values that the study's arms and conditions expect in a column."""
    arms = [a for s in study.stages if s.treatment == name for a in arm_labels(s).values()]
    return arms or [v for s in study.stages for g in s.groups for v in g.when.get(name, ())]


def place(study: Study, stage: int, group: int) -> str:
    """A stage and group, for a message."""
    groups = study.stages[stage].groups
    return f"stage {stage + 1}" + (f" (group {groups[group]})" if groups else "")


def composite_weights(study: Study, weights: Mapping[str, float]) -> tuple[float, ...]:
    """A user's weights in the outcomes' order, with 0 for those left out."""
    fields.table(weights, "weights")
    names = outcome_names(study)
    for name in weights:
        if name not in names:
            hint = suggestion(str(name), names)
            raise PrioError(f"A composite weights {name!r}, which is not an outcome. {hint}")
    ordered = tuple(fields.number(weights.get(n, 0), f"The weight of {n!r}") for n in names)
    if not any(ordered):
        raise PrioError("A composite needs at least one weight that is not zero.")
    return ordered


def _mentioned(stage: Stage) -> tuple[str, ...]:
    return tuple(dict.fromkeys((*condition_columns(stage), *stage.covariates)))


def _roles(study: Study) -> Iterable[tuple[str | None, str]]:
    yield study.id, "the id"
    yield study.imputation_column, "the imputation number"
    yield study.stage_column, "the stage column"
    for index, stage in enumerate(study.stages):
        for name in stage.covariates:
            yield name, f"a covariate of stage {index + 1}"
        for name in new_columns(study, index):
            if name not in stage.covariates:
                yield name, f"a `when` column of stage {index + 1}"
        yield stage.treatment, f"the treatment of stage {index + 1}"
        yield stage.probability, f"the probability of stage {index + 1}"
    for number, outcome in enumerate(study.outcomes, 1):
        yield outcome.column, f"outcome {number}"
    # A site may be both the cluster and a covariate.
    if study.cluster not in known_before(study, len(study.stages)):
        yield study.cluster, "the cluster"


def _require_one_role_each(study: Study) -> None:
    seen: dict[str, str] = {}
    for name, role in _roles(study):
        if name is None:
            continue
        if name_key(name) in seen:
            raise PrioError(
                f"Column {name!r} has two roles: {seen[name_key(name)]} and {role}. Keep one, and "
                "spell it one way. A covariate is listed only at the stage where it is first known."
            )
        seen[name_key(name)] = role


def _check_conditions(study: Study, stage: int) -> None:
    earlier = {s.treatment: arm_labels(s) for s in study.stages[:stage]}
    for group in study.stages[stage].groups:
        for name in group.when.keys() & earlier.keys():
            for value in group.when[name]:
                if label_key(value) not in earlier[name]:
                    hint = suggestion(str(value), map(str, earlier[name].values()))
                    raise PrioError(
                        f"A group of stage {stage + 1} needs {name} = {value!r}, which is not one "
                        f"of that treatment's arms. {hint}"
                    )


def _require_among(names: tuple[str, ...], covariates: tuple[str, ...], key: str) -> None:
    for name in names:
        if name not in covariates:
            hint = suggestion(name, covariates) if covariates else ""
            kind = "an earlier stage's covariate" if key == "exclude" else "a covariate"
            raise PrioError(f"`{key}` names {name!r}, which is not {kind}. {hint}".strip())
