import numpy as np
import pytest
from attrs import evolve

from prio.testing.tasks import noise
from prio_auto.stack import Auto
from prio_auto.weights import without_negligible
from prio_forest.learner import Forest
from prio_forest.model import ForestModel
from prio_linear.learners import LinearModel

TASK = noise(0, (400, 400), features=5, targets=1)
LINE = TASK.features[:, 0]
STAIRS = np.sign(TASK.features - [0.3, -0.4, 0.0, 0.7, -0.8]).sum(axis=1)


def task_with(prognosis, effect):
    means = prognosis + (TASK.arms - 0.5) * effect
    targets = means[:, None] + TASK.targets
    return evolve(TASK, targets=(targets - targets.mean()) / targets.std())


def tree_counts(model):
    """How many trees a stack has for prognosis and for effects."""
    counts = {"prognosis": 0, "effects": 0}
    for member in model.members:
        if isinstance(member, ForestModel):
            (grove,) = member.groves
            counts["prognosis" if grove.table.shape[1] == 1 else "effects"] = len(grove.trees.roots)
    return counts


def test_a_stepped_prognosis_earns_only_its_own_forest():
    counts = tree_counts(Auto().fit(task_with(STAIRS, 3 * LINE)).model)
    assert counts["prognosis"] == 20
    assert counts["effects"] < 30


def test_a_stepped_effect_earns_only_its_own_forest():
    counts = tree_counts(Auto().fit(task_with(3 * LINE, 2 * STAIRS)).model)
    assert counts["prognosis"] < 20
    assert counts["effects"] == 30


def test_members_that_add_nothing_to_lines_are_left_out():
    model = Auto().fit(task_with(3 * LINE, 3 * LINE)).model
    assert tree_counts(model) == {"prognosis": 0, "effects": 0}
    assert isinstance(model.members[0], LinearModel)
    assert model.level.sum(axis=0) == pytest.approx(1)
    assert model.contrast.sum(axis=0) == pytest.approx(1)


def test_a_member_that_matters_to_one_target_is_kept_for_all():
    weights = np.array([[0.98, 0.5], [0.01, 0.49], [0.01, 0.01]])
    expected = np.array([[98, 50], [1, 49], [0, 0]]) / 99
    assert without_negligible(weights) == pytest.approx(expected)


@pytest.mark.parametrize("fit_alone", [Forest.fit_prognosis, Forest.fit_effects])
def test_rounding_error_in_the_targets_moves_no_split(fit_alone):
    # A level and its complement give the same split, so only rounding could choose between them.
    is_high = TASK.features > 0
    task = evolve(task_with(STAIRS, STAIRS), features=np.hstack([is_high, ~is_high]))
    nudged = evolve(task, targets=task.targets + 1e-14 * TASK.features[:, :1])
    (grove,) = fit_alone(Forest(), task).model.groves
    (nudged_grove,) = fit_alone(Forest(), nudged).model.groves
    assert np.array_equal(grove.trees.features, nudged_grove.trees.features)
