"""Imputing the `when` cells that decide a patient's group."""

from itertools import compress

import numpy as np
from attrs import evolve

from prio.core.arrays import Bools, Floats, Ints
from prio.core.errors import PrioError, quoted
from prio.data.columns import Column
from prio.data.gaps import needed_conditions, seen_after
from prio.data.patients import NO_CHOICE, UNKNOWN, Patients, assign, match_groups
from prio.data.spelling import value_key
from prio.data.study.design import condition_columns, known_before, outcome_columns
from prio.missing.draws import Drawer, Sampler
from prio.missing.predictors import Predictors, predictors_before

_ATTEMPTS = 200
_MOST_PATTERNS = 12


def with_groups(
    patients: Patients, observed: Patients, stage: int, earlier: Predictors, drawer: Drawer
) -> Patients:
    """Draw, and draw again for each patient whose recorded treatment speaks against the result."""
    open_ = patients.groups[:, stage] == UNKNOWN
    if not open_.any():
        return patients
    names = [name for name, cells in needed_conditions(patients, stage).items() if cells.any()]
    plausible = _plausibility(patients, observed, stage)
    columns, samplers = dict(patients.columns), dict[str, list[tuple[Bools, Sampler]]]()
    for attempt in range(_ATTEMPTS):
        for name in names:
            emptied = patients.columns[name].values[open_]
            columns[name] = columns[name].replaced(np.flatnonzero(open_), emptied)
        for name in names:
            needed = open_ & needed_conditions(evolve(patients, columns=columns), stage)[name]
            if needed.any() and name not in samplers:
                known = {other: columns[other] for other in samplers}
                samplers[name] = _samplers(
                    patients, observed, stage, name, earlier.plus(known), drawer
                )
            for tier, sampler in samplers.get(name, ()):
                rows = np.flatnonzero(needed & tier)
                # If the model all but rules out every feasible value, any observed one may serve.
                values = patients.columns[name].values[~patients.columns[name].missing]
                late = attempt > _ATTEMPTS // 2
                drawn = drawer.rng.choice(values, len(rows)) if late else sampler.draw(rows)
                columns[name] = columns[name].replaced(rows, drawn)
        matches, _ = match_groups(evolve(patients, columns=columns), stage)
        group = np.where(matches.any(axis=1), matches.argmax(axis=1), -1)
        chance = plausible[np.arange(len(patients)), group] * (matches.sum(axis=1) <= 1)
        open_ &= drawer.rng.random(len(patients)) >= (
            chance > 0 if attempt > 0.75 * _ATTEMPTS else chance
        )
        if not open_.any():
            return assign(patients.study, patients.rows, columns, len(patients.study.stages))
    raise PrioError(
        f"The group at stage {stage + 1} is unknown in {patients.rows.name(open_)}, and no value "
        f"of {quoted(names)} fits both their treatment and their later data. Fill in "
        f"{quoted([*names, patients.study.stages[stage].treatment])}, or set "
        'missing = "complete_cases".'
    )


def _samplers(
    patients: Patients,
    observed: Patients,
    stage: int,
    name: str,
    earlier: Predictors,
    drawer: Drawer,
) -> list[tuple[Bools, Sampler]]:
    """A model for each set of columns that patients have, from this stage or later.

    A model that had a column which a patient lacks would take its median for their value.
    """
    design, column = patients.study.stages[stage], patients.columns[name]
    if name in known_before(patients.study, stage):
        blank = Column(np.full(len(patients), np.nan))
        earlier = predictors_before(
            evolve(patients, columns={**patients.columns, name: blank}), stage
        )
    current = {n: observed.columns[n] for n in (*condition_columns(design), *design.covariates)}
    treatments = {each.treatment for each in patients.study.stages}
    current = {n: each for n, each in current.items() if n != name and n not in treatments}
    later = current | {n: observed.columns[n] for n in sorted(outcome_columns(patients.study))}
    has = np.column_stack([~each.missing for each in later.values()])
    known = np.flatnonzero(~column.missing)
    lacking = np.flatnonzero(column.missing & (patients.groups[:, stage] == UNKNOWN))
    found = []
    for tier in _by_pattern(has, column.missing):
        extra = dict(compress(later.items(), np.logical_and.reduce(has[tier])))
        sampler = drawer.sampler(name, column, known, lacking, earlier.plus(extra))
        found.append((tier, sampler))
    return found


def _by_pattern(has: Bools, among: Bools) -> list[Bools]:
    """Patients who have the same columns. Those with the rarest patterns go together."""
    _, which, counts = np.unique(has[among], axis=0, return_inverse=True, return_counts=True)
    ranks = np.full(len(among), -1)
    by_count = np.minimum((-counts).argsort(kind="stable").argsort(), _MOST_PATTERNS)
    ranks[among] = by_count[which.ravel()]  # NumPy 2.0.0 gives `which` as a column.
    return [ranks == rank for rank in range(ranks.max() + 1)]


def _plausibility(patients: Patients, observed: Patients, stage: int) -> Floats:
    """(patients, groups + 1): how likely the treatment cell is in each group, and last in none."""
    design = patients.study.stages[stage]
    cell = observed.columns[design.treatment]
    stayed = seen_after(observed, stage)
    table = np.ones((len(patients), len(design.choices) + 1))
    for index, group in enumerate(design.choices):
        arms: Ints = cell.positions([value_key(arm) for arm in group.arms])
        table[:, index] = np.where(
            cell.missing, ~stayed, np.append([*group.arms.values()], 0)[arms]
        )
    kinds = cell.positions(list(cell.present())) + 1
    unchosen = np.bincount(kinds[observed.groups[:, stage] == NO_CHOICE], minlength=kinds.max() + 1)
    shares = (unchosen + 1e-3) / (unchosen.sum() + 1e-3)
    table[:, -1] = np.where(cell.missing & ~stayed, 1, shares[kinds])
    relative: Floats = table / table.max(axis=1, keepdims=True)
    return relative
