"""Patients for any study, with nothing missing.

The study alone decides whether a column holds numbers or levels, and which levels. So a regime
that was learned from one drawn trial can read the patients of any other.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import count, islice
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prio.core.arrays import Bools, Floats
from prio.core.errors import PrioError
from prio.data.frames.cells import numeric_codes, read_levels
from prio.data.spelling import CellValue, as_number, value_key
from prio.data.study.design import (
    Group,
    Stage,
    Study,
    known_before,
    missing_codes_for,
    named_values,
    new_columns,
    place,
    plan_for,
)
from prio.data.study.outcome import Outcome
from prio.learners.registry import find_dissimilarity
from prio.testing.dissimilarity_checks import into_domain

_Cells: TypeAlias = NDArray[np.object_]

_FEWEST_ON_ARM = 6
_FEWEST_CLUSTERS = 20

# Each turns a normal variable into a column of some kind.
KINDS: dict[str, Callable[[Floats], Floats]] = {
    "continuous": lambda latent: latent,
    "binary": lambda latent: (latent > 0).astype(np.float64),
    "rare": lambda latent: (latent > 2).astype(np.float64),
    "count": lambda latent: np.round(300 * np.abs(latent)),
    "constant": np.ones_like,
}


def cohort(
    study: Study, kinds: Mapping[str, str], least: int, most: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, Bools]:
    """Enough patients to fill every arm, and which of them are needed for that."""
    levels = levels_of(study)
    # A column with few patients for each level would pass for free text.
    size = max(least, 2 * (plan_for(study).folds or 0), *(3 * len(x) for x in levels.values()), 1)
    while True:
        frame = _patients(study, kinds, levels, size, rng)
        needed, scarce = np.zeros(len(frame), dtype=bool), []
        for index, stage in enumerate(study.stages):
            for number, group in enumerate(stage.choices):
                inside = _members(frame, group)
                for arm in group.arms:
                    rows = np.flatnonzero(inside & _holds(frame[stage.treatment], (arm,)))
                    needed[rows[:_FEWEST_ON_ARM]] = True
                    if len(rows) < _FEWEST_ON_ARM:
                        scarce.append(f"arm {arm!r} at {place(study, index, number)}")
        if not scarce:
            return frame, needed
        if size >= most:
            raise PrioError(
                f"No trial of this study can be drawn: of {size:,} patients, fewer than "
                f"{_FEWEST_ON_ARM} reached {scarce[0]}. Check that the group's `when` can be met "
                "without being in another group too, and that the arm is not very rare."
            )
        size = min(most, size + size // 2)


def levels_of(study: Study) -> dict[str, list[CellValue]]:
    """The values of each `when` column, categorical covariate and cluster column."""
    clusters = max(_FEWEST_CLUSTERS, 2 * (plan_for(study).folds or 0))
    found = {}
    for name in filter(None, (*known_before(study, len(study.stages)), study.cluster)):
        named = list({value_key(value): value for value in named_values(study, name)}.values())
        if name == study.cluster:
            found[name] = named + _others(study, name, named, clusters)
        elif named or name in study.categorical:
            found[name] = named + _others(study, name, named, 1 if named else 3)
    return found


def _others(study: Study, name: str, named: list[CellValue], wanted: int) -> list[CellValue]:
    """Values of the same sort that no group names, and that do not mean "missing"."""
    keys = set(map(value_key, named))
    taken = keys | set(map(value_key, missing_codes_for(study, name)))
    pool: Iterable[CellValue] = count()
    if wanted == 1 and keys <= {"no", "yes"}:
        pool = (False, True) if isinstance(named[0], bool) else ("no", "yes")
    elif wanted == 1 and keys == {"0", "1"}:
        pool = ()
    elif None in map(as_number, keys):
        pool = (f"other {number}" for number in count(1))
    return list(islice((value for value in pool if value_key(value) not in taken), wanted))


def _patients(
    study: Study,
    kinds: Mapping[str, str],
    levels: Mapping[str, list[CellValue]],
    size: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Health is hidden. It shows in covariates and outcomes, and decides which arm helps."""
    frame, health = _with_levels(study, levels, size, rng), rng.standard_normal(size)
    in_two_groups = np.zeros(size, dtype=bool)
    for index, stage in enumerate(study.stages):
        for name in new_columns(study, index):
            if name not in levels:
                latent = 0.7 * health + 0.7 * rng.standard_normal(size)
                frame[name] = _uncoded(study, name, KINDS[kinds[name]](latent), latent)
        members = [_members(frame, group) for group in stage.choices]
        in_two_groups |= np.sum(members, axis=0) > 1
        frame[stage.treatment], chances = _randomized(stage, members, health, rng)
        if stage.probability:
            frame[stage.probability] = chances
        arm = pd.factorize(frame[stage.treatment])[0]
        health = 0.7 * health + 0.5 * arm * np.sign(health) * rng.choice([-1, 0, 1])
    for outcome in study.outcomes:
        latent = rng.choice([-1, 1]) * health + rng.standard_normal(size)
        frame[outcome.column] = _outcome(study, outcome, kinds[outcome.column], latent)
    if study.id:
        frame[study.id] = np.arange(size) + 1
    return frame[~in_two_groups].reset_index(drop=True)


def _with_levels(
    study: Study, levels: Mapping[str, list[CellValue]], size: int, rng: np.random.Generator
) -> pd.DataFrame:
    columns = {
        name: np.array(values, dtype=object)[rng.permutation(size) % len(values)]
        for name, values in levels.items()
    }
    # By chance alone, hardly anyone would meet a `when` of many columns.
    for stage in study.stages:
        aims = rng.integers(2 * len(stage.choices), size=size)
        for number, group in enumerate(stage.groups):
            rows = np.flatnonzero(aims == number)
            for name in filter(columns.__contains__, group.when):
                columns[name][rows] = rng.choice(np.array(group.when[name], object), len(rows))
    return pd.DataFrame(columns, index=pd.RangeIndex(size))


def _members(frame: pd.DataFrame, group: Group) -> Bools:
    inside = np.ones(len(frame), dtype=bool)
    for name, wanted in group.when.items():
        inside &= _holds(frame[name], wanted)
    return inside


def _holds(cells: "pd.Series[str]", wanted: tuple[CellValue, ...]) -> Bools:
    return read_levels(cells, keep=wanted).positions([value_key(each) for each in wanted]) >= 0


def _randomized(
    stage: Stage, members: list[Bools], health: Floats, rng: np.random.Generator
) -> tuple[_Cells, Floats]:
    """Each patient's arm and its probability, which follows health unless the study fixes it."""
    received, chances = np.full(len(health), None, dtype=object), np.full(len(health), np.nan)
    tilt = 0.4 * np.tanh(health) * bool(stage.probability or stage.estimate_probabilities)
    for group, inside in zip(stage.choices, members, strict=True):
        table = np.tile(list(group.arms.values()), (int(inside.sum()), 1))
        table[:, 0] *= 1 + tilt[inside]
        table /= table.sum(axis=1, keepdims=True)
        arms = (rng.random((len(table), 1)) > table.cumsum(axis=1)[:, :-1]).sum(axis=1)
        received[inside] = np.array(list(group.arms), dtype=object)[arms]
        chances[inside] = table[np.arange(len(table)), arms]
    return received, chances


def _outcome(study: Study, outcome: Outcome, kind: str, latent: Floats) -> Floats | _Cells:
    metric = find_dissimilarity(outcome.dissimilarity)
    if not outcome.scores:
        numbers, continuous = into_domain(KINDS[kind](latent), metric), into_domain(latent, metric)
        return _uncoded(study, outcome.column, numbers, continuous)
    low, high = metric.domain
    # With no level in the domain, the usual check of the outcomes says what is wrong.
    grades = [k for k, score in outcome.scores.items() if low <= score <= high] or [*outcome.scores]
    ranks = latent.argsort().argsort()
    cells: _Cells = np.array(grades, dtype=object)[ranks * len(grades) // len(ranks)]
    return cells


def _uncoded(study: Study, name: str, numbers: Floats, continuous: Floats) -> Floats:
    """A whole number may be one of the study's codes for "missing"."""
    codes = numeric_codes(missing_codes_for(study, name))
    return continuous if np.isin(numbers, codes).any() else numbers
