"""One group's Q-function at one stage, for every candidate at once."""

from typing import TypeAlias

import numpy as np
from attrs import evolve, field, frozen

from prio.core.arrays import Floats, Ints, frozen_floats
from prio.core.errors import blamed_on
from prio.data.diagnostics.diagnostic import Diagnostic
from prio.data.encoding import Term
from prio.learners.calls import checked_predict
from prio.learners.protocol import Model


@frozen(eq=False)
class QFunction:
    """Q(h, a; λ) = components(h, a) · loadings(λ), with higher better on every outcome.

    Attributes:
        model: Predicts the components; None if no target varied. Arm indicators follow them.
        loadings: (components, outcomes, candidates), with one candidate if all share it.
        learner: The learner's name. `culprit` adds the place, and `summary` what it chose.
        diagnostic: What was amiss with the fit. It is told once, and not saved.
    """

    terms: tuple[Term, ...]
    model: Model | None
    arm_count: int
    loadings: Floats = field(converter=frozen_floats)
    learner: str
    culprit: str
    summary: str
    diagnostic: Diagnostic | None = None

    def components(self, features: Floats) -> Floats:
        """(patients, arms, components)."""
        predicted = np.empty((len(features), self.arm_count, 0))
        if self.model is not None:
            with blamed_on(self.culprit):
                targets = len(self.loadings) - self.arm_count
                predicted = checked_predict(self.model, features, self.arm_count, targets)
        return with_indicators(predicted)

    def loadings_of(self, candidates: Ints | slice) -> Floats:
        return self.loadings if self.loadings.shape[2] == 1 else self.loadings[:, :, candidates]

    def only(self, candidates: Ints) -> "QFunction":
        return evolve(self, loadings=np.ascontiguousarray(self.loadings_of(candidates)))

    def values(self, components: Floats, candidates: Ints) -> Floats:
        """(patients, arms, outcomes), for each patient's own candidate."""
        loadings = self.loadings_of(candidates).transpose(2, 0, 1)
        values: Floats = components @ (loadings[0] if len(loadings) == 1 else loadings)
        return values


# For each stage, each group's Q-function.
QTable: TypeAlias = tuple[tuple[QFunction, ...], ...]


def only(table: QTable, candidates: Ints) -> QTable:
    return tuple(tuple(q.only(candidates) for q in stage) for stage in table)


def with_indicators(predicted: Floats) -> Floats:
    patients, arms, _ = predicted.shape
    return np.concatenate([predicted, np.broadcast_to(np.eye(arms), (patients, arms, arms))], 2)


def settle(values: Floats, scale: Floats | float) -> Floats:
    """Round, in place, to about a billionth of `scale`, so that rounding error breaks no tie."""
    large = np.multiply(scale, 2.0**22)
    values += large
    values -= large
    return values
