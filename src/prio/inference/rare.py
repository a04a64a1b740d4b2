"""The variance that a rare outcome's few events cannot show.

With no events the scores do not vary, and with a few they vary least when the estimate is too low.
So each mean gains the variance of some unseen events. For x events among n patients, that is

    3 (1 − x/20)₊ (1 − 4x/n)₊ / (n + 3)²

times the mean square of an event's size. The formula is prio's own, after the idea of adding a few
events to a binomial count (Agresti and Coull 1998). `benchmarks/rare_events.py` measures its
coverage.
"""

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools, Floats

# With no events among n, three unseen ones put the upper 95% limit near 3.4 / n. That lies between
# the exact binomial limits, which are 3.0 / n one-sided and 3.7 / n two-sided.
_UNSEEN_EVENTS = 3.0
# The addition fades as events become enough to show their own variance. It is gone at this many
# events, or at this share of the patients. Both are round conventions.
_ENOUGH_EVENTS = 20
_COMMON_SHARE = 0.25
# A yes-or-no outcome is usually coded as 0 and 1, or as 1 and 2.
_BINARY_CODES = (0, 1, 2)
# Stands in for a sum of weights that is zero, so that 0 / 0 gives 0.
_TINY = 1e-300


@frozen(eq=False)
class Rarity:
    """Which outcomes are mostly one value, so that any other value counts as an event.

    Attributes:
        usual: (outcomes,) the value that at least half of the patients have.
        squared_size: (outcomes,) the events' mean squared distance from it. It is 0 if no value is
            that common, and nothing is then added.
        binary: (outcomes,) whether there are at most two values.
    """

    usual: Floats
    squared_size: Floats
    binary: Bools

    @staticmethod
    def of(outcomes: Floats) -> "Rarity":
        """Judge each column of (patients, outcomes), leaving out any NaN."""
        count = outcomes.shape[1]
        usual = np.zeros(count)
        squared_size = np.zeros(count)
        binary = np.zeros(count, dtype=bool)
        for index, column in enumerate(outcomes.T):
            known = column[~np.isnan(column)]
            levels, counts = np.unique(known, return_counts=True)
            if len(known) and 2 * counts.max() >= len(known):
                usual[index] = levels[counts.argmax()]
                squared_size[index] = _squared_event_size(known, usual[index])
                binary[index] = len(levels) <= 2
        return Rarity(usual, squared_size, binary)

    def variance(self, outcomes: Floats, weights: Floats) -> Floats:
        """What unseen events add to the variance of a weighted mean of each outcome.

        Args:
            outcomes: (repeats, imputations, patients, outcomes).
            weights: They broadcast to `outcomes`. In a contrast the rival's are negative, and each
                side has unseen events of its own.
        """
        if not self.squared_size.any():
            return np.zeros(len(self.usual))
        # Sums over patients are much faster with the patients on the last axis.
        is_event = (outcomes != self.usual).swapaxes(2, 3).copy()
        weights = weights.swapaxes(2, 3).copy()
        own_side = self._variance_of_share(is_event, np.maximum(weights, 0))
        rival_side = self._variance_of_share(is_event, np.maximum(-weights, 0))
        return (own_side + rival_side) * self.squared_size

    def _variance_of_share(self, is_event: Bools, weights: Floats) -> Floats:
        """What unseen events of size 1 add to the variance of Σ w Y / n, for weights w ≥ 0.

        The arrays broadcast to (repeats, imputations, outcomes, patients).
        """
        total_weight = np.maximum(weights.sum(axis=3), _TINY)
        event_share = (weights * is_event).sum(axis=3) / total_weight
        # Of two values, either may be the rare one among these patients.
        event_share = np.where(self.binary, np.minimum(event_share, 1 - event_share), event_share)
        effective_patients = total_weight**2 / np.maximum((weights**2).sum(axis=3), _TINY)
        mean_weight = total_weight / weights.shape[3]
        by_data_set = unseen_variance(event_share, effective_patients) * mean_weight**2
        variances: Floats = by_data_set.mean(axis=(0, 1))
        return variances


def unseen_variance(event_share: Floats, patients: Floats | float) -> Floats:
    """What unseen events add to the variance of the share of so many patients who had an event."""
    events = event_share * patients
    fading_with_count = np.maximum(1 - events / _ENOUGH_EVENTS, 0)
    fading_with_share = np.maximum(1 - event_share / _COMMON_SHARE, 0)
    unseen_events = _UNSEEN_EVENTS * (fading_with_count * fading_with_share)
    variances: Floats = unseen_events / (patients + _UNSEEN_EVENTS) ** 2
    return variances


def _squared_event_size(values: Floats, usual: float) -> float:
    """The mean squared distance from the usual value, among the patients who have another."""
    events = values[values != usual]
    if len(events):
        return float(np.mean((events - usual) ** 2))
    # A value that everyone has may be the code for "no event", with an event one step from it.
    return 1.0 if usual in _BINARY_CODES else 0.0
