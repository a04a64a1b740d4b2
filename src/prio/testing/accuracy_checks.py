"""A learner's promises to take every task that prio may give, and to find what is plain in it."""

import numpy as np
from attrs import evolve

from prio.core.arrays import Floats
from prio.core.errors import blamed_on
from prio.learners.calls import checked_fit
from prio.learners.protocol import ExactLearner, Learner
from prio.testing import tasks
from prio.testing.promises import SINGLE_PRECISION, require, require_close
from prio.testing.tasks import fitted_values, predict

_FEATURES = 24


def shapes(learner: Learner, seed: int) -> None:
    for description, task in tasks.awkward(seed).items():
        with blamed_on(f"A task with {description}"):
            model = checked_fit(learner, task).model
            predict(model, task)
            predict(model, task, task.features[:1].copy())


def constant_target(learner: Learner, seed: int) -> None:
    task = tasks.noise(seed, (20, 20))
    constant = np.full((len(task.arms), 1), 3.0)
    for targets in (constant, np.hstack([constant, task.targets])):
        found = fitted_values(learner, evolve(task, targets=targets, leading=1, signs=(1,)))
        missed = "A target that is always 3 was predicted as something else."
        require_close(found[:, :, :1], constant[:, None], missed, 0.01)


def rare_arm(learner: Learner, seed: int) -> None:
    # The estimate's standard error is about 0.3, and more where the features outnumber the arm.
    for features, allowed in ((3, 1.5), (40, 2.5)):
        task = tasks.noise(seed, (185, 15), features=features, targets=1)
        found = fitted_values(learner, evolve(task, targets=task.targets + 5 * task.arms[:, None]))
        effect = np.mean(found[:, 1] - found[:, 0])
        require(
            abs(effect - 5) < allowed,
            f"With 15 of 200 patients treated and {features} features, it estimated an effect of 5 "
            f"as {effect:.2f}.",
        )


def tiny_arms(learner: Learner, seed: int) -> None:
    # prio accepts two patients on an arm, and cross-fitting then leaves one.
    with blamed_on("A task with one patient on an arm and two on the other"):
        fitted_values(learner, tasks.noise(seed, (1, 2)))


def clear_signal(learner: Learner, seed: int) -> None:
    problem, new = tasks.signal(seed), tasks.signal(seed + 1)
    model = checked_fit(learner, problem.task).model
    require_signal(predict(model, problem.task), problem.truth, "Its predictions")
    require_signal(predict(model, new.task), new.truth, "Its predictions for new patients")
    idle = np.column_stack([np.zeros(len(problem.truth)), np.arange(len(problem.truth)) == 0])
    task = tasks.with_features(problem.task, np.hstack([idle, problem.task.features]))
    what = "With a constant feature and a level that one arm lacks, its predictions"
    require_signal(fitted_values(learner, task), problem.truth, what)
    alike = np.repeat(problem.task.features, 12, axis=1)
    alike += 0.1 * np.random.default_rng(seed).standard_normal(alike.shape)
    what = "With strongly correlated features, its predictions"
    require_signal(fitted_values(learner, tasks.with_features(task, alike)), problem.truth, what)


def many_targets(learner: Learner, seed: int) -> None:
    problem = tasks.signal(seed, targets=60)
    # As in a real task, those after the leading ones are smaller.
    sizes = np.where(np.arange(60) < problem.task.leading, 1, 0.3)
    found = fitted_values(learner, evolve(problem.task, targets=sizes * problem.task.targets))
    require_signal(found, sizes * problem.truth, "Its predictions")


def every_arm(learner: Learner, seed: int) -> None:
    for description, problem in tasks.several_arms(seed).items():
        found = fitted_values(learner, problem.task)
        _require_each_arm(found, problem.truth, f"With {description}, its predictions")


def every_feature(learner: Learner, seed: int) -> None:
    """In turn, two features each decide a target, with a slope that differs between the arms."""
    numbers, slopes = tasks.noise(seed, (100, 100), features=_FEATURES), np.array([-3.0, 6.0])
    sites = np.eye(3)[np.digitize(numbers.features[:, 0], [-0.4, 0.4])]
    indicators = np.column_stack([sites[:, :2], numbers.features[:, 1] > 1])
    names = ("site is north", "site is south", "age is missing")
    levels = evolve(numbers, features=indicators, feature_names=names)
    pairs = [(numbers, [first, first + _FEATURES // 2]) for first in range(_FEATURES // 2)]
    for task, pair in (*pairs, (levels, [0, 1])):
        # A level has under half the spread of a number.
        ends, size = ((0.0, 1.0), 2.5) if task is levels else ((-1.0, 1.0), 1.0)
        targets = size * task.features[:, pair] * slopes[task.arms, None] + 0.1 * task.targets
        model = checked_fit(learner, evolve(task, targets=targets)).model
        for target, feature in enumerate(pair):
            moved = np.arange(task.features.shape[1]) == feature
            low, high = (predict(model, task, np.where(moved, e, task.features[:60])) for e in ends)
            share = ((high - low)[:, :, target].mean(axis=0) / (size * slopes * np.ptp(ends))).min()
            require(
                share > 0.1,
                f"Feature {feature + 1} of {len(moved)}{', which is 0 or 1,' * (task is levels)} "
                f"alone decides a target, and on one arm it found {share:.0%} of that slope.",
            )


def held_out(learner: Learner, seed: int) -> None:
    for description, problem in tasks.several_arms(seed).items():
        if (found := checked_fit(learner, problem.task).held_out) is not None:
            what = f"With {description}, its `held_out` predictions"
            _require_each_arm(found, problem.truth, what)
    remedy = "Predict each patient without them, or leave `held_out` out."
    for sizes, features in (((60, 60), 15), ((150, 150, 150), 40), ((30, 12), 3), ((25, 25), 40)):
        task = tasks.noise(seed, sizes, features=features, targets=8)
        fit = checked_fit(learner, task)
        if fit.held_out is None:
            continue
        own = tasks.as_received(fit.held_out, task)
        other = tasks.as_received(np.roll(fit.held_out, 1, axis=1), task)
        for which, products in (("their", own * task.targets), ("another", other * task.targets)):
            # Tuning on all the patients leaves each a weight of about one over their arm's size.
            chance = 4 * products.std() / np.sqrt(products.size)
            require(
                abs(products.mean()) < 0.01 + 2 * len(sizes) / sum(sizes) + chance,
                f"On pure noise, `held_out` under {which} arm repeats {products.mean():.0%} of "
                f"each patient's own target. {remedy}",
            )
        in_sample = np.isclose(own, tasks.as_received(predict(fit.model, task), task), 1e-9, 0)
        # A target of which it found nothing gets the arm's mean either way.
        in_sample &= np.ptp(own[task.arms == 0], axis=0) > 1e-9
        require(
            in_sample.mean() < 0.1,
            f"{in_sample.mean():.0%} of `held_out` is what the model predicts in sample. {remedy}",
        )


def exactness(learner: Learner, seed: int) -> None:
    """Fit the span and rebuild the targets from it, as the recursion does."""
    if not isinstance(learner, ExactLearner):
        return
    for task in (tasks.signal(seed).task, *tasks.varied(seed).values()):
        span = learner.span(evolve(task, targets=task.targets[:, :0], leading=0, signs=()))
        indicators = np.eye(task.arm_count)[task.arms]
        loadings = np.linalg.lstsq(np.hstack([span, indicators]), task.targets)[0]
        slopes, intercepts = np.split(loadings, [span.shape[1]])
        rebuilt = fitted_values(learner, evolve(task, targets=span, leading=0, signs=())) @ slopes
        inexact = "It has `span`, but a fit does not follow linearly from the fit of those columns."
        require_close(rebuilt + intercepts, fitted_values(learner, task), inexact, SINGLE_PRECISION)


def require_signal(found: Floats, truth: Floats, what: str) -> None:
    missed = ((found - truth) ** 2).mean(axis=(0, 1)) / truth.var(axis=(0, 1))
    require(
        missed.max() < 0.5,
        f"{what} miss {missed.max():.0%} of the variance of target {missed.argmax() + 1} of "
        f"{len(missed)}, which is linear within each arm and nearly free of noise.",
    )


def _require_each_arm(found: Floats, truth: Floats, what: str) -> None:
    for arm in range(truth.shape[1]):
        require_signal(found[:, [arm]], truth[:, [arm]], f"{what} for arm {arm} (counting from 0)")
