"""Imputing the plain outcomes, from the whole history, any visits and one another.

Times and statuses are never imputed: `prio.data.censored_outcomes` deals with their censoring.
"""

import numpy as np
from attrs import evolve

from prio.core.arrays import Bools
from prio.data.columns import Column
from prio.data.follow_up import FollowUp, follow_ups
from prio.data.gaps import outcome_gaps
from prio.data.patients import Patients
from prio.data.study.design import plain_outcomes
from prio.missing.chained import impute_together
from prio.missing.derived import rederived
from prio.missing.draws import Imputer
from prio.missing.predictors import Histories
from prio.missing.visits import impute_with_visits


def with_outcomes(
    patients: Patients, observed: Patients, imputer: Imputer, histories: Histories
) -> tuple[Patients, dict[str, Column]]:
    """Fill the gaps in the outcomes of patients whose stages are all complete.

    Returns:
        The patients with a random draw in each gap; and each outcome or visit that had gaps, with
        the model's prediction in place of the draw.
    """
    gaps = _plain_outcome_gaps(observed)
    if not any(cells.any() for cells in gaps.values()):
        return patients, {}

    predictors = histories.before(patients, len(patients.study.stages))
    timed = follow_ups(patients.study, patients.columns)
    # In the order of their names, so that the priorities change no draw.
    for name in sorted(timed):
        predictors = predictors.plus(_follow_up_columns(timed[name]))

    if patients.study.auxiliary:
        filled = impute_with_visits(patients, observed, gaps, predictors, imputer)
    else:
        filled = impute_together(patients, gaps, predictors, imputer)
    columns = rederived({**patients.columns, **filled.drawn}, observed, gaps)
    return evolve(patients, columns=columns), filled.predicted


def _plain_outcome_gaps(observed: Patients) -> dict[str, Bools]:
    """The cells to impute in each outcome column that is not a time to an event.

    The columns are in the order of their names, so that the priorities change no draw.
    """
    gaps = outcome_gaps(observed)
    names = sorted(outcome.column for outcome in plain_outcomes(observed.study))
    return {name: gaps[name] for name in names}


def _follow_up_columns(follow_up: FollowUp) -> dict[str, Column]:
    """A timed outcome as predictors of the other outcomes: its time, and which event ended it."""
    facts = {"time": follow_up.capped, "event": follow_up.event, "competing": follow_up.competing}
    return {name: Column(np.asarray(values, dtype=np.float64)) for name, values in facts.items()}
