import numpy as np
import pytest

from prio.testing.tasks import noise, signal
from prio_kernel.learner import Kernel
from prio_linear import additive, ridge
from prio_linear.arms import Arms


@pytest.mark.parametrize("arm_sizes", [(20, 35), (20, 35, 15)])
@pytest.mark.parametrize("coding_number", [0, 1])
def test_scores_on_an_arm_are_those_of_the_row_that_it_would_give(arm_sizes, coding_number):
    task = noise(0, arm_sizes)
    arms = Arms.of(task)
    coding = arms.codings[coding_number]
    relevance = np.array([0.25, 1.0, 9.0])
    part = additive.Part.of(task.features.__getitem__, coding, arms, relevance)
    directions = part.slopes_by_arm(part.ridge.directions)
    by_arm = list(additive._scores_on_each_arm(part, arms, directions, slice(None)))

    assert len(by_arm) == len(arm_sizes)
    for arm, scores in enumerate(by_arm):
        centred = task.features - task.features[task.arms == arm].mean(axis=0)
        design = np.kron(coding[arm], centred * np.sqrt(relevance))
        assert scores == pytest.approx(design @ part.ridge.directions)


def test_a_design_in_blocks_and_single_precision_gives_the_same_fit(monkeypatch):
    task = signal(0).task
    usual = Kernel().fit(task)
    monkeypatch.setattr(ridge, "_ROWS_AT_ONCE", 64)
    monkeypatch.setattr(ridge, "_MOST_CELLS_IN_DOUBLE", 0)
    assert ridge.empty_design(1, 1).dtype == np.float32

    as_if_large = Kernel().fit(task)
    assert as_if_large.held_out == pytest.approx(usual.held_out, abs=1e-5)
    predictions = as_if_large.model.predict(task.features)
    assert predictions == pytest.approx(usual.model.predict(task.features), abs=1e-5)
