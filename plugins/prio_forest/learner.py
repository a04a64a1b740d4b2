"""Forests that are grown once, on a few targets, and whose leaves then serve them all."""

import numpy as np
from attrs import field, frozen, validators

from prio.learners import Fit, Floats, Ints, Task
from prio_forest.model import ForestModel, Grove
from prio_forest.trees import grow
from prio_linear.additive import Arms

_SPLITTING_TARGETS = 6
_MOST_IN_A_TREE = 4000
_COUNT = [validators.instance_of(int), validators.ge(1)]


@frozen(kw_only=True)
class Forest:
    """One forest for what the arms share, and one that splits on how they differ.

    Attributes:
        trees: How many trees there are in the two together.
        leaf: The fewest patients in a leaf. By default it grows slowly with the trial.
    """

    trees: int = field(default=100, validator=_COUNT)
    leaf: int | None = field(default=None, validator=validators.optional(_COUNT))

    def fit(self, task: Task) -> Fit:
        arms, rng = Arms.of(task), np.random.default_rng(task.seed)
        patients = len(task.arms)
        size = min(_MOST_IN_A_TREE, max(1, round(0.6 * patients)))
        leaf = self.leaf or max(2, round(size**0.4))
        # Rounding breaks ties between splits, so the data sets the order of the sums over targets.
        guiding = task.targets[:, : max(_SPLITTING_TARGETS, task.leading)]
        guides = np.argsort(np.abs(np.sin(np.arange(patients)) @ guiding), kind="stable")

        def samples(share: float) -> Ints:
            count = max(1, round(share * self.trees))
            return np.array([rng.choice(patients, size, replace=False) for _ in range(count)])

        residuals = arms.centred(task.targets)
        everyone = np.zeros(patients, dtype=np.intp)
        grove, held_out = _grove(
            task, residuals[:, guides], residuals, everyone, samples(0.4), leaf
        )
        groves, left = [grove], task.targets - held_out[:, 0]
        intercepts = arms.means(left)
        if task.arm_count > 1:
            residuals = arms.centred(left)
            effects = arms.contrasts[task.arms, :, None] * residuals[:, None, guides]
            splitting = effects.reshape(patients, -1)
            grove, differences = _grove(task, splitting, residuals, task.arms, samples(0.6), leaf)
            groves.append(grove)
            held_out = held_out + differences
        return Fit(ForestModel(intercepts, tuple(groves)), held_out=held_out + intercepts)


def _grove(
    task: Task, splitting: Floats, targets: Floats, arms: Ints, samples: Ints, leaf: int
) -> tuple[Grove, Floats]:
    """A grove, and its out-of-bag predictions."""
    from scipy.sparse import csr_array

    trees = grow(task.features, splitting, samples, leaf, task.seed)
    leaves, arm_count = trees.apply(task.features), arms.max() + 1
    tree = np.arange(len(samples))[:, None]
    reached, patients = leaves[samples, tree].ravel(), samples.ravel()
    sizes = np.bincount(reached, minlength=trees.leaves[-1] + 1)
    cells = (reached * arm_count + arms[patients], patients)
    shares = csr_array((1 / sizes[reached], cells), (len(sizes) * arm_count, len(arms)))
    table = shares @ np.column_stack([np.ones(len(arms)), targets])
    grove = Grove(trees, table.reshape(len(sizes), arm_count, -1))

    out_of_bag = np.ones(leaves.shape)
    out_of_bag[samples, tree] = 0
    held_out = grove.means(leaves, out_of_bag)
    # Forests flatten strong signals and follow noise, so each target is rescaled out of bag.
    own = held_out[np.arange(len(arms)), arms]
    fit, spread = (own * targets).sum(axis=0), (own**2).sum(axis=0)
    doubt = (targets**2).mean(axis=0) + 1e-200
    slopes = np.clip((fit + doubt) / (spread + 2 * doubt), 0, 2)
    return Grove(trees, grove.table * np.append(1.0, slopes)), held_out * slopes
