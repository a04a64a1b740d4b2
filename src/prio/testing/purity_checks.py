"""A learner's promises that the same task gives the same model, and that nothing else changes."""

import inspect
import random
import sys
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from numbers import Number

import numpy as np
from attrs import evolve
from numpy.random.mtrand import get_bit_generator, set_bit_generator

from prio.learners.calls import checked_fit
from prio.learners.protocol import Learner
from prio.testing import tasks
from prio.testing.accuracy_checks import require_signal
from prio.testing.promises import SINGLE_PRECISION, require, require_close
from prio.testing.tasks import fitted_values, predict

_DEEPEST = 5
_LARGEST_BATCH = 2048


def unchanged_inputs(learner: Learner, seed: int) -> None:
    task, original = tasks.noise(seed, (20, 20)), tasks.noise(seed, (20, 20))
    fitted_values(learner, task)
    for name in ("features", "arms", "targets"):
        same = np.array_equal(getattr(task, name), getattr(original, name))
        require(same, f"It changed the task's {name}. Work on a copy.")


def global_generator(learner: Learner, seed: int) -> None:
    # Seeding a generator shows only if it was in another state, so each gets a known one.
    users, python, draws = get_bit_generator(), random.getstate(), []
    try:
        for fits in (False, True):
            set_bit_generator(np.random.MT19937([seed, 1]))
            random.seed(f"{seed}")
            if fits:
                fitted_values(learner, tasks.signal(seed).task)
            draws.append((get_bit_generator().random_raw(), random.random()))
    finally:
        set_bit_generator(users)
        random.setstate(python)
    require(
        draws[0] == draws[1],
        "It seeds or draws from the global generator of NumPy or Python, which belongs to the user "
        "and is shared by threads. Use `np.random.default_rng(task.seed)`.",
    )


def repeatability(learner: Learner, seed: int) -> None:
    # Zero is the seed that a careless `or` loses.
    for task in (tasks.signal(seed).task, evolve(tasks.noise(seed, (40, 40)), seed=0)):
        first, second = checked_fit(learner, task), checked_fit(learner, task)
        found = predict(first.model, task)
        twice = "One model gave two answers for the same rows."
        require_close(predict(first.model, task), found, twice)
        differ = "of one task differ. Take all randomness from `task.seed`."
        require_close(predict(second.model, task), found, f"Two fits {differ}")
        if first.held_out is not None and second.held_out is not None:
            require_close(first.held_out, second.held_out, f"The `held_out` of two fits {differ}")


def independent_fits(learner: Learner, seed: int) -> None:
    task = tasks.noise(seed, (20, 20))
    model = checked_fit(learner, task).model
    before = predict(model, task)
    for later in (tasks.noise(seed + 1, (20, 20)), tasks.noise(seed, (9, 9, 9), features=2)):
        fitted_values(learner, evolve(later, targets=5 * later.targets))
        changed = "A later fit changed an earlier model. Keep what is fitted out of the learner."
        require_close(predict(model, task), before, changed)
    require_close(fitted_values(learner, task), before, "A fit depends on the fits before it.")


def no_stale_fits(learner: Learner, seed: int) -> None:
    """prio fits the same features to other targets for each regime."""
    problem = tasks.signal(seed)
    task, truth, last = problem.task, problem.truth, np.array([1.0, -1.0])
    fitted_values(learner, task)
    for other, changed, means in (
        ("targets", evolve(task, targets=-task.targets), -truth),
        ("last target", evolve(task, targets=last * task.targets), last * truth),
        ("arms", evolve(task, arms=1 - task.arms), truth[:, ::-1]),
        ("features", evolve(task, features=-task.features[:, ::-1]), truth),
    ):
        what = f"After a task that was the same but for its {other}, its predictions"
        require_signal(fitted_values(learner, changed), means, what)


def no_state(learner: Learner, seed: int) -> None:
    # The first fit may set up what does not depend on the data.
    fitted_values(learner, tasks.noise(seed, (20, 20)))
    before, objects = _contents(learner, _DEEPEST), dict(getattr(learner, "__dict__", {}))
    fitted_values(learner, tasks.noise(seed + 2, (21, 24, 9), features=4))
    require(
        _contents(learner, _DEEPEST) == before
        and all(vars(learner)[name] is each for name, each in objects.items()),
        "A fit changed the learner, which serves every stage and may be shared by threads. Keep "
        "what is fitted in the model.",
    )


def threads(learner: Learner, seed: int) -> None:
    several = [tasks.signal(seed + number).task for number in range(4)]
    alone, interval = [fitted_values(learner, task) for task in several], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        # A library that sets warnings' filters from threads may leave them changed.
        with warnings.catch_warnings(), ThreadPoolExecutor(len(several)) as pool:
            together = list(pool.map(lambda task: fitted_values(learner, task), several))
    finally:
        sys.setswitchinterval(interval)
    shared = "Fits that ran at the same time differ from the same fits run one by one."
    require_close(np.array(together), np.array(alone), shared)


def independent_rows(learner: Learner, seed: int) -> None:
    task = tasks.signal(seed).task
    model = checked_fit(learner, task).model
    # The last patient is far from the rest.
    features = np.vstack([task.features, [9, 9, 9]])
    together, order = predict(model, task, features), np.argsort(features[:, 0])
    for rows in (order, order[:10], order[-10:], order[-1:], np.resize(order, _LARGEST_BATCH)):
        apart = predict(model, task, features[rows])
        depends = "A patient's prediction depends on which other rows are in the batch."
        require_close(apart, together[rows], depends, SINGLE_PRECISION)
    first = model.predict(task.features[:10])
    model.predict(task.features[-10:])
    overwritten = "A later prediction overwrote an earlier one. Return a new array."
    require_close(np.asarray(first), together[:10], overwritten, SINGLE_PRECISION)


def _contents(value: object, depth: int) -> object:
    """What an object and its class hold, in a form that can be compared later."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, np.random.Generator):
        return repr(value.bit_generator.state)
    if value is None or isinstance(value, str | bytes | Number):
        return repr(value)
    if not depth or inspect.isroutine(value) or inspect.ismodule(value) or inspect.isclass(value):
        return None
    if isinstance(value, Mapping | list | tuple | set):
        items = value.values() if isinstance(value, Mapping) else value
        return [_contents(item, depth - 1) for item in items]
    # Properties are left unread, but slots are not.
    names = (name for name in dir(value) if not name.startswith("__"))
    held = {name: inspect.getattr_static(value, name, None) for name in names}
    slots = {name for name, item in held.items() if inspect.ismemberdescriptor(item)}
    return _contents(held | {name: getattr(value, name, None) for name in slots}, depth)
