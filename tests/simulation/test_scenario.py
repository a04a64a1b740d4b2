"""Trials from a scenario, against closed forms. Tolerances are about four standard errors."""

import io
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from scipy import stats

import prio
from prio import Group, Outcome, Stage, Study
from prio.data.formulas.distributions import DISTRIBUTIONS
from prio.simulation import simulate, true_value
from prio.simulation.scenario.design import scenario_of
from tests.simulation.scenarios import (
    FIRST,
    SECOND,
    SMART,
    SURVIVAL,
    TIMED,
    changed,
    drawn,
    fixed_cohort,
)


@pytest.mark.parametrize(
    ("name", "parameters", "reference"),
    [
        ("normal", (2, 3), stats.norm(2, 3)),
        ("bernoulli", (0.3,), stats.bernoulli(0.3)),
        ("uniform", (2, 5), stats.uniform(2, 3)),
        ("exponential", (4,), stats.expon(scale=4)),
        ("weibull", (2, 5), stats.weibull_min(2, scale=5)),
        ("poisson", (0.01,), stats.poisson(0.01)),
        ("poisson", (3.5,), stats.poisson(3.5)),
        ("poisson", (4000,), stats.poisson(4000)),
    ],
)
def test_quantiles_are_scipys(name, parameters, reference):
    uniforms = np.append(np.random.default_rng(0).random(500), [1e-9, 1 - 1e-9])
    columns = [np.full(len(uniforms), float(value)) for value in parameters]
    quantiles = DISTRIBUTIONS[name].quantile(uniforms, *columns)
    np.testing.assert_allclose(quantiles, reference.ppf(uniforms))


def test_true_means_and_response_rates():
    scenario = pickle.loads(pickle.dumps(scenario_of(SMART)))
    for arms, mean, responding in [((0, 0), -0.7, 0.6), ((1, 0), -0.7, 0.3), ((1, 1), 0, 0.3)]:
        cohort = fixed_cohort(scenario, arms)
        assert cohort.outcomes.mean() == pytest.approx(mean, abs=0.035)
        assert cohort.conditions["responded"].mean() == pytest.approx(responding, abs=0.015)
        assert ((cohort.groups[:, 1] < 0) == cohort.frame["responded"]).all()


def test_the_same_patients_come_whatever_the_treatments_losses_and_order_of_keys():
    null = scenario_of(changed(SMART, pain="normal(severity, 1) + exponential(1)"))
    assert (fixed_cohort(null, (0, 0)).outcomes == fixed_cohort(null, (1, 1)).outcomes).all()

    whole = drawn(SMART, 300)
    backward = evolve(SMART, scenario=dict(reversed(list(SMART.scenario.items()))))
    pd.testing.assert_frame_equal(drawn(backward, 300), whole)
    lossy = drawn(evolve(SMART, losses={"drop_out": 0.3}), 300)
    pd.testing.assert_frame_equal(
        lossy.dropna(), whole.loc[lossy.dropna().index], check_dtype=False
    )


def test_calls_are_independent_and_choice_is_even():
    frame = drawn(
        changed(SMART, pain="normal(0, 1) - normal(0, 1)", severity="choice('a','a','b')")
    )
    assert frame["pain"].var() == pytest.approx(2, abs=0.08)
    assert (frame["severity"] == "a").mean() == pytest.approx(2 / 3, abs=0.015)


def test_three_stages_with_unequal_probabilities_and_a_group_of_one_arm():
    groups = [
        Group(when={"responded": 0}, arms={1: 0.2, -1: 0.8}),
        Group(when={"responded": 1}, arms=[0]),
    ]
    last = Stage(treatment="a3", groups=[Group(when={"a2": -1}, arms=[1, 2])])
    study = evolve(SMART, stages=[FIRST, Stage(treatment="a2", groups=groups), last])
    frame = drawn(changed(study, pain="(a3 > 0) + 2 * (a3 != 1) + 4 * (a3 in (2, 1)) + 8 * a2"))
    assert (frame["a2"][frame["responded"] == 0] == 1).mean() == pytest.approx(0.2, abs=0.016)
    paths = zip(frame["a2"], frame["a3"], frame["pain"], strict=True)
    assert set(paths) == {(0, None, 2), (1, None, 10), (-1, 1, -3), (-1, 2, -1)}


def test_keep_screens_and_derived_columns_are_made_of_drawn_inputs():
    study = evolve(
        SMART,
        keep="age >= 60",
        derived={"severity": "age / 10", "responded": "week4 < 0", "pain": "week8 - severity"},
        scenario={
            "age": "uniform(0, 80)",
            "week4": "normal(0, 1)",
            "week8": "severity + responded",
        },
    )
    frame = drawn(study, 3_000)
    assert list(frame) == ["id", "age", "a1", "week4", "a2", "week8"]
    assert len(prio.Trial.from_frame(frame, study)) == frame["id"].nunique() == 3_000
    assert frame["age"].mean() == pytest.approx(70, abs=0.45)
    cohort = fixed_cohort(scenario_of(study), (0, 0), 3_000)
    np.testing.assert_allclose(cohort.outcomes[:, 0], cohort.conditions["responded"], atol=1e-12)


@pytest.mark.parametrize(
    ("scores", "formula"),
    [({"mild": 1, "bad": 5}, "choice('mild', 'bad')"), ({0: 1, 1: 5}, "bernoulli(0.5)")],
)
def test_an_ordinal_outcome_is_worth_its_scores(scores, formula):
    study = changed(
        evolve(SMART, outcomes=[Outcome(column="pain", margin=0, scores=scores)]), pain=formula
    )
    regime = prio.fit(prio.Trial.from_frame(drawn(study, 100), study), learner="ols", candidates=2)
    assert true_value(study, regime)[0] == pytest.approx(3, abs=0.08)
    in_python = SimpleNamespace(study=study, follow=scenario_of(study).follow)
    assert true_value(in_python, regime) == true_value(study, regime)


def test_leavers_go_evenly_after_each_randomization_and_visit():
    study = changed(evolve(SMART, auxiliary=["week6"], losses={"drop_out": 0.3}), week6="pain")
    lacking = drawn(study)[["a1", "responded", "week6", "pain"]].isna().mean()
    np.testing.assert_allclose(lacking, [0, 0.1, 0.2, 0.3], atol=0.013)


def test_nobody_leaves_before_what_drives_them_away_is_seen():
    frame = drawn(changed(evolve(SMART, losses={"drop_out": "upset"}), upset="not responded"))
    assert "upset" not in frame
    assert (frame["pain"].isna() == ~frame["responded"]).all()
    assert (frame["a2"].isna() == frame["responded"]).all()


def test_restricted_means_and_if_event_match_the_exponential():
    scenario = scenario_of(evolve(TIMED, losses={"drop_out": 0.5, "follow_up": 30}))
    switched = fixed_cohort(scenario, (0, 1))
    assert switched.outcomes[:, 0].mean() == pytest.approx(12 * (1 - np.exp(-2)), abs=0.22)
    assert switched.outcomes[:, 1].mean() == pytest.approx(50 * np.exp(-1), abs=0.7)
    gain = np.exp(-3 / 12) * 0.6 * (30 * (1 - np.exp(-21 / 30)) - 12 * (1 - np.exp(-21 / 12)))
    differences = fixed_cohort(scenario, (0, 0)).outcomes - switched.outcomes
    assert differences[:, 0].mean() == pytest.approx(gain, abs=0.12)
    assert (switched.conditions["responded"].isna() == (switched.frame["months"] < 3)).all()


def test_nothing_is_recorded_after_a_death_or_a_censoring():
    frame = drawn(evolve(TIMED, losses={"follow_up": "uniform(0, 48)"}))
    assert frame["died"].mean() < 0.8
    assert (frame["responded"].isna() == (frame["months"] < 3)).all()
    assert frame["a2"][frame["months"] < 3].isna().all()
    assert (frame["quality"].isna() == (frame["months"] < 12)).all()


def test_leavers_are_censored_before_or_after_the_stage_alike():
    frame = drawn(changed(evolve(TIMED, losses={"drop_out": 0.4}), months=100))
    counts, _ = np.histogram(frame["months"][frame["died"] == 0], [0, 1.5, 3, 13.5, 24])
    np.testing.assert_allclose(counts / len(frame), 0.1, atol=0.009)


@pytest.mark.parametrize(
    ("status", "formula", "censored"),
    [
        ({"event": {"died": 0}}, "0", 1),
        ({"event": {"died": True}}, "true", False),
        ({"event": {"died": 1}}, "'yes'", "no"),
        ({"event": {"died": "dead"}}, "'dead'", "censored"),
        ({"event": {"died": "dead"}, "censored": {"died": "alive"}}, "'dead'", "alive"),
        ({"event": {"died": 1}, "competing": {"died": 2}}, "choice(1, 2)", 0),
    ],
)
def test_the_censored_get_the_studys_value_or_a_natural_one(status, formula, censored):
    study = evolve(TIMED, outcomes=[evolve(SURVIVAL, **status)], losses={"follow_up": 24})
    frame = drawn(changed(study, died=formula), 200)
    assert set(frame["died"][frame["months"] == 24]) == {censored}
    assert censored not in set(frame["died"][frame["months"] < 24])


def test_death_ends_other_follow_up_even_if_that_is_derived():
    relapse = Outcome(
        column="relapse", event={"relapsed": True}, horizon=24, measure="risk", margin=0
    )
    study = Study(
        stages=[Stage(treatment="a1", arms=[0, 1])],
        outcomes=[SURVIVAL, relapse],
        derived={"relapse": "days / 30.4", "relapsed": "scan == 'worse'"},
        scenario={
            "months": "exponential(12)",
            "died": 1,
            "days": "exponential(730)",
            "scan": "'worse'",
        },
        losses={"follow_up": "uniform(0, 48)"},
    )
    hazard = 30.4 / 730
    risk = hazard / (hazard + 1 / 12) * (1 - np.exp(-24 * (hazard + 1 / 12)))
    scenario = scenario_of(study)
    assert fixed_cohort(scenario, (0,)).outcomes[:, 1].mean() == pytest.approx(risk, abs=0.013)
    frame = drawn(study, 500)
    at_the_end = np.isclose(frame["days"] / 30.4, frame["months"])
    assert (at_the_end == (frame["scan"] == "censored")).all()


def test_a_competing_event_is_not_followed_by_censoring_of_a_plain_outcome():
    relapse = evolve(SURVIVAL, terminal=False, competing={"died": 2})
    outcomes = [relapse, Outcome(column="quality", due=12, margin=1)]
    study = evolve(TIMED, stages=[FIRST, SECOND], outcomes=outcomes, losses={"drop_out": 0.5})
    frame = drawn(changed(study, died="choice(1, 2)"), 500)
    assert set(frame["died"][frame["quality"].isna()]) == {0, 1}


def test_an_event_may_lead_to_the_next_stage():
    second = Stage(treatment="a2", time="pfs", groups=[Group(when={"worse": 1}, arms=["x", "y"])])
    progression = Outcome(column="pfs", event={"worse": 1}, horizon=24, margin=1)
    months = "if_else(early < pfs, early, pfs + exponential(if_else(a2 == 'x', 20, 5)))"
    study = evolve(TIMED, stages=[FIRST, second], outcomes=[SURVIVAL, progression])
    study = changed(study, pfs="exponential(6)", worse=1, months=months)
    assert drawn(study)["worse"].mean() == pytest.approx(2 / 3, abs=0.014)
    frame = drawn(evolve(study, losses={"follow_up": "uniform(0, 48)", "drop_out": 0.2}))
    assert (frame["a2"].notna() == (frame["worse"] == 1)).all()


@pytest.mark.parametrize(
    "study",
    [
        evolve(SMART, missing_codes=[-99], labels={"pain": "Pain"}, losses={"drop_out": 0.2}),
        evolve(SMART, stage_column="visit", losses={"drop_out": 0.2}),
        evolve(SMART, query="select * from t", tables={"t": "t.csv"}),
        changed(
            evolve(TIMED, censoring_strata=["site"], losses={"drop_out": 0.2, "follow_up": 30}),
            site="choice(1, 2)",
            severity="if_else(bernoulli(0.1), missing, normal(0, 1))",
        ),
    ],
)
def test_a_drawn_trial_is_the_same_when_read_from_a_file(study, tmp_path):
    scenario = scenario_of(study)
    frame = scenario.draw(200, np.random.default_rng(0))
    frame.to_csv(tmp_path / "trial.csv", index=False)
    from_file = prio.read_trial(study, tmp_path / "trial.csv").to_frame()
    from_frame = prio.Trial.from_frame(frame, scenario.study).to_frame()
    assert from_file.to_csv(index=False) == from_frame.to_csv(index=False)


def test_a_regime_is_followed_by_those_who_live_to_each_stage():
    third = evolve(SECOND, treatment="a3", time=6)
    study = evolve(TIMED, stages=[*TIMED.stages, third])
    scenario = scenario_of(study)

    trial = prio.Trial.from_frame(drawn(study, 300), study)
    regime = prio.fit(trial, learner="ols", candidates=2)
    frame = scenario.follow(regime.recommend, 500, np.random.default_rng(0))
    treated = frame[frame["a3"].notna()]
    assert treated["months"].min() > 6
    assert list(treated["a3"]) == list(regime.recommend(treated, 3))


def test_a_scenario_changes_no_regime_file():
    frame = drawn(SMART, 100)
    stale = evolve(SMART, scenario={"gone": "nothing + 1"}, losses={"follow_up": 1})
    plain = evolve(SMART, scenario={})
    stream = io.BytesIO()
    regime = prio.fit(prio.Trial.from_frame(frame, stale), learner="linear", candidates=2)
    prio.save_regime(regime, stream)
    loaded = prio.load_regime(io.BytesIO(stream.getvalue()))
    assert loaded.study == plain
    on_stale, on_plain = (prio.Trial.from_frame(frame, study) for study in (stale, plain))
    assert prio.evaluate(loaded, on_stale).lower == prio.evaluate(regime, on_plain).lower


def test_a_study_is_a_design():
    options = {"replications": 1, "learner": "linear", "patients": 600, "test_patients": 3_000}
    table = simulate({"smart": SMART}, candidates=2, jobs=1, **options)
    assert table["value"].tolist() == pytest.approx([-0.7] * 4, abs=0.15)
