"""Complete copies of some of a trial's patients, made from those patients alone."""

from collections.abc import Iterator

import numpy as np

from prio.core.arrays import Ints
from prio.core.runtime import generator, whole_number
from prio.data import limits
from prio.data.cohort import Cohort
from prio.data.gaps import incomplete
from prio.data.trial import Trial, cohort_of, supplied_copies
from prio.missing.imputation import imputations

IMPUTATIONS = 20


def checked_imputations(count: int) -> int:
    limits.require_at_most(whole_number(count, "imputations", 2), limits.IMPUTATIONS, "imputations")
    return count


def copy_count(trial: Trial, wanted: int) -> int:
    """How many copies an evaluation pools: 1 when nothing is missing."""
    return len(supplied_copies(trial)) or (wanted if incomplete(cohort_of(trial)).any() else 1)


def evaluation_copies(trial: Trial, rows: Ints, count: int, seed: int) -> Iterator[Cohort]:
    return _copies(trial, rows, count, generator(seed, "evaluation copies"))


def learning_copy(trial: Trial, rows: Ints, seed: int) -> Cohort:
    return next(_copies(trial, rows, 1, generator(seed, "learning copy")))


def _copies(trial: Trial, rows: Ints, count: int, rng: np.random.Generator) -> Iterator[Cohort]:
    if supplied_copies(trial):
        return (copy.take(rows) for copy in supplied_copies(trial)[:count])
    cohort = cohort_of(trial).take(rows)
    return imputations(cohort, count, rng) if incomplete(cohort).any() else iter([cohort] * count)
