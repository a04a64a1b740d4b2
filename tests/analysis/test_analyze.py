import json

import numpy as np
import pandas as pd
import pytest
from attrs import evolve

import prio
from prio.core.arrays import blocks
from tests.estimation.examples import (
    FIRST,
    OUTCOMES,
    RESPONDERS,
    SECOND,
    STUDIES,
    TWO_STAGES,
    analyze,
    draw,
    evaluate,
    halves,
    study_of,
)
from tests.missing.examples import with_dropout

CLUSTERED = evolve(RESPONDERS, cluster="site")


def untidy(dropout):
    """Text levels, text clusters and single gaps, with or without drop-out."""
    frame, rng = draw(RESPONDERS, 300), np.random.default_rng(3)
    frame["z1"] = rng.choice(["north", "south", "east"], 300)
    frame["site"] = [f"site {number}" for number in rng.integers(30, size=300)]
    frame["x1"] = frame["x1"].mask(rng.random(300) < 0.1)
    return with_dropout(frame, RESPONDERS) if dropout else frame


@pytest.mark.parametrize("dropout", [False, True])
def test_nothing_from_the_evaluation_half_reaches_the_regime(dropout):
    frame = untidy(dropout)
    first = analyze(frame, RESPONDERS, learner="linear")
    learning, held_out = halves(first, frame)
    changed = held_out.assign(
        x1=5 + held_out["x1"],
        x2=-held_out["x2"],
        z1=held_out["z1"].replace("south", "abroad"),
        y0=100 * held_out["y1"],
        y1=-held_out["y0"],
    )
    second = analyze(pd.concat([learning, changed]).sort_index(), RESPONDERS, learner="linear")
    for stage in (1, 2):
        before, after = (each.regime.explain(untidy(False), stage) for each in (first, second))
        pd.testing.assert_frame_equal(before, after, check_exact=True)
    assert np.array_equal(first.weights.tuned, second.weights.tuned)
    assert [t["root"] for t in first.to_dict()["trees"]] == [
        t["root"] for t in second.to_dict()["trees"]
    ]


@pytest.mark.parametrize(("study", "dropout"), [(RESPONDERS, False), (CLUSTERED, True)])
def test_row_order_changes_nothing(study, dropout):
    frame = untidy(dropout)
    first, second = (analyze(each, study) for each in (frame, frame.sample(frac=1, random_state=0)))
    assert first.to_dict() == second.to_dict()
    pd.testing.assert_frame_equal(first.recommendations, second.recommendations.sort_index())


def test_jobs_change_nothing():
    first, second = (analyze(untidy(True), RESPONDERS, folds=2, jobs=jobs) for jobs in (1, 2))
    assert first.to_dict() == second.to_dict()


def test_the_split_is_balanced_on_the_first_treatment_and_keeps_clusters_whole():
    frame = untidy(False)
    counts = pd.crosstab(frame["a1"], analyze(frame, RESPONDERS).recommendations["half"])
    assert (counts["learn"] - counts["evaluate"]).abs().max() <= 1
    learning, held_out = halves(analyze(frame, CLUSTERED), frame)
    assert set(learning["site"]).isdisjoint(held_out["site"])


def test_every_rival_equals_its_own_fit_on_the_learning_half():
    def rule(history, stage):
        return np.where(history["x1"] > 0, *(("A", "B"), ("C", "D"))[stage - 1])

    study, mine = STUDIES["lower is better"], {"y0": -1, "y1": 3}
    frame = draw(study, 300)
    found = analyze(frame, study, rules={"Rule": rule}, composites={"Mine": mine})
    learning, held_out = halves(found, frame)
    trial = prio.Trial.from_frame(learning, study)
    composites = {
        "Mine": mine,
        "Q-learning: y0": {"y0": -1},
        "Q-learning: y1": {"y1": 1},
        "Average composite": {"y0": -1 / learning["y0"].std(), "y1": 1 / learning["y1"].std()},
    }
    regimes = {name: prio.fit_composite(trial, w, learner="ols") for name, w in composites.items()}
    regimes |= {"Rule": prio.fit_rule(trial, rule, learner="ols"), "Prioritized": found.regime}
    for name, regime in regimes.items():
        assert found.evaluations[name].scores == pytest.approx(evaluate(regime, held_out).scores)


def test_cross_fitting_scores_everyone_and_delivers_the_fit_on_all_patients():
    frame = draw(TWO_STAGES, 300)
    found = analyze(frame, TWO_STAGES, folds=3)
    whole = prio.fit(prio.Trial.from_frame(frame, TWO_STAGES), learner="ols", candidates=12)
    pd.testing.assert_frame_equal(found.regime.explain(frame), whole.explain(frame))
    assert found.to_dict()["patients"] == {"total": 300, "learn": 300, "evaluate": 300}
    assert "not itself evaluated" in found.to_dict()["estimand"]
    learned, fixed = found.evaluations["Prioritized"], found.evaluations["Fixed: A, then C"]
    assert fixed.followers == ((frame["a1"] == "A") & (frame["a2"] == "C")).sum()
    assert fixed.se == pytest.approx(fixed.scores.std(axis=0) / np.sqrt(300))
    assert (learned.se > learned.scores.std(axis=0) / np.sqrt(300)).all()


def test_two_folds_are_the_split_in_halves_and_its_mirror_image():
    frame = draw(TWO_STAGES, 200)
    one, other = halves(analyze(frame, TWO_STAGES), frame)
    scores = []
    for learning, held_out in ((one, other), (other, one)):
        trial = prio.Trial.from_frame(learning, TWO_STAGES)
        regime = prio.fit_composite(trial, {"y0": 1}, learner="ols")
        scores.append(evaluate(regime, held_out).scores)
    found = analyze(frame, TWO_STAGES, folds=2).evaluations["Q-learning: y0"]
    assert found.scores == pytest.approx(np.vstack(scores))


@pytest.mark.parametrize("learner", ["ols", "linear"])
def test_constant_outcomes_are_their_own_value_and_decide_nothing(learner):
    found = analyze(draw(TWO_STAGES, 120).assign(y0=0.1, y1=3), TWO_STAGES, learner=learner)
    for each in found.evaluations.values():
        assert (*each.value, *each.se) == pytest.approx((0.1, 3, 0, 0), abs=1e-12)
    assert {v for each in found.contrasts.values() for v in each.verdicts} == {"not distinguished"}
    assert not found.to_dict()["composite_weights"]["identified"]


@pytest.mark.parametrize("learner", ["ols", "linear"])
def test_more_covariates_than_patients_give_finite_intervals(learner):
    study = study_of(evolve(FIRST, covariates=["x1", *(f"c{n}" for n in range(70))]), SECOND)
    table = analyze(draw(study, 60), study, learner=learner).to_frame()
    assert np.isfinite(table[["lower", "upper"]]).all(axis=None) and (table["se"] > 0).all()


@pytest.mark.parametrize("name", STUDIES)
def test_results_are_plain_json_and_recommend_only_where_there_is_a_choice(name):
    study = STUDIES[name]
    frame = draw(study, 240)
    found = analyze(frame, study, learner="linear")
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False)) == found.to_dict()
    for number, stage in enumerate(study.stages, 1):
        recommended = found.recommendations[f"recommended_{number}"]
        assert recommended.isna().tolist() == frame[stage.treatment].isna().tolist()


def test_outcomes_units_change_no_verdict_weight_or_win():
    frame, scales = draw(TWO_STAGES, 300), (1e-6, 1e9)
    outcomes = [evolve(o, margin=o.margin * s) for o, s in zip(OUTCOMES, scales, strict=True)]
    scaled = frame.assign(y0=frame["y0"] * scales[0], y1=frame["y1"] * scales[1])
    usual = analyze(frame, TWO_STAGES)
    other = analyze(scaled, evolve(TWO_STAGES, outcomes=outcomes))
    pd.testing.assert_frame_equal(usual.weights.to_frame(), other.weights.to_frame())
    for name, contrast in usual.contrasts.items():
        assert other.contrasts[name].verdicts == contrast.verdicts
        assert other.contrasts[name].loss_ruled_out == contrast.loss_ruled_out
        assert other.wins[name].win.value == pytest.approx(usual.wins[name].win.value)


def test_a_number_may_name_a_rule_or_a_composite():
    rules, composites = {0.5: lambda _, stage: "AC"[stage - 1]}, {2: {"y0": 1}}
    found = analyze(draw(TWO_STAGES, 100), TWO_STAGES, rules=rules, composites=composites)
    assert (found.regimes["0.5"].kind, found.regimes["2"].kind) == ("rule", "composite")


def test_a_rule_may_not_take_another_regimes_name():
    rules = {"Prioritized": lambda _, stage: "AC"[stage - 1]}
    with pytest.raises(prio.PrioError, match="Two regimes"):
        analyze(draw(TWO_STAGES, 100), TWO_STAGES, rules=rules)


def test_passing_targets_back_in_blocks_of_patients_changes_no_value(monkeypatch):
    def in_sevens(count, *_):
        return blocks(count, 1, 7)

    frame = draw(RESPONDERS, 200)
    at_once = analyze(frame, RESPONDERS).to_frame()
    monkeypatch.setattr("prio.estimation.q.recursion.blocks", in_sevens)
    pd.testing.assert_frame_equal(analyze(frame, RESPONDERS).to_frame(), at_once, rtol=1e-9)
