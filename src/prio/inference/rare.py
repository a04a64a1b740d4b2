"""The variance that a rare outcome's few events cannot show.

With no events the scores do not vary, and with a few they vary least when the estimate is too low.
So each mean gains the variance of some unseen events, as in Agresti and Coull's interval.
"""

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats

_UNSEEN_EVENTS = 3.0
# The addition fades, and is gone at this many events or this share of patients.
_ENOUGH_EVENTS, _COMMON_SHARE = 20, 0.25


@frozen(eq=False)
class Rarity:
    """For each outcome: the value that most patients have, and how far the others are from it.

    `squares` is their mean squared distance, or 0 if no value is that common.
    """

    usual: Floats
    squares: Floats
    binary: Floats

    @staticmethod
    def of(outcomes: Floats) -> "Rarity":
        """From (patients, outcomes), which may have gaps."""
        return Rarity(*np.array([_rarity(each[~np.isnan(each)]) for each in outcomes.T]).T)

    def variance(self, outcomes: Floats, weights: Floats) -> Floats:
        """For a weighted mean of arrays like `Scores.values`. Negative weights are a rival's."""
        total = np.zeros(len(self.usual))
        for side in (weights, -weights) if self.squares.any() else ():
            own = np.maximum(side, 0)
            sums = np.maximum(own.sum(axis=2), 1e-300)
            shares = (own * (outcomes != self.usual)).sum(axis=2) / sums
            shares = np.where(self.binary, np.minimum(shares, 1 - shares), shares)
            effective = sums**2 / np.maximum((own**2).sum(axis=2), 1e-300)
            each = unseen_variance(shares, effective) * (sums / own.shape[2]) ** 2
            total += each.mean(axis=(0, 1))
        return total * self.squares


def unseen_variance(shares: Floats, patients: Floats | float) -> Floats:
    """What to add to the variance of a share of so many patients."""
    fading = np.maximum(1 - shares * patients / _ENOUGH_EVENTS, 0)
    fading *= np.maximum(1 - shares / _COMMON_SHARE, 0)
    variances: Floats = _UNSEEN_EVENTS * fading / (patients + _UNSEEN_EVENTS) ** 2
    return variances


def _rarity(values: Floats) -> tuple[float, float, bool]:
    levels, counts = np.unique(values, return_counts=True)
    if 2 * counts.max(initial=0) < max(len(values), 1):
        return 0.0, 0.0, False
    usual = levels[counts.argmax()]
    others = values[values != usual]
    # A value that everyone has may be the code for "no event", and an event one step from it.
    squares = np.mean((others - usual) ** 2) if len(others) else float(usual in (0, 1, 2))
    return usual, squares, len(levels) <= 2
