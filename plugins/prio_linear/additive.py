"""An additive model of Q: a mean for each arm, plus parts that the arms share or differ on.

Each part is a ridge regression with its own penalty. Where treatment hardly interacts with the
history, the differences between arms are then shrunk hard, however strong the prognostic signal is.

The parts are fitted by backfitting: each in turn, to what the others leave. prio's own variation is
to subtract the others' leave-one-out predictions, so that a flexible part cannot hide a signal from
the rest by overfitting.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from attrs import frozen

from prio.learners import Floats
from prio_linear.arms import Arms
from prio_linear.relevance import estimate_relevance
from prio_linear.ridge import Ridge, Solution, empty_design, in_double, row_blocks

# Passes over the parts. Two is the fewest in which every part is fitted after all the others.
_SWEEPS = 2
# A leave-one-out residual is divided by 1 − leverage. This round cap keeps it finite.
_HIGHEST_LEVERAGE = 0.99

# Gives (rows, basis functions) for a slice of the patients. It is a function and not an array, so
# that a large trial's values can be worked out again and need not be kept.
Basis: TypeAlias = Callable[[slice], Floats]


@frozen(eq=False)
class Part:
    """One term of the additive model: basis functions of the history, times codes for the arm.

    Attributes:
        basis: The basis functions, such as the features themselves.
        coding: (arms, codes) how they enter each arm; one of `Arms.codings`.
        relevance: (basis functions,) the relative prior variance of each one's slope.
        centres: (arms, basis functions) their means on each arm.
        ridge: The design, with a column for each code and basis function.
    """

    basis: Basis
    coding: Floats
    relevance: Floats
    centres: Floats
    ridge: Ridge

    @staticmethod
    def of(basis: Basis, coding: Floats, arms: Arms, relevance: Floats | None = None) -> "Part":
        """Build a part's design. By default all its basis functions are equally relevant."""
        patient_count = len(arms.received)
        blocks = row_blocks(patient_count)
        first_block = basis(blocks[0])
        if relevance is None:
            relevance = np.ones(first_block.shape[1])

        # The first code's columns hold the raw basis for now, which saves a second array.
        design = empty_design(patient_count, coding.shape[1] * len(relevance))
        design = design.reshape(patient_count, coding.shape[1], len(relevance))
        design[blocks[0], 0] = first_block
        for rows in blocks[1:]:
            design[rows, 0] = basis(rows)
        centres = arms.means(design[:, 0])

        # To scale a column by √v is to give its slope v times the prior variance.
        for rows in blocks:
            received = arms.received[rows]
            scaled = design[rows, 0] - centres.take(received, axis=0)
            scaled *= np.sqrt(relevance)
            codes = coding.take(received, axis=0)
            np.multiply(codes[:, :, None], scaled[:, None], out=design[rows])
        ridge = Ridge.of(design.reshape(patient_count, -1), patient_count - len(arms.counts))

        if len(blocks) == 1:
            basis = first_block.__getitem__  # A small trial's values are worth keeping.
        return Part(basis, coding, relevance, centres, ridge)

    def refocused(self, arms: Arms, targets: Floats) -> "Part":
        """The same part, with more prior variance on the basis functions that predict `targets`."""
        relevance = estimate_relevance(self.ridge, targets, self.relevance)
        return Part.of(self.basis, self.coding, arms, relevance)

    def slopes_by_arm(self, coefficients: Floats) -> Floats:
        """Turn coefficients on the design's columns into each arm's slopes on the basis functions.

        They go from (columns, any) to (arms, basis functions, any).
        """
        arm_count, code_count = self.coding.shape
        by_arm = self.coding @ coefficients.reshape(code_count, -1)
        by_arm = by_arm.reshape(arm_count, len(self.relevance), coefficients.shape[1])
        slopes: Floats = by_arm * np.sqrt(self.relevance)[:, None]
        return slopes


@frozen(eq=False)
class AdditiveFit:
    """The fitted model Q(h, a) = intercepts[a] + the sum over parts of basis(h) @ slopes[a].

    Attributes:
        intercepts: (arms, targets).
        slopes: For each part, (arms, basis functions, targets).
        held_out: (patients, arms, targets) approximate leave-one-out predictions.
    """

    intercepts: Floats
    slopes: tuple[Floats, ...]
    held_out: Floats


def backfit(parts: Sequence[Part], arms: Arms, targets: Floats) -> AdditiveFit:
    """Fit each part in turn to what the others' leave-one-out predictions leave of the targets."""
    residuals = arms.centred(targets)
    contributions = [np.zeros_like(residuals) for _ in parts]
    intercepts = arms.means(targets)
    slopes = []
    held_out = np.repeat(intercepts[None], len(targets), axis=0)

    for sweep in range(1, _SWEEPS + 1):
        for part, contribution in zip(parts, contributions, strict=True):
            # Put the part's last contribution back, refit it, and take the new one out.
            residuals += contribution
            partial_residuals = arms.centred(residuals)
            solution = part.ridge.solve(partial_residuals)
            errors = leave_one_out_errors(part.ridge, solution, partial_residuals)
            np.subtract(partial_residuals, errors, out=contribution)
            residuals -= contribution

            if sweep == _SWEEPS:
                directions = part.slopes_by_arm(part.ridge.directions)
                _add_held_out(held_out, part, arms, directions, solution, errors)
                slopes.append(directions @ solution.coefficients)
                intercepts = intercepts - np.einsum("ab,abt->at", part.centres, slopes[-1])

    del residuals, partial_residuals, contributions  # They are large, and no longer needed.
    errors = targets - arms.own(held_out)
    arms.leave_out_of_own_mean(held_out, errors)
    return AdditiveFit(intercepts, tuple(slopes), held_out)


def leave_one_out_errors(ridge: Ridge, solution: Solution, targets: Floats) -> Floats:
    """Each patient's residual from a ridge fit without them: their residual over 1 − leverage."""
    errors = np.empty_like(targets)
    for rows in row_blocks(len(targets)):
        scores = in_double(ridge.scores[rows])
        leverage = np.minimum(scores**2 @ solution.inverse_gram, _HIGHEST_LEVERAGE)
        errors[rows] = (targets[rows] - scores @ solution.coefficients) / (1 - leverage)
    return errors


def _add_held_out(
    held_out: Floats, part: Part, arms: Arms, directions: Floats, solution: Solution, errors: Floats
) -> None:
    """Add one part's leave-one-out predictions under every arm to `held_out`, in place.

    Leaving out patient i lowers the prediction at x by xᵀ (XᵀX + λI)⁻¹ xᵢ times their leave-one-out
    error. Here x is the row that the patient would have had on each arm.

    Args:
        held_out: (patients, arms, targets).
        part: The part.
        arms: The arms received.
        directions: (arms, basis functions, directions) what turns the centred basis into scores.
        solution: The part's fit.
        errors: (patients, targets) that fit's leave-one-out errors.
    """
    for rows in row_blocks(len(errors)):
        own_scores = in_double(part.ridge.scores[rows])
        for arm, scores in enumerate(_scores_on_each_arm(part, arms, directions, rows)):
            influence = (scores * own_scores) @ solution.inverse_gram
            held_out[rows, arm] += scores @ solution.coefficients - influence * errors[rows]


def _scores_on_each_arm(
    part: Part, arms: Arms, directions: Floats, rows: slice
) -> Iterator[Floats]:
    """Arm by arm, the (rows, directions) scores that some patients would have had on it.

    `directions` is as in `_add_held_out`.
    """
    if part.coding.shape[1] > 1:
        basis = part.basis(rows)
        for centre, arm_directions in zip(part.centres, directions, strict=True):
            yield (basis - centre) @ arm_directions
        return

    # With a single code, another arm only rescales a patient's scores and moves their centre. That
    # spares working out the basis again.
    received = arms.received[rows]
    for code, centre, arm_directions in zip(part.coding, part.centres, directions, strict=True):
        rescaling = code / part.coding
        shifts = (part.centres - centre) @ arm_directions
        scores = in_double(part.ridge.scores[rows]) * rescaling.take(received, axis=0)
        scores += shifts.take(received, axis=0)
        yield scores
