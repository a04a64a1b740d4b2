"""Refusing a scenario that cannot be drawn, as far as its formulas show without a draw."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from prio.core.errors import PrioError, suggestion
from prio.data.formulas.syntax import FormulaError, names_in
from prio.data.formulas.writing import written_value
from prio.data.spelling import name_key
from prio.data.study.derived import formula_for, inputs_of, made_of
from prio.data.study.design import Study, known_before, status_columns, timed_outcomes
from prio.data.study.outcome import status_values
from prio.data.study.scenario import LOSSES, pointed_in
from prio.data.study.stage import condition_columns
from prio.simulation.scenario.steps import follow_up_columns, steps_of_roles, steps_of_sources


def require_drawable(study: Study) -> None:
    """Refuse a scenario that is absent, incomplete or circular, or that looks ahead."""
    if not study.scenario:
        raise PrioError(
            "The study has no [scenario], which says what is supposed to be true. Add one with a "
            'formula for each covariate and outcome, as in pain = "normal(0, 1)".'
        )
    _require_supported_design(study)
    _require_supported_follow_up(study)
    _require_own_names(study)
    _require_every_column(study)
    _require_known_inputs(study)
    _require_no_circle(study)
    _require_no_looking_ahead(study)


def written_formulas(study: Study) -> Iterator[tuple[str, str, str]]:
    """The table, name and text of each formula of the scenario and the losses."""
    for table, formulas in (("scenario", study.scenario), ("losses", study.losses)):
        for name in sorted(formulas):
            yield table, name, formulas[name]


def _given_names(study: Study) -> list[str]:
    """The columns that prio makes itself, and that the scenario may read but not draw."""
    ids = [study.id] if study.id else []
    return [*(stage.treatment for stage in study.stages), *study.derived, *ids]


def _require_supported_design(study: Study) -> None:
    """Refuse a design whose randomization a scenario cannot imitate."""
    if study.cluster:
        raise PrioError(
            "A scenario draws independent patients, so it cannot plan a trial with a `cluster`. "
            "Leave that out while planning, and enlarge the size found by the design effect."
        )
    for number, stage in enumerate(study.stages, 1):
        if stage.probability:
            raise PrioError(
                f"A scenario randomizes as `arms` says, and cannot follow the `probability` column "
                f"of stage {number}. While planning, give the probabilities in `arms` instead."
            )
        if formula_for(study.derived, stage.treatment):
            raise PrioError(
                f"A scenario randomizes {stage.treatment!r} itself, so that cannot be derived. "
                "Take it off [derived] while planning."
            )


def _require_supported_follow_up(study: Study) -> None:
    """Refuse timed outcomes that could not be censored, and censoring with no timed outcome."""
    if "follow_up" in study.losses and not timed_outcomes(study):
        raise PrioError(
            "`follow_up` under [losses] censors timed outcomes, and no outcome has an `event`. For "
            "patients who leave, give `drop_out`."
        )
    for name in status_columns(study):
        times = {outcome.column for outcome in study.outcomes if name in status_values(outcome)}
        if len(times) > 1:
            raise PrioError(
                f"The status {name!r} serves several columns of times, so a scenario cannot censor "
                "one of them alone. Give each time a status column of its own."
            )
    for number, stage in enumerate(study.stages, 1):
        for name in condition_columns(stage):
            if name in follow_up_columns(study) and stage.time is None:
                raise PrioError(
                    f"The groups of stage {number} depend on the status {name!r}, so a scenario "
                    "must know when that stage comes. Give the stage its `time`."
                )


def _require_own_names(study: Study) -> None:
    """Refuse a formula for a column that is not the scenario's to draw."""
    reasons = dict.fromkeys(LOSSES, "belongs under [losses]")
    # A study may have a column of either name.
    for name in steps_of_sources(study):
        reasons.pop(name_key(name), None)
    for name in study.derived:
        reasons[name_key(name)] = "is made by its formula under [derived], from inputs drawn here"
    for stage in study.stages:
        reasons[name_key(stage.treatment)] = "is a treatment, which is randomized as `arms` says"
    for name in filter(None, (study.id, study.stage_column)):
        reasons[name_key(name)] = "says which row is whose, and is filled in by prio"
    for name in study.scenario:
        if name_key(name) in reasons:
            raise PrioError(f"{name!r} {reasons[name_key(name)]}. Take it off [scenario].")


def _require_every_column(study: Study) -> None:
    """Refuse a scenario that lacks a column of the trial's data."""
    sources = steps_of_sources(study)
    drawn = set(map(name_key, (*study.scenario, *_given_names(study))))
    needed = set(map(name_key, sources))
    helpers = [name for name in study.scenario if name_key(name) not in needed]
    for name in sources:
        if name_key(name) in drawn:
            continue
        message = f"[scenario] has no formula for {name!r}, which the study reads. "
        message += _line_to_add(study, name)
        for helper in helpers:
            if suggestion(helper, [name]).startswith("Did you mean"):
                message += f" Or is {helper!r} meant to be it?"
        raise PrioError(message)


def _line_to_add(study: Study, name: str) -> str:
    """Advice on the formula for a column that has none."""
    for outcome in timed_outcomes(study):
        if name in outcome.event:
            return (
                "A scenario gives times with no censoring, so if each ends in the event, add the "
                f'line: {name} = "{written_value(outcome.event[name][0])}"'
            )
        if name == outcome.column:
            return f'Add its time with no censoring, as in {name} = "exponential(12)".'
    for stage in study.stages:
        if name in condition_columns(stage):
            return f'Add one, as in {name} = "bernoulli(0.4)".'
    return f'Add one, as in {name} = "normal(0, 1)".'


def _require_known_inputs(study: Study) -> None:
    """Refuse a formula that reads a column which nothing makes."""
    known = [*study.scenario, *_given_names(study)]
    keys = set(map(name_key, known))
    for table, name, text in written_formulas(study):
        with pointed_in(table, name, text):
            for node in names_in(text):
                if name_key(node.name) not in keys:
                    hint = f"{suggestion(node.name, known)} A word goes in 'single quotes'."
                    raise FormulaError(node.at, f"There is no column {node.name!r}. {hint}")
                for part in made_of(study.derived, [node.name]):
                    if name_key(part) not in keys:
                        cause = f"{node.name!r} is derived from {part!r}, which has no formula."
                        raise FormulaError(node.at, f"{cause} Add one under [scenario].")


def _require_no_circle(study: Study) -> None:
    """Refuse formulas that need one another."""
    formulas = {**study.derived, **study.scenario}
    inputs = {name_key(name): map(name_key, inputs_of(formulas[name])) for name in sorted(formulas)}
    try:
        TopologicalSorter(inputs).prepare()
    except CycleError as error:
        circle = list(reversed(error.args[1]))
        # The derived columns alone have no circle, so this one passes through the scenario.
        name = next(name for name in sorted(study.scenario) if name_key(name) in circle)
        needed = circle[circle.index(name_key(name)) + 1]
        text = study.scenario[name]
        at = next(node.at for node in names_in(text) if name_key(node.name) == needed)
        with pointed_in("scenario", name, text):
            raise FormulaError(
                at,
                f"The formulas go in a circle: {' needs '.join(map(repr, circle))}. Draw what they "
                "share as a column of its own.",
            ) from error


def _require_no_looking_ahead(study: Study) -> None:
    """Refuse a column that a stage needs, and that is drawn from something which comes later."""
    formulas = {**study.derived, **study.scenario}
    role_steps = {name_key(name): step for name, step in steps_of_roles(study).items()}
    treatments = {name_key(stage.treatment) for stage in study.stages}
    history = [*known_before(study, len(study.stages)), *study.censoring_strata]
    in_models = set(map(name_key, made_of(study.derived, [*history, *inputs_of(study.keep)])))

    def why_too_late(part: str, name: str, step: int) -> str | None:
        """What is wrong with drawing a column of this step from `part`, if anything is."""
        part_step = role_steps.get(name_key(part), 0)
        if name_key(part) in treatments and part_step >= step:
            return f"the treatment of stage {part_step + 1}. Use only earlier treatments."
        # A stage's time reaches no model, so it may read the follow-up.
        if part_step > step and name_key(name) in in_models:
            return "which is known only later. Draw what they share as a column of its own."
        return None

    for name, step in steps_of_sources(study).items():
        text = formula_for(study.scenario, name)
        if text is None or step >= len(study.stages):
            continue
        with pointed_in("scenario", name, text):
            for node in names_in(text):
                for part in made_of(formulas, [node.name]):
                    if reason := why_too_late(part, name, step):
                        need = f"{name!r} is needed before the treatment of stage {step + 1}"
                        raise FormulaError(node.at, f"{need}, but is drawn from {part!r}, {reason}")
