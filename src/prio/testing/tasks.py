"""The regressions that a learner is checked on."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import Floats
from prio.learners.protocol import Task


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


def awkward(seed: int) -> dict[str, Task]:
    """Shapes that real trials give, each under a phrase for messages."""
    task = noise(seed, (15, 15))
    first, rare = task.features[:, 0], np.arange(len(task.arms)) == 0
    degenerate = np.column_stack([first, first, np.zeros_like(first), rare])
    return {
        "three arms and one target": noise(seed, (12, 12, 12), targets=1),
        "one arm and one feature": noise(seed, (20,), features=1),
        "more features than patients": noise(seed, (10, 10), features=25),
        "no history (one feature, all zeros)": evolve(task, features=np.zeros((len(first), 1))),
        "repeated and constant features": evolve(task, features=degenerate),
    }


def as_received(predictions: Floats, task: Task) -> Floats:
    """(patients, targets): the predictions at each patient's own arm."""
    return predictions[np.arange(len(task.arms)), task.arms]
