"""Drawing studies. Every key takes its default in some, and another value in others."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, TypeVar

import numpy as np
from attrs import evolve
from hypothesis import strategies as st

from prio.core.dissimilarity import DissimilarityFn
from prio.data.spelling import CellValue
from prio.data.study.design import (
    FileOptions,
    Group,
    Stage,
    Study,
    arms_by_key,
    condition_columns,
    known_before,
    outcome_names,
)
from prio.data.study.outcome import Outcome
from prio.testing.dissimilarity_checks import into_domain

_Value = TypeVar("_Value")
_When: TypeAlias = Mapping[str, CellValue | Sequence[CellValue]]

_ARMS: list[tuple[CellValue, ...]] = [("drug", "therapy", "both", "wait"), (1, -1, 0, 2)]
_GRADES: list[tuple[CellValue, ...]] = [(), ("none", "mild", "severe"), (3, 2, 1)]
_LEARNERS: list[str | Mapping[str, object] | None] = [None, "ols", {"name": "linear"}]
_MISSING: list[Literal["impute", "complete_cases"]] = ["impute", "complete_cases"]
_PLANS: list[Mapping[str, CellValue]] = [
    {},
    {"candidates": 10, "imputations": 2, "seed": 1},
    {"recursion": "textbook", "level": 0.9},
    {"folds": 2},
    {"folds": 2, "repeats": 2},
]


def _mostly(usual: _Value, *others: _Value) -> st.SearchStrategy[_Value]:
    """Keys that are all set half of the time would leave almost no study plain."""
    return st.sampled_from([usual] * 2 * len(others) + [*others])


@st.composite
def _some(draw: st.DrawFn, names: Sequence[str]) -> list[str]:
    return [name for name in names if draw(_mostly(False, True))]


@st.composite
def designs(
    draw: st.DrawFn, metrics: st.SearchStrategy[DissimilarityFn], stages: int, outcomes: int
) -> Study:
    drawn: list[Stage] = []
    for _ in range(draw(st.integers(1, stages))):
        drawn.append(draw(_stages(drawn)))
    numbers = range(1, draw(st.integers(1, outcomes)) + 1)
    plain = Study(stages=drawn, outcomes=[draw(_outcomes(f"y{n}", metrics)) for n in numbers])
    names, id_column = outcome_names(plain), draw(st.sampled_from([None, "patient"]))
    codes: list[Sequence[CellValue] | Mapping[str, Sequence[CellValue]]]
    codes = [(), (-99, "unknown"), {names[0]: (999,)}]
    weights = {name: float(rank) for rank, name in enumerate(reversed(names), 1)}
    return evolve(
        plain,
        stages=[
            evolve(stage, exclude=draw(_some(known_before(plain, index))))
            for index, stage in enumerate(drawn)
        ],
        id=id_column,
        cluster=draw(_mostly(None, "site", *drawn[0].covariates[:1])),
        categorical=draw(_some(known_before(plain, len(drawn)))),
        missing_codes=draw(_mostly(*codes)),
        missing=draw(_mostly(*_MISSING)),
        imputation_column=draw(_mostly(None, "imputation")),
        stage_column=id_column and draw(st.sampled_from([None, "visit"])),
        composites={"Ranked": weights} if draw(_mostly(False, True)) else {},
        analysis=draw(_mostly(*_PLANS)),
        data=draw(_mostly(None, "trial.csv")),
        file=draw(_mostly(FileOptions(), FileOptions(delimiter=";", decimal=","))),
    )


@st.composite
def _stages(draw: st.DrawFn, earlier: Sequence[Stage]) -> Stage:
    number = len(earlier) + 1
    source = draw(_mostly("arms", "column", "estimated"))
    arms = _arms(draw(st.sampled_from(_ARMS)), 2 if source == "arms" else 1)
    conditions = draw(st.sampled_from(_groupings(f"responded{number}", earlier)))
    return Stage(
        treatment=f"a{number}",
        covariates=[f"x{number}_{index + 1}" for index in range(draw(st.integers(0, 3)))],
        arms=() if conditions else draw(arms),
        groups=[Group(when=when, arms=draw(arms)) for when in conditions],
        probability=f"p{number}" if source == "column" else None,
        estimate_probabilities=source == "estimated",
        learner=draw(_mostly(*_LEARNERS)),
    )


def _groupings(response: str, earlier: Sequence[Stage]) -> list[list[_When]]:
    """Ways to divide patients. Some leave patients in no group, and so without a choice."""
    ways: list[list[_When]] = [
        [],
        [{response: "no"}],
        [{response: "no"}, {response: "yes"}],
        [{response: 0}, {response: [1, 2]}],
    ]
    if earlier:
        first, arms = earlier[0].treatment, arms_by_key(earlier[0]).values()
        ways.append([{first: arm} for arm in arms])
        ways.append([{first: arm, response: "no"} for arm in arms])
        if condition_columns(earlier[-1]):
            ways.append([earlier[-1].groups[0].when])
    return ways


@st.composite
def _arms(draw: st.DrawFn, labels: Sequence[CellValue], ratio: int) -> Mapping[CellValue, float]:
    """No arm is more than `ratio` times as likely as another."""
    names = draw(st.permutations(labels))[: draw(st.sampled_from([2, 3, 1]))]
    weights = {name: draw(st.integers(1, ratio)) for name in names}
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}


@st.composite
def _outcomes(draw: st.DrawFn, column: str, metrics: st.SearchStrategy[DissimilarityFn]) -> Outcome:
    metric, grades = draw(metrics), draw(_mostly(*_GRADES))
    scores = into_domain(np.arange(len(grades), dtype=np.float64) ** 2, metric).tolist()
    return Outcome(
        column=column,
        margin=draw(st.sampled_from([0.1, 0.0, 0.5, 1e6])),
        better="lower" if draw(st.booleans()) else "higher",
        dissimilarity=metric,
        scores=dict(zip(grades, scores, strict=True)),
        win_margin=draw(_mostly(0.0, 0.5)),
    )
