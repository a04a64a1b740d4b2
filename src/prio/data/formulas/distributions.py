"""The distributions that a scenario draws from, each by its inverse distribution function.

One uniform number then decides a patient's value whatever the parameters are, so the same patient
can be simulated under several treatments (common random numbers).
"""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools, Floats

# Far above any count in a trial, and low enough that a float tells one count from the next.
_LARGEST_POISSON_MEAN = 1e9


@frozen
class Distribution:
    """A random function of formulas. Each has its own parameters, so no one signature fits.

    Attributes:
        quantile: From uniform numbers and the parameters to the values.
        allows: From the parameters to whether they are valid.
        requirement: The end of the message about parameters that are not, with a remedy.
    """

    quantile: Callable[..., Floats]
    allows: Callable[..., Bools]
    requirement: str


def _normal_quantile(uniforms: Floats, mean: Floats | float, sd: Floats | float) -> Floats:
    """The quantiles of a normal distribution."""
    from scipy.special import ndtri

    return np.asarray(mean + sd * ndtri(uniforms))


def _poisson_quantile(uniforms: Floats, mean: Floats) -> Floats:
    """The least count whose cumulative probability reaches each uniform number.

    The Cornish-Fisher expansion gives a first guess, which is then moved a step at a time.
    """
    from scipy.special import pdtr

    z = _normal_quantile(uniforms, 0.0, 1.0)
    counts: Floats = np.maximum(np.round(mean + np.sqrt(mean) * z + (z**2 - 1) / 6), 0)
    rows = np.arange(len(counts))
    while len(rows):
        rows = rows[pdtr(counts[rows], mean[rows]) < uniforms[rows]]
        counts[rows] += 1
    rows = np.arange(len(counts))
    while len(rows):
        rows = rows[counts[rows] > 0]
        rows = rows[pdtr(counts[rows] - 1, mean[rows]) >= uniforms[rows]]
        counts[rows] -= 1
    return counts


_KEEP_POSITIVE = "To keep a formula above 0, write it as exp(…)."

DISTRIBUTIONS = {
    "normal": Distribution(
        quantile=_normal_quantile,
        allows=lambda _mean, sd: sd >= 0,
        requirement=f"a standard deviation cannot be negative. {_KEEP_POSITIVE}",
    ),
    "bernoulli": Distribution(
        quantile=lambda uniforms, chance: uniforms >= 1 - chance,
        allows=lambda chance: (chance >= 0) & (chance <= 1),
        requirement="a probability must be from 0 to 1. Write a share as 0.4. To keep a formula in "
        "that range, write it as min(max(…, 0), 1), or on the scale of log odds as "
        "1 / (1 + exp(-(…))).",
    ),
    "uniform": Distribution(
        quantile=lambda uniforms, low, high: low + (high - low) * uniforms,
        allows=lambda low, high: low <= high,
        requirement="the low end cannot be above the high one. Write uniform(low, high).",
    ),
    "exponential": Distribution(
        quantile=lambda uniforms, mean: -mean * np.log1p(-uniforms),
        allows=lambda mean: mean > 0,
        requirement=f"the mean must be above 0. {_KEEP_POSITIVE}",
    ),
    "weibull": Distribution(
        quantile=lambda uniforms, shape, scale: scale * (-np.log1p(-uniforms)) ** (1 / shape),
        allows=lambda shape, scale: (shape > 0) & (scale > 0),
        requirement=f"the shape and the scale must be above 0. {_KEEP_POSITIVE}",
    ),
    "poisson": Distribution(
        quantile=_poisson_quantile,
        allows=lambda mean: (mean >= 0) & (mean <= _LARGEST_POISSON_MEAN),
        requirement=f"the mean must be from 0 to a billion. {_KEEP_POSITIVE}",
    ),
}
