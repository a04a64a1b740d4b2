"""The numbers that are regressed and scored, as each stage sees them.

With censoring, those who are treated at a later stage k also stand for those who were censored on
the way. They have a pseudo-outcome Y*_k of their own, and a weight s_k, which is the inverse
probability of being followed to the stage. A value v that is predicted for them there counts, in
the whole trial, as

    Y* + s_k (v − Y*_k)

Without censoring that is v itself, and only Y is stored.
"""

from collections.abc import Callable, Sequence

import numpy as np
from attrs import field, frozen

from prio.core.arrays import Floats, Ints, frozen_floats


@frozen(eq=False)
class Measures:
    """Some patients' Y, or Y* where there is censoring.

    Attributes:
        values: (patients, outcomes) as seen from the first stage.
        by_stage: (patients, stages, outcomes) Y*_k, or None if that is always the same.
        weights: Like `by_stage`, s_k.
    """

    values: Floats = field(converter=frozen_floats)
    by_stage: Floats | None = None
    weights: Floats | None = None

    def take(self, rows: Ints) -> "Measures":
        """Those of the patients at these positions."""
        return Measures.combined([self], lambda arrays: arrays[0][rows])

    @staticmethod
    def combined(
        parts: Sequence["Measures"], combine: Callable[[Sequence[Floats]], Floats]
    ) -> "Measures":
        """Make one of several, by doing the same to each of their arrays."""
        values = combine([part.values for part in parts])
        stage_counts = [part.weights.shape[1] for part in parts if part.weights is not None]
        if not stage_counts:
            return Measures(values)
        stages = range(stage_counts[0])
        by_stage = [combine([part.at_stage(stage) for part in parts]) for stage in stages]
        weights = [combine([part.weights_at(stage) for part in parts]) for stage in stages]
        return Measures(values, np.stack(by_stage, axis=1), np.stack(weights, axis=1))

    def at_stage(self, stage: int) -> Floats:
        """(patients, outcomes) Y*_k, which has a meaning for those who were treated there."""
        return self.values if self.by_stage is None else self.by_stage[:, stage]

    def weights_at(self, stage: int) -> Floats:
        """(patients, outcomes) s_k, likewise."""
        return np.ones(self.values.shape) if self.weights is None else self.weights[:, stage]

    def in_whole_trial(self, predictions: Floats) -> Floats:
        """What (patients, stages, outcomes) predictions, each made at its stage, count for."""
        if self.weights is None or self.by_stage is None:
            return predictions
        return self.values[:, None] + self.weights * (predictions - self.by_stage)


@frozen(eq=False)
class StageScale:
    """Takes one group's targets between its stage's scale and the whole trial's.

    Attributes:
        in_trial: (rows, outcomes, 1) Y*. The last axis is for the rules, which share it.
        at_stage: Likewise Y*_k.
        weights: Likewise s_k.
    """

    in_trial: Floats
    at_stage: Floats
    weights: Floats

    def to_trial(self, targets: Floats) -> Floats:
        """What targets at the stage count for in the whole trial."""
        return self.in_trial + self.weights * (targets - self.at_stage)

    def to_stage(self, targets: Floats) -> Floats:
        """The reverse. With a weight of 0, a patient's target in the trial is always their Y*."""
        divisors = np.where(self.weights > 0, self.weights, 1.0)
        return self.at_stage + (targets - self.in_trial) / divisors
