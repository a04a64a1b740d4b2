"""A whole study: its stages and ranked outcomes, its columns' roles, and the checks on them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

from attrs import Factory, evolve, field, frozen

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
from prio.data.study.file_options import FileOptions
from prio.data.study.outcome import Outcome, status_values
from prio.data.study.plan import Plan, plan_options, plan_with
from prio.data.study.rules import RuleChecker, WrittenRule, written_rule, written_rules
from prio.data.study.scenario import loss_formulas, scenario_formulas
from prio.data.study.stage import Stage, arms_by_key, condition_columns
from prio.data.study.tables import TableEntry, query_text, table_entries

_AUXILIARY = "an `auxiliary` visit"


def _stages(stages: Iterable[Stage]) -> tuple[Stage, ...]:
    """Check a study's `stages`."""
    return fields.instances(stages, Stage)


def _outcomes(outcomes: Iterable[Outcome]) -> tuple[Outcome, ...]:
    """Check a study's `outcomes`."""
    return fields.instances(outcomes, Outcome)


def _visits(names: Iterable[str]) -> tuple[str, ...]:
    """Check a study's `auxiliary` columns, whose order is that of time."""
    return fields.column_names(fields.in_order(names, "column names"))


def _composites(given: Mapping[str, Mapping[str, float]]) -> Mapping[str, Mapping[str, float]]:
    """Check that `composites` is a table of tables of weights, and freeze it."""
    fields.table(given, "composites")
    for name, weights in given.items():
        fields.table(weights, f"composites.{name}")
    return FrozenMap((name, FrozenMap(weights)) for name, weights in given.items())


def _path(path: str | Path | None) -> Path | None:
    """Check that `data`, if it is given, can be a file's name."""
    return None if path is None else fields.file_name(path, "data")


@frozen(kw_only=True)
class Study:
    """A trial's design, and its outcomes with the most important first.

    Attributes:
        stages: The decision points, in time order.
        outcomes: In order of priority.
        id: The column that identifies patients.
        cluster: A column of clusters. Splits keep them whole and standard errors respect them.
        categorical: Covariates and auxiliary columns whose numbers are categories.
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
        rules: Named regimes to compare with, each with a formula for every treatment's column.
        auxiliary: Visits after the last treatment that are no outcome, in time order. They inform
            the imputation of the outcomes, and never enter a regime.
        tables: For `query`, each table's file by name: a path, or a mapping with its `path` and
            any of the fields of `FileOptions`.
        query: In place of `data`, one SELECT that makes the trial's data of the `tables`.
        scenario: For planning a trial, what is supposed to be true: a formula for each column,
            which may call random functions. It changes no analysis.
        losses: What simulated trials lose of their data: `drop_out` and `follow_up`.

    Raises:
        PrioError: If a column has two roles, one part names what no other part defines, or a
            formula looks ahead.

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
    file: FileOptions = FileOptions()  # noqa: RUF009  # It is frozen.
    censoring_strata: tuple[str, ...] = field(default=(), converter=fields.column_names)
    derived: Mapping[str, str] = field(factory=dict, converter=fields.formulas)
    keep: str | None = field(default=None, converter=fields.formula)
    labels: Mapping[str, fields.Labelled] = field(factory=dict, converter=fields.labels)
    rules: Mapping[str, Mapping[str, str]] = field(factory=dict, converter=written_rules)
    auxiliary: tuple[str, ...] = field(default=(), converter=_visits)
    tables: Mapping[str, TableEntry] = field(factory=dict, converter=table_entries)
    query: str | None = field(default=None, converter=query_text)
    scenario: Mapping[str, str] = field(factory=dict, converter=scenario_formulas)
    losses: Mapping[str, str] = field(factory=dict, converter=loss_formulas)

    def __attrs_post_init__(self) -> None:
        """Refuse a study whose parts, each sound alone, do not fit together."""
        if not self.stages or not self.outcomes:
            raise PrioError("A study needs at least one stage and at least one outcome.")
        limits.require_at_most(len(self.stages), limits.STAGES, "stages")
        limits.require_at_most(len(self.outcomes), limits.OUTCOMES, "outcomes")
        fields.one_of(self.missing, "missing", ("impute", "complete_cases"))
        fields.instances([self.file], FileOptions)
        if self.stage_column and not self.id:
            raise PrioError("Long format needs `id`, to tell which rows are one patient's.")
        _check_query(self)
        _check_outcomes(self)
        _check_stage_times(self)
        _check_auxiliary(self)
        _require_one_role_each(self)
        for index in range(len(self.stages)):
            _check_conditions(self, index)
            _require_among(self.stages[index].exclude, known_before(self, index), "exclude")
            _check_moderators(self, index)
        _require_among(self.categorical, covariates_and_visits(self), "categorical")
        _check_derived(self)
        _check_missing_codes(self)
        _check_labels(self)
        for weights in self.composites.values():
            composite_weights(self, weights)
        for name, rule in self.rules.items():
            rule_formulas(self, name, rule)


def plan_for(study: Study, **options: object) -> Plan:
    """The study's plan of analysis, overridden by those of a caller's options that are not None."""
    given = {name: value for name, value in options.items() if value is not None}
    plan = plan_with({**study.analysis, **given})
    cells = int(plan.candidates) * len(study.outcomes)
    limits.require_at_most(cells, 3 * limits.CANDIDATES, "candidates times outcomes")
    return plan


def new_columns(study: Study, stage: int) -> tuple[str, ...]:
    """The columns that enter the history at a stage: its `when` columns and covariates."""
    known: set[str] = set()
    for earlier in study.stages[:stage]:
        known.update((earlier.treatment, *_mentioned(earlier)))
    return tuple(name for name in _mentioned(study.stages[stage]) if name not in known)


def known_before(study: Study, stage: int) -> tuple[str, ...]:
    """The covariates and `when` columns of all earlier stages."""
    return tuple(name for index in range(stage) for name in new_columns(study, index))


def covariates_and_visits(study: Study) -> tuple[str, ...]:
    """The columns that may hold either numbers or categories: the history's, and the auxiliary."""
    return (*known_before(study, len(study.stages)), *study.auxiliary)


def history_columns(study: Study, stage: int) -> tuple[str, ...]:
    """The covariates that a stage's models see. Earlier treatments come on top of these."""
    excluded = study.stages[stage].exclude
    return tuple(name for name in known_before(study, stage + 1) if name not in excluded)


def possible_moderators(study: Study, stage: int) -> tuple[str, ...]:
    """The columns that a stage's `moderators` may list: all that its models see."""
    earlier_treatments = [earlier.treatment for earlier in study.stages[:stage]]
    return (*history_columns(study, stage), *earlier_treatments)


def outcome_names(study: Study) -> tuple[str, ...]:
    """The outcomes' keys in results and composites."""
    return tuple(str(outcome.name) for outcome in study.outcomes)


def outcome_columns(study: Study) -> tuple[str, ...]:
    """The columns that hold the outcomes' values, times and statuses, once each."""
    names: list[str] = []
    for outcome in study.outcomes:
        names += [outcome.column, *status_values(outcome)]
    return tuple(dict.fromkeys(names))


def timed_outcomes(study: Study) -> tuple[Outcome, ...]:
    """The outcomes that are times to an event. A study has follow-up only if there are any."""
    return tuple(outcome for outcome in study.outcomes if outcome.event)


def plain_outcomes(study: Study) -> tuple[Outcome, ...]:
    """The outcomes that are not timed. Only these can be imputed."""
    return tuple(outcome for outcome in study.outcomes if not outcome.event)


def status_columns(study: Study) -> tuple[str, ...]:
    """The columns that say how the timed outcomes' follow-up ended, once each."""
    names = (name for outcome in study.outcomes for name in status_values(outcome))
    return tuple(dict.fromkeys(names))


def stage_time_columns(study: Study) -> tuple[str, ...]:
    """The columns that say when patients reached the later stages, once each."""
    return tuple(dict.fromkeys(stage.time for stage in study.stages if isinstance(stage.time, str)))


def extra_columns(study: Study) -> tuple[str, ...]:
    """The columns that are read beside the history: probabilities, clusters, strata and times."""
    probabilities = (stage.probability for stage in study.stages)
    strata = (name for name in study.censoring_strata if name not in new_columns(study, 0))
    names = (*probabilities, study.cluster, *strata, *_only_stage_times(study))
    return tuple(dict.fromkeys(filter(None, names)))


def _only_stage_times(study: Study) -> tuple[str, ...]:
    """The stages' time columns that are nothing else. One may be a covariate or an event's time."""
    event_times = (outcome.column for outcome in timed_outcomes(study))
    taken = {*known_before(study, len(study.stages)), *event_times}
    return tuple(name for name in stage_time_columns(study) if name not in taken)


def uses_of(study: Study) -> Iterable[Use]:
    """Each column's role, and the time by which that role needs it to be known."""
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
    for name in study.auxiliary:
        yield Use(name, _AUXILIARY, 2 * len(study.stages))
    for name in outcome_columns(study):
        role = "a status column" if name in status_columns(study) else OUTCOME
        yield Use(name, role, 2 * len(study.stages))
    # A stage's time reaches no model, so its formula may read the follow-up.
    for name in _only_stage_times(study):
        yield Use(name, "a stage's time", 2 * len(study.stages))


def outcome_signs(study: Study) -> tuple[float, ...]:
    """1 where higher is better, and -1 where lower is."""
    return tuple(1.0 if outcome.better == "higher" else -1.0 for outcome in study.outcomes)


def named_values(study: Study, name: str) -> list[CellValue]:
    """The values that the study's arms, conditions and events expect in a column."""
    for stage in study.stages:
        if stage.treatment == name:
            return list(arms_by_key(stage).values())
    values: list[CellValue] = []
    for stage in study.stages:
        for group in stage.groups:
            values += group.when.get(name, ())
    for outcome in study.outcomes:
        values += status_values(outcome).get(name, ())
    return values


def missing_codes_for(study: Study, name: str) -> tuple[CellValue, ...]:
    """The values that mean "missing" in a column.

    A formula's result has none: a change of -9 is a change.
    """
    if formula_for(study.derived, name):
        return ()
    if not isinstance(study.missing_codes, Mapping):
        return study.missing_codes
    listed = study.missing_codes.items()
    return tuple(code for key, codes in listed if _covers(study, key, name) for code in codes)


def _covers(study: Study, key: str, name: str) -> bool:
    """Whether the entry `key` of `missing_codes` applies to the column `name`.

    In long format, `score` stands for `score_1` and `score_2` too.
    """
    staged = study.stage_column is not None and name_key(name).startswith(f"{name_key(key)}_")
    return staged or name_key(key) == name_key(name)


def without_query(study: Study) -> Study:
    """The same study for data that is already joined, as new patients' is."""
    if study.query is None:
        return study
    codes = study.missing_codes
    if isinstance(codes, Mapping):
        names = _columns_with_codes(study)
        codes = {
            key: codes[key] for key in codes if any(_covers(study, key, name) for name in names)
        }
    return evolve(study, tables={}, query=None, missing_codes=codes)


def place(study: Study, stage: int, group: int) -> str:
    """Name a stage and group for a message, as in `stage 2 (group response = no)`."""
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
    ordered = tuple(
        fields.number(weights.get(name, 0), f"The weight of {name!r}") for name in names
    )
    if not any(ordered):
        raise PrioError("A composite needs at least one weight that is not zero.")
    return ordered


def rule_formulas(study: Study, name: str, rule: WrittenRule) -> tuple[str, ...]:
    """A written rule's formulas in the stages' order, once they are seen to suit the study."""
    # A rule might call an outcome by its name, and not by its column.
    after_last_stage = 2 * len(study.stages)
    by_name = [Use(outcome, OUTCOME, after_last_stage) for outcome in outcome_names(study)]
    checker = RuleChecker(study.stages, study.derived, [*by_name, *uses_of(study)])
    return checker.formulas_of(name, written_rule(name, rule))


def _mentioned(stage: Stage) -> tuple[str, ...]:
    """The `when` columns and covariates that a stage names, once each."""
    return tuple(dict.fromkeys((*condition_columns(stage), *stage.covariates)))


def _roles(study: Study) -> Iterable[tuple[str | None, str]]:
    """Each column that the study names, with its role in words. An unset column is None.

    Where a column may rightly have two roles, only one is given.
    """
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
    for name in study.auxiliary:
        yield name, _AUXILIARY
    # Outcomes may share a column, which then has the last one's role.
    numbered = enumerate(study.outcomes, 1)
    yield from {outcome.column: f"outcome {number}" for number, outcome in numbered}.items()
    # An event may be what leads to a later randomization.
    conditions = {name for stage in study.stages[1:] for name in condition_columns(stage)}
    for name in status_columns(study):
        if name not in conditions or name not in known_before(study, len(study.stages)):
            yield name, "a status column"
    for name in study.censoring_strata:
        if name not in (*new_columns(study, 0), study.cluster):
            yield name, "one of the `censoring_strata`, which must be known at baseline"
    for name in _only_stage_times(study):
        yield name, "a stage's time"
    # A site may be both the cluster and a covariate.
    if study.cluster not in known_before(study, len(study.stages)):
        yield study.cluster, "the cluster"


def _check_query(study: Study) -> None:
    """Refuse a `query` or `tables` without the other, without `id`, or beside `data`."""
    if study.query is None:
        if study.tables:
            raise PrioError(
                "`tables` needs a `query` that joins them, at the top of the study file."
            )
        return
    if not study.tables:
        raise PrioError('`query` needs its files, under [tables], as in adsl = "adsl.xpt".')
    if study.data is not None:
        raise PrioError("`query` takes the place of `data`. List that file under [tables].")
    if not study.id:
        raise PrioError("`query` needs `id`, since SQL gives rows in no fixed order.")


def _check_outcomes(study: Study) -> None:
    """Refuse outcomes that clash in name, scores or unit, or lack a timed outcome they need."""
    timed = [outcome.name for outcome in timed_outcomes(study)]
    if study.censoring_strata and not timed:
        raise PrioError("`censoring_strata` is for timed outcomes, and no outcome has an `event`.")
    last_horizon = max(outcome.horizon or 0 for outcome in study.outcomes)
    units = {outcome.unit for outcome in study.outcomes if outcome.unit}
    if len(units) > 1:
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
        for key, given in (("scores", outcome.scores), ("if_event", outcome.if_event)):
            largest = max(given.values(), key=abs, default=0.0)
            if abs(largest) > limits.MAGNITUDE:
                raise PrioError(
                    f"Outcome {outcome.name!r} has {largest:g} in its `{key}`, which is too large "
                    "to compute with. It is averaged with the outcome's other values, so give a "
                    "number on their scale."
                )
        if outcome.due and outcome.due > last_horizon:
            raise PrioError(
                f"Outcome {outcome.name!r} has due = {outcome.due:g}, which needs a timed outcome "
                "whose `horizon` is at least that late, in the same unit."
            )


def _check_stage_times(study: Study) -> None:
    """Refuse a stage's `time` where it has no meaning, or where the numbers run backward."""
    if study.stages[0].time is not None:
        raise PrioError("The first stage takes no `time`: all times run from it. Leave it out.")
    latest = 0.0
    for number, stage in enumerate(study.stages, 1):
        if stage.time is not None and not timed_outcomes(study):
            raise PrioError(
                f"The `time` of stage {number} is for timed outcomes, and no outcome has an "
                "`event`."
            )
        if stage.time in study.categorical:
            raise PrioError(f"{stage.time!r} is a stage's time, so it cannot be `categorical`.")
        if isinstance(stage.time, float):
            if stage.time < latest:
                raise PrioError(
                    f"Stage {number} has time = {stage.time:g}, which is before an earlier stage's "
                    f"{latest:g}. All times run from the first randomization."
                )
            latest = stage.time


def _check_auxiliary(study: Study) -> None:
    """Refuse `auxiliary` columns that could inform nothing, or that have another role already."""
    if study.auxiliary and not plain_outcomes(study):
        raise PrioError(
            "`auxiliary` visits inform the imputation of outcomes that are not timed, and every "
            "outcome here has an `event`. They cannot correct for censoring, so leave them out."
        )
    keys = [name_key(name) for name in study.auxiliary]
    outcomes = set(map(name_key, outcome_columns(study)))
    history = set(map(name_key, known_before(study, len(study.stages))))
    for name, key in zip(study.auxiliary, keys, strict=True):
        if keys.count(key) > 1:
            raise PrioError(f"`auxiliary` names {name!r} more than once. List it once.")
        if key in outcomes or key in history:
            role = "an outcome's column" if key in outcomes else "in a stage's history"
            raise PrioError(
                f"Column {name!r} has two roles: it is {role}, and {_AUXILIARY}. Take it off "
                "`auxiliary`: it informs the imputation anyway, and formulas can still use it."
            )


def _require_one_role_each(study: Study) -> None:
    """Refuse a column that is given two roles, such as covariate and outcome."""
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
    """Refuse a group whose `when` asks for an arm that an earlier treatment does not have."""
    earlier = {other.treatment: arms_by_key(other) for other in study.stages[:stage]}
    for group in study.stages[stage].groups:
        for name in group.when.keys() & earlier.keys():
            for value in group.when[name]:
                if value_key(value) not in earlier[name]:
                    hint = suggestion(str(value), map(str, earlier[name].values()))
                    raise PrioError(
                        f"A group of stage {stage + 1} needs {name} = {value!r}, which is not one "
                        f"of that treatment's arms. {hint}"
                    )


def _check_moderators(study: Study, stage: int) -> None:
    """Refuse a stage's `moderators` if one is repeated, or is not seen by the stage's models."""
    listed = study.stages[stage].moderators
    for name in listed:
        opening = f"`moderators` of stage {stage + 1} names {name!r}"
        if listed.count(name) > 1:
            raise PrioError(f"{opening} more than once. List it once.")
        if name not in possible_moderators(study, stage):
            raise PrioError(f"{opening}, {_why_no_moderator(study, stage, name)}")


def _why_no_moderator(study: Study, stage: int, name: str) -> str:
    """The end of a message: why a column cannot moderate a stage's effect, and what to do."""
    if name in study.stages[stage].exclude:
        return "which that stage's `exclude` leaves out. Take it off one of the two lists."
    for later in range(stage + 1, len(study.stages)):
        if name in new_columns(study, later):
            return (
                f"which is first known at stage {later + 1}, after this treatment. List it under "
                "that stage's `moderators`."
            )

    allowed = possible_moderators(study, stage)
    hint = suggestion(name, allowed) if allowed else "That stage has no covariates."
    known_in_time = "A moderator must be known before the treatment."
    if name in (*outcome_columns(study), *outcome_names(study)):
        return f"which is an outcome. {known_in_time} {hint}"
    if name in study.auxiliary:
        return f"which is {_AUXILIARY}. {known_in_time} {hint}"
    if name in [design.treatment for design in study.stages[stage:]]:
        return f"which is the treatment of that stage or a later one. {known_in_time} {hint}"
    return f"which is neither among the `covariates` so far nor an earlier treatment. {hint}"


def _check_missing_codes(study: Study) -> None:
    """Refuse `missing_codes` for a column that the study does not read."""
    # With a query, they name the tables' columns, which are known only once those are read.
    if not isinstance(study.missing_codes, Mapping) or study.query is not None:
        return
    names = _columns_with_codes(study)
    for key in study.missing_codes:
        if not any(_covers(study, key, name) for name in names):
            hint = suggestion(key, names)
            raise PrioError(f"`missing_codes` names {key!r}, which the study does not read. {hint}")


def _columns_with_codes(study: Study) -> tuple[str, ...]:
    """The data's columns that missing codes can apply to: all that the study reads but the id."""
    named = [name for name, _ in _roles(study) if name and name != study.id]
    return sources_of(study.derived, [*named, *study.derived, *inputs_of(study.keep)])


def _check_derived(study: Study) -> None:
    """Refuse formulas that are unsound, that derive an identifier, or that look ahead."""
    check_formulas(study.derived, study.keep)
    for name in filter(None, (study.id, study.stage_column, study.imputation_column)):
        if formula_for(study.derived, name):
            raise PrioError(f"{name!r} says which row is whose, so it cannot be derived.")
    if study.derived or study.keep:
        require_no_looking_ahead(study.derived, study.keep, list(uses_of(study)))


def _check_labels(study: Study) -> None:
    """Refuse `labels` for a column that the study does not read, or for an arm that it lacks."""
    named = [*(name for name, _ in _roles(study) if name), *outcome_names(study), *study.derived]
    names = made_of(study.derived, [*named, *inputs_of(study.keep)])
    arms = {name_key(stage.treatment): arms_by_key(stage) for stage in study.stages}
    for name, given in study.labels.items():
        if name_key(name) not in map(name_key, names):
            hint = suggestion(name, names)
            raise PrioError(f"`labels` names {name!r}, which the study does not read. {hint}")
        own_arms = arms.get(name_key(name))
        if not own_arms or isinstance(given, str):
            continue
        for level in given.get("levels", ()):
            if value_key(level) not in own_arms:
                hint = suggestion(level, map(str, own_arms.values()))
                raise PrioError(f"`labels` names {level!r}, which is no arm of {name!r}. {hint}")


def _require_among(names: tuple[str, ...], covariates: tuple[str, ...], key: str) -> None:
    """Refuse any of the `names` in the field `key` that is not one of the `covariates`."""
    for name in names:
        if name not in covariates:
            hint = suggestion(name, covariates) if covariates else ""
            kind = "an earlier stage's covariate" if key == "exclude" else "a covariate"
            raise PrioError(f"`{key}` names {name!r}, which is not {kind}. {hint}".strip())
