"""The prioritized choice among a Q-function's candidates, a block of patients at a time."""

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from prio.core.arrays import Floats, Ints, blocks
from prio.core.runtime import generator
from prio.core.selection import select_by_outcome
from prio.estimation.priorities import Priorities
from prio.estimation.q_function import QFunction, settle

_FEWEST_IN_BLOCK = 8


@frozen(eq=False)
class Chosen:
    """Each patient's arm and weight vector, and why.

    `admissible` is 𝔄 as (patients, arms, weight vectors), packed in bits, if it was asked for.
    """

    arm: Ints
    candidate: Ints
    depth: Ints
    deciding: Ints
    admissible: NDArray[np.uint8]


def choose(priorities: Priorities, q: QFunction, components: Floats, keep_sets: bool) -> Chosen:
    """Select among the arms in `components`, which is (patients, arms, components)."""
    # Patients with the same predictions, as when all covariates are levels, need one selection.
    fingerprints = np.tensordot(components, generator(0).random(components.shape[1:]), 2)
    _, firsts, copies = np.unique(fingerprints, return_index=True, return_inverse=True)
    components = components[firsts]
    patients, arms, rank = components.shape
    _, outcomes, count = q.loadings.shape
    margins, metrics, scales = priorities.margins, priorities.dissimilarities, priorities.scales
    found = np.empty((3, patients), dtype=np.intp)
    sets = np.empty((patients, arms, (count + 7) // 8 if keep_sets else 0), dtype=np.uint8)
    cells = outcomes * arms * count
    for rows in blocks(patients, cells, max(2**18, min(2**23, cells * _FEWEST_IN_BLOCK))):
        flat = components[rows].reshape(-1, rank)
        values = np.empty((outcomes, len(flat), count))
        for index in range(outcomes):
            settle(np.matmul(flat, q.loadings[:, index], out=values[index]), scales[index])
        selection = select_by_outcome(values.reshape(outcomes, -1, arms * count), margins, metrics)
        found[:, rows] = selection.choice, selection.depth, selection.deciding
        if keep_sets:
            sets[rows] = np.packbits(selection.admissible.reshape(-1, arms, count), axis=2)
    choice, depth, deciding = found[:, copies]
    return Chosen(choice // count, choice % count, depth, deciding, sets[copies])


def choose_within(
    priorities: Priorities, q: QFunction, components: Floats, arms: Ints, keep_sets: bool
) -> Chosen:
    """Select among the candidates that start with each patient's given arm."""
    return choose(priorities, q, components[np.arange(len(arms)), arms][:, None], keep_sets)
