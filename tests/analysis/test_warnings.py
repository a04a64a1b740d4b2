import numpy as np
import pytest
from attrs import evolve

from tests.estimation.examples import (
    FIRST,
    ONE_STAGE,
    RESPONDERS,
    TWO_STAGES,
    analyze,
    draw,
    halves,
    study_of,
)


def warned(analysis, words):
    return any(words in text for text in analysis.warnings)


def test_a_large_clean_trial_has_no_warnings():
    assert analyze(draw(TWO_STAGES, 600, 1), TWO_STAGES).warnings == ()


def test_few_followers_are_counted():
    found = analyze(draw(TWO_STAGES, 100), TWO_STAGES)
    assert warned(found, f"'Prioritized': {found.evaluations['Prioritized'].followers}")


def test_few_clusters_are_counted():
    frame = draw(ONE_STAGE, 200).assign(site=np.arange(200) % 10)
    assert warned(analyze(frame, evolve(ONE_STAGE, cluster="site")), "'Fixed: A': 5;")


@pytest.mark.parametrize("events", [2, 0])
def test_a_rare_outcome_is_warned_about_even_if_no_evaluation_patient_had_it(events):
    frame = draw(ONE_STAGE, 200)
    learning, held_out = halves(analyze(frame, ONE_STAGE), frame)
    frame["y1"] = 1.0 * frame.index.isin([*learning.index[:3], *held_out.index[:events]])
    assert warned(analyze(frame, ONE_STAGE), "'y1'")


def test_a_rival_whose_followers_had_no_events_is_warned_about():
    frame = draw(ONE_STAGE, 200)
    frame["y0"] += 20 * (frame["a1"] == "A")
    frame["y1"] = 1.0 * ((frame["a1"] == "A") & (frame["z1"] > 0.3))
    found = analyze(frame, ONE_STAGE)
    assert found.evaluations["Fixed: B"].se[1] > 1e-3 or warned(found, "'y1'")


def test_a_column_with_the_wrong_arms_probability_is_noticed():
    frame = draw(study_of(evolve(FIRST, arms={"A": 0.2, "B": 0.8})), 400)
    study, right = study_of(evolve(FIRST, probability="p")), frame["a1"].map({"A": 0.2, "B": 0.8})
    assert warned(analyze(frame.assign(p=0.2), study), "do not fit the treatments")
    assert not warned(analyze(frame.assign(p=right), study), "do not fit the treatments")


def test_weak_positivity_is_reported():
    frame = draw(ONE_STAGE, 300)
    frame["a1"] = np.where(frame["x1"] + 0.3 * frame["y1"] > 0, "A", "B")
    found = analyze(frame, study_of(evolve(FIRST, estimate_probabilities=True)))
    assert warned(found, "Weak positivity") and warned(found, "are estimated")


def test_a_treatment_outside_every_group_is_ignored_and_reported():
    frame = draw(RESPONDERS, 200)
    found = analyze(frame.fillna({"a2": "C"}), RESPONDERS)
    assert warned(found, f"{frame['r2'].sum()} patients are in no group")
    assert found.to_frame().equals(analyze(frame, RESPONDERS).to_frame())


def test_a_composite_that_rewards_a_worse_outcome_is_reported():
    found = analyze(draw(ONE_STAGE, 200), ONE_STAGE, composites={"Odd": {"y0": 1, "y1": -1}})
    assert warned(found, "rewards worse values of 'y1'")
