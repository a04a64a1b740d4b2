"""Multiple imputation of a trial's gaps in time order, assuming that they are missing at random.

Each column is modelled on what came before it, as in sequential regression imputation (Raghunathan
et al. 2001), and most values are drawn by predictive mean matching. A group's model also uses what
was recorded later. The steps for a SMART's groups and treatments, and the use of the regimes'
weights as predictors, are prio's own.

Throughout this package, `observed` is the patients as they were recorded, and `patients` is the
same patients with all that has been imputed so far.
"""

from collections.abc import Iterator

import numpy as np
from attrs import evolve

from prio.data.gaps import left_before
from prio.data.patients import UNKNOWN, Imputation, Patients
from prio.missing.covariates import with_covariates, without_temporary_covariates
from prio.missing.derived import with_derived_history
from prio.missing.draws import Imputer
from prio.missing.groups import with_groups
from prio.missing.outcomes import with_outcomes
from prio.missing.predictors import Histories, RegimeWeights
from prio.missing.treatments import with_treatments


def imputations(
    patients: Patients,
    count: int,
    rng: np.random.Generator,
    regime_weights: RegimeWeights | None = None,
) -> Iterator[Imputation]:
    """Completed copies of the patients, drawn one at a time.

    Args:
        patients: With their gaps. The models are fitted to these patients alone.
        count: How many copies.
        rng: The source of every draw.
        regime_weights: Needed if the regimes to be scored were learned from some of these
            patients. A model fitted to those patients repeats the regime's overfit in the
            drop-outs, which biases its value upward. With the regime's weights as predictors, a
            drop-out who followed it gains only what its observed, held-out followers did.
    """
    imputer = Imputer(rng)
    histories = Histories(patients, regime_weights)
    for _ in range(count):
        yield _impute_once(patients, imputer, histories)


def _impute_once(observed: Patients, imputer: Imputer, histories: Histories) -> Imputation:
    """One completed copy of the patients: each stage in turn, then visits and outcomes."""
    patients = observed
    for stage in range(len(observed.study.stages)):
        patients = _with_stage(patients, observed, stage, imputer, histories)
    patients, predicted_outcomes = with_outcomes(patients, observed, imputer, histories)
    patients = without_temporary_covariates(patients, observed)

    # Regimes are scored on the drawn outcomes, but learn from the predicted ones.
    with_predictions = evolve(patients, columns={**patients.columns, **predicted_outcomes})
    return Imputation(patients, with_predictions.estimate_staged_measures())


def _with_stage(
    patients: Patients, observed: Patients, stage: int, imputer: Imputer, histories: Histories
) -> Patients:
    """The patients with one stage's gaps filled, given that the earlier stages are complete."""
    group_is_unknown = patients.groups[:, stage] == UNKNOWN
    if not group_is_unknown.any() and not left_before(patients, stage).any():
        return patients
    history = histories.before(patients, stage)
    patients = with_groups(patients, observed, stage, history, imputer)
    patients = with_covariates(patients, stage, history, imputer)
    patients = with_derived_history(patients, observed, stage)
    return with_treatments(patients, stage, history, imputer)
