"""The learner `xgboost`, and regime files for a user's own `XGBRegressor`."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from itertools import count
from typing import TYPE_CHECKING

import numpy as np
from attrs import field, frozen, validators
from threadpoolctl import threadpool_limits

from prio import PrioError
from prio.learners import Boosted, Floats, Learner, Model, Saved, hookimpl, require_library

if TYPE_CHECKING:
    import xgboost

_PACKAGE = "xgboost" if sys.platform == "darwin" else "xgboost-cpu"
_OBJECTIVES = ("reg:squarederror", "reg:pseudohubererror", "reg:absoluteerror")
# The library's other names for the parameters that are set here.
_MAIN_NAMES = {
    "learning_rate": "eta",
    "min_split_loss": "gamma",
    "reg_lambda": "lambda",
    "random_state": "seed",
    "n_jobs": "nthread",
}


def xg_boost(
    *,
    rounds: int | None = None,
    depth: int = 2,
    rate: float = 0.4,
    rank: int = 12,
    **parameters: object,
) -> Learner:
    """`Boosted` with XGBoost's trees. Further parameters are the library's own."""
    require_library("xgboost", _PACKAGE)
    for key, value in parameters.items():
        if key == "monotone_constraints" or (key == "objective" and value not in _OBJECTIVES):
            raise PrioError(
                f"{key} = {value!r} does not suit residuals and contrasts, of any sign."
            )
        if not _is_known(key, parameters):
            raise PrioError(f"{key!r} is not rounds, depth, rate, rank, or a parameter of XGBoost.")
    given = {_MAIN_NAMES.get(key, key): value for key, value in parameters.items()}
    return Boosted(_Booster(depth, rate, given), rank=rank, rounds=rounds)


def _is_known(key: str, parameters: Mapping[str, object]) -> bool:
    """XGBoost only warns of a parameter that it does not use, and only when it is configured."""
    import xgboost

    data = xgboost.DMatrix(np.zeros((1, 1)), [0], nthread=1)
    checked = {**parameters, "nthread": 1, "validate_parameters": True, "verbosity": 1}
    with warnings.catch_warnings(record=True, action="always") as raised:
        xgboost.Booster(checked, [data]).save_config()
    return not any(f'"{key}"' in str(each.message) for each in raised or ())


@frozen
class _Booster:
    depth: int = field(validator=[validators.instance_of(int), validators.ge(1)])
    rate: float = field(validator=[validators.gt(0), validators.le(1)])
    parameters: Mapping[str, object]

    def boost(self, features: Floats, target: Floats, seed: int) -> Iterator[Model]:
        import xgboost

        parameters = {
            "max_depth": self.depth,
            "eta": self.rate,
            # A split must gain more than a chance one would, or noise blurs the true thresholds.
            "gamma": 5 * target.var(),
            "min_child_weight": max(2, round(len(target) ** 0.4)),
            "lambda": 5.0,
            "max_bin": 64,
            "base_score": 0.0,
            "seed": seed,
            "nthread": 1,
            "validate_parameters": False,
            **self.parameters,
        }
        data = xgboost.DMatrix(features, target, nthread=1)
        trees = _Trees(xgboost.Booster(parameters, [data]))
        # `xgboost.train` spends longer on its callbacks than on trees as small as these.
        for step in count():
            trees.booster.update(data, step)
            yield trees


@frozen(eq=False)
class _Trees:
    booster: "xgboost.Booster"

    def predict(self, features: Floats) -> Floats:
        single = np.clip(features, -1e30, 1e30).astype(np.float32)
        return np.asarray(self.booster.inplace_predict(single), dtype=np.float64)

    def save(self) -> Saved:
        settings = json.loads(self.booster.save_config())["learner"]["learner_model_param"]
        base_score = np.array(float(settings["base_score"].strip("[]")))
        model = np.frombuffer(self.booster.save_raw("ubj"), np.uint8)
        return Saved("xgboost", {"model": model, "base_score": base_score})


def _load(saved: Saved) -> Model:
    require_library("xgboost", _PACKAGE)
    import xgboost

    model = bytearray(saved.arrays["model"].tobytes())
    # Reading a model ignores `nthread`, and hangs on its threads after a fork.
    with threadpool_limits(1, user_api="openmp"):
        booster = xgboost.Booster({"nthread": 1}, model_file=model)
    # Releases before 3.1 cannot read the base score as later ones write it. The first files had 0.
    booster.set_param({"base_score": float(saved.arrays.get("base_score", np.array(0)))})
    return _Trees(booster)


def _save(regressor: object) -> Saved | None:
    library = sys.modules.get("xgboost")
    if library is None or not isinstance(regressor, library.XGBRegressor):
        return None
    return _Trees(regressor.get_booster()).save()


@hookimpl
def prio_learners() -> dict[str, Callable[[], Learner]]:
    return {"xgboost": xg_boost}


@hookimpl
def prio_loaders() -> dict[str, Callable[[Saved], Model]]:
    return {"xgboost": _load}


@hookimpl
def prio_savers() -> list[Callable[[object], Saved | None]]:
    return [_save]
