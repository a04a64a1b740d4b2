"""A regime's value on patients that it was not learned from.

The value is the mean of the regime's AIPW scores (see `aipw`). This module gives those scores what
`variance` needs to know besides: the clusters, the changes between folds, and how few the followers
or the events are.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import NDArray

from prio.core.arrays import Bools, Floats, Ints
from prio.core.errors import PrioError
from prio.core.frozen_map import FrozenMap
from prio.data.censored_outcomes import CensoredOutcomes
from prio.data.columns import Rows
from prio.data.measures import Measures
from prio.data.outcome_kinds import kind_of, possible_ranges
from prio.data.patients import NO_ARM, Patients
from prio.data.splitting import cluster_codes
from prio.data.study.design import Study, outcome_names, timed_outcomes
from prio.data.study.plan import Plan
from prio.data.trial import Trial, patients_of
from prio.estimation.regime import RegimeKind
from prio.inference.aipw import PatientScores
from prio.inference.intervals import Intervals, titled
from prio.inference.rare import Rarity
from prio.inference.scores import Scores
from prio.inference.skew import skewed_outcomes
from prio.inference.variance import (
    between_folds,
    effective_number,
    estimate,
    few_followers_variance,
)

_Scalar = TypeVar("_Scalar", bound=np.generic)

# A repeat and an imputation, which index the first two axes of the held-out arrays.
DataSet: TypeAlias = tuple[int, ...]

# However few the followers, they never cap the degrees of freedom below this. It is a convention:
# a 95% interval reaches 4.3 standard errors each way at two degrees, and 12.7 at one.
_LOWEST_CAP = 2


@frozen(eq=False)
class HeldOut:
    """The held-out patients in every data set. All the evaluations of one analysis share them.

    Attributes:
        rows: (patients,) their positions in the trial.
        outcomes: (repeats, imputations, patients, outcomes) Y, with NaN where it was censored.
        measures: Like `outcomes`, the numbers that are scored: Y, or Y* where there is censoring.
        groups: (repeats, imputations, patients, stages) each patient's group.
        arms: (patients, stages) the arms that were given, in the first data set.
        clusters: (patients,) each patient's cluster, if the study has clusters.
        names: Their ids, and their labels in the user's frame.
        observed: The whole trial's recorded outcomes, which show their range, rarity and skew.
        same_imputations: Whether the user supplied them, so that every repeat has the same.
        follow_up: Each data set's times and censoring. It is empty if no outcome is timed, so a
            loop that corrects for censoring leaves plain outcomes as they are.
        censoring_weights: The inverse probability of censoring weights, which broadcast to
            `outcomes`.
    """

    study: Study
    rows: Ints
    outcomes: Floats
    measures: Floats
    groups: Ints
    arms: Ints
    clusters: Ints | None
    names: Rows
    observed: Floats
    same_imputations: bool
    follow_up: Mapping[DataSet, CensoredOutcomes] = FrozenMap()
    censoring_weights: Floats = field(factory=lambda: np.ones(1))

    @staticmethod
    def of(trial: Trial, rows: Ints, repeats: Sequence[Sequence[Patients]]) -> "HeldOut":
        """Gather the trial's held-out `rows`, given as each repeat's list of imputations.

        Raises:
            PrioError: If they are all in one cluster.
        """
        first = repeats[0][0]
        clusters = cluster_codes(first)
        if clusters is not None and not clusters.any():
            raise PrioError("All the patients are in one cluster, which gives no standard error.")
        outcomes = _by_data_set(repeats, lambda patients: patients.outcomes)
        follow_up = _follow_up_of(repeats) if timed_outcomes(trial.study) else {}
        weights = [measured.estimate_weights() for measured in follow_up.values()]
        measures = outcomes
        if follow_up:
            by_data_set = [measured.estimate_measures() for measured in follow_up.values()]
            measures = np.reshape(by_data_set, outcomes.shape)
        return HeldOut(
            study=trial.study,
            rows=rows,
            outcomes=outcomes,
            measures=measures,
            groups=_by_data_set(repeats, lambda patients: patients.groups),
            arms=first.arms,
            clusters=clusters,
            names=first.rows,
            observed=patients_of(trial).outcomes,
            same_imputations=bool(trial._imputations),
            follow_up=follow_up,
            censoring_weights=np.reshape(weights, outcomes.shape) if weights else np.ones(1),
        )

    def weights_on_reaching(self, stage: int) -> Floats:
        """The inverse probabilities of being followed to a stage. They broadcast to `outcomes`."""
        if stage == 0 or not self.follow_up:
            return np.ones(1)
        weights = np.empty(self.outcomes.shape)
        for data_set, measures in self._staged_measures.items():
            weights[data_set] = measures.weights_at(stage)
        return weights

    @cached_property
    def _staged_measures(self) -> Mapping[DataSet, Measures]:
        """Each data set's Y* at every stage. It is kept, since every later group asks."""
        return {
            data_set: measured.estimate_staged_measures()
            for data_set, measured in self.follow_up.items()
        }

    @cached_property
    def bounds(self) -> Floats:
        """(2, outcomes) the least and the greatest possible means."""
        return possible_ranges(self.study, self.observed)

    @cached_property
    def has_true_zero(self) -> Bools:
        """For which outcomes a ratio of means has a meaning, judged on the whole trial."""
        by_outcome = zip(self.study.outcomes, self.observed.T, strict=True)
        return np.array([kind_of(outcome).has_true_zero(values) for outcome, values in by_outcome])

    @cached_property
    def rarity(self) -> Rarity:
        """Which outcomes are rare events, judged on the whole trial."""
        return Rarity.of(self.observed)

    @cached_property
    def skewed(self) -> Bools:
        """Which outcomes are highly skewed, judged on the whole trial."""
        return skewed_outcomes(self.observed)

    def compared_values(self, data_set: DataSet) -> Floats:
        """(patients, outcomes) what win statistics compare: a time, or else the outcome itself."""
        if data_set in self.follow_up:
            return self.follow_up[data_set].standings
        values: Floats = self.outcomes[data_set]
        return values

    def scores(self, values: Floats) -> Scores:
        """An array over these data sets and patients, as `Scores` that know their clusters."""
        return Scores(values, self.clusters, same_imputations=self.same_imputations)

    def with_unseen_events(self, scores: Scores, weights: Floats) -> Scores:
        """The scores, with at least the added variance that rare outcomes need.

        `weights` are the patients' weights in the mean that the scores estimate.
        """
        unseen = self.rarity.variance(self.outcomes, weights * self.censoring_weights)
        return evolve(scores, added_variance=np.maximum(scores.added_variance, unseen))


@frozen(eq=False, repr=False, kw_only=True)
class Evaluation(Intervals):
    """A regime's mean outcomes, in the user's units and sign, with their uncertainty.

    Attributes:
        name: The regime's name.
        kind: The regime's kind.
        outcomes: The outcomes' names, in the order of every array here.
        level: The confidence level.
        followers: How many patients had a choice, and only treatments that matched the regime.
    """

    name: str
    kind: RegimeKind
    followers: int
    _held_out: HeldOut
    # Each patient's final weight w_K, as the scores' one quantity.
    _weights: Scores
    # The variance added for few followers alone. `_scores` may have more, for unseen events.
    _few_followers_variance: Floats

    def __repr__(self) -> str:
        title = f"{self.name}, {self.followers:,} followers"
        return titled(title, self.level, self.to_frame(), timed_outcomes(self._held_out.study))


def evaluation_of(
    name: str,
    kind: RegimeKind,
    held_out: HeldOut,
    own: PatientScores,
    next_fold: PatientScores | None,
    plan: Plan,
) -> Evaluation:
    """A regime's value and its uncertainty, from its pooled scores.

    Args:
        name: The regime's name.
        kind: The regime's kind.
        held_out: The patients who were scored.
        own: Their scores under the regime that was learned without their fold.
        next_fold: Their scores under the next fold's regime, if a single cross-fit needs them.
        plan: Gives the level, the number of folds and the kind of covariance.
    """
    phi = held_out.scores(own.phi)
    weights = held_out.scores(own.weights)
    if next_fold is not None:
        folds = plan.resampling.folds
        arms_differ = (own.arms != next_fold.arms).any(axis=3, keepdims=True)
        phi_terms = between_folds(own.phi, next_fold.phi, arms_differ, folds)
        weight_terms = between_folds(own.weights, next_fold.weights, arms_differ, folds)
        phi = evolve(phi, between_folds=phi_terms)
        weights = evolve(weights, between_folds=weight_terms)
    if plan.covariance == "printed":
        phi = evolve(phi, values=_printed_scores(own, held_out.measures))

    had_a_choice = (own.arms != NO_ARM).any(axis=3)
    is_follower = (own.weights[..., 0] > 0) & had_a_choice
    added_variance = few_followers_variance(held_out.outcomes[0, 0], is_follower[0, 0])
    phi = evolve(phi, added_variance=added_variance, most_degrees=degrees_supported_by(weights))
    phi = held_out.with_unseen_events(phi, own.weights)
    return Evaluation(
        name=name,
        kind=kind,
        followers=round(float(is_follower.sum(axis=2).mean())),
        outcomes=outcome_names(held_out.study),
        level=plan.level,
        scores=phi,
        estimate=estimate(phi),
        held_out=held_out,
        weights=weights,
        few_followers_variance=added_variance,
        bounds=held_out.bounds,
        skewed=held_out.skewed,
    )


def difference_of(first: Evaluation, second: Evaluation, slopes: Floats | None = None) -> Scores:
    """Scores for the first value minus the second, or minus the second times `slopes`.

    Each value's own allowance for unseen events is dropped. Such events move a difference only
    among the patients whom the two regimes treat differently.
    """
    if slopes is None:
        slopes = np.ones(len(first.outcomes))
    held_out = first._held_out
    first_scores = evolve(first._scores, added_variance=first._few_followers_variance)
    second_scores = evolve(second._scores, added_variance=second._few_followers_variance)
    scores = first_scores.minus(second_scores.times(slopes))
    if first is not second:
        # Regimes that agree on the whole trial may still differ on a few patients outside it.
        scores = held_out.with_unseen_events(scores, np.ones_like(first._weights.values))
    net_weights = first._weights.values - second._weights.values * slopes
    return held_out.with_unseen_events(scores, net_weights)


def degrees_supported_by(weights: Scores) -> float:
    """The most degrees of freedom for a weighted mean: its effective followers, less one."""
    return max(_LOWEST_CAP, effective_number(weights) - 1)


def _printed_scores(scores: PatientScores, measures: Floats) -> Floats:
    """Scores that give the paper's covariance, which is that of the weighted outcomes w_K Y alone.

    The augmentation enters only by its mean, so the value stays the same.
    """
    weighted_outcomes = scores.weights * measures
    mean_augmentation: Floats = (scores.phi - weighted_outcomes).mean(axis=2, keepdims=True)
    return weighted_outcomes + mean_augmentation


def _by_data_set(
    repeats: Sequence[Sequence[Patients]], array_of: Callable[[Patients], NDArray[_Scalar]]
) -> NDArray[_Scalar]:
    """One array from each data set's patients, stacked under axes of repeats and imputations."""
    arrays = []
    for imputations in repeats:
        arrays.append([array_of(patients) for patients in imputations])
    return np.array(arrays)


def _follow_up_of(repeats: Sequence[Sequence[Patients]]) -> dict[DataSet, CensoredOutcomes]:
    """Each data set's times and censoring, by its repeat and imputation."""
    follow_up: dict[DataSet, CensoredOutcomes] = {}
    for repeat, imputations in enumerate(repeats):
        for imputation, patients in enumerate(imputations):
            follow_up[repeat, imputation] = patients.censored_outcomes()
    return follow_up
