"""Augmented inverse probability weighted scores, φ."""

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, Ints
from prio.estimation.following import Histories, Strategy, follow


@frozen(eq=False)
class Scores:
    """φ as (patients, outcomes), w_K as (patients,), and the regime's arms (patients, stages)."""

    phi: Floats
    weights: Floats
    arms: Ints


def score(strategy: Strategy, histories: Histories, probabilities: Floats) -> Scores:
    patients = histories.patients
    course = follow(strategy, histories, patients.arms.shape[1], reselect=False)
    weights = np.cumprod((course.arms == patients.arms) / probabilities, axis=1)
    dropped = -np.diff(weights, axis=1, prepend=1.0)
    phi = weights[:, -1:] * patients.outcomes + np.einsum("nk,nko->no", dropped, course.values)
    return Scores(phi, weights[:, -1], course.arms)
