"""Sets of treatment policies whose Q-functions are learned together."""

from typing import TypeAlias

import numpy as np
from attrs import field, frozen

from prio.core.arrays import Floats, Ints, frozen_floats
from prio.estimation.q_function import settle


@frozen(eq=False)
class ByWeights:
    """Each policy takes the arm with the highest weighted sum of Q.

    `weights` is (policies, outcomes). Times the outcomes' scales, each row is of about size 1.
    """

    weights: Floats = field(converter=frozen_floats)

    def __len__(self) -> int:
        return len(self.weights)


@frozen(eq=False)
class ByGroup:
    """Each policy gives a fixed arm to each group: for each stage, (groups, policies)."""

    arms: tuple[Ints, ...]

    def __len__(self) -> int:
        return int(self.arms[0].shape[1])


@frozen(eq=False)
class ByPatient:
    """One policy, known by the arms that it gives the learning patients: (patients, stages)."""

    arms: Ints

    def __len__(self) -> int:
        return 1


Family: TypeAlias = ByWeights | ByGroup | ByPatient


def best_arms(values: Floats, weights: Floats) -> Ints:
    """(patients, policies), from values of (patients, arms, outcomes, policies or 1)."""
    choice = np.zeros((len(values), len(weights)), dtype=np.intp)
    best = np.zeros(choice.shape)
    for arm in range(1, values.shape[1]):
        gains = values[:, arm] - values[:, 0]
        shared = gains.shape[2] == 1
        score = gains[:, :, 0] @ weights.T if shared else np.einsum("noc,co->nc", gains, weights)
        np.copyto(choice, arm, where=settle(score, 1.0) > best)
        np.maximum(best, score, out=best)
    return choice
