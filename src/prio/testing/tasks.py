"""The regressions that a learner is checked on."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import Floats
from prio.learners.calls import checked_fit, checked_predict
from prio.learners.protocol import Learner, Model, Task


@frozen(eq=False)
class Problem:
    """A task, and the true means (patients, arms, targets) behind its targets."""

    task: Task
    truth: Floats


def noise(seed: int, arm_sizes: Sequence[int], *, features: int = 3, targets: int = 2) -> Task:
    """Targets of variance 1 that depend on nothing."""
    rng = np.random.default_rng(seed)
    arms = rng.permutation(np.repeat(np.arange(len(arm_sizes)), arm_sizes))
    return Task(
        features=rng.standard_normal((len(arms), features)),
        arms=arms,
        arm_count=len(arm_sizes),
        targets=rng.standard_normal((len(arms), targets)),
        leading=min(targets, 2),
        signs=(1.0, -1.0)[:targets],
        seed=seed,
    )


def signal(seed: int, *, targets: int = 2) -> Problem:
    """Each target mixes a prognostic feature with one that decides which arm is better."""
    task = noise(seed, (70, 70), targets=targets)
    angles = np.linspace(0.5, 2.5, targets)
    prognosis = task.features[:, 0, None, None] * np.cos(angles)
    effect = task.features[:, 1, None, None] * np.array([[-1.0], [1.0]]) * np.sin(angles)
    truth = 3 * (prognosis + effect)
    return Problem(evolve(task, targets=as_received(truth, task) + 0.1 * task.targets), truth)


def several_arms(seed: int) -> dict[str, Problem]:
    """Each arm has a level and a direction of its own. They come under a phrase for messages."""
    found = {}
    for description, sizes in {
        "three arms": (60, 110, 80),
        "four arms and no leading target": (90, 60, 110, 70),
        "five arms whose patients come arm by arm": (240, 200, 280, 220, 260),
    }.items():
        task, arms = noise(seed, sizes, features=2), np.arange(len(sizes))
        if len(sizes) == 4:
            task = evolve(task, leading=0, signs=())
        if len(sizes) == 5:
            task = evolve(task, arms=np.sort(task.arms))
        angles = 2 * np.pi * arms[:, None] / len(sizes) + [0.3, 2.0]
        slopes = np.tensordot(task.features, [np.cos(angles), np.sin(angles)], 1)
        truth = 3 * slopes + np.outer(np.array([1, -1, 2, -2, 0])[arms], [2.5, -2.5])
        targets = as_received(truth, task) + 0.1 * task.targets
        found[description] = Problem(evolve(task, targets=targets), truth)
    return found


def varied(seed: int) -> dict[str, Task]:
    """Tasks that bring each part of a model into play, each under a phrase for messages."""
    three, many = several_arms(seed)["three arms"].task, signal(seed, targets=20).task
    one = noise(seed, (40,), features=12, targets=1)
    levels = np.column_stack([three.features[:, 0], three.features[:, 1] > 0.5])
    return {
        "three arms and a feature that is 0 or 1": evolve(three, features=levels),
        "20 targets": evolve(many, targets=many.targets + np.abs(many.features[:, 2:]) * 3),
        "one arm and 12 features": evolve(one, targets=one.targets + one.features[:, -1:] * 3),
    }


def awkward(seed: int) -> dict[str, Task]:
    """Shapes that real trials give, each under a phrase for messages."""
    task = noise(seed, (15, 15))
    first, rare = task.features[:, 0], np.arange(len(task.arms)) == 0
    degenerate = np.column_stack([first, first, np.zeros_like(first), rare])
    return {
        "three arms and one target": noise(seed, (12, 12, 12), targets=1),
        "one arm and one feature": noise(seed, (20,), features=1),
        "more features than patients": noise(seed, (10, 10), features=25),
        "no history (one feature, all zeros)": with_features(task, np.zeros((len(first), 1))),
        "repeated and constant features": with_features(task, degenerate),
    }


def with_features(task: Task, features: Floats) -> Task:
    names = tuple(f"x{number + 1}" for number in range(features.shape[1]))
    return evolve(task, features=features, feature_names=names)


def fitted_values(learner: Learner, task: Task) -> Floats:
    return predict(checked_fit(learner, task).model, task)


def predict(model: Model, task: Task, features: Floats | None = None) -> Floats:
    rows = task.features if features is None else features
    return checked_predict(model, rows, task.arm_count, task.targets.shape[1])


def as_received(predictions: Floats, task: Task) -> Floats:
    """(patients, targets): the predictions at each patient's own arm."""
    return predictions[np.arange(len(task.arms)), task.arms]
