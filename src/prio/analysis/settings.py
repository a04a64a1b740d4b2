"""What an analysis was asked to do."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import pandas as pd
from attrs import frozen

from prio.analysis.completion import IMPUTATIONS, checked_imputations
from prio.core.errors import PrioError
from prio.core.runtime import whole_number
from prio.data.study import fields
from prio.estimation.policies import Rule
from prio.estimation.q.recursion import Recursion
from prio.inference.composite import WeightSet
from prio.inference.estimate import checked_level
from prio.inference.evaluation import Covariance
from prio.learners.registry import NamedLearner

Features: TypeAlias = Callable[[pd.DataFrame], pd.DataFrame]
Progress: TypeAlias = Callable[[str, int, int], None]

_MOST_FOLDS = 50


@frozen(kw_only=True)
class Settings:
    learners: tuple[NamedLearner, ...]
    candidates: int = 1000
    recursion: Recursion = "corrected"
    seed: int = 0
    folds: int | None = None
    level: float = 0.95
    covariance: Covariance = "scores"
    weight_set: WeightSet = "ellipsoid"
    imputations: int = IMPUTATIONS
    rules: Mapping[str, Rule]
    composites: Mapping[str, tuple[float, ...]]
    features: Features | None = None

    def __attrs_post_init__(self) -> None:
        whole_number(self.seed, "seed", 0)
        checked_level(self.level)
        checked_imputations(self.imputations)
        if self.folds is not None and whole_number(self.folds, "folds", 2) > _MOST_FOLDS:
            raise PrioError(f"`folds` can be at most {_MOST_FOLDS}, not {self.folds}.")
        fields.one_of(self.covariance, "covariance", ("scores", "printed"))
        fields.one_of(self.weight_set, "weight_set", ("ellipsoid", "printed"))
        fields.table(self.rules, "rules")
        for name, rule in self.rules.items():
            if not callable(rule):
                raise PrioError(f"Rule {name!r} must be a function of the history and the stage.")
