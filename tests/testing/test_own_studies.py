"""Trials, patients and regimes of a study that the user brings."""

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st

import prio
from prio import Group, Outcome, PrioError, Stage, Study, Trial
from prio.testing import regimes, trajectories, trials
from tests.testing.analyses import assert_only_feasible_arms
from tests.testing.examples import examples

FIRST = Stage(treatment="a", covariates=["age", "ward"], arms=["drug", "talk"])
PAIN = Outcome(column="pain", margin=0.1, better="lower")


def study_with(*conditions, **keys):
    groups = [Group(when=when, arms=[0, 1]) for when in conditions or [{"better": False}]]
    second = Stage(treatment="b", covariates=["score"], groups=groups)
    return Study(**{"stages": [FIRST, second], "outcomes": [PAIN], **keys})


def graded(**scores):
    return [Outcome(column="grade", margin=0.1, dissimilarity="log_ratio", scores=scores)]


OBSERVED = [
    evolve(FIRST, probability="p"),
    Stage(treatment="b", arms=["NA", 2], exclude=["age"], estimate_probabilities=True),
]
STUDIES = {
    "numbers in when": study_with({"score": [1, 2.5]}, {"score": 0, "a": "drug"}),
    "groups that could overlap": study_with({"ward": "east"}, {"better": "no"}),
    "a when of many columns": study_with({f"sign{n}": "yes" for n in range(20)}),
    "a when of many values": study_with({"town": [f"town {n}" for n in range(60)]}),
    "scores in part outside the domain": study_with(outcomes=graded(dead=-1, ill=0, well=1)),
    "codes that data could hold": study_with(missing_codes=[0, 1, "?"], categorical=["ward"]),
    "a late cluster": study_with(cluster="score", analysis={"folds": 15}),
    "a cluster in when": study_with({"ward": 3}, cluster="ward", missing="complete_cases"),
    "probabilities": study_with(stages=OBSERVED, missing_codes={"pain": [99]}),
    "long and stacked": study_with(id="id", stage_column="visit", imputation_column="copy"),
}


@pytest.mark.filterwarnings("ignore::prio.PrioWarning")
@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_a_regime_can_be_learned_from_a_trial_of_any_study(study):
    # The first example is always the plainest.
    for trial in examples(trials(study=study), 3)[1:]:
        assert trial.study == study
        regime = prio.fit(trial, learner="ols", candidates=3, imputations=2)
        assert_only_feasible_arms(regime, trial)


def test_no_value_is_taken_for_a_missing_code():
    for trial in examples(trials(study=STUDIES["codes that data could hold"], missing=False), 5):
        assert trial.to_frame().drop(columns="b").notna().all(axis=None)


def test_a_probability_column_varies_and_gives_weights_that_average_the_number_of_arms():
    frame = examples(trials(study=STUDIES["probabilities"]), 1)[0].to_frame()
    assert frame["p"].nunique() > 2
    assert np.mean(1 / frame["p"]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (study_with({"score": 1}, {"score": [1, 2]}), "fewer than 6 reached arm 0 at stage 2"),
        (study_with(stages=[evolve(FIRST, arms={0: 1e-9, 1: 1 - 1e-9})]), "reached arm 0"),
        (study_with(outcomes=graded(dead=-2, ill=-1)), "'log_ratio' needs data from 0"),
        ("study.toml", "Expected a prio.Study, not str"),
    ],
    ids=["a group inside another", "a rare arm", "scores outside the domain", "no study"],
)
def test_a_study_that_can_have_no_trial_is_refused_at_once(study, message):
    with pytest.raises(PrioError, match=message):
        trials(study=study)


def test_limits_on_drawn_studies_are_refused_beside_a_study():
    with pytest.raises(PrioError, match="Leave them out when you give `study`"):
        trials(study=study_with(), max_stages=1)


@pytest.mark.filterwarnings("ignore::prio.PrioWarning")
def test_any_trajectories_make_a_trial_that_any_regime_of_their_study_can_read():
    study = study_with(id="id", categorical=["ward"], cluster="site", missing_codes=[0])

    @settings(max_examples=6)
    @given(regimes(study=study), st.lists(trajectories(study), min_size=2))
    def check(regime, patients):
        trial = Trial.from_trajectories(patients, study)
        assert list(trial) == patients
        assert trial.to_frame().drop(columns="b").notna().all(axis=None)
        assert_only_feasible_arms(regime, trial)

    check()


def test_a_regime_has_its_studys_learner_if_asked():
    study = study_with(stages=[evolve(FIRST, learner="ols")])
    [regime] = examples(regimes(study=study, learner=None), 1)
    assert "learners=['ols']" in repr(regime)
