"""Dividing patients between learning and evaluation."""

import numpy as np

from prio.core.arrays import Ints
from prio.core.errors import PrioError, quoted, suggestion
from prio.data.patients import Patients, wanted_keys
from prio.data.spelling import as_number
from prio.data.study.design import place

# With one patient on an arm, nothing is left to learn from when that patient is held out.
FEWEST_ON_ARM = 2
_ATTEMPTS = 200


def canonical_order(patients: Patients) -> Ints:
    """Rows in the order of their ids, so that the file's order cannot change a result."""
    ids = patients.rows.ids
    if ids is None:
        return np.arange(len(patients))
    keys = [(as_number(text) or 0.0, text.casefold(), text) for text in ids]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def cluster_codes(patients: Patients) -> Ints | None:
    """Each patient's cluster, numbered from 0."""
    name = patients.study.cluster
    return (
        None if name is None else np.unique(patients.columns[name].values, return_inverse=True)[1]
    )


def arm_counts(patients: Patients, stage: int, group: int) -> Ints:
    arms = patients.arms[patients.members(stage, group), stage]
    size = len(patients.study.stages[stage].choices[group].arms)
    return np.bincount(arms[arms >= 0], minlength=size)


def scarce_arms(patients: Patients, fewest: int) -> list[str]:
    """A phrase for each arm that fewer than `fewest` patients received."""
    return [
        f"arm {arm!r} at {place(patients.study, index, number)} has {count}"
        for index, stage in enumerate(patients.study.stages)
        for number, group in enumerate(stage.choices)
        for arm, count in zip(group.arms, arm_counts(patients, index, number), strict=True)
        if count < fewest
    ]


def require_enough_patients(patients: Patients, fewest: int = FEWEST_ON_ARM) -> None:
    scarce = scarce_arms(patients, fewest)
    if scarce:
        _require_conditions_met(patients)
        raise PrioError(
            f"Too few patients on an arm to learn from: {'; '.join(scarce[:4])}. Each needs at "
            f"least {fewest}. Check the study's arms and groups, or merge or leave out rare arms."
        )


def draw_folds(patients: Patients, folds: int, learners: range, rng: np.random.Generator) -> Ints:
    """Each patient's fold. For each fold in `learners`, the rest have every arm to learn from.

    Folds are balanced on the first treatment alone: balancing on what happens later would make
    the standard errors too large.
    """
    require_enough_patients(patients, FEWEST_ON_ARM + 1)
    clusters = cluster_codes(patients)
    units = np.arange(len(patients)) if clusters is None else clusters
    if units.max() + 1 < 2 * folds:
        what = "patients" if clusters is None else f"clusters in {patients.study.cluster!r}"
        raise PrioError(f"There are {units.max() + 1} {what}; {folds} parts need {2 * folds}.")
    first = np.nan_to_num(patients.path(0).values, nan=-1.0)
    strata = np.round(np.bincount(units, first) / np.bincount(units))
    scarce: list[str] = []
    for _ in range(_ATTEMPTS):
        fold = deal(strata.astype(np.intp), folds, rng)[units]
        rests = (patients.take(np.flatnonzero(fold != held)) for held in learners)
        scarce = [phrase for rest in rests for phrase in scarce_arms(rest, FEWEST_ON_ARM)]
        if not scarce:
            return fold
    raise PrioError(
        f"Too few patients on an arm to learn from: no split in {_ATTEMPTS} left {FEWEST_ON_ARM} "
        f"on every arm for learning. In the last, {scarce[0]}. Merge or leave out rare arms."
    )


def deal(strata: Ints, folds: int, rng: np.random.Generator) -> Ints:
    """Deal units to folds in turn, stratum by stratum, in random order."""
    order = np.lexsort((rng.random(len(strata)), strata))
    fold = np.empty(len(strata), dtype=np.intp)
    fold[order] = np.arange(len(strata)) % folds
    return fold


def _require_conditions_met(patients: Patients) -> None:
    for index, stage in enumerate(patients.study.stages):
        for group in stage.groups:
            for name, wanted in group.when.items():
                column = patients.columns[name]
                if not (column.positions(wanted_keys(column, wanted)) >= 0).any():
                    hint = suggestion(str(wanted[0]), map(str, column.present().values()))
                    raise PrioError(
                        f"A group of stage {index + 1} needs {quoted(wanted)} in column {name!r}, "
                        f"which no patient has. {hint}"
                    )
