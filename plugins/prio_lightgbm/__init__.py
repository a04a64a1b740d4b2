"""The learner `lightgbm`, and regime files for a user's own `LGBMRegressor`."""

import sys
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from attrs import field, frozen, validators

from prio import PrioError
from prio.learners import Boosted, Floats, Learner, Model, Saved, hookimpl, require_library

if TYPE_CHECKING:
    import lightgbm

_OBJECTIVES = ("regression", "l2", "mse", "regression_l1", "l1", "mae", "huber", "fair")
_ONE_THREAD = {"num_threads": 1, "verbosity": -1}


def light_gbm(
    *,
    rounds: int | None = None,
    depth: int = 2,
    rate: float = 0.4,
    rank: int = 12,
    **parameters: object,
) -> Learner:
    """`Boosted` with LightGBM's trees. Further parameters are the library's own."""
    require_library("lightgbm", "lightgbm")
    return Boosted(_Booster(depth, rate, _by_main_name(parameters)), rank=rank, rounds=rounds)


def _by_main_name(parameters: Mapping[str, object]) -> dict[str, object]:
    """LightGBM ignores a name that it does not know, and an alias of one that is set already."""
    from lightgbm.basic import _ConfigAliases

    aliases = _ConfigAliases._get_all_param_aliases()
    main = {alias: name for name, others in aliases.items() for alias in (name, *others)}
    for key, value in parameters.items():
        if key not in main:
            raise PrioError(
                f"{key!r} is not rounds, depth, rate, rank, or a parameter of LightGBM."
            )
        if main[key] in ("num_iterations", "early_stopping_round"):
            raise PrioError(f"Give `rounds` in place of {key!r}, or let the data choose.")
        if main[key] == "monotone_constraints" or (
            main[key] == "objective" and value not in _OBJECTIVES
        ):
            raise PrioError(
                f"{key} = {value!r} does not suit residuals and contrasts, of any sign."
            )
    return {main[key]: value for key, value in parameters.items()}


@frozen
class _Booster:
    depth: int = field(validator=[validators.instance_of(int), validators.ge(1)])
    rate: float = field(validator=[validators.gt(0), validators.le(1)])
    parameters: Mapping[str, object]

    def boost(self, features: Floats, target: Floats, seed: int) -> Iterator[Model]:
        import lightgbm

        parameters = {
            "max_depth": self.depth,
            "num_leaves": 2 ** min(self.depth, 10),
            "learning_rate": self.rate,
            # A split must gain more than a chance one would, or noise blurs the true thresholds.
            "min_gain_to_split": 5 * target.var(),
            "min_data_in_leaf": max(2, round(len(target) ** 0.4)),
            "min_data_in_bin": 1,
            "max_bin": 63,
            "lambda_l2": 5.0,
            "deterministic": True,
            "force_col_wise": True,
            "seed": seed,
            **_ONE_THREAD,
            **self.parameters,
        }
        data = lightgbm.Dataset(features, target, params=parameters)
        trees = _Trees(lightgbm.Booster(parameters, data))
        while not trees.booster.update():
            yield trees


@frozen(eq=False)
class _Trees:
    booster: "lightgbm.Booster"

    def predict(self, features: Floats) -> Floats:
        return np.asarray(self.booster.predict(features, num_threads=1), dtype=np.float64)

    def save(self) -> Saved:
        text = self.booster.model_to_string().encode()
        return Saved("lightgbm", {"text": np.frombuffer(text, dtype=np.uint8)})


def _load(saved: Saved) -> Model:
    require_library("lightgbm", "lightgbm")
    import lightgbm

    # Reading a model uses the threads of the library's last call, and hangs on them after a fork.
    lightgbm.Dataset(np.zeros((1, 1)), params=_ONE_THREAD).construct()
    return _Trees(lightgbm.Booster(model_str=saved.arrays["text"].tobytes().decode()))


def _save(regressor: object) -> Saved | None:
    library = sys.modules.get("lightgbm")
    if library is None or not isinstance(regressor, library.LGBMRegressor):
        return None
    return _Trees(regressor.booster_).save()


@hookimpl
def prio_learners() -> dict[str, Callable[[], Learner]]:
    return {"lightgbm": light_gbm}


@hookimpl
def prio_loaders() -> dict[str, Callable[[Saved], Model]]:
    return {"lightgbm": _load}


@hookimpl
def prio_savers() -> list[Callable[[object], Saved | None]]:
    return [_save]
