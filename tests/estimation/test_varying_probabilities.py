"""Whatever moved the probabilities does not confound the regime, with any kind of learner."""

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from scipy.special import expit
from sklearn.linear_model import Ridge

import prio
from prio import Outcome, Stage, Study
from prio_linear.learners import Linear
from tests.estimation.examples import fit

pytestmark = pytest.mark.filterwarnings("ignore::prio.PrioWarning")

FIRST = Stage(treatment="a1", covariates=["x"], arms=[0, 1], probability="p1")
SECOND = Stage(treatment="a2", arms=[0, 1], probability="p2")
OUTCOME = Outcome(column="y", margin=0.05)
ONE_STAGE = Study(stages=[FIRST], outcomes=[OUTCOME])
TWO_STAGES = Study(stages=[FIRST, SECOND], outcomes=[OUTCOME])
NEW = pd.DataFrame({"x": [-1.0, 0.0, 1.0], "a1": 1})


def drifting(count, slope=0.0):
    """Those who enrol late get arm 1 more often at each stage. Nobody recorded who they are."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(-2, 2, count), "late": rng.integers(2, size=count)})
    for stage in "12":
        chance = expit(2 * frame["late"] - 0.8 + slope * frame["x"])
        frame[f"a{stage}"] = 1 * (rng.random(count) < chance)
        frame[f"p{stage}"] = np.where(frame[f"a{stage}"], chance, 1 - chance)
    return frame.assign(y=0.5 * rng.normal(size=count) - 1.5 * (frame["late"] - 0.5))


def effects(regime, stage=1):
    predicted = regime.explain(NEW, stage)
    return (predicted["y if 1"] - predicted["y if 0"]).to_numpy()


@pytest.mark.parametrize(
    "learner",
    ["ols", "linear", "auto", "kernel", "forest", "lightgbm", "xgboost", Ridge()],
    ids=str,
)
def test_every_learner_finds_the_true_effect(learner):
    frame = drifting(3000)
    frame["y"] += 0.3 * frame["a1"] + frame["x"]
    # A plain regression gives -0.4.
    assert effects(fit(frame, ONE_STAGE, learner=learner)).mean() == pytest.approx(0.3, abs=0.12)


def test_ols_is_weighted_least_squares():
    frame = drifting(300, slope=0.5)
    predicted = fit(frame, ONE_STAGE).explain(NEW)
    for arm, part in frame.groupby("a1"):
        line = np.polyfit(part["x"], part["y"], 1, w=part["p1"] ** -0.5)
        assert predicted[f"y if {arm}"].to_numpy() == pytest.approx(np.polyval(line, NEW["x"]))


def test_a_curve_is_kept_where_the_probabilities_follow_the_history_too():
    frame = drifting(6000, slope=0.6)
    frame["y"] += frame["a1"] * (frame["x"] ** 2 - 0.5) + np.cos(2 * frame["x"])
    assert effects(fit(frame, ONE_STAGE, learner="auto")) == pytest.approx(
        [0.5, -0.5, 0.5], abs=0.15
    )


@pytest.mark.parametrize("recursion", ["corrected", "textbook"])
@pytest.mark.parametrize("learner", ["ols", "linear"])
def test_both_stages_are_right_when_the_hidden_cause_changes_the_effect_too(learner, recursion):
    frame = drifting(20_000)
    # On average the second treatment gains 0.5 after arm 1, and loses 0.5 after arm 0.
    frame["y"] += 0.2 * frame["a1"] + frame["a2"] * (frame["a1"] - 0.5 + 2 * frame["late"] - 1)
    regime = fit(frame, TWO_STAGES, learner=learner, recursion=recursion)
    assert effects(regime, 2) == pytest.approx([0.5] * 3, abs=0.1)
    assert effects(regime, 1) == pytest.approx([0.7] * 3, abs=0.1)


def test_a_column_that_is_constant_on_each_arm_is_the_same_as_the_designs_probabilities():
    frame = drifting(300)
    frame["p1"] = np.where(frame["a1"], 0.55, 0.45)
    designed = evolve(FIRST, probability=None, arms={0: 0.45, 1: 0.55})
    studies = ONE_STAGE, evolve(ONE_STAGE, stages=[designed])
    one, other = (effects(fit(frame, study, learner="auto")) for study in studies)
    assert one.tolist() == other.tolist()


def test_a_learner_still_gets_centred_targets():
    means = []

    class Watching:
        def fit(self, task):
            means.extend(task.targets.mean(axis=0))
            return Linear().fit(task)

    fit(drifting(300), TWO_STAGES, learner=Watching())
    assert means and np.abs(means).max() < 1e-9


@pytest.mark.parametrize("folds", [None, 2])
def test_imputed_outcomes_are_not_confounded(folds):
    frame = drifting(8000)
    frame["y"] += 0.3 * frame["a1"] + frame["x"]
    frame.loc[frame.index % 5 < 2, "y"] = np.nan
    trial = prio.Trial.from_frame(frame, ONE_STAGE)
    analysis = prio.analyze(trial, learner="linear", folds=folds, imputations=5)
    gap = analysis.fixed_contrasts.iloc[0]
    assert analysis.conclusion.fixed == "Fixed: a1 = 1"
    assert gap["value"] == pytest.approx(-0.3, abs=3 * gap["se"]) and gap["se"] < 0.06


@pytest.mark.parametrize("learner", ["ols", "linear"])
def test_an_excluded_confounder_biases_neither_the_regime_nor_the_values(learner):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=8000), "a1": rng.integers(2, size=8000)})
    frame["a2"] = 1 * (rng.random(8000) < expit(0.8 * frame["x"]))
    frame["y"] = 0.3 * frame["a2"] - frame["x"] + 0.5 * rng.normal(size=8000)
    second = Stage(treatment="a2", arms=[0, 1], exclude=["x"], estimate_probabilities=True)
    study = evolve(TWO_STAGES, stages=[evolve(FIRST, probability=None), second])
    analysis = prio.analyze(prio.Trial.from_frame(frame, study), learner=learner)
    gap = analysis.fixed_contrasts.iloc[-1]
    assert gap["value"] == pytest.approx(-0.3, abs=3 * gap["se"])
    assert effects(analysis.regime, 2) == pytest.approx([0.3] * 3, abs=0.1)
    assert np.ptp(effects(analysis.regime, 2)) < 1e-9
