"""Augmented inverse probability weighted scores, φ."""

from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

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
    arms: NDArray[np.int8]


def score(
    policies: Mapping[_Key, FittedPolicy], held_out: Completed, cache: Cache
) -> dict[_Key, PatientScores]:
    found = {key: list[tuple[Floats, Floats, NDArray[np.int8]]]() for key in policies}
    for patients, chances, measures in zip(
        held_out.imputations, held_out.probabilities, held_out.measures, strict=True
    ):
        for key, fitted in policies.items():
            path = rollout(fitted, patients, patients.arms.shape[1], cache, reselect=False)
            weights = np.cumprod((path.arms == patients.arms) / chances, axis=1)
            dropped = -np.diff(weights, axis=1, prepend=1.0)
            augmentation = np.einsum("nk,nko->no", dropped, path.values)
            final = weights[:, -1:].copy()
            found[key].append((final * measures + augmentation, final, path.arms.astype(np.int8)))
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


class Pool(Generic[_Key]):
    """The repeats' scores, taken in as they come so that none is held twice.

    Attributes:
        scores: With an axis of repeats, and the patients in the order of `rows`.
    """

    def __init__(self, repeats: int, rows: Ints) -> None:
        self._repeats, self._rows = repeats, rows
        self.scores: dict[_Key, PatientScores] = {}

    def add(self, repeat: int, folds: Sequence[Mapping[_Key, PatientScores]]) -> None:
        for key, first in folds[0].items():
            if not repeat:
                self.scores[key] = self._empty(first)
            whole, parts = self.scores[key], [fold[key] for fold in folds]
            places = positions(np.concatenate([each.rows for each in parts]), self._rows)
            whole.phi[repeat][:, places] = np.hstack([each.phi for each in parts])
            whole.weights[repeat][:, places] = np.hstack([each.weights for each in parts])
            whole.arms[repeat][:, places] = np.hstack([each.arms for each in parts])

    def _empty(self, like: PatientScores) -> PatientScores:
        shape = (self._repeats, len(like.phi), len(self._rows))
        phi, weights = (np.empty((*shape, each.shape[2])) for each in (like.phi, like.weights))
        return PatientScores(
            self._rows, phi, weights, np.empty((*shape, like.arms.shape[2]), np.int8)
        )
