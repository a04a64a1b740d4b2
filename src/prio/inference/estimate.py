"""An estimate that keeps its per-patient scores."""

from numbers import Real

import numpy as np
import pandas as pd
from attrs import field, frozen

from prio.core.arrays import Floats
from prio.core.errors import PrioError
from prio.inference.region import Region, region_of
from prio.inference.spread import Influence, Spread, spread_of


def checked_level(level: float) -> float:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise PrioError(f"`level` must be between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def titled(title: str, level: float, table: pd.DataFrame) -> str:
    return f"{title} ({100 * level:g}% confidence)\n{table.to_string()}"


def half_widths(spread: Spread, level: float) -> Floats:
    from scipy.special import stdtrit

    quantiles = np.asarray(stdtrit(spread.freedom, (1 + level) / 2), dtype=np.float64)
    return np.multiply(quantiles, np.sqrt(np.diag(spread.covariance)), dtype=np.float64)


@frozen(eq=False, repr=False, kw_only=True)
class Estimate:
    """A number for each outcome, in the user's units and sign, with its uncertainty."""

    outcomes: tuple[str, ...]
    level: float = field(converter=checked_level)
    _influence: Influence
    _spread: Spread = field(init=False)

    @_spread.default
    def _pooled(self) -> Spread:
        return spread_of(self._influence)

    @property
    def value(self) -> Floats:
        return self._spread.mean

    @property
    def covariance(self) -> Floats:
        return self._spread.covariance

    @property
    def se(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def lower(self) -> Floats:
        return self.value - half_widths(self._spread, self.level)

    @property
    def upper(self) -> Floats:
        return self.value + half_widths(self._spread, self.level)

    @property
    def scores(self) -> Floats:
        """(patients, outcomes) φ, averaged over any imputations."""
        scores: Floats = self._influence.scores.mean(axis=0)
        return scores

    @property
    def missing_information(self) -> Floats:
        """The share of each variance that is due to missing data."""
        return self._spread.missing

    @property
    def region(self) -> Region:
        """The joint confidence ellipsoid."""
        return region_of(self._spread, self.level)

    def to_frame(self) -> pd.DataFrame:
        columns = {"value": self.value, "se": self.se, "lower": self.lower, "upper": self.upper}
        return pd.DataFrame(columns, index=pd.Index(self.outcomes, name="outcome"))


def influence_of(estimate: Estimate) -> Influence:
    return estimate._influence
