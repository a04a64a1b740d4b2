"""How often something happened among simulated trials, and the size at which it happens enough."""

import math
from collections.abc import Iterable, Mapping
from typing import TypeVar

import pandas as pd
from attrs import frozen

# The conventional power to plan for.
TARGET = 0.8
# An interval reaches this many Monte Carlo standard errors on each side, for about 95% confidence.
ERRORS_EACH_SIDE = 2

_Share = TypeVar("_Share", float, "pd.Series[float]")


def wilson_interval(share: _Share, count: _Share) -> tuple[_Share, _Share]:
    """The lower and upper ends of the score interval for a share of `count` trials (Wilson 1927).

    A plain standard error would not do, since it is 0 whenever the share is 0 or 1.
    """
    z = ERRORS_EACH_SIDE
    centre = (count * share + z**2 / 2) / (count + z**2)
    half_width = z * (count * share * (1 - share) + z**2 / 4) ** 0.5 / (count + z**2)
    return centre - half_width, centre + half_width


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

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of its Monte Carlo interval."""
        return wilson_interval(self.share, self.trials)

    @property
    def is_near_target(self) -> bool:
        """Whether the trials leave it open on which side of the target the true chance lies."""
        lower, upper = self.interval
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


def is_size_in_doubt(chances: Mapping[int, Chance]) -> bool:
    """Whether Monte Carlo error could change the smallest size that reaches the target."""
    short = [size for size, chance in chances.items() if chance.share < TARGET]
    deciding = [smallest_size(chances), max(short, default=None)]
    return any(chances[size].is_near_target for size in deciding if size is not None)
