"""Drawing designs. This module needs Hypothesis."""

from collections.abc import Mapping, Sequence

from hypothesis import strategies as st

from prio.core.dissimilarity import DissimilarityFn
from prio.data.labels import Label
from prio.data.parts import Group, Outcome, Stage, arm_labels
from prio.data.study import Study

_LABELS: list[tuple[Label, ...]] = [("drug", "therapy", "both", "wait"), (1, -1, 0, 2)]


@st.composite
def designs(
    draw: st.DrawFn, metrics: st.SearchStrategy[DissimilarityFn], stages: int, outcomes: int
) -> Study:
    drawn: list[Stage] = []
    for _ in range(draw(st.integers(1, stages))):
        drawn.append(draw(_stages(drawn)))
    numbers = range(1, draw(st.integers(1, outcomes)) + 1)
    return Study(
        stages=drawn,
        outcomes=[draw(_outcomes(f"y{number}", metrics)) for number in numbers],
        id=draw(st.sampled_from([None, "patient"])),
    )


@st.composite
def _stages(draw: st.DrawFn, earlier: Sequence[Stage]) -> Stage:
    number = len(earlier) + 1
    covariates = [f"x{number}_{index + 1}" for index in range(draw(st.integers(0, 3)))]
    arms = _arms(draw(st.sampled_from(_LABELS)))
    conditions = draw(st.sampled_from(_groupings(f"responded{number}", earlier)))
    return Stage(
        treatment=f"a{number}",
        covariates=covariates,
        arms=() if conditions else draw(arms),
        groups=[Group(when=when, arms=draw(arms)) for when in conditions],
    )


def _groupings(response: str, earlier: Sequence[Stage]) -> list[list[Mapping[str, Label]]]:
    """Ways to divide patients. Some leave patients in no group, and so without a choice."""
    ways: list[list[Mapping[str, Label]]] = [
        [],
        [{response: "no"}],
        [{response: "no"}, {response: "yes"}],
    ]
    if earlier:
        first, arms = earlier[0].treatment, arm_labels(earlier[0]).values()
        ways.append([{first: arm} for arm in arms])
        ways.append([{first: arm, response: "no"} for arm in arms])
    return ways


@st.composite
def _arms(draw: st.DrawFn, labels: Sequence[Label]) -> Mapping[Label, float]:
    names = draw(st.permutations(labels))[: draw(st.sampled_from([2, 3, 1]))]
    weights = {name: draw(st.integers(1, 2)) for name in names}
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}


@st.composite
def _outcomes(draw: st.DrawFn, column: str, metrics: st.SearchStrategy[DissimilarityFn]) -> Outcome:
    return Outcome(
        column=column,
        margin=draw(st.sampled_from([0.1, 0.0, 0.5, 1e6])),
        better="lower" if draw(st.booleans()) else "higher",
        dissimilarity=draw(metrics),
    )
