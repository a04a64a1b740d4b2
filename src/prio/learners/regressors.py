"""Fitting a copy of a user's single-output regressor, with its seeds and constraints seen to."""

from collections.abc import Mapping
from contextlib import suppress
from typing import cast

import numpy as np

from prio.core.arrays import Floats
from prio.core.errors import PrioError
from prio.learners.protocol import Model, Regressor

# What scikit-learn, LightGBM and XGBoost call a constraint with a direction, and how it is lifted.
_CONSTRAINTS = {"monotonic_cst": None, "monotone_constraints": None, "positive": False}
_NOT_A_REGRESSOR = (
    "It needs classes, counts or positive numbers, but prio's targets are centred and scaled, and "
    "before the last stage they are predictions. Your data is not at fault. Use a least-squares "
    "regressor, such as Ridge or the learner `auto`: those suit yes/no outcomes and counts too."
)


def require_regressor(given: object, user: str) -> None:
    if isinstance(given, type) or not isinstance(given, Regressor):
        raise PrioError(f"{user} needs an object with fit and predict, not {given!r}.")
    # LightGBM alone takes any numbers for classes, without complaint.
    if any(k.endswith("objective") and str(v) == "binary" for k, v in _settings(given).items()):
        raise PrioError(f"{type(given).__name__} cannot be a learner. {_NOT_A_REGRESSOR}")


def constraints_of(regressor: object) -> dict[str, object]:
    """The settings that give a regressor's fit a direction, each with the value that lifts it."""
    return {
        key: _CONSTRAINTS[name]
        for key, value in _settings(regressor).items()
        if (name := key.rpartition("__")[2]) in _CONSTRAINTS
        if value is not None and value is not False
    }


def fitted_copy(
    regressor: Regressor, features: Floats, target: Floats, seed: int, unconstrained: bool = False
) -> Model:
    from sklearn.base import BaseEstimator, clone

    copy = clone(regressor, safe=False)
    if unconstrained and isinstance(copy, BaseEstimator):
        copy.set_params(**constraints_of(copy))
    _seed(copy, seed)
    try:
        copy.fit(features, np.ascontiguousarray(target))
    except Exception as error:
        if any(
            _fits(regressor, features, np.where(target > 0, least + 1, least))
            for least in (0.0, 1.0)
        ):
            raise PrioError(f"{_NOT_A_REGRESSOR} It said: {error}") from error
        raise
    # A fitted regressor is a model of one arm and one target; its output is reshaped on use.
    return cast(Model, copy)


def _settings(given: object) -> Mapping[str, object]:
    from sklearn.base import BaseEstimator

    return given.get_params() if isinstance(given, BaseEstimator) else {}


def _seed(part: object, seed: int) -> None:
    """Fill each open `random_state`, in a search's splitter and its grid too."""
    from sklearn.base import BaseEstimator

    if isinstance(part, BaseEstimator):
        settings = part.get_params()
        open_seeds = [k for k, v in settings.items() if k.endswith("random_state") and v is None]
        part.set_params(**dict.fromkeys(open_seeds, seed))
        _seed(list(settings.values()), seed)
    elif isinstance(part, Mapping | list | tuple):
        for each in part.values() if isinstance(part, Mapping) else part:
            _seed(each, seed)
    # A splitter is no estimator, and SVR draws from a `random_state` that is not its parameter.
    fields = getattr(part, "__dict__", None)
    if isinstance(fields, dict) and fields.get("random_state", seed) is None:
        fields["random_state"] = seed


def _fits(regressor: Regressor, features: Floats, target: Floats) -> bool:
    from sklearn.base import clone

    with suppress(Exception):
        clone(regressor, safe=False).fit(features, target)
        return True
    return False
