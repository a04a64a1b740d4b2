"""The regime's values under other margins and orders."""

import numpy as np
import pytest

import prio
from tests.data.timed import relapse, survival, timed_trial
from tests.estimation.examples import (
    ONE_STAGE,
    STUDIES,
    TWO_STAGES,
    analyze,
    draw,
    halves,
    study_of,
)
from tests.estimation.test_reranking import restated

THREE = STUDIES["three arms and outcomes"]
ESTIMATES = ("value", "se", "lower", "upper")


@pytest.mark.parametrize("plan", [{}, {"folds": 2}, {"repeats": 2, "folds": 2}], ids=str)
def test_each_point_is_the_analysis_under_those_priorities(plan, monkeypatch):
    monkeypatch.setattr("prio.analysis.support.HALVES", 2)
    frame = draw(THREE, 240)
    analysis = analyze(frame, THREE, **plan)
    found, own = analysis.to_dict()["sensitivity"], analysis.evaluations["Prioritized"]
    assert [each["margin"] for each in found["margins"]] == [0, 0.1, 0.2, 0.4, 0.8, 1.6]
    assert [each["order"] for each in found["orders"]] == [["y1", "y0", "y2"], ["y2", "y0", "y1"]]
    for point in (found["margins"][5], found["orders"][1]):
        study = restated(THREE, point["order"], {point["order"][0]: point["margin"]})
        again = analyze(frame, study, **plan).evaluations["Prioritized"].to_frame().sort_index()
        assert pytest.approx(again.to_numpy()) == np.array([point[k] for k in ESTIMATES]).T
        assert point["difference"]["value"] == pytest.approx(again.value - own.value)
    assert "no longer prespecified" in found["note"]


@pytest.mark.parametrize("options", [{}, {"folds": 2}, {"guard": 0.95}], ids=str)
def test_the_point_at_the_studys_own_margins_is_the_main_result(options):
    frame = draw(TWO_STAGES, 200)
    frame.loc[:19, "y1"] = np.nan
    results = analyze(frame, TWO_STAGES, **options).to_dict()
    (point,) = (each for each in results["sensitivity"]["margins"] if each["margin"] == 0.4)
    assert [point[k] for k in ESTIMATES] == [results["regimes"][0][k] for k in ESTIMATES]
    assert point["changed"] == 0 and point["difference"]["value"] == [0, 0]


def test_the_share_changed_is_that_of_the_evaluation_patients():
    frame = draw(ONE_STAGE, 300)
    analysis = analyze(frame, ONE_STAGE)
    held_out, table = halves(analysis, frame)[1], analysis.sensitivity
    for row in table.itertuples():
        order = sorted(["y0", "y1"], key=row.first.__ne__)
        other = analysis.regime.with_priorities(order=order, margins={row.first: row.margin})
        differ = other.recommend(held_out) != analysis.regime.recommend(held_out)
        assert row.changed == pytest.approx(differ.mean())
    assert len(table) == 14 and table.changed.max() > 0.2


def test_a_later_treatment_counts_among_those_who_would_reach_it():
    frame = draw(TWO_STAGES, 300)
    analysis = analyze(frame, TWO_STAGES)
    held_out = halves(analysis, frame)[1]
    regimes = analysis.regime, analysis.regime.with_priorities(margins={"y0": 0})
    first, second = ([each.recommend(held_out, stage) for each in regimes] for stage in (1, 2))
    reached = (first[0] == first[1]) & (first[0] == held_out.a1)
    alike = np.mean(first[0] == first[1]) * np.mean((second[0] == second[1])[reached])
    assert analysis.sensitivity.changed[0] == pytest.approx(1 - alike)


def test_a_margin_of_zero_is_widened_in_steps_of_the_outcomes_spread():
    frame = draw(ONE_STAGE, 100).assign(y0=lambda frame: 30 * frame.y0 / frame.y0.std())
    table = analyze(frame, restated(ONE_STAGE, margins={"y0": 0})).sensitivity
    assert sorted(set(table.margin[table["first"] == "y0"])) == [0, 0.75, 1.5, 3, 6, 12]


def test_one_outcome_has_no_priorities_to_question():
    study = study_of(*ONE_STAGE.stages, outcomes=ONE_STAGE.outcomes[:1])
    assert analyze(draw(study, 60), study).sensitivity.empty


def test_a_probabilitys_margins_stay_below_one(tmp_path):
    analysis = prio.analyze(timed_trial(relapse(margin=0.3), survival()), learner="ols")
    assert [each["margin"] for each in analysis.to_dict()["sensitivity"]["margins"]][-1] == 0.6
    prio.write_report(analysis, tmp_path / "report.html")
    assert "Margin 0.6" in (tmp_path / "report.html").read_text("utf-8")
