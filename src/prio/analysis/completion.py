"""Complete copies of some of a trial's patients, made from those patients alone."""

from collections.abc import Iterator

import numpy as np

from prio.core.arrays import Ints
from prio.core.runtime import generator, whole_number
from prio.data import limits
from prio.data.gaps import incomplete
from prio.data.patients import Patients
from prio.data.trial import Trial, patients_of, supplied_imputations
from prio.missing.imputation import imputations

IMPUTATIONS = 20


def checked_imputations(count: int) -> int:
    limits.require_at_most(whole_number(count, "imputations", 2), limits.IMPUTATIONS, "imputations")
    return count


def copy_count(trial: Trial, wanted: int) -> int:
    """How many copies an evaluation pools: 1 when nothing is missing."""
    return len(supplied_imputations(trial)) or (
        wanted if incomplete(patients_of(trial)).any() else 1
    )


def evaluation_copies(trial: Trial, rows: Ints, count: int, seed: int) -> Iterator[Patients]:
    return _copies(trial, rows, count, generator(seed, "evaluation copies"))


def learning_copy(trial: Trial, rows: Ints, seed: int) -> Patients:
    return next(_copies(trial, rows, 1, generator(seed, "learning copy")))


def _copies(trial: Trial, rows: Ints, count: int, rng: np.random.Generator) -> Iterator[Patients]:
    if supplied_imputations(trial):
        return (copy.take(rows) for copy in supplied_imputations(trial)[:count])
    patients = patients_of(trial).take(rows)
    return (
        imputations(patients, count, rng)
        if incomplete(patients).any()
        else iter([patients] * count)
    )
