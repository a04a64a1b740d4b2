import numpy as np
import pytest
from attrs import evolve

import prio
from prio import PrioError
from prio.learners import Fit
from prio.learners.calls import cross_fitted
from prio.testing.tasks import noise
from tests.learners import examples
from tests.testing import broken_learners as learners


class HoldsOutNaN(learners.Sound):
    def fit(self, task):
        fit = super().fit(task)
        return evolve(fit, held_out=np.nan * fit.model.predict(task.features))


class Remembers:
    """Predicts 1 for a patient that it was fitted on, and 0 for any other."""

    def fit(self, task):
        def predict(features):
            seen = np.isin(features[:, 0], task.features[:, 0])
            return seen[:, None, None] * np.ones((task.arm_count, task.targets.shape[1]))

        return Fit(learners.Predicts(predict))


@pytest.mark.parametrize("stage", [1, 2])
@pytest.mark.parametrize(
    ("learner", "cause"),
    [
        (learners.Raises(), "ZeroDivisionError: no luck"),
        (learners.ReturnsItsModel(), "must return a prio.learners.Fit"),
        (learners.Altered(lambda p: p * np.nan), "NaN"),
        (learners.Altered(lambda p: p[:, 0]), "returned the shape"),
        (HoldsOutNaN(), "NaN"),
    ],
)
def test_a_failing_learner_is_reported_with_its_name_and_stage(learner, cause, stage):
    by_stage = [learner, "ols"] if stage == 1 else ["ols", learner]
    culprit = f"Learner '{type(learner).__name__}' at stage {stage} failed"
    with pytest.raises(PrioError, match=f"{culprit}.*{cause}"):
        prio.fit(examples.trial(), learner=by_stage, candidates=5).recommend(examples.frame())


def test_cross_fitting_predicts_each_patient_without_them():
    task = noise(0, (10, 2))
    assert Remembers().fit(task).model.predict(task.features).all()
    assert not cross_fitted(Remembers(), task).any()
