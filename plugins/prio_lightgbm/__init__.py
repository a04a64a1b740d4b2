"""The learner `lightgbm`."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from attrs import define, field, frozen, validators

from prio.learners import (
    Fit,
    Floats,
    Learner,
    LowRank,
    Model,
    Saved,
    Task,
    hookimpl,
    require_library,
)

if TYPE_CHECKING:
    import lightgbm

_COUNT = [validators.instance_of(int), validators.ge(1)]


@frozen(kw_only=True)
class LightGbm:
    """Boosted trees within each arm. By default, rounds and leaf sizes grow with the arm."""

    rounds: int | None = field(default=None, validator=validators.optional(_COUNT))
    depth: int = field(default=2, validator=_COUNT)
    rate: float = field(default=0.12, validator=[validators.gt(0), validators.le(1)])
    rank: int = field(default=12, validator=_COUNT)

    def __attrs_post_init__(self) -> None:
        require_library("lightgbm", "lightgbm")

    def fit(self, task: Task) -> Fit:
        return LowRank(_Booster(self, task.seed), rank=self.rank).fit(task)


@define(slots=False)
class _Booster:
    settings: LightGbm
    seed: int
    fitted: "lightgbm.Booster" = field(init=False)

    def fit(self, features: Floats, target: Floats) -> None:
        import lightgbm

        parameters = {
            "max_depth": self.settings.depth,
            "num_leaves": 2 ** min(self.settings.depth, 10),
            "learning_rate": self.settings.rate,
            # The library's own 20 patients a leaf would hide any effect within a small arm.
            "min_data_in_leaf": max(2, round(len(target) ** 0.4)),
            "min_data_in_bin": 1,
            "max_bin": 63,
            "lambda_l2": 5.0,
            "extra_trees": True,
            "deterministic": True,
            "force_col_wise": True,
            "seed": self.seed,
            "num_threads": 1,
            "verbosity": -1,
        }
        rounds = self.settings.rounds or min(300, round(4 * len(target) ** 0.5))
        self.fitted = lightgbm.train(parameters, lightgbm.Dataset(features, target), rounds)

    def predict(self, features: Floats) -> Floats:
        return np.asarray(self.fitted.predict(features, num_threads=1), dtype=np.float64)

    def save(self) -> Saved:
        text = self.fitted.model_to_string().encode()
        return Saved("lightgbm", {"text": np.frombuffer(text, dtype=np.uint8)})


def _load(saved: Saved) -> Model:
    booster = _Booster(LightGbm(), 0)
    import lightgbm

    booster.fitted = lightgbm.Booster(model_str=saved.arrays["text"].tobytes().decode())
    return booster


@hookimpl
def prio_learners() -> dict[str, Callable[[], Learner]]:
    return {"lightgbm": LightGbm}


@hookimpl
def prio_loaders() -> dict[str, Callable[[Saved], Model]]:
    return {"lightgbm": _load}
