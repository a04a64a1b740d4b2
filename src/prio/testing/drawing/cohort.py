"""Patients for any study, with nothing missing.

The study alone decides whether a column holds numbers or levels, and which levels. So a regime
that was learned from one drawn trial can read the patients of any other.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count, islice
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prio.core.arrays import Bools, Floats
from prio.core.errors import PrioError
from prio.data.frames.cells import numeric_codes
from prio.data.spelling import CellValue, as_number, name_key, value_key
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
    status_columns,
)
from prio.data.study.outcome import Outcome, status_values
from prio.learners.registry import find_dissimilarity
from prio.testing.dissimilarity_checks import into_domain
from prio.testing.drawing.follow_up import add_follow_up, follow_up_columns, holds, timed_in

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
        frame, health = _patients(study, kinds, levels, size, rng)
        needed, scarce = add_follow_up(study, frame, health, rng), []
        for what, who, fewest in _quotas(study, frame):
            needed[np.flatnonzero(who)[:fewest]] = True
            if who.sum() < fewest:
                scarce.append(f"{fewest} reached {what}")
        if not scarce:
            return frame, needed
        if size >= most:
            raise PrioError(
                f"No trial of this study can be drawn: of {size:,} patients, fewer than "
                f"{scarce[0]}. Check that the group's `when` can be met "
                "without being in another group too, and that the arm is not very rare."
            )
        size = min(most, size + size // 2)


def _quotas(study: Study, frame: pd.DataFrame) -> Iterator[tuple[str, Bools, int]]:
    """Each sort of patient that an analysis needs, who is of it, and how many must be."""
    for index, stage in enumerate(study.stages):
        for number, group in enumerate(stage.choices):
            inside = _members(frame, group)
            for arm in group.arms:
                on_arm = inside & holds(frame[stage.treatment], (arm,))
                yield f"arm {arm!r} at {place(study, index, number)}", on_arm, _FEWEST_ON_ARM
    for name, each in timed_in(study, frame).items():
        # A share of 0 or 1, even in one fold, may be on the edge of the domain.
        if _bounds(each.outcome):
            early = each.times < each.horizon
            yield f"the event of {name!r}", each.event & early, 2 * _FEWEST_ON_ARM
            yield f"the horizon of {name!r}", each.times > each.horizon, 2 * _FEWEST_ON_ARM


def _bounds(outcome: Outcome) -> int:
    return int(np.isfinite(find_dissimilarity(outcome.dissimilarity).domain).sum())


def levels_of(study: Study) -> dict[str, list[CellValue]]:
    """The values of each `when` column, categorical covariate, status, stratum and cluster."""
    clusters = max(_FEWEST_CLUSTERS, 2 * (plan_for(study).folds or 0))
    found = {}
    history, statuses = known_before(study, len(study.stages)), status_columns(study)
    for name in filter(None, (*history, study.cluster, *statuses, *study.censoring_strata)):
        named = list({value_key(value): value for value in named_values(study, name)}.values())
        if name == study.cluster:
            found[name] = named + _others(study, name, named, clusters)
        elif name in statuses:
            found[name] = named + _censored(study, name, named)
        elif named or name in (*study.categorical, *study.censoring_strata):
            found[name] = named + _others(study, name, named, 1 if named else 3)
    return found


def _censored(study: Study, name: str, named: list[CellValue]) -> list[CellValue]:
    """A status for no event yet, unless some outcome has one among those that are named."""
    for outcome in study.outcomes:
        own = status_values(outcome).get(name)
        if own and (name in outcome.censored or len(own) < len(named)):
            return []
    # CDISC's column has a code for each reason.
    reasons = _others(study, name, named, 2)
    return reasons if name_key(name) == "cnsr" else _others(study, name, named, 1) or reasons[:1]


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
) -> tuple[pd.DataFrame, Floats]:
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
    plain = [each for each in study.outcomes if each.column not in follow_up_columns(study)]
    # Of outcomes that share a column, the one with the narrowest domain fills it.
    for outcome in sorted(plain, key=_bounds):
        latent = rng.choice([-1, 1]) * health + rng.standard_normal(size)
        frame[outcome.column] = _outcome(study, outcome, kinds[outcome.column], latent)
    if study.id:
        frame[study.id] = np.arange(size) + 1
    return frame[~in_two_groups].reset_index(drop=True), health[~in_two_groups]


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
        inside &= holds(frame[name], wanted)
    return inside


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
