"""A regime's value on patients that it was not learned from."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools, Floats, Ints
from prio.core.errors import PrioError
from prio.data.patients import NO_ARM, Patients
from prio.data.splitting import cluster_codes
from prio.data.study import fields
from prio.data.study.design import Study, outcome_names
from prio.estimation.regime import Regime
from prio.inference.estimate import Estimate, titled
from prio.inference.scores import Scores
from prio.inference.spread import Influence, by_unit, difference

Covariance: TypeAlias = Literal["scores", "printed"]

# With fewer followers than this, the scores say next to nothing about their own variance.
FEWEST_FOLLOWERS = 5


@frozen(eq=False)
class Sample:
    """The evaluation patients: `outcomes` is (copies, patients, outcomes)."""

    study: Study
    outcomes: Floats
    arms: Ints
    clusters: Ints | None

    @staticmethod
    def of(copies: Sequence[Patients]) -> "Sample":
        outcomes, clusters = np.array([copy.outcomes for copy in copies]), cluster_codes(copies[0])
        if clusters is not None and not clusters.any():
            raise PrioError("All the patients are in one cluster, which gives no standard error.")
        return Sample(copies[0].study, outcomes, copies[0].arms, clusters)


@frozen(eq=False)
class Weights:
    """w_K as (copies, patients), and under cross-fitting its unstable part.

    `effective` is Kish's effective number of the patients, or clusters, that carry the weight.
    """

    final: Floats
    unstable: Floats | None
    effective: float

    @staticmethod
    def of(final: Floats, unstable: Floats | None, clusters: Ints | None) -> "Weights":
        totals = by_unit(final[:, :, None], clusters)
        squares = np.maximum((totals**2).sum(axis=1), 1e-12)
        return Weights(final, unstable, float(np.mean(totals.sum(axis=1) ** 2 / squares)))


@frozen(eq=False, repr=False, kw_only=True)
class Evaluation(Estimate):
    """A regime's mean outcomes.

    `followers` counts the patients who had a choice, and whose treatments all matched the regime.
    """

    name: str
    kind: str
    followers: int
    _sample: Sample
    _weights: Weights

    def __repr__(self) -> str:
        return titled(f"{self.name}, {self.followers:,} followers", self.level, self.to_frame())


def evaluation_of(
    regime: Regime,
    sample: Sample,
    scores: Sequence[Scores],
    level: float,
    covariance: Covariance = "scores",
    neighbours: Sequence[Scores] = (),
    folds: int = 1,
) -> Evaluation:
    """`scores` has an entry for each copy. `neighbours` come from the next fold's regime."""
    fields.one_of(covariance, "covariance", ("scores", "printed"))
    phi, final = np.array([s.phi for s in scores]), np.array([s.weights for s in scores])
    unstable, shifts = None, None
    if neighbours:
        # Each fold's patients shape the other folds' regimes, which correlates the folds' errors.
        # For two equally good arms, that adds at most (K - 1) / π of the variance of the change in
        # a patient's score from one fold's regime to the next.
        differ = [(a.arms != b.arms).any(axis=1) for a, b in zip(scores, neighbours, strict=True)]
        factor = np.sqrt((folds - 1) / np.pi) * np.array(differ)
        unstable = factor[:, :, None] * difference(phi, np.array([s.phi for s in neighbours]))
        shifts = factor * (final - np.array([s.weights for s in neighbours]))
    weights = Weights.of(final, shifts, sample.clusters)
    if covariance == "printed":
        weighted = final[:, :, None] * sample.outcomes
        phi = weighted + (phi - weighted).mean(axis=1, keepdims=True)
    followed = (final > 0) & np.array([(s.arms != NO_ARM).any(axis=1) for s in scores])
    followers = round(float(followed.sum(axis=1).mean()))
    doubt = added_variance(sample.outcomes[0], followed[0])
    return Evaluation(
        name=regime.name,
        kind=regime.kind,
        followers=followers,
        outcomes=outcome_names(sample.study),
        level=level,
        influence=Influence(phi, sample.clusters, unstable, doubt, max(2, weights.effective - 1)),
        sample=sample,
        weights=weights,
    )


def added_variance(values: Floats, followers: Bools) -> Floats:
    """Where followers are few, or all had one value, the variance that all patients suggest."""
    followed = values[followers]
    silent = len(followed) < FEWEST_FOLLOWERS or np.ptp(followed, axis=0) == 0
    variances: Floats = (values - values[0]).var(axis=0) / (len(followed) + 1) * silent
    return variances


def sample_of(first: Evaluation, second: Evaluation) -> Sample:
    """The patients that two evaluations share."""
    if not isinstance(first, Evaluation) or not isinstance(second, Evaluation):
        raise PrioError("Expected two evaluations, from prio.evaluate or Analysis.evaluations.")
    one, other = first._sample, second._sample
    if one is not other and not (
        np.array_equal(one.outcomes, other.outcomes) and np.array_equal(one.arms, other.arms)
    ):
        raise PrioError(
            f"{first.name!r} and {second.name!r} were not evaluated on the same patients, in the "
            "same order and with the same imputations. Evaluate both on one trial with one seed."
        )
    return one


def weights_of(evaluation: Evaluation) -> Weights:
    return evaluation._weights
