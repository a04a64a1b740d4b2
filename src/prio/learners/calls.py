"""Calling a learner, and checking what it returns."""

import numpy as np
from attrs import evolve

from prio.core.arrays import Floats, blocks, read_only
from prio.core.errors import PrioError
from prio.data.splitting import deal
from prio.learners.protocol import Fit, Learner, Model, Task

_FOLDS = 4
_ROWS_AT_ONCE = 2048


def checked_fit(learner: Learner, task: Task) -> Fit:
    fit = learner.fit(task)
    if not isinstance(fit, Fit):
        raise PrioError(f"Its `fit` must return a prio.learners.Fit, not {type(fit).__name__}.")
    if fit.held_out is None:
        return fit
    shape = (len(task.arms), task.arm_count, task.targets.shape[1])
    return evolve(fit, held_out=_checked(fit.held_out, shape))


def checked_predict(model: Model, features: Floats, arms: int, targets: int) -> Floats:
    predictions = np.empty((len(features), arms, targets))
    for rows in blocks(len(features), 1, _ROWS_AT_ONCE):
        found = model.predict(read_only(features[rows]))
        predictions[rows] = _checked(found, predictions[rows].shape)
    return predictions


def held_out_of(learner: Learner, task: Task, fit: Fit) -> Floats:
    return cross_fitted(learner, task) if fit.held_out is None else fit.held_out


def cross_fitted(learner: Learner, task: Task) -> Floats:
    """Predictions for each patient from a fit without them."""
    fold = deal(task.arms, _FOLDS, np.random.default_rng(task.seed))
    predictions = np.empty((len(fold), task.arm_count, task.targets.shape[1]))
    for held in (fold == number for number in np.unique(fold)):
        rest = evolve(
            task, features=task.features[~held], arms=task.arms[~held], targets=task.targets[~held]
        )
        model = checked_fit(learner, rest).model
        predictions[held] = checked_predict(model, task.features[held], *predictions.shape[1:])
    return predictions


def _checked(found: Floats, shape: tuple[int, ...]) -> Floats:
    predictions = np.asarray(found, dtype=np.float64)
    if predictions.shape != shape:
        raise PrioError(
            f"It returned the shape {predictions.shape}; (patients, arms, targets) is {shape}."
        )
    if not np.isfinite(predictions).all():
        raise PrioError("It returned NaN or infinity.")
    return predictions
