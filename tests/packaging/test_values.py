"""Public values compare by what they hold, and stay immutable when they are copied."""

import copy
import pickle

import numpy as np
import pytest
from attrs import evolve

import prio
from prio.core import select
from tests.learners import examples


def test_trials_are_equal_if_their_studies_and_patients_are():
    trial, frame = examples.trial(), examples.frame()
    rebuilt = prio.Trial.from_trajectories(trial, trial.study)
    assert len({trial, trial[:], rebuilt, copy.deepcopy(trial)}) == 1
    assert trial not in (trial[1:], trial[::-1], list(trial))
    assert trial != prio.Trial.from_frame(frame, evolve(trial.study, missing="complete_cases"))
    gappy = frame.assign(x1=frame["x1"].mask(frame.index == 4))
    first, second = (prio.Trial.from_frame(gappy, trial.study) for _ in range(2))
    assert first == second != trial


def test_trajectories_rebuild_a_long_study_whose_missing_codes_name_a_stem():
    study = prio.Study(
        stages=[prio.Stage(treatment="a", covariates=["score_1"], arms=[0, 1])],
        outcomes=[prio.Outcome(column="y", margin=1)],
        id="id",
        stage_column="visit",
        missing_codes={"score": [-9]},
    )
    patients = [
        prio.Trajectory(id=n, covariates=[{"score_1": n}], treatments=[n % 2], outcomes={"y": n})
        for n in (-9, 2, 3)
    ]
    assert prio.Trial.from_trajectories(patients, study)[0].covariates[0]["score_1"] is None


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_no_array_of_a_copy_can_be_written(copied):
    analysis = prio.analyze(examples.trial(), learner="ols", candidates=3)
    tables = (analysis.evaluations, analysis.contrasts, analysis.wins)
    values = [next(iter(table.values())) for table in tables]
    for value in (*values, values[0].region, analysis.weights, select([[[1.0], [2.0]]], [0.1])):
        twin = copied(value)
        arrays = {n: getattr(twin, n) for n in dir(twin) if not n.startswith("_")}
        arrays = {n: each for n, each in arrays.items() if isinstance(each, np.ndarray)}
        assert arrays
        for name, array in arrays.items():
            assert np.array_equal(array, getattr(value, name), equal_nan=True)
            # An array that is worked out afresh each time is the caller's own.
            assert not (array.flags.writeable and np.shares_memory(array, getattr(twin, name)))


def test_a_regime_has_one_value_under_equal_studies_whatever_the_order_of_their_arms():
    frame, study = examples.frame(), examples.trial().study

    def with_arms(arms):
        return evolve(study, stages=[evolve(stage, arms=arms) for stage in study.stages])

    own, reordered = with_arms({-1: 0.45, 1: 0.55}), with_arms({1: 0.55, -1: 0.45})
    assert own == reordered
    regime = prio.fit(prio.Trial.from_frame(frame, own), learner="ols", candidates=3)
    first, second = (
        prio.evaluate(regime, prio.Trial.from_frame(frame, s)) for s in (own, reordered)
    )
    assert np.array_equal(first.scores, second.scores)
    assert not prio.compare(first, second).value.any()
