"""Several imputations of the learning patients, as one regression's rows.

A patient counts once, with the mean of their targets over the imputations. Copies entered as
patients of their own would have a learner take the trial for many times its size.
"""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, Ints
from prio.data.columns import Column
from prio.data.patients import Imputation, Patients
from prio.data.study.design import known_before


@frozen(eq=False)
class Stack:
    """A row for each patient, or for each imputation of one whose history or treatments vary.

    Attributes:
        histories: The rows, with each patient's together.
        owners: Each row's patient.
        targets: Each row's. A patient with one row has their mean over the imputations.
    """

    histories: Patients
    owners: Ints
    targets: Floats


def stacked(imputations: Sequence[Imputation]) -> Stack:
    (first, *others), own = (each.patients for each in imputations), imputations[0].targets
    if not others:
        return Stack(first, np.arange(len(first)), own)
    varies = np.zeros(len(first), dtype=bool)
    for other in others:
        varies |= ((other.groups != first.groups) | (other.arms != first.arms)).any(axis=1)
        for name in known_before(first.study, len(first.study.stages)):
            both = Column.joined([first.columns[name], other.columns[name]]).values.reshape(2, -1)
            varies |= (both[0] != both[1]) & ~np.isnan(both).all(axis=0)
    parts = [first, *(other.take(np.flatnonzero(varies)) for other in others)]
    owners = np.concatenate([np.arange(len(first)), np.tile(np.flatnonzero(varies), len(others))])
    shifts = sum(each.targets - own for each in imputations) / len(imputations) * ~varies[:, None]
    targets = np.vstack([own + shifts, *(each.targets[varies] for each in imputations[1:])])
    order = owners.argsort(kind="stable")
    return Stack(Patients.joined(parts).take(order), owners[order], targets[order])


@frozen(eq=False)
class Teachers:
    """The patients that a group's regression is fitted to, among the group's rows of a stack.

    Attributes:
        places: Their rows, as positions among the group's.
        counts: How many of those rows each has.
    """

    places: Ints
    counts: Ints

    @property
    def starts(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    @property
    def firsts(self) -> Ints:
        return self.places[self.starts]

    def means(self, by_row: Floats) -> Floats:
        """From an array over the group's rows to one over these patients."""
        if len(by_row) == len(self.counts):
            return by_row
        means = by_row[self.firsts]
        for count in np.unique(self.counts[self.counts > 1]):
            several = np.flatnonzero(self.counts == count)
            rows = self.places[self.starts[several, None] + np.arange(count)]
            means[several] = by_row[rows].mean(axis=1)
        return means


def teachers_of(stack: Stack, stage: int, rows: Ints) -> Teachers:
    """Those who have one arm of the group in every imputation. `rows` are the group's.

    The others' treatments and all that followed were drawn, and say nothing of a real effect.
    """
    owners, arms = stack.owners[rows], stack.histories.arms[rows, stage]
    _, starts, counts = np.unique(owners, return_index=True, return_counts=True)
    steady = np.minimum.reduceat(arms, starts) == np.maximum.reduceat(arms, starts)
    steady &= counts == np.bincount(stack.owners)[owners[starts]]
    return Teachers(np.flatnonzero(np.repeat(steady, counts)), counts[steady])
