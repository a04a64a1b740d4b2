"""Any regressor, put to work on what a ridge misses and on how the arms differ.

A regressor fitted within each arm learns the prognosis once for each, and takes the difference of
its errors for an effect. Here the prognosis is learned once, and the effects are learned directly.
"""

from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np
from attrs import field, frozen

from prio.core.arrays import Floats, Ints
from prio.core.errors import PrioError, quoted
from prio.core.runtime import whole_number
from prio.data.splitting import deal
from prio.learners.boosted_model import BoostedModel
from prio.learners.calls import checked_fit, held_out_of
from prio.learners.low_rank import LowRankModel, leading_directions
from prio.learners.protocol import Booster, Fit, Model, Regressor, Task
from prio.learners.registry import resolve
from prio.learners.regressors import constraints_of, fitted_copy, require_regressor

_FOLDS = 4
# The rounds added before each check of the held-out error.
_STRIDES = (3, 3, 6, 12, 24, 48, 96, 192)
_FEWEST_PATIENTS = 16
_TRUST = np.linspace(0, 1, 11)


@frozen
class Boosted:
    """A learner that starts from `linear`, and lets a regressor improve on it where it can.

    The regressor sees all arms together. It fits what the ridge leaves of the arms' common level,
    and then each contrast between arms. Held-out error decides how many rounds each fit gets, with
    none allowed, and how its contrasts are blended with the ridge's.

    Attributes:
        regressor: A `Booster`, or any regressor, which then counts as one round.
        rank: The most principal components to fit, besides the task's leading targets.
        rounds: A fixed number of rounds for every fit, in place of the choice.

    Raises:
        PrioError: If a count is below 1, or the regressor is none or has a monotone constraint.
    """

    regressor: Booster | Regressor
    rank: int = field(default=12, kw_only=True)
    rounds: int | None = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        whole_number(self.rank, "rank", 1)
        whole_number(1 if self.rounds is None else self.rounds, "rounds", 1)
        if isinstance(self.regressor, type) or not isinstance(self.regressor, Booster):
            require_regressor(self.regressor, "Boosted")
        if constraints := constraints_of(self.regressor):
            raise PrioError(
                f"Boosted fits residuals and contrasts, for which {quoted(constraints)} does not "
                "hold. Pass the regressor itself as the learner."
            )

    def fit(self, task: Task) -> Fit:
        """Returns the blend, with its held-out predictions.

        Args:
            task: The regression to do.
        """
        linear, own = resolve("linear").learner, (np.arange(len(task.arms)), task.arms)
        fitted = checked_fit(linear, task)
        ridge, counts = held_out_of(linear, task, fitted), np.bincount(task.arms)
        shares, directions = counts / len(task.arms), leading_directions(task, self.rank)
        codes, fold = _codes(shares), deal(task.arms, _FOLDS, np.random.default_rng(task.seed))
        parts: dict[tuple[int, int], Model] = {}

        def boosted(slot: int, targets: Floats) -> Floats:
            """Fit each component, and return the held-out predictions of the targets."""
            components = targets @ directions.T
            held_out = np.zeros_like(components)
            rounding = 1e-9 * np.abs(task.targets).max(initial=0)
            for index in np.flatnonzero(np.ptp(components, axis=0) > rounding).tolist():
                model, held_out[:, index] = self._tuned(task, components[:, index], fold)
                if model is not None:
                    parts[slot, index] = model
                # Principal components come largest first, so after two idle ones the rest are left.
                elif task.leading and index > task.leading and (slot, index - 1) not in parts:
                    break
            return held_out @ directions

        added = boosted(0, task.targets - ridge[own])
        left = task.targets - shares @ ridge - added
        means = (np.eye(task.arm_count)[task.arms] / counts).T @ left
        centred, coded = left - means[task.arms], codes[task.arms, :, None]
        constants = np.vstack([np.zeros(left.shape[1]), codes.T * shares @ means])
        by_code = [boosted(1 + k, centred * coded[:, k]) for k in range(task.arm_count - 1)]
        held_out = np.stack([added, *by_code], axis=1) + constants
        # Take each patient out of their own arm's mean.
        inflated = counts / np.maximum(counts - 1, 1) / len(task.arms)
        held_out[:, 1:] -= coded * (centred * inflated[task.arms, None])[:, None]

        by_ridge = ridge[own] - shares @ ridge
        trust = _trust(left - by_ridge, (coded * held_out[:, 1:]).sum(axis=1) - by_ridge)
        slots = np.array(list(parts), dtype=np.intp).reshape(-1, 2)
        trees = LowRankModel(tuple(parts.values()), slots, directions, constants)
        model = BoostedModel(fitted.model, trees, shares, codes, trust)
        share = trust[: task.leading or None].mean()
        summary = f"{1 - share:.0%} linear, {share:.0%} boosted"
        return Fit(model, held_out=model.blend(ridge, held_out), summary=summary)

    def _tuned(self, task: Task, column: Floats, fold: Ints) -> tuple[Model | None, Floats]:
        """The model for one target, or None if no round helps, and its held-out predictions."""
        features, target = task.features, np.ascontiguousarray(column)
        best, rounds = np.zeros_like(target), 0
        if len(target) < _FEWEST_PATIENTS:
            return None, best
        folds = [fold == number for number in range(_FOLDS)]
        runs = [self._rounds(features[~held], target[~held], task.seed) for held in folds]
        for stride in (self.rounds,) if self.rounds else _STRIDES:
            found = best.copy()
            for held, run in zip(folds, runs, strict=True):
                if (model := _after(run, stride)) is not None:
                    found[held] = np.ravel(model.predict(features[held]))
            before = (target - best) ** 2
            # A gain below half of one patient's error is not worth the next, longer stride.
            if not self.rounds and np.sum(before - (target - found) ** 2) <= before.mean() / 2:
                break
            best, rounds = found, rounds + stride
        return _after(self._rounds(features, target, task.seed), rounds), best

    def _rounds(self, features: Floats, target: Floats, seed: int) -> Iterator[Model]:
        if isinstance(self.regressor, Booster):
            yield from self.regressor.boost(features, target, seed)
        else:
            yield fitted_copy(self.regressor, features, target, seed)


def _after(run: Iterator[Model], rounds: int) -> Model | None:
    """The model some rounds further on; None if there was no further round."""
    return next(iter(deque(islice(run, rounds), maxlen=1)), None)


def _codes(shares: Floats) -> Floats:
    """Helmert's contrasts, each arm against those before it, orthonormal under the shares."""
    columns = np.column_stack([np.ones(len(shares)), np.eye(len(shares))[:, :0:-1]])
    roots = np.sqrt(shares)[:, None]
    codes: Floats = np.linalg.qr(columns * roots)[0][:, 1:] / roots
    return codes


def _trust(errors: Floats, change: Floats) -> Floats:
    """For each target, the posterior mean of the share of `change` that best cuts `errors`.

    Each target borrows from the rest.
    """
    grid = _TRUST[:, None]
    losses = (errors**2).sum(0) - 2 * grid * (errors * change).sum(0) + grid**2 * (change**2).sum(0)
    logs = -0.5 * len(errors) * np.log(np.maximum(losses, 0) + 1e-200)
    logs += logs.mean(axis=1, keepdims=True)
    odds = np.exp(logs - logs.max(axis=0))
    trust: Floats = _TRUST @ odds / odds.sum(axis=0)
    return trust
