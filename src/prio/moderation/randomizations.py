"""The randomizations of a trial: for each stage and group, who was randomized there and how.

Each is treated as a small trial of its own, with later treatments as the trial assigned them.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import Floats, Ints
from prio.data.columns import Column
from prio.data.encoding import history_of
from prio.data.patients import NO_ARM, Patients, path_codes
from prio.data.probabilities import FLOOR, propensities
from prio.data.splitting import cluster_codes
from prio.inference.variance import FEWEST_FOLLOWERS

# Flipping the signs of G clusters gives no p-value under 2^(1 − G), and far more after adjustment.
# With fewer clusters than this round number, hardly anything could be shown.
_FEWEST_CLUSTERS = 8


@frozen(eq=False, kw_only=True)
class Randomization:
    """The patients who were randomized in one group at one stage. Both count from 0.

    Attributes:
        arm_places: (arms,) where each arm that is compared stands among the group's arms.
        arms: (patients,) each patient's arm, as an index into `arm_places`.
        chances: (patients, arms) their probability of each arm; None if it is the same for all.
        clusters: (patients,) each one's cluster, numbered from 0; None without clusters.
        history: What was known of them beforehand, as it was recorded.
        paths: (patients,) a number that two patients share if they had the same earlier treatments.
        measures: (imputations, patients, outcomes) Y, or Y* where there is censoring.
    """

    stage: int
    group: int
    arm_places: Ints
    arms: Ints
    chances: Floats | None
    clusters: Ints | None
    history: Mapping[str, Column]
    paths: Ints
    measures: Floats

    @property
    def arm_count(self) -> int:
        return len(self.arm_places)

    @property
    def independent_units(self) -> Ints:
        """(patients,) each one's cluster, or without clusters, their own number."""
        return np.arange(len(self.arms)) if self.clusters is None else self.clusters

    @cached_property
    def randomized_units(self) -> Ints:
        """(patients,) what each was randomized as: their cluster, if no cluster has two arms."""
        if self.clusters is not None:
            clusters_on_arms = np.unique(self.clusters * self.arm_count + self.arms)
            if len(clusters_on_arms) == self.clusters.max() + 1:
                return self.clusters
        return np.arange(len(self.arms))

    @cached_property
    def first_of_units(self) -> Ints:
        """(units,) the row of one patient in each randomized unit, who has that unit's arm."""
        return np.unique(self.randomized_units, return_index=True)[1]

    @cached_property
    def arm_shares(self) -> Floats:
        """(arms,) the share of the randomized units on each arm."""
        unit_arms = self.arms[self.first_of_units]
        return np.bincount(unit_arms) / len(unit_arms)

    @cached_property
    def weights_by_arm(self) -> Floats:
        """(patients, arms) each patient's stabilized weight, had they been given each arm.

        It is the arm's share over their own chance of it, and so 1 if chances do not vary.
        """
        if self.chances is None:
            return np.ones((len(self.arms), self.arm_count))
        weights: Floats = self.arm_shares / self.chances
        return weights

    @cached_property
    def weights(self) -> Floats:
        """(patients,) each patient's stabilized weight, on the arm that they were given."""
        return self.weights_by_arm[np.arange(len(self.arms)), self.arms]


def randomizations(observed: Patients, imputations: Sequence[Patients]) -> Iterator[Randomization]:
    """Each group in which at least two arms have enough patients to be compared.

    Where a few clusters each had several arms, as a few sites do, the patients are taken as
    independent, and the test is about those sites. A few clusters that were randomized whole allow
    no test.

    Args:
        observed: The patients as recorded. Only those who really were randomized take part.
        imputations: The same patients with their gaps filled, in one or more ways.
    """
    for stage, design in enumerate(observed.study.stages):
        for group in range(len(design.choices)):
            arm_places = np.flatnonzero(observed.arm_counts(stage, group) >= FEWEST_FOLLOWERS)
            if len(arm_places) < 2:
                continue
            randomization = _randomization(observed, imputations, stage, group, arm_places)
            clusters = randomization.clusters
            if clusters is None or clusters.max() + 1 >= _FEWEST_CLUSTERS:
                yield randomization
            elif randomization.randomized_units is not clusters:
                yield evolve(randomization, clusters=None)


def _randomization(
    observed: Patients, imputations: Sequence[Patients], stage: int, group: int, arm_places: Ints
) -> Randomization:
    """Gather the patients of one group who were given any of these arms."""
    members = observed.members(stage, group)
    treated = members[observed.arms[members, stage] != NO_ARM]
    is_compared = np.isin(observed.arms[treated, stage], arm_places)
    rows = treated[is_compared]
    patients = observed.take(rows)
    arms = np.searchsorted(arm_places, patients.arms[:, stage])

    chances = _chances(observed, stage, group, treated)
    if chances is not None:
        chances = chances[is_compared][:, arm_places]
        chances /= chances.sum(axis=1, keepdims=True)
    return Randomization(
        stage=stage,
        group=group,
        arm_places=arm_places,
        arms=arms,
        chances=chances,
        clusters=cluster_codes(patients),
        history=history_of(patients, stage),
        paths=path_codes(patients, stage)[:, stage],
        measures=np.array([_measures(filled.take(rows), arms) for filled in imputations]),
    )


def _chances(observed: Patients, stage: int, group: int, rows: Ints) -> Floats | None:
    """(rows, arms) these patients' probabilities of a group's arms; None if all have the same.

    A `probability` column gives only that of the arm received. The rest is shared among the other
    arms as the patients are, which is exact with two arms.
    """
    design = observed.study.stages[stage]
    arm_count = len(design.choices[group].arms)
    if design.estimate_probabilities:
        return np.maximum(propensities(observed, stage, rows, arm_count), FLOOR)
    if design.probability is None:
        return None

    was_given = observed.arms[rows, stage, None] == np.arange(arm_count)
    received = observed.columns[design.probability].values[rows, None]
    other_counts = np.where(was_given, 0, was_given.sum(axis=0))
    other_shares = other_counts / other_counts.sum(axis=1, keepdims=True)
    return np.where(was_given, received, np.maximum((1 - received) * other_shares, FLOOR))


def _measures(patients: Patients, arms: Ints) -> Floats:
    """(patients, outcomes) Y*, with censoring estimated among these patients alone, arm by arm.

    A later group's Y* from the whole trial also stand for those who were censored on the way there.
    That scales the effect by a factor which differs between first arms, and so mimics a moderator.
    """
    outcomes = patients.censored_outcomes()
    if outcomes.censored:
        outcomes = evolve(outcomes, strata=outcomes.strata * (arms.max() + 1) + arms)
    return outcomes.estimate_measures()
