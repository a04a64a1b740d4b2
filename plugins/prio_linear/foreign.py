"""Regime files for a user's own scikit-learn linear model."""

import numpy as np

from prio.learners import Regressor, Saved
from prio_linear.learners import LinearModel


def save_linear(regressor: object) -> Saved | None:
    """The line is read from predictions, so it takes in any scaling. `save_regime` checks it."""
    width = getattr(regressor, "n_features_in_", None) if _is_linear(regressor) else None
    if width is None or not isinstance(regressor, Regressor):
        return None
    found = np.ravel(regressor.predict(np.eye(width + 1, width, -1))).astype(np.float64)
    return LinearModel(found[:1, None], (found[1:] - found[0])[None, :, None]).save()


def _is_linear(regressor: object) -> bool:
    """A linear model, alone, or after scalers in a pipeline, or as the result of a search."""
    from sklearn.pipeline import Pipeline
    from sklearn.preprocessing import RobustScaler, StandardScaler

    if isinstance(regressor, Pipeline):
        *scalers, last = (step for _, step in regressor.steps)
        return _is_linear(last) and all(type(s) in (StandardScaler, RobustScaler) for s in scalers)
    module = type(regressor).__module__
    if module.startswith("sklearn.model_selection"):
        return _is_linear(getattr(regressor, "best_estimator_", None))
    return module.startswith("sklearn.linear_model")
