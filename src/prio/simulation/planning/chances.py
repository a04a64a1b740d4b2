"""How often something happened among simulated trials, and the size at which it happens enough."""

import math
from collections.abc import Iterable, Mapping

from attrs import frozen

# The conventional power to plan for.
TARGET = 0.8
# An interval reaches this many Monte Carlo standard errors on each side, for about 95% confidence.
ERRORS_EACH_SIDE = 2


@frozen
class Chance:
    """So many trials out of so many."""

    count: int
    trials: int

    @staticmethod
    def of(happened: Iterable[bool]) -> "Chance":
        """Count the trials in which something happened."""
        by_trial = list(happened)
        return Chance(int(sum(by_trial)), len(by_trial))

    @property
    def share(self) -> float:
        return self.count / self.trials

    @property
    def se(self) -> float:
        """The share's binomial standard error."""
        return math.sqrt(self.share * (1 - self.share) / self.trials)

    def interval(self, z: float = ERRORS_EACH_SIDE) -> tuple[float, float]:
        """The score interval (Wilson 1927). Unlike the standard error, it has width at 0 and 1."""
        centre = (self.count + z**2 / 2) / (self.trials + z**2)
        half_width = z * math.sqrt(self.count * (1 - self.share) + z**2 / 4) / (self.trials + z**2)
        return centre - half_width, centre + half_width

    @property
    def is_near_target(self) -> bool:
        """Whether the trials leave it open on which side of the target the true chance lies."""
        lower, upper = self.interval()
        return lower < TARGET < upper


def smallest_size(chances: Mapping[int, Chance]) -> int | None:
    """The smallest size from which on the chance reaches the target, or None if there is none.

    One lucky size does not count if a larger one falls short.
    """
    smallest = None
    for size in sorted(chances, reverse=True):
        if chances[size].share < TARGET:
            break
        smallest = size
    return smallest
