"""The tables that a fitted regime selects from, so that the lemmas can be checked on it."""

from collections.abc import Sequence
from typing import SupportsIndex

import numpy as np

from prio.core.errors import PrioError
from prio.core.runtime import single_threaded
from prio.data.frames.intake import Frame
from prio.data.patients import NO_CHOICE
from prio.data.trial import Trial
from prio.estimation.caching import Cache
from prio.estimation.policies import Prioritized
from prio.estimation.priorities import candidate_values, distinct
from prio.estimation.regime import Regime, fitted_policy
from prio.testing.lemmas import ValueTable


def value_tables_of(
    regime: Regime, patients: Frame | Trial, stage: SupportsIndex = 1
) -> Sequence[ValueTable]:
    """The values, margins and dissimilarities that a regime selects among, for each patient.

    A regime selects at a patient's first choice. The candidates are each open arm, in the study's
    order, with each of the regime's rules for later stages in turn. Higher is better on every
    outcome.

    Args:
        regime: A prioritized regime.
        patients: A frame, as for `Regime.recommend`, or a trial.
        stage: Counted from 1. A later stage serves the patients who had no choice before it.

    Returns:
        A table for each patient, in order, whose `values` is (1, candidates, outcomes). If the
            patient's first choice is not at this stage, it is (0, 1, outcomes): the lemmas pass.

    Raises:
        PrioError: As `Regime.recommend` does, and if the regime is not a prioritized one.
    """
    fitted = fitted_policy(regime)
    if not isinstance(fitted.policy, Prioritized):
        raise PrioError(f"Only a prioritized regime has value tables, and this is {regime.kind!r}.")
    known = regime._read(patients.to_frame() if isinstance(patients, Trial) else patients, stage)
    priorities, index = fitted.priorities, int(stage) - 1
    margins, metrics = priorities.margins, priorities.dissimilarities
    nobody = np.empty((0, 1, len(margins)))
    tables = [ValueTable(values=nobody, margins=margins, dissimilarities=metrics)] * len(known)
    for group, q in enumerate(fitted.q[index]):
        rows = known.members(index, group)
        first = (known.groups[rows, :index] == NO_CHOICE).all(axis=1)
        if not first.any():
            continue
        open_arms = regime.study.stages[index].choices[group].arms
        arms = tuple(arm for arm in open_arms for _ in range(q.loadings.shape[2]))
        with single_threaded():
            components, copies = distinct(Cache().components(q, known, index, group)[first])
            found = [
                ValueTable(values=each[None], margins=margins, dissimilarities=metrics, arms=arms)
                for _, values in candidate_values(priorities, q, components)
                for each in values.transpose(1, 2, 0)
            ]
        for row, copy in zip(rows[first], copies, strict=True):
            tables[row] = found[copy]
    return tables
