import numpy as np
import pandas as pd
import pytest
from attrs import evolve

import prio
from prio.analysis.analyze import result_of
from prio.analysis.support import halves_for
from prio.data.study.plan import Plan
from tests.estimation.examples import FIRST, OUTCOMES, RESPONDERS, analyze, draw, fit, study_of
from tests.missing.examples import with_dropout

pytestmark = pytest.mark.filterwarnings("ignore::prio.PrioWarning")

ONE_OUTCOME = evolve(RESPONDERS, outcomes=OUTCOMES[:1])


def halves_of(frame, study):
    return halves_for(prio.Trial.from_frame(frame, study), Plan(repeats=1))


def test_support_is_the_share_of_refits_on_halves_that_agree():
    frame = draw(ONE_OUTCOME, 120)
    table = analyze(frame, ONE_OUTCOME, repeats=1).recommendations
    refits = [fit(frame.iloc[rows], ONE_OUTCOME) for rows in halves_of(frame, ONE_OUTCOME)]
    for stage in (1, 2):
        given = table[f"recommended_{stage}"]
        share = np.mean([each.recommend(frame, stage) == given for each in refits], axis=0)
        expected = np.where(given.notna(), share, np.nan)
        assert table[f"support_{stage}"].to_numpy() == pytest.approx(expected, nan_ok=True)
    assert table["support_1"].nunique() > 5


def test_there_are_forty_halves_and_they_keep_clusters_whole():
    frame = draw(RESPONDERS, 200).assign(site=np.arange(200) // 5)
    halves = halves_of(frame, evolve(RESPONDERS, cluster="site"))
    assert len({tuple(rows) for rows in halves}) == 40
    assert all(frame["site"][rows].value_counts().tolist() == [5] * 20 for rows in halves)


def test_every_recommendation_has_support_and_nothing_else_does():
    found = analyze(with_dropout(draw(RESPONDERS, 200), RESPONDERS), RESPONDERS, repeats=1)
    table, means = found.recommendations, []
    for stage in (1, 2):
        assert table[f"support_{stage}"].notna().equals(table[f"recommended_{stage}"].notna())
        means.append(table[f"support_{stage}"].mean())
    assert found.to_dict()["support"] == {"refits": 40}
    assert result_of(found).support.means == pytest.approx(means)


def test_an_arm_too_rare_to_halve_costs_only_the_support():
    frame = draw(RESPONDERS, 100)
    found = analyze(frame.drop(frame.index[frame["a2"] == "D"][3:]), RESPONDERS, repeats=2)
    assert found.recommendations["support_1"].isna().all()
    assert any(
        "No support" in text and "'D'" in text and "has 3" in text for text in found.warnings
    )


def test_a_half_with_no_event_is_passed_over_under_a_log_ratio():
    outcome = prio.Outcome(column="y0", margin=0.1, dissimilarity="log_ratio")
    study = study_of(FIRST, outcomes=[outcome])
    frame = draw(study, 100).assign(y0=np.arange(100) < 3)
    eventful = sum(frame["y0"][rows].any() for rows in halves_of(frame, study))
    assert analyze(frame, study, repeats=1).to_dict()["support"]["refits"] == eventful < 40


def test_advising_in_blocks_changes_no_recommendation(monkeypatch):
    frame = with_dropout(draw(RESPONDERS, 121), RESPONDERS)
    # The last block is one patient, who has no history at the second stage.
    frame.loc[frame.index[-1], ["r2", "a2", *RESPONDERS.stages[1].covariates]] = np.nan
    frame.loc[frame.index[-1], [outcome.column for outcome in OUTCOMES]] = np.nan
    monkeypatch.setattr("prio.analysis.support.HALVES", 2)
    options = {"repeats": 1, "folds": 2, "imputations": 2}
    at_once = analyze(frame, RESPONDERS, **options)
    monkeypatch.setattr("prio.analysis.recommendations._PATIENTS_AT_ONCE", 40)
    in_blocks = analyze(frame, RESPONDERS, **options)
    assert at_once.recommendations.filter(like="stage 2").iloc[-1].isna().all()
    pd.testing.assert_frame_equal(in_blocks.recommendations, at_once.recommendations)
    assert result_of(in_blocks).deciding == result_of(at_once).deciding
