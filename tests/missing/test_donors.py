"""Imputed values keep the mean, the spread and the shape of the observed values on their path."""

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from scipy.special import expit

import prio
from benchmarks.awkward_trials import OUTCOMES, Awkward
from prio import Outcome, Stage, Study
from tests.missing.examples import completed

pytestmark = pytest.mark.filterwarnings("ignore::prio.PrioWarning")


def one_stage(covariates, **keys):
    stage = Stage(treatment="a", covariates=covariates, arms=[0, 1])
    return Study(stages=[stage], outcomes=[Outcome(column="y", margin=0.1)], **keys)


def imputed(frame, study, count=10):
    """The imputed patients of all the copies, end to end."""
    return pd.concat([copy[frame["y"].isna()] for copy in completed(frame, study, count)])


def value_on_arm_1(frame, study):
    trial = prio.Trial.from_frame(frame, study)
    return prio.evaluate(prio.fit_rule(trial, lambda *_: 1, learner="ols"), trial, imputations=40)


@pytest.mark.parametrize("covariates", [[], ["x"], ["sex"]], ids=str)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_gaps_by_chance_give_the_observed_mean_and_error_though_no_line_fits(outcome, covariates):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=2000), "a": rng.integers(2, size=2000)})
    frame["sex"] = rng.choice(["f", "m"], 2000)
    # The other arm's values are far larger, and vary far more.
    risk = 0.3 * np.minimum(frame["x"] ** 2, 5) + 2.5 * (frame["a"] == 0)
    frame["y"] = np.where(rng.random(2000) < 0.3, np.nan, OUTCOMES[outcome](risk.to_numpy(), rng))
    value, seen = value_on_arm_1(frame, one_stage(covariates)), frame["y"][frame["a"] == 1].dropna()
    assert abs(value.value[0] - seen.mean()) < 0.75 * seen.sem()
    assert 0.85 < value.se[0] / seen.sem() < 1.15


@pytest.mark.parametrize(
    ("outcome", "heap"), [("many zeros", 0), ("counts", 0), ("bounded", 100), ("ordinal", 10)]
)
def test_a_floor_or_a_ceiling_keeps_its_share_on_each_path(outcome, heap):
    case = Awkward(outcome, "a step", "none", "equal", stages=2, clusters=False)
    rng = np.random.default_rng(0)
    whole = case.draw(6000, rng)
    frame = whole.assign(y=whole["y"].mask(rng.random(6000) < 0.4))
    drawn, seen = imputed(frame, case.study()), frame.dropna(subset="y")

    def shares(part):
        return (part["y"] == heap).groupby([part["a1"], part["a2"].astype(float).fillna(-1)]).mean()

    assert set(drawn["y"]) <= set(seen["y"])
    assert shares(drawn).to_numpy() == pytest.approx(shares(seen).to_numpy(), abs=0.04)


def test_a_path_with_few_observed_patients_borrows_from_its_first_arm():
    case, rng = Awkward("normal", "none", "none", "equal", 2, False), np.random.default_rng(0)
    frame = case.draw(600, rng)
    frame["y"] = rng.normal(size=600) * np.where(frame["a1"] == 1, 1, 30)
    path = (frame["a1"] == 1) & (frame["a2"] == 1)
    frame.loc[path & (path.cumsum() > 3), "y"] = np.nan
    copies = [copy["y"][frame["y"].isna()] for copy in completed(frame, case.study(), 10)]
    assert min(copy.nunique() for copy in copies) > 3
    assert np.median([copy.std() for copy in copies]) < 10


def test_a_subgroup_that_nearly_all_left_borrows_donors_from_other_arms():
    frame = pd.DataFrame({"frail": np.arange(800) // 400, "a": np.arange(800) % 4})
    frame["y"] = np.where(frame["frail"], np.nan, 1.0 * (np.arange(800) % 5 == 0))
    # Three frail patients stayed on each arm. All had the event, but for one on each other arm.
    frame.loc[400:411, "y"] = [0, 1, 0, 0] + [1] * 8
    stage = Stage(treatment="a", covariates=["frail"], arms=range(4))
    drawn = imputed(frame, Study(stages=[stage], outcomes=[Outcome(column="y", margin=0.1)]), 40)
    # Arm 1's own three would say that the event is certain.
    assert 0.6 < drawn["y"][drawn["a"] == 1].mean() < 0.9


PROGNOSES = {
    "a U": lambda f: f["x"] ** 2,
    "a U on one arm": lambda f: f["x"] ** 2 * f["a"],
    "a product": lambda f: f["x"] * f["z"],
}


@pytest.mark.parametrize("shape", PROGNOSES)
def test_gaps_that_follow_the_covariates_leave_little_bias_whatever_the_prognosis(shape):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(-2, 2, (8000, 2)), columns=["x", "z"])
    frame["a"] = rng.integers(2, size=8000)
    whole = PROGNOSES[shape](frame) + 0.5 * rng.normal(size=8000)
    frame["y"] = whole.mask(rng.random(8000) < expit(frame["x"] + frame["z"] - 1.5))
    drawn, lost = imputed(frame, one_stage(["x", "z"])), frame["y"].isna() & (frame["a"] == 1)
    plain_bias = frame["y"][frame["a"] == 1].mean() - whole[lost].mean()
    assert abs(drawn["y"][drawn["a"] == 1].mean() - whole[lost].mean()) < min(0.1, abs(plain_bias))


def test_outcomes_with_the_same_gaps_are_all_corrected_by_the_odds_of_a_gap():
    """No term of the linear model fits a product, and who has a gap depends on another outcome."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(-2, 2, (8000, 2)), columns=["x", "seen"])
    frame["a"] = rng.integers(2, size=8000)
    product = frame["x"] * frame["seen"]
    whole = pd.DataFrame({"y": product, "w": -product}) + rng.normal(0, 1, (8000, 2))
    lost = rng.random(8000) < expit(frame["x"] + frame["seen"] - 1.5)
    frame[["y", "w"]] = whole[~lost]
    outcomes = [Outcome(column=name, margin=0.1) for name in ("y", "w", "seen")]
    drawn = imputed(frame, evolve(one_stage(["x"]), outcomes=outcomes))
    # The odds remove most of the bias, which is 0.8 with equal weights for the donors.
    assert (drawn[["y", "w"]].mean() - whole[lost].mean()).abs().max() < 0.25


@pytest.mark.parametrize("clusters", [100, 400])
def test_imputed_values_share_their_clusters_level(clusters):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"site": np.arange(4000) % clusters, "a": rng.integers(2, size=4000)})
    levels = rng.normal(size=clusters)
    frame["y"] = (levels[frame["site"]] + rng.normal(size=4000)).astype(float)
    frame.loc[rng.random(4000) < 0.3, "y"] = np.nan
    drawn = imputed(frame, one_stage([], cluster="site"), 3)
    assert np.polyfit(levels[drawn["site"].astype(float).astype(int)], drawn["y"], 1)[0] > 0.75


def test_a_drop_out_gets_an_arm_and_a_probability_that_belong_together():
    case = Awkward("normal", "none", "by chance", "drifting", stages=2, clusters=False)
    frame = case.draw(6000, np.random.default_rng(0))
    copies = [copy[frame["responded2"].isna()] for copy in completed(frame, case.study(), 5)]
    drawn = pd.concat(copies).dropna(subset="a2").astype({"a2": float})
    assert set(zip(drawn.a2, drawn.p2, strict=True)) <= set(zip(frame.a2, frame.p2, strict=True))
    for arm in (0, 1):
        assert np.mean((drawn["a2"] == arm) / drawn["p2"]) == pytest.approx(1, abs=0.08)
