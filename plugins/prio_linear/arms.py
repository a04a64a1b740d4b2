"""Means and contrasts over the arms, from which the built-in learners all start."""

from functools import cache, cached_property

import numpy as np
from attrs import frozen

from prio.learners import Floats, Ints, Task
from prio_linear.ridge import Stored, transposed_product


@frozen(eq=False)
class Arms:
    """The arms that a task's patients received.

    Attributes:
        received: (patients,) each patient's arm.
        counts: (arms,) how many patients each arm has.
        contrasts: (arms, arms - 1) codes for the arms' differences, with mean zero over patients.
    """

    received: Ints
    counts: Ints
    contrasts: Floats

    @staticmethod
    def of(task: Task) -> "Arms":
        """Count a task's arms, and choose contrasts that treat them all alike."""
        counts = np.bincount(task.arms, minlength=task.arm_count)
        contrasts = _orthonormal_contrasts(task.arm_count)
        mean_over_patients = counts @ contrasts / counts.sum()
        return Arms(task.arms, counts, contrasts - mean_over_patients)

    @property
    def codings(self) -> tuple[Floats, ...]:
        """The ways in which a term can enter the arms: alike in all, and through the contrasts.

        Each is (arms, codes). With a single arm there is only the first.
        """
        shared = np.ones((len(self.counts), 1))
        return (shared, self.contrasts) if len(self.counts) > 1 else (shared,)

    @cached_property
    def _averaging(self) -> Floats:
        """The (arms, patients) matrix that takes each arm's mean of whatever it multiplies."""
        averaging: Floats = (np.eye(len(self.counts)) / self.counts)[:, self.received]
        return averaging

    def means(self, values: Stored) -> Floats:
        """Each arm's mean of (patients, columns) values, as (arms, columns)."""
        return transposed_product(self._averaging.T, values)

    def centred(self, values: Floats) -> Floats:
        """Each patient's values, less the mean of their arm."""
        return values - self.means(values).take(self.received, axis=0)

    def own(self, by_arm: Floats) -> Floats:
        """From (patients, arms, targets) predictions, those under the arm that each received."""
        return by_arm[np.arange(len(self.received)), self.received]

    def leave_out_of_own_mean(self, held_out: Floats, residuals: Floats) -> None:
        """Correct held-out predictions, in place, for each patient's part in their arm's mean.

        Without one of its n patients, a mean moves away from them by their residual over n − 1.

        Args:
            held_out: (patients, arms, targets) predictions that include the arms' means.
            residuals: (patients, targets).
        """
        others_on_arm = np.maximum(self.counts - 1, 1)[self.received, None]
        held_out[np.arange(len(self.received)), self.received] -= residuals / others_on_arm


@cache
def _orthonormal_contrasts(arm_count: int) -> Floats:
    """Orthonormal (arms, arms - 1) columns that each sum to zero."""
    centring = np.eye(arm_count) - 1 / arm_count
    # The last singular vector is the constant, and the others are the contrasts.
    contrasts: Floats = np.linalg.svd(centring)[0][:, :-1]
    return contrasts
