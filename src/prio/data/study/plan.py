"""The options of an analysis and of a simulation, with their defaults.

The command's help reads them, so this module loads no heavy library.
"""

from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

from attrs import evolve, frozen

from prio.core.errors import PrioError
from prio.core.runtime import whole_number
from prio.data import limits
from prio.data.study import fields
from prio.data.study.design import Study

Recursion: TypeAlias = Literal["corrected", "textbook"]
"""Whether the backward recursion carries each stage's residuals back."""

Covariance: TypeAlias = Literal["scores", "printed"]
"""A value's covariance: that of its scores, or the paper's."""

WeightSet: TypeAlias = Literal["ellipsoid", "printed"]
"""The composite weights' confidence set: an ellipsoid's directions, or the paper's."""

JOBS = 1
REPLICATIONS = 1000
SIMULATED_PATIENTS = 1000
TEST_PATIENTS = 10_000


@frozen(kw_only=True)
class Plan:
    """The options that decide an analysis's numbers. With no `folds`, there is one split."""

    candidates: int = 1000
    recursion: Recursion = "corrected"
    seed: int = 0
    folds: int | None = None
    level: float = 0.95
    covariance: Covariance = "scores"
    weight_set: WeightSet = "ellipsoid"
    imputations: int = 20

    def __attrs_post_init__(self) -> None:
        whole_number(self.seed, "seed", 0)
        for name, count, least, most in (
            ("candidates", self.candidates, 1, limits.CANDIDATES),
            ("imputations", self.imputations, 2, limits.IMPUTATIONS),
            ("folds", 2 if self.folds is None else self.folds, 2, limits.FOLDS),
        ):
            limits.require_at_most(whole_number(count, name, least), most, name)
        if not isinstance(self.level, Real) or not 0 < self.level < 1:
            raise PrioError(f"`level` must be between 0 and 1, such as 0.95, not {self.level!r}.")
        fields.one_of(self.recursion, "recursion", get_args(Recursion))
        fields.one_of(self.covariance, "covariance", get_args(Covariance))
        fields.one_of(self.weight_set, "weight_set", get_args(WeightSet))


DEFAULT = Plan()


# Any: each option has a type of its own, which `Plan` checks.
def plan_for(study: Study, **options: Any) -> Plan:
    """The plan with a caller's options. One that is None was not given."""
    plan = evolve(DEFAULT, **{name: given for name, given in options.items() if given is not None})
    cells = int(plan.candidates) * len(study.outcomes)
    limits.require_at_most(cells, 3 * limits.CANDIDATES, "candidates times outcomes")
    return plan
