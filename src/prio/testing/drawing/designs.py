"""Drawing studies. Every key takes its default in some, and another value in others."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

from attrs import evolve
from hypothesis import strategies as st

from prio.core.dissimilarity import DissimilarityFn
from prio.data.formulas.writing import written_value
from prio.data.spelling import CellValue
from prio.data.study.design import (
    Study,
    covariates_and_visits,
    known_before,
    new_columns,
    outcome_names,
    plain_outcomes,
    possible_moderators,
    timed_outcomes,
)
from prio.data.study.file_options import FileOptions
from prio.data.study.stage import Group, Stage, arms_by_key, condition_columns
from prio.testing.drawing.choices import mostly, some
from prio.testing.drawing.outcomes import ranked_outcomes

_When: TypeAlias = Mapping[str, CellValue | Sequence[CellValue]]

_ARMS: list[tuple[CellValue, ...]] = [("drug", "therapy", "both", "wait"), (1, -1, 0, 2)]
_LEARNERS: list[str | Mapping[str, object] | None] = [None, "ols", {"name": "linear"}]
_MISSING: list[Literal["impute", "complete_cases"]] = ["impute", "complete_cases"]
_VISITS: list[tuple[str, ...]] = [(), ("later1",), ("later1", "later2")]
_TABLES: Mapping[str, str | Mapping[str, str]] = {
    "baseline": "baseline.csv",
    "results": {"path": "trial.xlsx", "sheet": "Results"},
}
_PLANS: list[Mapping[str, CellValue]] = [
    {},
    {"candidates": 10, "imputations": 2, "seed": 1},
    {"recursion": "textbook", "level": 0.9},
    {"folds": 2},
    {"folds": 2, "repeats": 2},
]


@st.composite
def designs(
    draw: st.DrawFn, metrics: st.SearchStrategy[DissimilarityFn], max_stages: int, max_outcomes: int
) -> Study:
    """Draw a study: first its stages and outcomes, and then the options that refer to them."""
    stages: list[Stage] = []
    for _ in range(draw(st.integers(1, max_stages))):
        stages.append(draw(_stages(stages)))
    plain = Study(stages=stages, outcomes=draw(ranked_outcomes(metrics, max_outcomes, stages)))
    if plain_outcomes(plain):
        plain = evolve(plain, auxiliary=draw(mostly(*_VISITS)))
    id_column = draw(st.sampled_from([None, "patient"]))

    names = outcome_names(plain)
    first_covariate = stages[0].covariates[:1]
    codes: list[Sequence[CellValue] | Mapping[str, Sequence[CellValue]]]
    codes = [(), (-99, "unknown"), {plain.outcomes[0].column: (999,)}]
    weights = {name: float(rank) for rank, name in enumerate(reversed(names), 1)}
    strata = ["region", *new_columns(plain, 0)[:1]]
    first_arms = {stage.treatment: _first_arm_formula(stage) for stage in stages}
    is_joined = id_column is not None and draw(mostly(False, True))
    return evolve(
        plain,
        stages=[draw(_with_listed_columns(plain, index)) for index in range(len(stages))],
        id=id_column,
        cluster=draw(mostly(None, "site", *first_covariate)),
        categorical=draw(some(covariates_and_visits(plain))),
        missing_codes=draw(mostly(*codes)),
        missing=draw(mostly(*_MISSING)),
        imputation_column=draw(mostly(None, "imputation")),
        stage_column=draw(st.sampled_from([None, "visit"])) if id_column else None,
        composites={"Ranked": weights} if draw(mostly(False, True)) else {},
        analysis=draw(mostly(*_PLANS)),
        data=None if is_joined else draw(mostly(None, "trial.csv")),
        tables=_TABLES if is_joined else {},
        query="select * from baseline join results using (patient)" if is_joined else None,
        file=draw(mostly(FileOptions(), FileOptions(delimiter=";", decimal=","))),
        censoring_strata=draw(some(strata)) if timed_outcomes(plain) else (),
        derived=dict.fromkeys(draw(some(first_covariate)), "log(dose)"),
        keep=draw(mostly(None, "age >= 18")),
        labels=dict.fromkeys(draw(some(names[:1])), "The first outcome"),
        rules={"First arms": first_arms} if draw(mostly(False, True)) else {},
        # An analysis must not mind a scenario, even one that is incomplete.
        scenario=dict.fromkeys(draw(some([plain.outcomes[0].column])), "normal(0, 1)"),
        losses={"drop_out": "0.1"} if draw(mostly(False, True)) else {},
    )


def _first_arm_formula(stage: Stage) -> str:
    """A formula that gives each of a stage's groups its first arm."""
    *others, last = stage.choices
    formula = written_value(next(iter(last.arms)))
    for group in others:
        tests = (
            " or ".join(f"{column} == {written_value(value)}" for value in values)
            for column, values in group.when.items()
        )
        in_group = " and ".join(f"({test})" for test in tests)
        formula = f"if_else({in_group}, {written_value(next(iter(group.arms)))}, {formula})"
    return formula


@st.composite
def _with_listed_columns(draw: st.DrawFn, study: Study, index: int) -> Stage:
    """Draw the columns that a stage excludes, its moderators among the rest, and its time."""
    excluded = draw(some(known_before(study, index)))
    seen = [name for name in possible_moderators(study, index) if name not in excluded]
    stage = evolve(study.stages[index], exclude=excluded, moderators=draw(some(seen)))
    if index == 0 or not timed_outcomes(study):
        return stage
    times: list[str | float | None] = [None, f"time{index + 1}", float(index)]
    return evolve(stage, time=draw(st.sampled_from(times)))


@st.composite
def _stages(draw: st.DrawFn, earlier: Sequence[Stage]) -> Stage:
    """Draw the stage that follows the `earlier` ones: its groups, arms, covariates and options."""
    number = len(earlier) + 1
    probabilities_from = draw(mostly("arms", "column", "estimated"))
    labels = draw(st.sampled_from(_ARMS))
    arms = _arms(labels, most_ratio=2 if probabilities_from == "arms" else 1)
    conditions = draw(st.sampled_from(_groupings(f"responded{number}", earlier)))
    covariate_count = draw(st.integers(0, 3))
    stage = Stage(
        treatment=f"a{number}",
        covariates=[f"x{number}_{index + 1}" for index in range(covariate_count)],
        arms=() if conditions else draw(arms),
        groups=[Group(when=when, arms=draw(arms)) for when in conditions],
        probability=f"p{number}" if probabilities_from == "column" else None,
        estimate_probabilities=probabilities_from == "estimated",
        learner=draw(mostly(*_LEARNERS)),
    )
    groups = [evolve(group, usual=draw(mostly(None, *group.arms))) for group in stage.groups]
    return evolve(stage, groups=groups, usual=draw(mostly(None, *arms_by_key(stage).values())))


def _groupings(response: str, earlier: Sequence[Stage]) -> list[list[_When]]:
    """The ways to divide a stage's patients into groups, each as a list of `when` conditions.

    They use the column named `response`, or the earlier stages. Some leave patients in no group,
    and so without a choice. The empty list stands for a stage that randomizes everyone.
    """
    ways: list[list[_When]] = [
        [],
        [{response: "no"}],
        [{response: "no"}, {response: "yes"}],
        [{response: 0}, {response: [1, 2]}],
    ]
    if earlier:
        first_treatment = earlier[0].treatment
        first_arms = arms_by_key(earlier[0]).values()
        ways.append([{first_treatment: arm} for arm in first_arms])
        ways.append([{first_treatment: arm, response: "no"} for arm in first_arms])
        if condition_columns(earlier[-1]):
            ways.append([earlier[-1].groups[0].when])
    return ways


@st.composite
def _arms(
    draw: st.DrawFn, labels: Sequence[CellValue], most_ratio: int
) -> Mapping[CellValue, float]:
    """Draw a group's arms, one to three of the labels, with their randomization probabilities.

    No arm is more than `most_ratio` times as likely as another.
    """
    shuffled = draw(st.permutations(labels))
    arm_count = draw(st.sampled_from([2, 3, 1]))
    weights = {name: draw(st.integers(1, most_ratio)) for name in shuffled[:arm_count]}
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}
