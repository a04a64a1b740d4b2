"""Drawing the patients of a drawn design. This module needs Hypothesis."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from attrs import frozen
from hypothesis import strategies as st
from numpy.typing import NDArray

from prio.core.arrays import Floats
from prio.data.parts import Stage
from prio.data.splitting import scarce_arms
from prio.data.study import Study, new_columns, outcome_names
from prio.data.trial import Trial, cohort_of
from prio.learners.registry import find_dissimilarity
from prio.testing.domains import into_domain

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
    kinds |= {name: draw(st.sampled_from(list(_NUMBERS))) for name in outcome_names(study)}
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
        if not scarce_arms(cohort_of(trial), _FEWEST_ON_ARM):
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
