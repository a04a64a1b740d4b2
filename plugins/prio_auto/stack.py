"""A stack of fixed learners (Breiman 1996), weighted by how well each predicts held-out patients.

prio's own variation is to split each member's predictions in two: the level, which is their mean
over the arms, and the contrasts, which are each arm's difference from that. The two get weights of
their own, since a learner that is good at prognosis need not be good at what decides a treatment.

`linear` and `kernel` serve both. The level also has a forest for prognosis. The contrasts also have
a forest for effects and the thresholds, which learn from what the level leaves. Forests are slow
and often get little weight, so each starts as a small pilot that must earn the full number of
trees.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import evolve, frozen

from prio.learners import Fit, Floats, Task
from prio_auto.model import StackModel
from prio_auto.thresholds import Thresholds
from prio_auto.weights import MixturePrior, stacking_weights, without_negligible
from prio_forest.learner import Forest
from prio_kernel.learner import Kernel
from prio_linear.learners import Screening
from prio_linear.ridge import row_blocks

_MEMBERS = ("linear", "kernel", "forest", "thresholds")
_LINEAR = _MEMBERS.index("linear")
_FOREST = _MEMBERS.index("forest")
# The two forests share these trees. The full number is half of what `forest` has alone, which saves
# time. Both are round conventions.
_PILOT = Forest(trees=15)
_FULL = Forest(trees=50)
# A pilot earns the full forest with this weight in any outcome. Its few trees make it noisier than
# that forest, and so underrate it. The bars are therefore low: not far above the weights that the
# priors give a forest which adds nothing.
_LEVEL_BAR = 0.125
_CONTRAST_BAR = 0.05
# A noisy pilot can also lose all its weight to the kernel or the thresholds, where a full forest
# would add to them. So the forest for effects is grown in full if `linear` has less than this.
_MOSTLY_LINEAR = 0.5
# The priors follow the order of `_MEMBERS`, and the last member has no part in the level. Where
# the data cannot tell, simpler is more efficient. The values are round numbers, and not derived.
_LEVEL_PRIOR = MixturePrior(log_odds=(0.0, 0.0, -4.0), bonus_alone=(0.0, 0.0, 0.0))
# A line or a rule is often the whole of an effect. Without a bonus, a few hundred mixtures would
# outvote it. A bonus of 6 multiplies the odds of `linear` alone by about 400.
_CONTRAST_PRIOR = MixturePrior(log_odds=(0.0, -3.0, -2.0, -1.0), bonus_alone=(6.0, 0.0, 0.0, 4.0))


@frozen
class Auto:
    """Stacks `linear`, `kernel` and `forest`, and for the arms' differences, thresholds too."""

    def fit(self, task: Task) -> Fit:
        """Fit and weight the members: first for the level, then for the contrasts."""
        shares = np.bincount(task.arms, minlength=task.arm_count) / len(task.arms)
        smooth_fits = _fit_smooth_members(task)
        level_fits, level = _stack_level(task, smooth_fits, shares)
        if task.arm_count == 1:
            # There are no contrasts, so their weights do not matter.
            return _combined(task, level_fits, shares, level, level, _summary(task, level))

        residuals = _residuals_from_level(task, level_fits, shares, level)
        contrast_fits, contrast = _stack_contrasts(
            evolve(task, targets=residuals), smooth_fits, shares
        )
        summary = _summary(task, contrast)

        # List every fit once: linear, kernel, the forest for prognosis, that for effects, and the
        # thresholds. The last two get no weight in the level, and the third none in the contrasts.
        fits = [*level_fits, *contrast_fits[_FOREST:]]
        level = np.pad(level, [(0, len(fits) - len(level)), (0, 0)])
        contrast = np.insert(contrast, _FOREST, 0, axis=0)
        return _combined(task, fits, shares, level, contrast, summary)


def _fit_smooth_members(task: Task) -> list[Fit]:
    """Fit `linear` and `kernel`, which share one screening of the features."""
    screening = Screening.of(task)
    # The kernel needs the most memory, so it comes before any other fit is held.
    kernel = Kernel().fit_after(screening)
    return [screening.fit(), kernel]


def _stack_level(task: Task, smooth_fits: list[Fit], shares: Floats) -> tuple[list[Fit], Floats]:
    """The members that predict the level, and their (members, targets) weights."""
    for forest in (_PILOT, _FULL):
        fits = [*smooth_fits, forest.fit_prognosis(task)]
        weights = stacking_weights(_level_errors(task, fits, shares), _LEVEL_PRIOR)
        needs_forest = _on_outcomes(task, weights)[_FOREST] >= _LEVEL_BAR
        if not needs_forest.any():
            break
    return fits, without_negligible(weights)


def _stack_contrasts(
    task: Task, smooth_fits: list[Fit], shares: Floats
) -> tuple[list[Fit], Floats]:
    """The members that predict the contrasts, and their (members, targets) weights.

    The task's targets are the residuals from the level.
    """
    thresholds = Thresholds().fit(task)
    for forest in (_PILOT, _FULL):
        fits = [*smooth_fits, forest.fit_effects(task), thresholds]
        weights = stacking_weights(_contrast_errors(task, fits, shares), _CONTRAST_PRIOR)
        on_outcomes = _on_outcomes(task, weights)
        is_nonlinear = on_outcomes[_LINEAR] < _MOSTLY_LINEAR
        needs_forest = is_nonlinear | (on_outcomes[_FOREST] >= _CONTRAST_BAR)
        if not needs_forest.any():
            break
    return fits, without_negligible(weights)


def _combined(
    task: Task, fits: list[Fit], shares: Floats, level: Floats, contrast: Floats, summary: str
) -> Fit:
    """The stack's own fit. Members with no weight are left out, so that prediction skips them."""
    used = np.flatnonzero((level + contrast).any(axis=1))
    fits = [fits[member] for member in used]
    model = StackModel(tuple(fit.model for fit in fits), shares, level[used], contrast[used])

    held_out = np.empty((len(task.arms), task.arm_count, task.targets.shape[1]))
    for rows in row_blocks(len(task.arms)):
        held_out[rows] = model.blend(_held_out(fits, rows))
    return Fit(model, held_out=held_out, summary=summary)


def _held_out(fits: Sequence[Fit], rows: slice) -> Floats:
    """The members' held-out predictions for some rows, as (members, patients, arms, targets)."""
    return np.array([fit.held_out[rows] for fit in fits if fit.held_out is not None])


def _levels_and_contrasts(
    task: Task, fits: Sequence[Fit], shares: Floats, rows: slice
) -> tuple[Floats, Floats]:
    """Split each member's held-out prediction under a patient's own arm in two.

    Returns:
        The level, and the own arm's difference from it. Both are (members, patients, targets).
    """
    predictions = _held_out(fits, rows)
    received = task.arms[rows]
    levels = shares @ predictions
    return levels, predictions[:, np.arange(len(received)), received] - levels


def _level_errors(task: Task, fits: Sequence[Fit], shares: Floats) -> Iterator[Floats]:
    """Block by block, the errors of each member's level when all use the average contrast."""
    for rows in row_blocks(len(task.arms)):
        levels, contrasts = _levels_and_contrasts(task, fits, shares, rows)
        yield levels - task.targets[rows] + contrasts.mean(axis=0)


def _residuals_from_level(task: Task, fits: Sequence[Fit], shares: Floats, level: Floats) -> Floats:
    """The targets less the stack's held-out level, which leaves treatment effects and noise."""
    residuals = np.empty(task.targets.shape)
    for rows in row_blocks(len(task.arms)):
        stacked_level = np.einsum("mnt,mt->nt", shares @ _held_out(fits, rows), level)
        residuals[rows] = task.targets[rows] - stacked_level
    return residuals


def _contrast_errors(task: Task, fits: Sequence[Fit], shares: Floats) -> Iterator[Floats]:
    """Block by block, how far each member's contrast is from targets that have no level."""
    for rows in row_blocks(len(task.arms)):
        _, contrasts = _levels_and_contrasts(task, fits, shares, rows)
        yield contrasts - task.targets[rows]


def _on_outcomes(task: Task, weights: Floats) -> Floats:
    """The columns of (members, targets) weights that are outcomes, or all if none is marked."""
    return weights[:, : task.leading] if task.leading else weights


def _summary(task: Task, weights: Floats) -> str:
    """In words, each member's mean weight in the outcomes. The level has no thresholds to name."""
    named = zip(_MEMBERS, _on_outcomes(task, weights).mean(axis=1), strict=False)
    return ", ".join(f"{weight:.0%} {name}" for name, weight in named)
