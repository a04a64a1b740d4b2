"""Each patient's probability of the arms that they received."""

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, Ints
from prio.data.columns import Column
from prio.data.encoding import encode, history_of, learn_terms
from prio.data.patients import NO_ARM, Patients
from prio.data.study.design import known_before

# Estimated probabilities are raised to FLOOR. Below RARE, an arm is hardly open to a patient.
FLOOR = 0.01
RARE = 0.05


@frozen
class Positivity:
    """For a stage whose probabilities come from a column or an estimate.

    `smallest` and `rare` are about every feasible arm if the probabilities were estimated, and
    about the arm received otherwise. `mean_weight` is near 1 when the probabilities are right.
    `certain` counts the patients whose column gives their arm a probability of 1, of several arms.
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


def arm_probabilities(
    patients: Patients, *, estimate: bool = True
) -> tuple[Floats, tuple[Positivity, ...]]:
    """(patients, stages), 1 where no arm was given; and how each stage's probabilities behave.

    Without `estimate`, those that the study leaves to be estimated are taken as equal.
    """
    chances, positivity = np.ones(patients.arms.shape), []
    for stage, design in enumerate(patients.study.stages):
        least, arm_counts = np.ones(len(patients)), np.ones(len(patients))
        chosen = patients.arms[:, stage] != NO_ARM
        for index, group in enumerate(design.choices):
            rows = np.flatnonzero(chosen & (patients.groups[:, stage] == index))
            arms, arm_counts[rows] = patients.arms[rows, stage], len(group.arms)
            if design.estimate_probabilities and estimate:
                table = propensities(patients, stage, rows, len(group.arms))
                chances[rows, stage] = table[np.arange(len(rows)), arms]
                least[rows] = table.min(axis=1)
            elif design.probability is not None:
                given = patients.columns[design.probability].values[rows]
                chances[rows, stage] = least[rows] = given
            else:
                chances[rows, stage] = np.array(list(group.arms.values()))[arms]
        if chosen.any() and (design.estimate_probabilities or design.probability):
            floor = FLOOR * design.estimate_probabilities
            raised = int((chances[:, stage] < floor).sum())
            chances[:, stage] = np.maximum(chances[:, stage], floor)
            weights = 1 / (chances[:, stage] * arm_counts)[chosen]
            certain = (least == 1) & (arm_counts > 1) & (design.probability is not None)
            positivity.append(
                Positivity(
                    stage + 1,
                    "estimated" if design.estimate_probabilities else "column",
                    len(weights),
                    float(least.min()),
                    int((least < RARE).sum()),
                    raised,
                    float(weights.mean()),
                    float(weights.std() / np.sqrt(len(weights))),
                    int(certain.sum()),
                )
            )
    return chances, tuple(positivity)


def stabilized_weights(patients: Patients, *, estimate: bool) -> Floats:
    """(patients, stages) weights that undo the differences between patients' probabilities.

    Each is 1 over the probability of the arm received, scaled to average 1 on that arm (Robins,
    Hernán and Brumback 2000). The weighted patients are like a trial in which everyone in a group
    had the same probabilities. `estimate` is as for `arm_probabilities`.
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
    from sklearn.linear_model import LogisticRegression

    arms, table = patients.arms[rows, stage], np.zeros((len(rows), arm_count))
    present = np.unique(arms)
    table[:, present] = 1
    if len(present) > 1:
        history = propensity_history(patients, stage)
        features = encode(learn_terms(history, rows), history, rows)
        model = LogisticRegression(C=4.0, max_iter=2000, tol=1e-7).fit(features, arms)
        table[:, present] = model.predict_proba(features)
    return table
