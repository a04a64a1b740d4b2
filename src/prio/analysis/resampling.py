"""Repeats, folds and imputations: which patients teach and which are scored, with no gaps.

A repeat is one random division of the trial. Each of its folds holds some patients out from
learning. Each imputation is one way to fill the gaps of a fold's patients, from those alone.
The words that seeds are derived from decide the draws, so they cannot be reworded.
"""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from attrs import frozen

from prio.analysis.settings import Steps
from prio.core.arrays import Ints, positions
from prio.core.runtime import derive_seed, generator
from prio.data.gaps import incomplete
from prio.data.patients import Imputation, Patients
from prio.data.probabilities import Positivity, arm_probabilities
from prio.data.splitting import assign_folds, canonical_order
from prio.data.study.plan import Plan
from prio.data.trial import Trial, patients_of, supplied_imputations
from prio.inference.aipw import Completed
from prio.missing.imputation import imputations


@frozen(eq=False)
class Fold:
    """The trial's rows to learn from and to score, and the seed of their imputations."""

    learning: Ints
    held_out: Ints
    seed: int


Repeat: TypeAlias = Sequence[Fold]

_NOBODY = np.empty(0, dtype=np.intp)


def draw_repeat(trial: Trial, plan: Plan) -> list[Fold]:
    """The plan's folds, or else one split in halves. Rows are in canonical order."""
    patients = patients_of(trial)
    order, held = canonical_order(patients), range(plan.folds or 1)
    fold = assign_folds(patients.take(order), plan.folds or 2, held, generator(plan.seed, "split"))
    return [
        Fold(order[fold != number], order[fold == number], derive_seed(plan.seed, "part", number))
        for number in held
    ]


def all_learning(trial: Trial, seed: int) -> Fold:
    return Fold(canonical_order(patients_of(trial)), _NOBODY, seed)


def all_held_out(trial: Trial, seed: int) -> Fold:
    return Fold(_NOBODY, np.arange(len(trial)), seed)


def imputation_count(trial: Trial, plan: Plan) -> int:
    """How many imputations an evaluation pools: 1 when nothing is missing."""
    gaps = incomplete(patients_of(trial)).any()
    return len(supplied_imputations(trial)) or (plan.imputations if gaps else 1)


def complete_learning(trial: Trial, fold: Fold, count: int) -> list[Imputation]:
    return list(_complete(trial, fold.learning, count, generator(fold.seed, "learning copy")))


def complete_held_out(trial: Trial, fold: Fold, count: int, step: Steps) -> list[Patients]:
    found = []
    for each in _complete(trial, fold.held_out, count, generator(fold.seed, "evaluation copies")):
        step("Imputing" if count > 1 else "Holding patients out")
        found.append(each.patients)
    return found


def with_probabilities(
    folds: Repeat, imputations: Sequence[Sequence[Patients]]
) -> tuple[list[Completed], tuple[Positivity, ...]]:
    """`imputations` goes by fold. Estimated probabilities come from all the folds together."""
    found = [arm_probabilities(Patients.joined(each)) for each in zip(*imputations, strict=True)]
    edges = np.cumsum([len(fold.held_out) for fold in folds])[:-1]
    by_fold = zip(*(np.split(chances, edges) for chances, _ in found), strict=True)
    rows = (fold.held_out for fold in folds)
    return list(map(Completed, rows, imputations, by_fold)), found[0][1]


def whole_imputations(folds: Sequence[Completed], rows: Ints) -> list[Patients]:
    """In each imputation, the patients of all the folds, in the order of `rows`."""
    order = positions(rows, np.concatenate([fold.rows for fold in folds]))
    imputations = zip(*(fold.imputations for fold in folds), strict=True)
    return [Patients.joined(each).take(order) for each in imputations]


def _complete(
    trial: Trial, rows: Ints, count: int, rng: np.random.Generator
) -> Iterator[Imputation]:
    if supplied_imputations(trial):
        return (Imputation(each.take(rows)) for each in supplied_imputations(trial))
    patients = patients_of(trial).take(rows)
    if not incomplete(patients).any():
        return iter([Imputation(patients)] * count)
    order = canonical_order(patients)
    back, drawn = np.argsort(order), imputations(patients.take(order), count, rng)
    return (Imputation(each.patients.take(back), each.targets[back]) for each in drawn)
