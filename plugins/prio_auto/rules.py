"""A fitted sum of threshold rules."""

import numpy as np
from attrs import frozen

from prio.learners import Floats, Ints, Saved

_ROWS_AT_ONCE = 2048


@frozen(eq=False)
class Rules:
    """A rule holds where `signs * features[columns] > cuts` for both of its conditions.

    Those three are (rules, 2). `intercepts` is (arms, targets), and `effects` is (rules, arms,
    targets).
    """

    columns: Ints
    signs: Floats
    cuts: Floats
    intercepts: Floats
    effects: Floats

    def predict(self, features: Floats) -> Floats:
        predictions = np.empty((len(features), *self.intercepts.shape))
        for start in range(0, len(features), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            met = features[rows, self.columns] * self.signs > self.cuts
            predictions[rows] = np.tensordot(met[:, :, 0] & met[:, :, 1], self.effects, 1)
        return predictions + self.intercepts

    def save(self) -> Saved:
        conditions = {"signs": self.signs, "cuts": self.cuts}
        sizes = {"intercepts": self.intercepts, "effects": self.effects}
        return Saved("rules", {"columns": self.columns, **conditions, **sizes})

    @staticmethod
    def load(saved: Saved) -> "Rules":
        rest = map(saved.floats, ("signs", "cuts", "intercepts", "effects"))
        return Rules(saved.ints("columns"), *rest)
