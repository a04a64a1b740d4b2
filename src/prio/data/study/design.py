"""A trial's design: its stages, who was randomized to what, and the ranked outcomes."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

from attrs import Factory, field, frozen

from prio.core.errors import PrioError, quoted, suggestion
from prio.core.frozen_map import FrozenMap
from prio.data import limits
from prio.data.spelling import CellValue, name_key, value_key
from prio.data.study import fields
from prio.data.study.derived import (
    OUTCOME,
    Use,
    check_formulas,
    formula_for,
    inputs_of,
    made_of,
    require_no_looking_ahead,
    sources_of,
)
from prio.data.study.outcome import Outcome, status_values
from prio.data.study.plan import Plan, plan_options, plan_with


@frozen(kw_only=True)
class Group:
    """Some of the patients at a stage, and the arms that they are randomized among.

    Attributes:
        when: For each column, the value or values that a member has in it.
        arms: A list for equal probabilities, or a mapping to probabilities.

    Raises:
        PrioError: If there is no arm, or the probabilities do not sum to 1.
    """

    when: Mapping[str, tuple[CellValue, ...]] = field(converter=fields.conditions)
    arms: Mapping[CellValue, float] = field(converter=fields.arms)

    def __attrs_post_init__(self) -> None:
        if not self.arms:
            raise PrioError("A group needs at least one arm in `arms`.")

    def __str__(self) -> str:
        return group_key(self)


def group_key(group: Group) -> str:
    """A group as saved models spell it in their levels. Unlike its `str`, this may never change."""
    parts = (f"{name} = {' or '.join(map(str, wanted))}" for name, wanted in group.when.items())
    return ", ".join(parts) or "everyone"


def _groups(groups: Iterable[Group]) -> tuple[Group, ...]:
    return fields.instances(groups, Group)


def _learner_settings(given: str | Mapping[str, object] | None) -> Mapping[str, CellValue] | None:
    if given is None:
        return None
    settings = {"name": given} if isinstance(given, str) else given
    if not isinstance(settings, Mapping) or not isinstance(settings.get("name"), str):
        raise PrioError(
            '`learner` must be a name, or a table such as { name = "forest", trees = 200 }, '
            f"not {given!r}."
        )
    return FrozenMap((key, fields.cell_value(value)) for key, value in settings.items())


@frozen(kw_only=True)
class Stage:
    """One decision point.

    Attributes:
        treatment: The column with the arm received.
        covariates: Columns first known at this stage. Earlier ones stay in the history.
        arms: The arms, if everyone is randomized: a list, or a mapping to probabilities.
        groups: Instead of `arms`. A patient in no group has no choice at this stage.
        exclude: Earlier covariates that this stage's rule and outcome models leave out.
        probability: A column with each patient's probability of the arm that they received.
        estimate_probabilities: Estimate them from the history, for observational data.
        learner: This stage's learner: a name, or a mapping with `name` and parameters.
        choices: Not given, but read: the groups, or the one of everyone that `arms` stands for.

    Raises:
        PrioError: If the arms or their probabilities are not given in exactly one way.
    """

    treatment: str = field(converter=fields.column_name)
    covariates: tuple[str, ...] = field(default=(), converter=fields.column_names)
    arms: Mapping[CellValue, float] = field(default=(), converter=fields.arms)
    groups: tuple[Group, ...] = field(default=(), converter=_groups)
    exclude: tuple[str, ...] = field(default=(), converter=fields.column_names)
    probability: str | None = field(default=None, converter=fields.optional_name)
    estimate_probabilities: bool = False
    learner: Mapping[str, CellValue] | None = field(default=None, converter=_learner_settings)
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


def condition_columns(stage: Stage) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for group in stage.groups for name in group.when))


def arms_by_key(stage: Stage) -> dict[str, CellValue]:
    """Every arm of a stage, by its key."""
    found: dict[str, CellValue] = {}
    for group in stage.choices:
        for arm in group.arms:
            found.setdefault(value_key(arm), arm)
    return found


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
    """How to read a data file, where the file itself leaves that open.

    Attributes:
        encoding: A text file's encoding, such as `"cp1252"`.
        delimiter: A comma, semicolon, tab, bar or space.
        decimal: The decimal mark.
        sheet: A workbook's sheet, by name.

    Raises:
        PrioError: If a field has a value that it cannot take.
    """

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
        stages: The decision points, in time order.
        outcomes: In order of priority.
        id: The column that identifies patients.
        cluster: A column of clusters. Splits keep them whole and standard errors respect them.
        categorical: Covariates whose numbers are categories.
        missing_codes: Values, such as -99, that mean "missing": a list for every column but the
            id, or a list by column.
        missing: Whether to impute what is missing, or to keep complete cases alone.
        imputation_column: The column that numbers completed data sets made elsewhere.
        stage_column: In long format, the column that says which stage a row is for.
        composites: Named weights on the outcomes, each giving a regime to compare with.
        analysis: The plan: options of `prio.analyze` by name, for calls that leave them out.
        data: The data file.
        file: How to read it.
        censoring_strata: Baseline columns within whose levels censoring is estimated.
        derived: Formulas by name. Each gives a column that may take any role but the id's.
        keep: A formula for who is eligible. It may use only what is known at baseline.
        labels: What the report calls a column or an outcome: text, or a mapping with a `label`
            and its values' `levels`.

    Raises:
        PrioError: If a column has two roles, or one part names what no other part defines.

    Examples:
        >>> import prio
        >>> stage = prio.Stage(treatment="arm", covariates=["age"], arms=["drug", "therapy"])
        >>> relapse = prio.Outcome(column="relapse", better="lower", margin=0.05)
        >>> prio.Study(stages=[stage], outcomes=[relapse]).stages[0].arms
        {'drug': 0.5, 'therapy': 0.5}
    """

    stages: tuple[Stage, ...] = field(converter=_stages)
    outcomes: tuple[Outcome, ...] = field(converter=_outcomes)
    id: str | None = field(default=None, converter=fields.optional_name)
    cluster: str | None = field(default=None, converter=fields.optional_name)
    categorical: tuple[str, ...] = field(default=(), converter=fields.column_names)
    missing_codes: tuple[CellValue, ...] | Mapping[str, tuple[CellValue, ...]] = field(
        default=(), converter=fields.missing_codes
    )
    missing: Literal["impute", "complete_cases"] = "impute"
    imputation_column: str | None = field(default=None, converter=fields.optional_name)
    stage_column: str | None = field(default=None, converter=fields.optional_name)
    composites: Mapping[str, Mapping[str, float]] = field(
        default=Factory(dict), converter=_composites
    )
    analysis: Mapping[str, CellValue] = field(default=Factory(dict), converter=plan_options)
    data: Path | None = field(default=None, converter=_path)
    file: FileOptions = FileOptions()
    censoring_strata: tuple[str, ...] = field(default=(), converter=fields.column_names)
    derived: Mapping[str, str] = field(factory=dict, converter=fields.formulas)
    keep: str | None = field(default=None, converter=fields.formula)
    labels: Mapping[str, fields.Labelled] = field(factory=dict, converter=fields.labels)

    def __attrs_post_init__(self) -> None:
        if not self.stages or not self.outcomes:
            raise PrioError("A study needs at least one stage and at least one outcome.")
        limits.require_at_most(len(self.stages), limits.STAGES, "stages")
        limits.require_at_most(len(self.outcomes), limits.OUTCOMES, "outcomes")
        fields.one_of(self.missing, "missing", ("impute", "complete_cases"))
        fields.instances([self.file], FileOptions)
        if self.stage_column and not self.id:
            raise PrioError("Long format needs `id`, to tell which rows are one patient's.")
        _check_outcomes(self)
        _require_one_role_each(self)
        for index in range(len(self.stages)):
            _check_conditions(self, index)
            _require_among(self.stages[index].exclude, known_before(self, index), "exclude")
        _require_among(self.categorical, known_before(self, len(self.stages)), "categorical")
        _check_derived(self)
        _check_missing_codes(self)
        _check_labels(self)
        for weights in self.composites.values():
            composite_weights(self, weights)


def plan_for(study: Study, **options: object) -> Plan:
    """The study's plan, but for a caller's options. One that is None was not given."""
    plan = plan_with({**study.analysis, **{k: v for k, v in options.items() if v is not None}})
    cells = int(plan.candidates) * len(study.outcomes)
    limits.require_at_most(cells, 3 * limits.CANDIDATES, "candidates times outcomes")
    return plan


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
    """The outcomes' keys in results and composites."""
    return tuple(str(outcome.name) for outcome in study.outcomes)


def outcome_columns(study: Study) -> tuple[str, ...]:
    """Those that hold the outcomes' values, times and statuses."""
    names = (name for each in study.outcomes for name in (each.column, *status_values(each)))
    return tuple(dict.fromkeys(names))


def timed_outcomes(study: Study) -> tuple[Outcome, ...]:
    return tuple(outcome for outcome in study.outcomes if outcome.event)


def status_columns(study: Study) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for each in study.outcomes for name in status_values(each)))


def extra_columns(study: Study) -> tuple[str, ...]:
    """Those that are read, and are no history, treatment, outcome or id."""
    strata = (name for name in study.censoring_strata if name not in new_columns(study, 0))
    names = (*(stage.probability for stage in study.stages), study.cluster, *strata)
    return tuple(dict.fromkeys(filter(None, names)))


def uses_of(study: Study) -> Iterable[Use]:
    """When the study shows each of its columns to be known."""
    for name in (study.cluster, *study.censoring_strata):
        if name and name not in known_before(study, len(study.stages)):
            yield Use(name, "the cluster" if name == study.cluster else "a censoring stratum", 0)
    for index, stage in enumerate(study.stages):
        for name in new_columns(study, index):
            kind = "covariate" if name in stage.covariates else "`when` column"
            yield Use(name, f"a {kind} of stage {index + 1}", 2 * index, in_history=True)
        yield Use(stage.treatment, f"the treatment of stage {index + 1}", 2 * index + 1)
        if stage.probability:
            yield Use(stage.probability, f"the probability of stage {index + 1}", 2 * index + 1)
    for name in outcome_columns(study):
        role = "a status column" if name in status_columns(study) else OUTCOME
        yield Use(name, role, 2 * len(study.stages))


def outcome_signs(study: Study) -> tuple[float, ...]:
    """1 where higher is better, and -1 where lower is."""
    return tuple(1.0 if outcome.better == "higher" else -1.0 for outcome in study.outcomes)


def named_values(study: Study, name: str) -> list[CellValue]:
    """The values that the study's arms, conditions and events expect in a column."""
    arms = [a for s in study.stages if s.treatment == name for a in arms_by_key(s).values()]
    tables = [
        *(g.when for s in study.stages for g in s.groups),
        *map(status_values, study.outcomes),
    ]
    return arms or [value for table in tables for value in table.get(name, ())]


def missing_codes_for(study: Study, name: str) -> tuple[CellValue, ...]:
    """A formula's result has none: a change of -9 is a change."""
    if formula_for(study.derived, name):
        return ()
    if not isinstance(study.missing_codes, Mapping):
        return study.missing_codes
    listed = study.missing_codes.items()
    return tuple(code for key, codes in listed if _covers(study, key, name) for code in codes)


def _covers(study: Study, key: str, name: str) -> bool:
    """In long format, `score` stands for `score_1` and `score_2` too."""
    staged = study.stage_column is not None and name_key(name).startswith(f"{name_key(key)}_")
    return staged or name_key(key) == name_key(name)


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
    yield from {o.column: f"outcome {n}" for n, o in enumerate(study.outcomes, 1)}.items()
    # An event may be what leads to a later randomization.
    conditions = {name for stage in study.stages[1:] for name in condition_columns(stage)}
    for name in status_columns(study):
        if name not in conditions or name not in known_before(study, len(study.stages)):
            yield name, "a status column"
    for name in study.censoring_strata:
        if name not in (*new_columns(study, 0), study.cluster):
            yield name, "one of the `censoring_strata`, which must be known at baseline"
    # A site may be both the cluster and a covariate.
    if study.cluster not in known_before(study, len(study.stages)):
        yield study.cluster, "the cluster"


def _check_outcomes(study: Study) -> None:
    timed = [each.name for each in timed_outcomes(study)]
    if study.censoring_strata and not timed:
        raise PrioError("`censoring_strata` is for timed outcomes, and no outcome has an `event`.")
    if len(units := {each.unit for each in study.outcomes if each.unit}) > 1:
        raise PrioError(f"All times must be in one unit, but `unit` is {quoted(sorted(units))}.")
    for number, outcome in enumerate(study.outcomes, 1):
        for earlier, other in enumerate(study.outcomes[: number - 1], 1):
            if name_key(other.name) == name_key(outcome.name):
                raise PrioError(
                    f"{outcome.name!r} has two roles: outcome {earlier} and outcome {number}. Keep "
                    "one, or give each a `name` of its own."
                )
            if other.column == outcome.column and other.scores != outcome.scores:
                raise PrioError(f"Outcomes that share {other.column!r} must share its `scores`.")
        for name in outcome.if_event:
            if name not in timed:
                hint = suggestion(name, timed) if timed else "The study has none."
                raise PrioError(f"`if_event` names {name!r}, which is not a timed outcome. {hint}")
        if outcome.due and not any(outcome.due <= (each.horizon or 0) for each in study.outcomes):
            raise PrioError(
                f"Outcome {outcome.name!r} has due = {outcome.due:g}, which needs a timed outcome "
                "whose `horizon` is at least that late, in the same unit."
            )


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
    earlier = {s.treatment: arms_by_key(s) for s in study.stages[:stage]}
    for group in study.stages[stage].groups:
        for name in group.when.keys() & earlier.keys():
            for value in group.when[name]:
                if value_key(value) not in earlier[name]:
                    hint = suggestion(str(value), map(str, earlier[name].values()))
                    raise PrioError(
                        f"A group of stage {stage + 1} needs {name} = {value!r}, which is not one "
                        f"of that treatment's arms. {hint}"
                    )


def _check_missing_codes(study: Study) -> None:
    named = [name for name, _ in _roles(study) if name and name != study.id]
    names = sources_of(study.derived, [*named, *study.derived, *inputs_of(study.keep)])
    for key in study.missing_codes if isinstance(study.missing_codes, Mapping) else ():
        if not any(_covers(study, key, name) for name in names):
            hint = suggestion(key, names)
            raise PrioError(f"`missing_codes` names {key!r}, which the study does not read. {hint}")


def _check_derived(study: Study) -> None:
    check_formulas(study.derived, study.keep)
    for name in filter(None, (study.id, study.stage_column, study.imputation_column)):
        if formula_for(study.derived, name):
            raise PrioError(f"{name!r} says which row is whose, so it cannot be derived.")
    if study.derived or study.keep:
        require_no_looking_ahead(study.derived, study.keep, list(uses_of(study)))


def _check_labels(study: Study) -> None:
    named = [*(name for name, _ in _roles(study) if name), *outcome_names(study), *study.derived]
    names = made_of(study.derived, [*named, *inputs_of(study.keep)])
    arms = {name_key(stage.treatment): arms_by_key(stage) for stage in study.stages}
    for name, given in study.labels.items():
        if name_key(name) not in map(name_key, names):
            hint = suggestion(name, names)
            raise PrioError(f"`labels` names {name!r}, which the study does not read. {hint}")
        own = arms.get(name_key(name))
        for level in given.get("levels", ()) if own and not isinstance(given, str) else ():
            if own and value_key(level) not in own:
                hint = suggestion(level, map(str, own.values()))
                raise PrioError(f"`labels` names {level!r}, which is no arm of {name!r}. {hint}")


def _require_among(names: tuple[str, ...], covariates: tuple[str, ...], key: str) -> None:
    for name in names:
        if name not in covariates:
            hint = suggestion(name, covariates) if covariates else ""
            kind = "an earlier stage's covariate" if key == "exclude" else "a covariate"
            raise PrioError(f"`{key}` names {name!r}, which is not {kind}. {hint}".strip())
