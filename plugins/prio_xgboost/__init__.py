"""The learner `xgboost`."""

import sys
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
    import xgboost

_COUNT = [validators.instance_of(int), validators.ge(1)]


@frozen(kw_only=True)
class XgBoost:
    """Boosted trees within each arm. By default, rounds and leaf sizes grow with the arm."""

    rounds: int | None = field(default=None, validator=validators.optional(_COUNT))
    depth: int = field(default=2, validator=_COUNT)
    rate: float = field(default=0.15, validator=[validators.gt(0), validators.le(1)])
    rank: int = field(default=12, validator=_COUNT)

    def __attrs_post_init__(self) -> None:
        require_library("xgboost", "xgboost" if sys.platform == "darwin" else "xgboost-cpu")

    def fit(self, task: Task) -> Fit:
        return LowRank(_Booster(self, task.seed), rank=self.rank).fit(task)


@define(slots=False)
class _Booster:
    settings: XgBoost
    seed: int
    fitted: "xgboost.Booster" = field(init=False)

    def fit(self, features: Floats, target: Floats) -> None:
        import xgboost

        parameters = {
            "max_depth": self.settings.depth,
            "eta": self.settings.rate,
            "min_child_weight": max(2, round(0.6 * len(target) ** 0.4)),
            "subsample": 0.6,
            "lambda": 5.0,
            "max_bin": 32,
            "base_score": 0.0,
            "seed": self.seed,
            "nthread": 1,
            "verbosity": 0,
        }
        data = xgboost.DMatrix(features, target, nthread=1)
        self.fitted = xgboost.Booster(parameters, [data])
        # `xgboost.train` spends longer on its callbacks than on trees as small as these.
        for step in range(self.settings.rounds or min(200, round(2 * len(target) ** 0.5))):
            self.fitted.update(data, step)

    def predict(self, features: Floats) -> Floats:
        single = np.clip(features, -1e30, 1e30).astype(np.float32)
        return np.asarray(self.fitted.inplace_predict(single), dtype=np.float64)

    def save(self) -> Saved:
        return Saved("xgboost", {"model": np.frombuffer(self.fitted.save_raw("ubj"), np.uint8)})


def _load(saved: Saved) -> Model:
    booster = _Booster(XgBoost(), 0)
    import xgboost

    model = bytearray(saved.arrays["model"].tobytes())
    booster.fitted = xgboost.Booster({"nthread": 1}, model_file=model)
    # Releases before 3.1 cannot read the base score as later ones write it.
    booster.fitted.set_param({"base_score": 0.0})
    return booster


@hookimpl
def prio_learners() -> dict[str, Callable[[], Learner]]:
    return {"xgboost": XgBoost}


@hookimpl
def prio_loaders() -> dict[str, Callable[[Saved], Model]]:
    return {"xgboost": _load}
