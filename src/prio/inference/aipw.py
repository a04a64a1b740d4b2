"""Augmented inverse probability weighted scores, φ."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from prio.core.arrays import Floats, Ints, positions
from prio.data.patients import Patients
from prio.data.probabilities import arm_probabilities
from prio.estimation.caching import Cache
from prio.estimation.policies import FittedPolicy
from prio.estimation.rollout import rollout

_Key = TypeVar("_Key")
_Number = TypeVar("_Number", np.float64, np.intp)


@frozen(eq=False)
class Completed:
    """Some rows of a trial: in each imputation, the patients, their probabilities and Y*."""

    rows: Ints
    imputations: Sequence[Patients]
    probabilities: Sequence[Floats]
    measures: Sequence[Floats]


@frozen(eq=False)
class PatientScores:
    """One regime on some rows of a trial. Once pooled, each array starts with an axis of repeats.

    Attributes:
        phi: (imputations, patients, outcomes) φ.
        weights: (imputations, patients, 1) w_K.
        arms: (imputations, patients, stages) the regime's arms.
    """

    rows: Ints
    phi: Floats
    weights: Floats
    arms: Ints


def score(
    policies: Mapping[_Key, FittedPolicy], held_out: Completed, cache: Cache
) -> dict[_Key, PatientScores]:
    found = {key: list[tuple[Floats, Floats, Ints]]() for key in policies}
    for patients, chances, measures in zip(
        held_out.imputations, held_out.probabilities, held_out.measures, strict=True
    ):
        for key, fitted in policies.items():
            path = rollout(fitted, patients, patients.arms.shape[1], cache, reselect=False)
            weights = np.cumprod((path.arms == patients.arms) / chances, axis=1)
            dropped = -np.diff(weights, axis=1, prepend=1.0)
            augmentation = np.einsum("nk,nko->no", dropped, path.values)
            final = weights[:, -1:]
            found[key].append((final * measures + augmentation, final, path.arms))
    return {
        key: PatientScores(held_out.rows, *map(np.array, zip(*found.pop(key), strict=True)))
        for key in policies
    }


def weights_under(
    policies: Sequence[FittedPolicy], patients: Patients, stages: int, cache: Cache
) -> Floats:
    """(patients, policies) w after so many stages, with the probabilities that the study gives."""
    chances, given = arm_probabilities(patients, estimate=False)[0], patients.arms[:, :stages]
    paths = (rollout(each, patients, stages, cache, reselect=False).arms for each in policies)
    return np.column_stack([((arms == given) / chances[:, :stages]).prod(axis=1) for arms in paths])


def pooled(repeats: Sequence[Sequence[PatientScores]], rows: Ints) -> PatientScores:
    """Every repeat's folds, with the patients in the order of `rows`."""
    orders = [positions(rows, np.concatenate([f.rows for f in folds])) for folds in repeats]

    def joined(part: Callable[[PatientScores], NDArray[_Number]]) -> NDArray[_Number]:
        each = (np.concatenate([part(fold) for fold in folds], axis=1) for folds in repeats)
        return np.array([array[:, order] for array, order in zip(each, orders, strict=True)])

    return PatientScores(
        rows, joined(lambda s: s.phi), joined(lambda s: s.weights), joined(lambda s: s.arms)
    )
