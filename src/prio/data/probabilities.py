"""Each patient's probability of the arms that they received, and the weights made of it.

A stage's probabilities are the protocol's, or a column's, or propensity scores from a multinomial
logistic regression. The weights are stabilized ones (Robins, Hernán and Brumback 2000).
"""

from typing import NamedTuple

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, Ints
from prio.core.packages import require_package
from prio.data.columns import Column
from prio.data.encoding import encode, history_of, learn_terms
from prio.data.patients import NO_ARM, Patients
from prio.data.study.design import known_before

# Estimated probabilities are raised to this round number, so that no stage's weight is over 100.
FLOOR = 0.01
# Below this probability, by convention, an arm is hardly open to a patient.
RARE = 0.05
# scikit-learn's C, the variance of a normal prior on each slope of the propensity model. On
# standardized features it is a mild penalty, which keeps the fit finite if a covariate separates
# the arms. The value is a convention.
_SLOPE_PRIOR_VARIANCE = 4.0


@frozen
class Positivity:
    """How a stage's probabilities behave, where they come from a column or an estimate.

    Attributes:
        stage: Its number, from 1.
        source: "estimated" or "column".
        patients: How many were given an arm.
        smallest: The least probability: of any feasible arm if they were estimated, and of an arm
            that was received otherwise.
        rare: How many patients have such a probability below `RARE`.
        raised: How many had the probability of their arm raised to `FLOOR`.
        mean_weight: The mean of 1 / (probability × number of arms). It is near 1 when the
            probabilities are right.
        mean_weight_se: Its standard error.
        certain: How many have a probability of 1 in the column, though there were several arms.
    """

    stage: int
    source: str
    patients: int
    smallest: float
    rare: int
    raised: int
    mean_weight: float
    mean_weight_se: float
    certain: int


class _StageProbabilities(NamedTuple):
    """One stage's probabilities before any floor. All are (patients,), with 1 if no arm was given.

    Attributes:
        received: That of the arm received.
        least: The least that a column or an estimate gives any of the patient's arms.
        arm_counts: How many arms the patient's group has.
    """

    received: Floats
    least: Floats
    arm_counts: Floats


def arm_probabilities(
    patients: Patients, *, estimate: bool = True
) -> tuple[Floats, tuple[Positivity, ...]]:
    """Each patient's probability of the arm that they received at each stage.

    Without `estimate`, those that the study leaves to be estimated are taken as equal.

    Returns:
        The (patients, stages) probabilities, with 1 where no arm was given; and the positivity of
        each stage whose probabilities are not the protocol's.
    """
    probabilities = np.ones(patients.arms.shape)
    positivity = []
    for stage, design in enumerate(patients.study.stages):
        unfloored = _stage_probabilities(patients, stage, estimate=estimate)
        floor = FLOOR if design.estimate_probabilities else 0.0
        probabilities[:, stage] = np.maximum(unfloored.received, floor)
        anyone_treated = (patients.arms[:, stage] != NO_ARM).any()
        if anyone_treated and (design.estimate_probabilities or design.probability):
            positivity.append(_positivity(patients, stage, unfloored, floor))
    return probabilities, tuple(positivity)


def _stage_probabilities(patients: Patients, stage: int, *, estimate: bool) -> _StageProbabilities:
    """Get one stage's probabilities, group by group, from whichever source the study names."""
    design = patients.study.stages[stage]
    received = np.ones(len(patients))
    least = np.ones(len(patients))
    arm_counts = np.ones(len(patients))
    treated = patients.arms[:, stage] != NO_ARM
    for index, group in enumerate(design.choices):
        rows = np.flatnonzero(treated & (patients.groups[:, stage] == index))
        arms = patients.arms[rows, stage]
        arm_counts[rows] = len(group.arms)
        if design.estimate_probabilities and estimate:
            by_arm = propensities(patients, stage, rows, len(group.arms))
            received[rows] = by_arm[np.arange(len(rows)), arms]
            least[rows] = by_arm.min(axis=1)
        elif design.probability is not None:
            received[rows] = least[rows] = patients.columns[design.probability].values[rows]
        else:
            received[rows] = np.array(list(group.arms.values()))[arms]
    return _StageProbabilities(received, least, arm_counts)


def _positivity(
    patients: Patients, stage: int, unfloored: _StageProbabilities, floor: float
) -> Positivity:
    """Summarize how small a stage's probabilities get, and whether their weights average 1."""
    design = patients.study.stages[stage]
    received, least, arm_counts = unfloored
    treated = patients.arms[:, stage] != NO_ARM
    weights = 1 / (np.maximum(received, floor) * arm_counts)[treated]
    had_one_open_arm = (least == 1) & (arm_counts > 1)
    return Positivity(
        stage=stage + 1,
        source="estimated" if design.estimate_probabilities else "column",
        patients=len(weights),
        smallest=float(least.min()),
        rare=int((least < RARE).sum()),
        raised=int((received < floor).sum()),
        mean_weight=float(weights.mean()),
        mean_weight_se=float(weights.std() / np.sqrt(len(weights))),
        certain=0 if design.probability is None else int(had_one_open_arm.sum()),
    )


def stabilized_weights(patients: Patients, *, estimate: bool) -> Floats:
    """(patients, stages) weights that undo the differences between patients' probabilities.

    Each is 1 over the probability of the arm received, scaled to average 1 on that arm. The
    weighted patients are like a trial in which everyone in a group had the same probabilities.
    `estimate` is as for `arm_probabilities`.
    """
    weights = 1 / arm_probabilities(patients, estimate=estimate)[0]
    for stage in range(weights.shape[1]):
        arms = np.unique(patients.path(stage).values, return_inverse=True)[1]
        arm_means = np.bincount(arms, weights[:, stage]) / np.bincount(arms)
        weights[:, stage] /= arm_means[arms]
    return weights


def learning_weights(patients: Patients) -> Floats:
    """Each patient's weight in the regressions of Q-learning: 1, unless they could be confounded.

    A `probability` column may follow things that are not in the history. Estimated probabilities
    follow only the history, so they matter here only if a regression leaves some of it out.
    The weight covers the whole path, since a target holds the effects of later treatments too.
    """
    stages = patients.study.stages
    if all(stage.probability is None and not stage.estimate_probabilities for stage in stages):
        return np.ones(len(patients))
    estimated = [index for index, stage in enumerate(stages) if stage.estimate_probabilities]
    excludes_any = bool(estimated) and any(stage.exclude for stage in stages[estimated[0] :])
    weights: Floats = stabilized_weights(patients, estimate=excludes_any).prod(axis=1)
    return weights


def varies(weights: Floats) -> bool:
    """Whether stabilized weights differ by more than rounding error."""
    return bool(np.ptp(weights) > 1e-9)


def propensity_history(patients: Patients, stage: int) -> dict[str, Column]:
    """The columns that a stage's probabilities are estimated from.

    Those in `exclude` are among them: a column that no rule may use can still be a confounder.
    """
    known = {name: patients.columns[name] for name in known_before(patients.study, stage + 1)}
    return known | history_of(patients, stage)


def propensities(patients: Patients, stage: int, rows: Ints, arm_count: int) -> Floats:
    """(rows, arms) the probability of each arm, by multinomial logistic regression on these rows.

    A fit on other patients would add an error that the scores' variance does not see.
    """
    require_package("sklearn")
    from sklearn.linear_model import LogisticRegression

    arms = patients.arms[rows, stage]
    arms_given = np.unique(arms)
    by_arm = np.zeros((len(rows), arm_count))
    if len(arms_given) <= 1:
        by_arm[:, arms_given] = 1
        return by_arm
    history = propensity_history(patients, stage)
    features = encode(learn_terms(history, rows), history, rows)
    model = LogisticRegression(C=_SLOPE_PRIOR_VARIANCE, max_iter=2000, tol=1e-7)
    by_arm[:, arms_given] = model.fit(features, arms).predict_proba(features)
    return by_arm
