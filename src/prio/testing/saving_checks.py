"""A learner's promises about its saved model, if it has one."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from prio.learners.calls import checked_fit
from prio.learners.protocol import Learner, Model, Saved, Task
from prio.learners.registry import installed, saved_form
from prio.testing import tasks
from prio.testing.promises import require, require_close
from prio.testing.tasks import predict


def saving(learner: Learner, seed: int) -> None:
    for description, task in tasks.varied(seed).items():
        model = checked_fit(learner, task).model
        rows = np.vstack([task.features[:40], 3 * task.features[::-1][:40] + 0.5])
        before, after = predict(model, task, rows), predict(_reloaded(model), task, rows)
        differs = f"With {description}, the model predicts differently once saved and loaded."
        require_close(after, before, differs)


def declared_covariates(learner: Learner, seed: int) -> None:
    for sizes, features in (((47, 54), 6), ((13, 16), 35)):
        task = tasks.noise(seed, sizes, features=features)
        _require_declared(list(_saved_parts(checked_fit(learner, task).model)), task)


def _require_declared(parts: list[Saved], task: Task) -> None:
    if any(part.holds_covariates for part in parts):
        return
    for part in parts:
        for name, array in part.arrays.items():
            require(
                not (_holds_a_row(array, task) or _holds_a_column(array, task)),
                f"Patients' covariates can be read from the saved array {name!r}. Say so with "
                "`holds_covariates=True`, so that users are warned.",
            )


def _reloaded(model: Model) -> Model:
    """Saving is optional, so a model that cannot be saved stands for itself."""
    if (saved := saved_form(model)) is None:
        return model
    arrays = {}
    for name, given in saved.arrays.items():
        array = np.asarray(given)
        require(array.dtype.kind in "biuf", f"The saved array {name!r} does not hold numbers.")
        arrays[name] = np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
    load = installed().find(installed().loaders, saved.kind, "loader")
    return load(Saved(saved.kind, arrays, parts=tuple(map(_reloaded, saved.parts))))


def _saved_parts(model: Model) -> Iterator[Saved]:
    if (saved := saved_form(model)) is not None:
        yield saved
        for part in saved.parts:
            yield from _saved_parts(part)


def _holds_a_row(array: NDArray[np.generic], task: Task) -> bool:
    """Every feature of some patient, as it was given. A tree's threshold is one value alone."""
    content = np.asarray(array).tobytes()
    rows = (row for kind in (np.float64, np.float32) for row in task.features.astype(kind))
    return any(all(value.tobytes() in content for value in row) for row in rows)


def _holds_a_column(array: NDArray[np.generic], task: Task) -> bool:
    """A feature of all the patients, or of all on an arm, on any scale."""
    by_arm = [task.features[task.arms == arm] for arm in range(task.arm_count)]
    for features in (task.features, np.vstack(by_arm), *by_arm):
        for axis in np.flatnonzero(np.equal(np.shape(array), len(features))):
            columns = np.moveaxis(np.asarray(array, float), axis, 0).reshape(len(features), -1)
            x, y = (np.nan_to_num(each - each.mean(axis=0)) for each in (features, columns))
            if ((x.T @ y) ** 2 > 0.999 * np.outer((x**2).sum(0), (y**2).sum(0))).any():
                return True
    return False
