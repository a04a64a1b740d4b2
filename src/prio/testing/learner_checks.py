"""What a learner promises."""

from collections.abc import Callable
from typing import SupportsIndex

import numpy as np
from attrs import evolve

from prio.core.arrays import Floats
from prio.core.errors import blamed_on
from prio.core.runtime import single_threaded, whole_number
from prio.learners.calls import checked_fit, checked_predict
from prio.learners.protocol import ExactLearner, Learner, Model, SavableModel, Task
from prio.learners.registry import LearnerChoice, installed, resolve
from prio.testing import tasks
from prio.testing.promises import UNCHANGED_INPUTS, promise, require, require_close

# Libraries that predict in single precision agree with themselves to about this.
_SINGLE_PRECISION = 1e-5


def check_learner(learner: LearnerChoice, *, seed: SupportsIndex = 0) -> None:
    """Try a learner on each promise of the protocol.

    Args:
        learner: As for `prio.fit`.
        seed: Draws the data that it is tried on.

    Raises:
        ConformanceError: It names the first promise that is broken.
    """
    named, seed = resolve(learner), whole_number(seed, "seed", 0)
    with single_threaded():
        for name, check in _PROMISES.items():
            with promise(f"Learner {named.name!r}", name):
                check(named.learner, seed)


def _shapes(learner: Learner, seed: int) -> None:
    for description, task in tasks.awkward(seed).items():
        with blamed_on(f"A task with {description}"):
            model = checked_fit(learner, task).model
            _predict(model, task)
            _predict(model, task, task.features[:1].copy())


def _unchanged_inputs(learner: Learner, seed: int) -> None:
    task, original = tasks.noise(seed, (20, 20)), tasks.noise(seed, (20, 20))
    _fitted_values(learner, task)
    for name in ("features", "arms", "targets"):
        same = np.array_equal(getattr(task, name), getattr(original, name))
        require(same, f"It changed the task's {name}. Work on a copy.")


def _repeatability(learner: Learner, seed: int) -> None:
    task = tasks.signal(seed).task
    model = checked_fit(learner, task).model
    first = _predict(model, task)
    require_close(_predict(model, task), first, "One model gave two answers for the same rows.")
    differed = "Two fits of one task differ. Take all randomness from `task.seed`."
    require_close(_fitted_values(learner, task), first, differed)


def _independent_fits(learner: Learner, seed: int) -> None:
    task = tasks.noise(seed, (20, 20))
    model = checked_fit(learner, task).model
    before = _predict(model, task)
    checked_fit(learner, tasks.noise(seed + 1, (20, 20)))
    changed = "A later fit changed an earlier model. Keep what is fitted out of the learner."
    require_close(_predict(model, task), before, changed)


def _independent_rows(learner: Learner, seed: int) -> None:
    task = tasks.signal(seed).task
    model = checked_fit(learner, task).model
    together = _predict(model, task)
    order = np.argsort(task.features[:, 0])
    for rows in (order, order[:10], order[-1:]):
        apart = _predict(model, task, task.features[rows])
        depends = "A patient's prediction depends on which other rows are in the batch."
        require_close(apart, together[rows], depends, _SINGLE_PRECISION)


def _constant_target(learner: Learner, seed: int) -> None:
    task = tasks.noise(seed, (20, 20))
    constant = np.full((len(task.arms), 1), 3.0)
    for targets in (constant, np.hstack([constant, task.targets])):
        found = _fitted_values(learner, evolve(task, targets=targets, leading=1))[:, :, :1]
        missed = "A target that is always 3 was predicted as something else."
        require_close(found, constant[:, None], missed, 0.01)


def _rare_arm(learner: Learner, seed: int) -> None:
    task = tasks.noise(seed, (185, 15), targets=1)
    found = _fitted_values(learner, evolve(task, targets=task.targets + 5 * task.arms[:, None]))
    effect = np.mean(found[:, 1] - found[:, 0])
    # The estimate's standard error is about 0.3.
    require(
        abs(effect - 5) < 1.5,
        f"With 15 of 200 patients treated, it estimated an effect of 5 as {effect:.2f}.",
    )


def _tiny_arms(learner: Learner, seed: int) -> None:
    # prio accepts two patients on an arm, and cross-fitting then leaves one.
    with blamed_on("A task with one patient on an arm and two on the other"):
        _fitted_values(learner, tasks.noise(seed, (1, 2)))


def _clear_signal(learner: Learner, seed: int) -> None:
    problem = tasks.signal(seed)
    _require_signal(_fitted_values(learner, problem.task), problem, "Its predictions")


def _many_targets(learner: Learner, seed: int) -> None:
    problem = tasks.signal(seed, targets=60)
    _require_signal(_fitted_values(learner, problem.task), problem, "Its predictions")


def _held_out(learner: Learner, seed: int) -> None:
    problem = tasks.signal(seed)
    on_signal = checked_fit(learner, problem.task).held_out
    if on_signal is None:
        return
    _require_signal(on_signal, problem, "Its `held_out` predictions")
    task = tasks.noise(seed, (60, 60), features=15, targets=8)
    on_noise = checked_fit(learner, task).held_out
    if on_noise is not None:
        own = np.mean(tasks.as_received(on_noise, task) * task.targets)
        require(
            own < 0.1,
            f"On pure noise, `held_out` repeats {own:.0%} of each patient's own target. "
            "Predict each patient without them, or leave `held_out` out.",
        )


def _exactness(learner: Learner, seed: int) -> None:
    """Fit the span and rebuild the targets from it, as the recursion does."""
    if not isinstance(learner, ExactLearner):
        return
    task = tasks.signal(seed).task
    span = learner.span(evolve(task, targets=task.targets[:, :0], leading=0))
    indicators = np.eye(task.arm_count)[task.arms]
    loadings = np.linalg.lstsq(np.hstack([span, indicators]), task.targets)[0]
    slopes, intercepts = np.split(loadings, [span.shape[1]])
    rebuilt = _fitted_values(learner, evolve(task, targets=span, leading=0)) @ slopes + intercepts
    inexact = "It has `span`, but a fit does not follow linearly from the fit of those columns."
    require_close(rebuilt, _fitted_values(learner, task), inexact, _SINGLE_PRECISION)


def _saving(learner: Learner, seed: int) -> None:
    task = tasks.signal(seed).task
    model = checked_fit(learner, task).model
    differs = "The model predicts differently after it is saved and loaded."
    require_close(_predict(_reloaded(model), task), _predict(model, task), differs)


def _reloaded(model: Model) -> Model:
    """Saving is optional, so a model without `save` stands for itself."""
    if not isinstance(model, SavableModel):
        return model
    saved = model.save()
    for name, array in saved.arrays.items():
        require(array.dtype.kind in "biuf", f"The saved array {name!r} does not hold numbers.")
    load = installed().find(installed().loaders, saved.kind, "loader")
    return load(evolve(saved, parts=tuple(map(_reloaded, saved.parts))))


def _require_signal(found: Floats, problem: tasks.Problem, what: str) -> None:
    missed = ((found - problem.truth) ** 2).mean(axis=(0, 1)) / problem.truth.var(axis=(0, 1))
    require(
        missed.max() < 0.5,
        f"{what} miss {missed.max():.0%} of the variance of target {missed.argmax() + 1} of "
        f"{len(missed)}, which is linear within each arm and nearly free of noise.",
    )


def _fitted_values(learner: Learner, task: Task) -> Floats:
    return _predict(checked_fit(learner, task).model, task)


def _predict(model: Model, task: Task, features: Floats | None = None) -> Floats:
    rows = task.features if features is None else features
    return checked_predict(model, rows, task.arm_count, task.targets.shape[1])


# A check relies on those before it, so that a failure is put down to its real cause.
_PROMISES: dict[str, Callable[[Learner, int], None]] = {
    "shapes": _shapes,
    UNCHANGED_INPUTS: _unchanged_inputs,
    "repeatability": _repeatability,
    "independent fits": _independent_fits,
    "independent rows": _independent_rows,
    "a constant target": _constant_target,
    "a rare arm": _rare_arm,
    "tiny arms": _tiny_arms,
    "a clear signal": _clear_signal,
    "many targets": _many_targets,
    "held-out predictions": _held_out,
    "exactness": _exactness,
    "saving": _saving,
}
