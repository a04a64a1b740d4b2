"""Drawing tables of values, designs, and their patients. This module needs Hypothesis."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from attrs import frozen
from hypothesis import strategies as st
from numpy.typing import NDArray

from prio.core.arrays import Floats
from prio.core.dissimilarity import DissimilarityFn
from prio.data.diagnostics.design import scarce_arms
from prio.data.spelling import CellValue
from prio.data.study.design import (
    Group,
    Outcome,
    Stage,
    Study,
    arms_by_key,
    new_columns,
    outcome_columns,
)
from prio.data.trial import Trial, patients_of
from prio.learners.registry import find_dissimilarity
from prio.testing.dissimilarity_checks import into_domain
from prio.testing.lemmas import ValueTable

# How many steps a value may lie from zero, and their size. Few steps make ties, and tenths make
# differences that are equal on paper and not in floating point.
_LATTICES = [(2, 1.0), (6, 0.25), (10, 0.1), (5000, 0.001), (50, 20.0)]


@st.composite
def tables(
    draw: st.DrawFn, metrics: st.SearchStrategy[DissimilarityFn], candidates: int, outcomes: int
) -> ValueTable:
    shape = (draw(st.sampled_from([1, 4, 12])), draw(_counts(candidates)))
    chosen = tuple(draw(metrics) for _ in range(draw(_counts(outcomes))))
    columns = [into_domain(draw(_numbers(shape)), metric) for metric in chosen]
    margins = [draw(_margins(*pair)) for pair in zip(columns, chosen, strict=True)]
    return ValueTable(
        values=np.stack(columns, axis=2), margins=np.array(margins), dissimilarities=chosen
    )


def _counts(most: int) -> st.SearchStrategy[int]:
    """Hypothesis favours the smallest, where there is little to test."""
    return st.integers(min(3, most), most) | st.integers(1, most)


@st.composite
def _numbers(draw: st.DrawFn, shape: tuple[int, int]) -> Floats:
    reach, step = draw(st.sampled_from(_LATTICES))
    # One draw of bytes is far quicker than a draw for each value, and still shrinks to zeros.
    size = 2 * shape[0] * shape[1]
    drawn = np.frombuffer(draw(st.binary(min_size=size, max_size=size)), dtype=">u2")
    steps: Floats = (drawn.astype(np.float64) + reach) % (2 * reach + 1) - reach
    return step * steps.reshape(shape)


def _margins(values: Floats, metric: DissimilarityFn) -> st.SearchStrategy[float]:
    """Exactly a regret (zero is one), the number just below a regret, or anything up to beyond."""
    regrets = np.unique(metric(values.max(axis=1, keepdims=True), values))
    return st.one_of(
        st.sampled_from(regrets.tolist()),
        st.sampled_from(np.nextafter(regrets, 0).tolist()),
        st.integers(0, 12).map(lambda tenths: float(regrets[-1]) * tenths / 10),
    )


_LABELS: list[tuple[CellValue, ...]] = [("drug", "therapy", "both", "wait"), (1, -1, 0, 2)]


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


def _groupings(response: str, earlier: Sequence[Stage]) -> list[list[Mapping[str, CellValue]]]:
    """Ways to divide patients. Some leave patients in no group, and so without a choice."""
    ways: list[list[Mapping[str, CellValue]]] = [
        [],
        [{response: "no"}],
        [{response: "no"}, {response: "yes"}],
    ]
    if earlier:
        first, arms = earlier[0].treatment, arms_by_key(earlier[0]).values()
        ways.append([{first: arm} for arm in arms])
        ways.append([{first: arm, response: "no"} for arm in arms])
    return ways


@st.composite
def _arms(draw: st.DrawFn, labels: Sequence[CellValue]) -> Mapping[CellValue, float]:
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


_FEWEST_ON_ARM = 6
_MISSING_SHARE = 0.15

# Each turns a normal variable into a column of some kind.
_NUMBERS: dict[str, Callable[[Floats], Floats]] = {
    "continuous": lambda latent: latent,
    "binary": lambda latent: (latent > 0).astype(np.float64),
    "rare": lambda latent: (latent > 2).astype(np.float64),
    "count": lambda latent: np.round(300 * np.abs(latent)),
    "constant": np.ones_like,
}
_LEVELS = np.array(["low", "middle", "high"], dtype=object)


@frozen(kw_only=True)
class _Recipe:
    study: Study
    # The kind of each covariate and outcome.
    kinds: Mapping[str, str]
    # The covariates and outcomes that have empty cells.
    gappy: frozenset[str]
    drop_out: bool


@st.composite
def trials_of(draw: st.DrawFn, study: Study, missing: bool) -> Trial:
    covariates = [name for stage in study.stages for name in stage.covariates]
    kinds = {name: draw(st.sampled_from([*_NUMBERS, "levels"])) for name in covariates}
    kinds |= {name: draw(st.sampled_from(list(_NUMBERS))) for name in outcome_columns(study)}
    gaps = missing and draw(st.booleans())
    recipe = _Recipe(
        study=study,
        kinds=kinds,
        gappy=frozenset(name for name in kinds if gaps and draw(st.booleans())),
        drop_out=missing and draw(st.booleans()),
    )
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    patients = draw(st.integers(30, 120))
    while True:
        trial = Trial.from_frame(_frame(recipe, patients, rng), study)
        if not scarce_arms(patients_of(trial), _FEWEST_ON_ARM):
            return trial
        patients += patients // 2


def _frame(recipe: _Recipe, patients: int, rng: np.random.Generator) -> pd.DataFrame:
    study = recipe.study
    frame = pd.DataFrame({"patient": np.arange(patients) + 1})
    health = rng.standard_normal(patients)
    for index, stage in enumerate(study.stages):
        for name in new_columns(study, index):
            latent = 0.7 * health + 0.7 * rng.standard_normal(patients)
            frame[name] = _covariate(recipe.kinds.get(name, "response"), latent)
        frame[stage.treatment] = _randomized(stage, frame, rng)
        arm = pd.factorize(frame[stage.treatment])[0]
        health = 0.7 * health + 0.5 * arm * np.sign(health) * rng.choice([-1, 0, 1])
    for outcome in study.outcomes:
        latent = rng.choice([-1, 1]) * health + rng.standard_normal(patients)
        numbers = _NUMBERS[recipe.kinds[outcome.column]](latent)
        frame[outcome.column] = into_domain(numbers, find_dissimilarity(outcome.dissimilarity))
    for name in sorted(recipe.gappy):
        frame[name] = frame[name].mask(rng.random(patients) < _MISSING_SHARE)
    return _with_drop_out(frame, study, rng) if recipe.drop_out else frame


def _covariate(kind: str, latent: Floats) -> Floats | NDArray[np.object_]:
    if kind == "response":
        return np.where(latent > 0, "yes", "no").astype(object)
    return _LEVELS[np.digitize(latent, [-0.5, 1.5])] if kind == "levels" else _NUMBERS[kind](latent)


def _randomized(stage: Stage, frame: pd.DataFrame, rng: np.random.Generator) -> NDArray[np.object_]:
    received = np.full(len(frame), None, dtype=object)
    for group in stage.choices:
        inside = np.ones(len(frame), dtype=bool)
        for name, wanted in group.when.items():
            inside &= frame[name].isin(wanted).to_numpy()
        labels = np.array(list(group.arms), dtype=object)
        received[inside] = rng.choice(labels, int(inside.sum()), p=list(group.arms.values()))
    return received


def _with_drop_out(frame: pd.DataFrame, study: Study, rng: np.random.Generator) -> pd.DataFrame:
    """After each treatment, a few patients are never seen again."""
    for stage in study.stages:
        lost = rng.random(len(frame)) < _MISSING_SHARE / len(study.stages)
        for name in frame.columns[list(frame.columns).index(stage.treatment) + 1 :]:
            frame[name] = frame[name].mask(lost)
    return frame
