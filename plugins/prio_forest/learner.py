"""Two forests, one for prognosis and one for the treatment effects. The pairing is prio's own.

The first forest predicts the targets whatever the arm. The second splits on its out-of-bag
residuals times a contrast code for the arm, whose mean in a leaf follows the treatment effect
there, and predicts each arm's mean residual.

Each forest is grown once, on a few targets. Its leaves then serve all the targets, so that many
cost little more than one.
"""

from collections.abc import Callable

import numpy as np
from attrs import field, frozen, validators
from numpy.typing import NDArray

from prio.learners import Fit, Floats, Ints, Task
from prio_forest.model import ForestModel, Grove
from prio_forest.trees import Trees, grow
from prio_linear.arms import Arms
from prio_linear.ridge import row_blocks

# The values of these constants are round conventions.
# Splits look at this many of the first targets, or at all the outcomes if they are more.
_SPLITTING_TARGETS = 6
# The share of the patients that a tree is grown on. The rest are out of its bag.
_SAMPLE_SHARE = 0.6
# A cap on that sample, so that a tree costs no more to grow in a very large trial.
_MOST_IN_A_TREE = 4000
# By default the smallest leaf is the sample's size to this power. So as a trial grows, its leaves
# become both fuller and more numerous.
_LEAF_EXPONENT = 0.4
# The two forests' shares of the trees.
_PROGNOSIS_TREES = 0.4
_EFFECT_TREES = 0.6
# The most by which out-of-bag calibration may stretch a forest's predictions.
_STEEPEST_SLOPE = 2
# A forest alone may be given another fit's residuals. They are rounded to this many decimals, so
# that the other fit's rounding error breaks no tie between splits.
_DECIMALS = 6

_AT_LEAST_ONE = [validators.instance_of(int), validators.ge(1)]


@frozen(kw_only=True)
class Forest:
    """One forest for what the arms share, and one that splits on how they differ.

    Attributes:
        trees: How many trees there are in the two together.
        leaf: The fewest patients in a leaf. By default it grows slowly with the trial.
    """

    trees: int = field(default=100, validator=_AT_LEAST_ONE)
    leaf: int | None = field(default=None, validator=validators.optional(_AT_LEAST_ONE))

    def fit(self, task: Task) -> Fit:
        """Grow the forest for prognosis, then the one for effects. Held out means out of bag."""
        arms = Arms.of(task)
        rng = np.random.default_rng(task.seed)
        splitting = _splitting_columns(task)
        residuals = arms.centred(task.targets)
        prognosis, held_out_prognosis = self._prognosis(task, residuals, splitting, rng)

        without_prognosis = task.targets - held_out_prognosis[:, 0]
        intercepts = arms.means(without_prognosis)
        if task.arm_count == 1:
            held_out = held_out_prognosis + intercepts
            return Fit(ForestModel(intercepts, (prognosis,)), held_out=held_out)

        residuals = arms.centred(without_prognosis)
        effects, held_out = self._effects(task, residuals, splitting, rng)
        # The other two parts are added in place, since this array is the largest.
        held_out += held_out_prognosis
        held_out += intercepts
        return Fit(ForestModel(intercepts, (prognosis, effects)), held_out=held_out)

    def fit_prognosis(self, task: Task) -> Fit:
        """Fit the arms' means and the forest for prognosis alone, with its share of the trees."""
        return _fit_alone(self._prognosis, task)

    def fit_effects(self, task: Task) -> Fit:
        """Fit the arms' means and the forest for effects alone, with its share of the trees.

        The task needs several arms, and targets from which prognosis has been taken out.
        """
        return _fit_alone(self._effects, task)

    def _prognosis(
        self, task: Task, residuals: Floats, splitting: Ints, rng: np.random.Generator
    ) -> tuple[Grove, Floats]:
        """The forest that predicts residuals whatever the arm, and its out-of-bag predictions."""
        as_one_arm = np.zeros(len(residuals), dtype=np.intp)
        samples = self._draw_samples(len(residuals), _PROGNOSIS_TREES, rng)
        trees = self._grow(task, residuals[:, splitting], samples)
        return _fill_leaves(trees, samples, task.features, as_one_arm, residuals)

    def _effects(
        self, task: Task, residuals: Floats, splitting: Ints, rng: np.random.Generator
    ) -> tuple[Grove, Floats]:
        """The forest that predicts each arm's residuals, and its out-of-bag predictions."""
        coded = Arms.of(task).contrasts[task.arms, :, None] * residuals[:, None, splitting]
        samples = self._draw_samples(len(residuals), _EFFECT_TREES, rng)
        trees = self._grow(task, coded.reshape(len(residuals), -1), samples)
        return _fill_leaves(trees, samples, task.features, task.arms, residuals)

    def _draw_samples(self, patient_count: int, share: float, rng: np.random.Generator) -> Ints:
        """Draw the patients of each tree, for a `share` of the trees, as (trees, sample size)."""
        tree_count = max(1, round(share * self.trees))
        size = min(_MOST_IN_A_TREE, max(1, round(_SAMPLE_SHARE * patient_count)))
        return np.array([rng.choice(patient_count, size, replace=False) for _ in range(tree_count)])

    def _grow(self, task: Task, split_on: Floats, samples: Ints) -> Trees:
        """Grow a tree on each sample, to predict the (patients, any) columns `split_on`."""
        leaf_size = self.leaf or max(2, round(samples.shape[1] ** _LEAF_EXPONENT))
        return grow(task.features, split_on, samples, leaf_size, task.seed)


def _fit_alone(
    grow_grove: Callable[[Task, Floats, Ints, np.random.Generator], tuple[Grove, Floats]],
    task: Task,
) -> Fit:
    """Fit each arm's mean, and one of the two forests to what the means leave."""
    arms = Arms.of(task)
    intercepts = arms.means(task.targets)
    residuals = arms.centred(task.targets).round(_DECIMALS)
    rng = np.random.default_rng(task.seed)
    grove, out_of_bag = grow_grove(task, residuals, _splitting_columns(task), rng)
    held_out = out_of_bag + intercepts
    arms.leave_out_of_own_mean(held_out, task.targets - arms.own(held_out))
    return Fit(ForestModel(intercepts, (grove,)), held_out=held_out)


def _splitting_columns(task: Task) -> Ints:
    """The targets that the trees split on, in an order that depends only on their values.

    Rounding in a sum over targets breaks ties between splits. Sorted by an arbitrary fingerprint,
    the targets give the same forest whichever way the outcomes are ranked.
    """
    targets = task.targets[:, : max(_SPLITTING_TARGETS, task.leading)]
    fingerprints = np.abs(np.sin(np.arange(len(targets))) @ targets)
    return np.argsort(fingerprints, kind="stable")


def _fill_leaves(
    trees: Trees, samples: Ints, features: Floats, arms: Ints, targets: Floats
) -> tuple[Grove, Floats]:
    """Make grown trees into a forest that predicts each arm's mean of the targets.

    Args:
        trees: The trees.
        samples: (trees, sample size) the patients that each was grown on.
        features: (patients, features).
        arms: (patients,) the arm received.
        targets: (patients, targets), centred.

    Returns:
        The forest, and its (patients, arms, targets) out-of-bag predictions. Both are calibrated.
    """
    leaves = trees.leaves_reached(features)
    tree_numbers = np.arange(len(samples))[:, None]
    grove = Grove(trees, _leaf_table(trees, samples, leaves[samples, tree_numbers], arms, targets))

    out_of_bag = np.ones(leaves.shape, dtype=bool)
    out_of_bag[samples, tree_numbers] = False
    held_out = np.empty((len(arms), grove.table.shape[1], targets.shape[1]))
    for rows in row_blocks(len(arms)):
        held_out[rows] = grove.means(_leaf_sums(grove.table, leaves[rows], out_of_bag[rows]))

    slopes = _calibration_slopes(held_out[np.arange(len(arms)), arms], targets)
    # The table's first column holds the arms' shares, which stay as they are.
    calibrated = Grove(trees, grove.table * np.append(1.0, slopes))
    held_out *= slopes
    return calibrated, held_out


def _leaf_sums(table: Floats, leaves: Ints, is_counted: NDArray[np.bool_]) -> Floats:
    """Sum a grove's table over the leaves that each patient reaches, in the trees that count.

    Args:
        table: (leaves, arms, 1 + targets).
        leaves: (patients, trees) the leaves reached.
        is_counted: (patients, trees) whether a tree counts for a patient.
    """
    from scipy.sparse import csr_array

    patient_count, tree_count = leaves.shape
    row_starts = np.arange(patient_count + 1) * tree_count
    weights = is_counted.ravel().astype(np.float64)
    membership = csr_array((weights, leaves.ravel(), row_starts), (patient_count, len(table)))
    sums: Floats = membership @ table.reshape(len(table), -1)
    return sums.reshape(patient_count, *table.shape[1:])


def _leaf_table(
    trees: Trees, samples: Ints, sample_leaves: Ints, arms: Ints, targets: Floats
) -> Floats:
    """Summarize each leaf's patients: each arm's share, and that share times its mean targets.

    `samples` lists each tree's patients, and `sample_leaves` the leaf that each of them is in. The
    result is (leaves, arms, 1 + targets).
    """
    from scipy.sparse import csr_array

    patients = samples.ravel()
    leaves = sample_leaves.ravel()
    arm_count = arms.max() + 1
    leaf_sizes = np.bincount(leaves, minlength=trees.leaves[-1] + 1)
    # A row for each leaf and arm, in which each of its patients weighs 1 / the leaf's size.
    rows = leaves * arm_count + arms[patients]
    shape = (len(leaf_sizes) * arm_count, len(arms))
    weights = csr_array((1 / leaf_sizes[leaves], (rows, patients)), shape)
    table: Floats = weights @ np.column_stack([np.ones(len(arms)), targets])
    return table.reshape(len(leaf_sizes), arm_count, -1)


def _calibration_slopes(out_of_bag: Floats, targets: Floats) -> Floats:
    """The factor by which to rescale a forest's predictions of each target.

    Forests flatten strong signals and follow noise. The factor is the slope of the target on its
    out-of-bag predictions, under a normal prior with mean ½ and variance ½. Both arguments are
    (patients, targets).
    """
    cross_products = (out_of_bag * targets).sum(axis=0)
    sums_of_squares = (out_of_bag**2).sum(axis=0)
    noise_variances = (targets**2).mean(axis=0) + 1e-200
    posterior_means = (cross_products + noise_variances) / (sums_of_squares + 2 * noise_variances)
    slopes: Floats = np.clip(posterior_means, 0, _STEEPEST_SLOPE)
    return slopes
