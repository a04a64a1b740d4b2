"""The options of an analysis and of a simulation, with their defaults.

The command's help reads them, so this module loads no heavy library.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

from attrs import fields_dict, frozen

from prio.core.errors import PrioError, suggestion
from prio.core.frozen_map import FrozenMap
from prio.core.runtime import whole_number
from prio.data import limits
from prio.data.spelling import CellValue
from prio.data.study import fields

Recursion: TypeAlias = Literal["corrected", "textbook"]
"""Whether the backward recursion carries each stage's residuals back."""

Covariance: TypeAlias = Literal["scores", "printed"]
"""A value's covariance: that of its scores, or the paper's."""

WeightSet: TypeAlias = Literal["ellipsoid", "printed"]
"""The composite weights' confidence set: an ellipsoid's directions, or the paper's."""

# What a new study is given, and the folds of each repeat unless they are asked for.
REPEATS = 10
FOLDS = 5

JOBS = 1
# A simulation's defaults, which are the sizes of the paper's own.
REPLICATIONS = 1000
SIMULATED_PATIENTS = 1000
TEST_PATIENTS = 10_000
# A power study's defaults. So many trials give a power of 80% with an error of 3 points.
POWER_SIZES = (200, 400, 600)
POWER_TRIALS = 200
POWER_REPEATS = 2


@frozen(kw_only=True)
class Resampling:
    """How a trial is divided between learning and evaluation.

    Attributes:
        folds: How many parts are held out in turn. One split has 1, and holds out half.
        repeats: How many times the trial is divided.
        repeated: Whether repeats were asked for, even one. That is the whole trial's analysis,
            which gives each recommendation its support.
    """

    folds: int
    repeats: int
    repeated: bool

    @property
    def cross_fitted(self) -> bool:
        """Whether every patient is scored, and the regimes delivered are refitted to them all."""
        return self.folds > 1

    @property
    def parts(self) -> int:
        """Into how many parts each repeat divides the trial."""
        return self.folds if self.cross_fitted else 2


@frozen(kw_only=True)
class Plan:
    """The options that decide an analysis's numbers. No `folds` or `repeats` is one split."""

    candidates: int = 1000
    recursion: Recursion = "corrected"
    seed: int = 0
    folds: int | None = None
    level: float = 0.95
    covariance: Covariance = "scores"
    weight_set: WeightSet = "ellipsoid"
    imputations: int = 20
    repeats: int | None = None
    guard: float | None = None

    def __attrs_post_init__(self) -> None:
        whole_number(self.seed, "seed", 0)
        _require_count(self.candidates, "candidates", 1, limits.CANDIDATES)
        _require_count(self.imputations, "imputations", 2, limits.IMPUTATIONS)
        if self.folds is not None:
            _require_count(self.folds, "folds", 2, limits.FOLDS)
        if self.repeats is not None:
            _require_count(self.repeats, "repeats", 1, limits.REPEATS)
        if not isinstance(self.level, Real) or not 0 < self.level < 1:
            raise PrioError(f"`level` must be between 0 and 1, such as 0.95, not {self.level!r}.")
        if self.guard is not None and not 0 <= fields.number(self.guard, "`guard`") < 1:
            raise PrioError(
                f"`guard` must be a share below 1, such as 0.95, or 0 for none, not {self.guard!r}."
            )
        fields.one_of(self.recursion, "recursion", get_args(Recursion))
        fields.one_of(self.covariance, "covariance", get_args(Covariance))
        fields.one_of(self.weight_set, "weight_set", get_args(WeightSet))

    @property
    def resampling(self) -> Resampling:
        """What `folds` and `repeats` come to, with the defaults for those that are left out."""
        repeated = self.repeats is not None
        default_folds = FOLDS if repeated else 1
        return Resampling(
            folds=self.folds or default_folds, repeats=self.repeats or 1, repeated=repeated
        )


def _require_count(count: int, name: str, least: int, most: int) -> None:
    """Refuse an option that is not a whole number within its limits."""
    limits.require_at_most(whole_number(count, name, least), most, name)


DEFAULT = Plan()


def plan_options(given: Mapping[str, CellValue]) -> Mapping[str, CellValue]:
    """Check the options in a study's `analysis` table, and freeze them."""
    fields.table(given, "analysis")
    known = fields_dict(Plan)
    for name in given:
        if name not in known:
            hint = (
                "It belongs to each stage." if name == "learner" else suggestion(str(name), known)
            )
            raise PrioError(f"Unknown key {name!r}. {hint}")
    plan_with(given)
    return FrozenMap((name, fields.cell_value(value)) for name, value in given.items())


# Any: each option has a type of its own, which `Plan` checks.
def plan_with(options: Mapping[str, Any]) -> Plan:
    """A plan with these options, and the default for any that is absent or None."""
    return Plan(**{name: given for name, given in options.items() if given is not None})
