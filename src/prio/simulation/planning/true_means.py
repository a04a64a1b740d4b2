"""True mean outcomes in a scenario, from many simulated patients, with their Monte Carlo errors.

The same patients are given each treatment in turn (common random numbers), so a difference between
two means has far less error than either has. Errors come from the spread between equal batches of
the patients, which is all that need be kept of them.
"""

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.arrays import Bools, Floats, Ints
from prio.estimation.policies import Fixed
from prio.simulation.scenario.design import Choose

# A round number, which is enough to give a standard error to within about a sixth.
BATCHES = 20
# A difference within so many Monte Carlo errors of 0 counts as none. One in 1,300 that are truly
# none would lie further out.
_ERRORS_OF_NO_DIFFERENCE = 4
# A difference below this share of a standard deviation is rounding error.
_ROUNDING_ERROR = 1e-9


@frozen(eq=False)
class TrueMeans:
    """The mean of each outcome in the user's sign, or the difference of two such means.

    Attributes:
        by_batch: (batches, outcomes) what each batch of patients gives. Their mean is the value.
        variance: (outcomes,) of the outcomes between patients.
    """

    by_batch: Floats
    variance: Floats

    @property
    def value(self) -> Floats:
        value: Floats = self.by_batch.mean(axis=0)
        return value

    @property
    def se(self) -> Floats:
        """The Monte Carlo standard error of the value."""
        # Measured from the first batch, batches that are all alike have no spread at all.
        se: Floats = (self.by_batch - self.by_batch[0]).std(axis=0, ddof=1) / np.sqrt(BATCHES)
        return se

    @property
    def noise(self) -> Floats:
        """How large a difference could seem if it were truly none."""
        rounding = _ROUNDING_ERROR * np.sqrt(self.variance)
        return np.maximum(_ERRORS_OF_NO_DIFFERENCE * self.se, rounding)

    @property
    def signs(self) -> Floats:
        """For a difference, 1 or −1 by its direction, and 0 where there is none to speak of."""
        return np.where(np.abs(self.value) > self.noise, np.sign(self.value), 0.0)

    @property
    def standardized(self) -> Floats:
        """A difference over the pooled standard deviation (Cohen's d). It is NaN with no spread."""
        spread = np.sqrt(self.variance)
        return self.value / np.where(spread > 0, spread, np.nan)

    def minus(self, other: "TrueMeans") -> "TrueMeans":
        """The difference from other means of the same patients. It has their average variance."""
        return TrueMeans(self.by_batch - other.by_batch, (self.variance + other.variance) / 2)


def means_of(outcomes: Floats, members: Bools | None = None) -> TrueMeans:
    """The means of (patients, outcomes) values, among any `members`.

    The number of patients must be a multiple of `BATCHES`.
    """
    if members is None:
        members = np.ones(len(outcomes), dtype=bool)
    mean = outcomes[members].mean(axis=0)
    # These scores average to the members' mean, even if a batch happens to have no member.
    scores = mean + (outcomes - mean) * members[:, None] / members.mean()
    by_batch = scores.reshape(BATCHES, -1, len(mean)).mean(axis=1)
    # An outcome that the treatment alone decides must show no spread from rounding error.
    first = outcomes[members.argmax()]
    varies = (outcomes[members] != first).any(axis=0)
    return TrueMeans(np.where(varies, by_batch, first), outcomes[members].var(axis=0) * varies)


def by_fixed_regime(policy: Fixed) -> Choose:
    """Treat simulated patients as a fixed regime says."""

    def choose(history: pd.DataFrame, stage: int, groups: Ints) -> Ints:
        arms: Ints = np.array(policy.group_arms(stage))[np.maximum(groups, 0)]
        return arms

    return choose


def with_one_arm(stage: int, group: int, arm: int) -> Choose:
    """Give a group one of its arms, and leave the other stages to the trial's randomization.

    All three count from 0. The stage's other groups get their first arm, and so tell nothing.
    """

    def choose(history: pd.DataFrame, current: int, groups: Ints) -> Ints | None:
        return np.where(groups == group, arm, 0) if current == stage else None

    return choose
