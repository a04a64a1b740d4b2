"""Dividing patients between learning and evaluation."""

import numpy as np

from prio.core.arrays import Ints
from prio.core.errors import PrioError
from prio.data.diagnostics.design import FEWEST_ON_ARM, FEWEST_TO_SPLIT, diagnose_arms, scarce_arms
from prio.data.diagnostics.diagnostic import refuse
from prio.data.patients import Patients
from prio.data.spelling import as_number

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


def unit_count(patients: Patients) -> int:
    """How many patients, or clusters, there are to share out."""
    clusters = cluster_codes(patients)
    return len(patients) if clusters is None else int(clusters.max()) + 1


def assign_folds(patients: Patients, folds: int, learners: range, rng: np.random.Generator) -> Ints:
    """Each patient's fold. For each fold in `learners`, the rest have every arm to learn from.

    Folds are balanced on the first treatment alone: balancing on what happens later would make
    the standard errors too large.
    """
    refuse(diagnose_arms(patients, FEWEST_TO_SPLIT))
    clusters = cluster_codes(patients)
    units = np.arange(len(patients)) if clusters is None else clusters
    if (count := unit_count(patients)) < 2 * folds:
        what = "patients" if clusters is None else f"clusters in {patients.study.cluster!r}"
        raise PrioError(f"There are {count} {what}; {folds} parts need {2 * folds}.")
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
        f"on every arm for learning. In the last of them, with {folds} parts of {count} "
        f"{'patients' if clusters is None else 'clusters'}, {scarce[0]}. Merge or leave out rare "
        "arms."
    )


def draw_halves(patients: Patients, pairs: int, rng: np.random.Generator) -> list[Ints]:
    """Complementary halves, or none if an arm cannot be halved."""
    try:
        sides = [assign_folds(patients, 2, range(2), rng) for _ in range(pairs)]
    except PrioError:
        return []
    return [np.flatnonzero(side == half) for side in sides for half in range(2)]


def deal(strata: Ints, folds: int, rng: np.random.Generator) -> Ints:
    """Deal units to folds in turn, stratum by stratum, in random order."""
    order = np.lexsort((rng.random(len(strata)), strata))
    fold = np.empty(len(strata), dtype=np.intp)
    fold[order] = np.arange(len(strata)) % folds
    return fold
