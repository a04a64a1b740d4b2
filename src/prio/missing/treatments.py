"""Imputing the treatment that a drop-out would have been given, and its probability."""

import numpy as np

from prio.core.arrays import Floats, Ints
from prio.data.columns import Column
from prio.data.gaps import untreated
from prio.data.patients import Patients, assign
from prio.data.spelling import value_key
from prio.data.study.design import arms_by_key, group_key
from prio.missing.draws import Drawer
from prio.missing.predictors import Predictors


def with_treatments(
    patients: Patients, stage: int, earlier: Predictors, drawer: Drawer
) -> Patients:
    """The patients, with an arm for each one who is in a group of the stage and lacks one."""
    design, missed = patients.study.stages[stage], untreated(patients, stage)
    if not missed.any():
        return patients
    columns, labels = dict(patients.columns), arms_by_key(design)
    codes = columns[design.treatment].positions(list(labels))
    treatment = Column(np.where(codes >= 0, codes, np.nan), tuple(labels.values()))
    history = earlier.plus({name: columns[name] for name in design.covariates})
    for index, group in enumerate(design.choices):
        inside = patients.groups[:, stage] == index
        rows, known = np.flatnonzero(inside & missed), np.flatnonzero(inside & ~missed)
        if not len(rows):
            continue
        name = f"{design.treatment} ({group_key(group)})"
        if design.estimate_probabilities and len(known):
            drawn = drawer.sampler(name, treatment, known, rows, history).draw(rows)
        elif design.probability and len(known):
            # An arm and its probability come from one donor, so that the weights still average 1.
            recorded = columns[design.probability]
            arms, chances = patients.arms[known, stage], recorded.values[known]
            to_match_on = _chance_of_first_arm(arms, chances, len(group.arms))
            donors = drawer.matching(name, to_match_on, known, rows, history).donors_for(rows)
            drawn = treatment.values[donors]
            columns[design.probability] = recorded.replaced(rows, recorded.values[donors])
        else:
            arm_codes = np.array([list(labels).index(value_key(arm)) for arm in group.arms], float)
            drawn = drawer.rng.choice(arm_codes, len(rows), p=list(group.arms.values()))
            if design.probability:
                # With nobody to copy from, the arms were just drawn with equal probabilities.
                equal = np.array(1 / len(group.arms))
                columns[design.probability] = columns[design.probability].replaced(rows, equal)
        treatment = treatment.replaced(rows, drawn)
    columns[design.treatment] = treatment
    return assign(patients.study, patients.rows, columns, len(patients.study.stages))


def _chance_of_first_arm(arms: Ints, received: Floats, arm_count: int) -> Floats:
    """Each patient's probability of the group's first arm, from that of the arm they `received`.

    With over two arms it takes the others as equally likely, which is good enough to match on.
    """
    return np.where(arms == 0, received, (1 - received) / max(1, arm_count - 1))
