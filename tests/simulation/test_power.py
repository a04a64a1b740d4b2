"""A power study against closed forms, and against `analyze` on the same trials."""

import math

import numpy as np
import pytest
from attrs import evolve
from scipy import stats

import prio
from prio.report.power.proposal import proposal
from prio.report.power.view import PowerView, chance_text, size_text
from prio.simulation import power, true_value
from prio.simulation.chances import Chance, smallest_size
from prio.simulation.planning.truth import truth_of
from prio.simulation.scenario.design import scenario_of
from tests.simulation.plans import PLAN, use_fewer_patients


@pytest.fixture
def study(tmp_path, monkeypatch):
    use_fewer_patients(monkeypatch)
    (tmp_path / "study.toml").write_text(PLAN)
    return prio.read_study(tmp_path / "study.toml")


def one_stage(outcomes, losses=None, arms=("a", "b")):
    return prio.Study(
        stages=[prio.Stage(treatment="arm", covariates=["x"], arms=arms, learner="ols")],
        outcomes=[prio.Outcome(column=name, margin=0.1) for name in outcomes],
        analysis={"repeats": 1, "folds": 2, "candidates": 5, "imputations": 2},
        scenario={"x": "normal(0, 1)", **outcomes},
        losses=losses or {},
    )


def test_what_a_scenario_implies_is_what_its_closed_forms_give(study, monkeypatch):
    use_fewer_patients(monkeypatch, for_truth=40_000)
    truth = truth_of(scenario_of(study), 0)
    expected = [[0.3 + 0.5 * 0.5, 0.3], [0.3, 0.3], [0.8 * 0.5, 0.2], [0, 0.2]]
    for means, values in zip(truth.fixed.values(), expected, strict=True):
        assert (np.abs(means.value - values) < 4 * means.se).all()
        assert means.se[1] == pytest.approx(math.sqrt(values[1] * (1 - values[1]) / 40_000), 0.5)
    assert truth.best.as_good == {truth.best.name} == {"Fixed: drug, then 1"}
    rates = [after.levels["responded"][True] for after in truth.response_rates]
    assert rates == pytest.approx([0.5, 0.2], abs=0.01)

    first, second, *_ = truth.effects.values()
    # The second arms come in the trial's own shares.
    assert first.value[0] == pytest.approx(0.3 + 0.75 * 0.5 * (0.5 - 0.8), abs=0.02)
    assert second.value == pytest.approx([0.5, 0])
    assert list(second.signs) == [1, 0]
    # Of the non-responders, 5 in 13 had the drug, whose effect has a mean of 0.3 and varies by 1.
    had_drug = 5 / 13
    variance = 1 + had_drug + 0.3**2 * had_drug * (1 - had_drug)
    assert second.standardized[0] == pytest.approx(0.5 / math.sqrt(variance), abs=0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("gain", "as_good", "if_beyond"), [(0.11, "a", None), (0.09, "bc", None), (0.1, "bc", "a")]
)
def test_the_truly_best_goes_by_the_margins_and_no_tie_is_settled_by_chance(
    gain, as_good, if_beyond, seed, monkeypatch
):
    use_fewer_patients(monkeypatch, for_truth=100_000)
    first = f"if_else(arm == 'a', bernoulli(0.3 + {gain}), bernoulli(0.3))"
    # Here b and c tie, though their patients' values differ.
    second = "(arm != 'a') + if_else(arm == 'b', 1, -1) * normal(0, 1)"
    study = one_stage({"y": first, "z": second}, arms=("a", "b", "c"))
    best = truth_of(scenario_of(study), seed).best
    assert best.as_good == {f"Fixed: {arm}" for arm in as_good}
    assert best.if_beyond_margin == (if_beyond and f"Fixed: {if_beyond}")


def test_an_outcome_that_the_arm_alone_decides_has_no_error_and_no_standardized_effect(study):
    truth = truth_of(scenario_of(one_stage({"cost": "if_else(arm == 'a', 100.1, 0.3)"})), 0)
    (effect,) = truth.effects.values()
    assert (effect.se, effect.signs) == (0, 1) and np.isnan(effect.standardized)


def test_what_is_recorded_of_a_censored_time_is_its_closed_form(study):
    timed = with_censoring(study)
    scenario = {**timed.scenario, "months": "exponential(12)"}
    timed = evolve(timed, scenario=scenario, losses={"follow_up": "exponential(24)"})
    (recorded,) = truth_of(scenario_of(timed), 0).recorded
    # Follow-up ends at the rate 1/12 + 1/24, and in the event for two thirds.
    ended = 1 - math.exp(-1.5)
    assert [recorded.events, recorded.unknown] == pytest.approx(
        [2 * ended / 3, ended / 3], abs=0.01
    )


def with_drop_out(study):
    return evolve(study, losses={"drop_out": 0.2})


def with_censoring(study):
    timed = prio.Outcome(column="months", event={"died": 1}, horizon=12, margin=1)
    scenario = {**study.scenario, "months": "exponential(8 + 8 * (a1 == 'drug'))", "died": 1}
    losses = {"follow_up": "uniform(8, 30)"}
    return evolve(study, outcomes=[timed], scenario=scenario, losses=losses)


@pytest.mark.parametrize("change", [lambda study: study, with_drop_out, with_censoring])
def test_the_power_is_that_of_analyzing_each_trial_in_full(study, change, monkeypatch):
    monkeypatch.setattr("prio.analysis.support.HALVES", 2)
    # At so low a level, a slight change in any estimate is likelier to change a finding.
    study = evolve(change(study), analysis={**study.analysis, "level": 0.6})
    result = power(study, patients=150, trials=3, seed=4)
    analyses = [prio.analyze(result.trial(150, number)) for number in range(3)]
    assert analyses[0].to_dict()["settings"]["repeats"] == 2

    table = result.to_frame()
    keys = ["question", "outcome", "first", "second"]
    by_trial = [analysis.fixed_contrasts.set_index(keys)["p"] < 0.4 for analysis in analyses]
    classical = table.dropna(subset="outcome").set_index(keys)["power"].to_dict()
    assert classical == (sum(by_trial) / 3).to_dict()
    assert len(set(classical.values())) > 1

    best = set(result.true_values.query("as_good")["regime"])
    aims = [
        [done.conclusion.fixed in best, done.moderators.shown, done.conclusion.kind]
        for done in analyses
    ]
    expected = np.mean(
        [[named, shown, kind == "tailoring_shown"] for named, shown, kind in aims], 0
    )
    assert list(table["power"][-3:]) == list(expected)
    assert np.allclose(table["se"], np.sqrt(table["power"] * (1 - table["power"]) / 3))

    advised = np.mean([true_value(study, analysis.advised) for analysis in analyses], axis=0)
    error = 0.3 if change is with_censoring else 0.08
    assert list(result.advice["value"]) == pytest.approx(advised, abs=error)


def test_advice_and_a_very_large_trial_reach_the_gain_of_the_true_best_rule(monkeypatch):
    use_fewer_patients(monkeypatch, for_truth=20_000, large_trial=4000)
    result = power(one_stage({"y": "normal(2 * x * (arm == 'a'), 1)"}), patients=200, trials=4)
    (row,) = result.advice.itertuples()
    # The mean of the greater of 2x and 0.
    best_rule = 2 / math.sqrt(2 * math.pi)
    assert [row.value, row.large_trial] == pytest.approx([best_rule] * 2, abs=0.07)
    assert list(result.true_values["value"]) == pytest.approx([0, 0], abs=0.05)
    assert result.warnings == ()


def test_a_trial_that_is_refused_shows_nothing_and_is_warned_of(study):
    result = power(study, patients=[12, 150], trials=2)
    assert (result.to_frame().query("patients == 12")["power"] == 0).all()
    assert result.advice.query("patients == 12")["value"].isna().all()
    (warning,) = result.warnings
    assert "refused 2 of the 2 trials of 12 patients" in warning
    with pytest.raises(prio.PrioError, match="refused every simulated trial"):
        power(study, patients=12, trials=2)


def test_a_power_that_comes_of_biased_losses_is_warned_of(monkeypatch):
    use_fewer_patients(monkeypatch)
    study = one_stage({"y": "normal(0, 1)"}, {"drop_out": "0.9 * (y < 0 and arm == 'a')"})
    (warning,) = power(study, patients=200, trials=5).warnings
    assert "a difference that is not there" in warning


@pytest.mark.parametrize(("plan", "words"), [({}, "on half of"), ({"folds": 2}, "fewer repeats")])
def test_a_plan_that_would_have_less_power_is_warned_of(study, plan, words):
    result = power(evolve(study, analysis={"candidates": 5, **plan}), patients=100, trials=1)
    assert words in result.warnings[0]


def test_the_proposal_gives_the_first_real_difference_its_size_or_says_that_none_is_enough(
    monkeypatch,
):
    use_fewer_patients(monkeypatch)

    def paragraph(effect):
        study = one_stage({"y": "normal(0, 1)", "z": f"normal({effect} * (arm == 'a'), 1)"})
        return proposal(PowerView.of(power(study, patients=[60, 80], trials=2)._results))

    assert "+3.00 in z" in paragraph(3) and "to show it is 60 patients" in paragraph(3)
    assert "More simulated trials could change that" in paragraph(3)
    assert "With 80 patients, the largest size tried" in paragraph(0.01)


def test_a_size_is_enough_only_if_every_larger_one_is():
    def chances(*counts):
        return {100 * place: Chance(count, 1000) for place, count in enumerate(counts, 1)}

    assert smallest_size(chances(500, 800, 900)) == 200
    assert smallest_size(chances(810, 790, 900)) == 300
    assert size_text(chances(500, 900)) == "200"
    assert size_text(chances(790, 900)) == size_text(chances(500, 810)) == "200*"
    assert size_text(chances(500, 700)) == "not by 200"
    assert chance_text(Chance(799, 1000)) == "79.9%"


@pytest.mark.parametrize("count", [0, 7, 40])
def test_the_interval_of_a_chance_is_wilsons(count):
    expected = stats.binomtest(count, 40).proportion_ci(2 * stats.norm.cdf(2) - 1, method="wilson")
    assert Chance(count, 40).interval == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"patients": "200,400"}, "must be sizes"),
        ({"patients": []}, "at least one size"),
        ({"patients": [200.5]}, "whole number"),
        ({"trials": 0}, "`trials`"),
        ({"repeats": 0}, "`repeats`"),
        ({"learner": "liner"}, "linear"),
    ],
)
def test_a_bad_option_is_refused(study, options, words):
    with pytest.raises(prio.PrioError, match=words):
        power(study, **options)
