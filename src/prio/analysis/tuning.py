"""The tuned composite: weights from the learning patients, and Q-learning on them."""

import numpy as np
import pandas as pd
from attrs import evolve

from prio.analysis.settings import Features
from prio.core.arrays import Floats
from prio.core.errors import PrioError, blamed_on
from prio.data.columns import Column
from prio.data.patients import Patients
from prio.data.probabilities import arm_probabilities
from prio.data.study.design import Outcome, outcome_names
from prio.data.trial import patients_frame
from prio.estimation.following import Borrowed, Histories
from prio.estimation.learning import prescribed_regime, weighted_regimes
from prio.estimation.q.recursion import Groundwork, lay_groundwork
from prio.estimation.regime import Regime, strategy_of
from prio.inference.composite import standardized_value, unit
from prio.inference.evaluation import Sample, evaluation_of
from prio.inference.scores import score

TUNED = ("Tuned composite", "tuned_composite")


def feature_table(features: Features | None, patients: Patients) -> tuple[tuple[str, ...], Floats]:
    """ρ, by name and as (patients, features)."""
    if features is None:
        return outcome_names(patients.study), patients.outcomes
    with blamed_on("The function given as `features`"):
        frame = patients_frame(patients).reset_index(drop=True)
        table = features(frame.copy())
        if not isinstance(table, pd.DataFrame) or not table.index.equals(frame.index):
            raise PrioError("It must return a DataFrame with the rows that it was given.")
        values = table.to_numpy(dtype=np.float64)
        if not values.size or not np.isfinite(values).all():
            raise PrioError("It returned no column, or NaN or infinity.")
    return tuple(map(str, table.columns)), values


def tuned_weights(work: Groundwork, regime: Regime, features: Features | None) -> Floats:
    """λ̂ from the learning patients alone."""
    patients = work.patients
    scores = score(strategy_of(regime), Histories(patients), arm_probabilities(patients)[0])
    evaluation = evaluation_of(regime, Sample.of([patients]), [scores], 0.5)
    table = None if features is None else feature_table(features, patients)[1][None]
    return unit(standardized_value(evaluation, table).scores[0].mean(axis=0))


def tuned_on_features(work: Groundwork, weights: Floats, features: Features) -> Regime:
    patients, table = work.patients, feature_table(features, work.patients)[1]
    spreads = np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), 1)
    name = outcome_names(patients.study)[0]
    single = evolve(
        patients,
        study=evolve(patients.study, outcomes=[Outcome(column=name, margin=0)], composites={}),
        columns={**patients.columns, name: Column(table @ (weights / spreads))},
    )
    own = lay_groundwork(single, work.learners, work.recursion, work.seed)
    chooser = weighted_regimes(own, {TUNED: np.ones(1)})[0]
    return prescribed_regime(work, *TUNED, Borrowed(strategy_of(chooser)))
