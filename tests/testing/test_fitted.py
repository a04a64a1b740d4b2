"""The lemmas and the plain definition, on the tables of fitted regimes."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings

import prio
from prio import Group, Outcome, PrioError, Stage, Study
from prio.core import absolute
from prio.testing import (
    ValueTable,
    check_lemma_1,
    check_lemma_2,
    regimes,
    trials,
    value_tables_of,
)
from tests.core import reference
from tests.testing.examples import examples

# Patients from one drawn trial are often unlike those of another.
pytestmark = pytest.mark.filterwarnings("ignore::prio.PrioWarning")

STUDY = Study(
    stages=[
        Stage(
            treatment="a",
            covariates=["x"],
            groups=[Group(when={"urgent": "yes"}, arms=["talk", "drug", "both"])],
        ),
        Stage(treatment="b", covariates=["z"], arms=[1, -1]),
    ],
    outcomes=[
        Outcome(column="gain", margin=0.2),
        Outcome(column="harm", margin=0.1, better="lower", dissimilarity="log_ratio"),
        Outcome(column="cost", margin=0.05, better="lower"),
    ],
    analysis={"candidates": 8, "imputations": 2},
)


@pytest.fixture(scope="module")
def trial():
    return examples(trials(study=STUDY, missing=False), 1)[0]


@pytest.fixture(scope="module")
def regime(trial):
    return prio.fit(trial, learner="linear")


def assert_selects_by_the_definition(regime, frame, stage=1):
    """Returns the depth of each selection that was checked."""
    names, depths = [outcome.name for outcome in regime.study.outcomes], []
    reasons = regime.explain(frame, stage).to_dict("records")
    tables = value_tables_of(regime, frame, stage)
    for table, arm, why in zip(tables, regime.recommend(frame, stage), reasons, strict=True):
        check_lemma_1(table)
        check_lemma_2(table)
        for values in table.values.tolist():
            plain = reference.select(values, table.margins.tolist(), table.dissimilarities)
            acceptable = {a for a, ok in zip(table.arms, plain.admissible, strict=True) if ok}
            assert arm == table.arms[plain.choice]
            assert (why["depth"], why["deciding"]) == (plain.depth, names[plain.deciding])
            assert set(why["acceptable"]) == acceptable
            depths.append(plain.depth)
    return depths


@pytest.mark.parametrize(
    "learner", ["auto", "ols", "linear", "kernel", "forest", "lightgbm", "xgboost"]
)
def test_every_learners_regime_obeys_the_lemmas_and_the_definition(learner, trial):
    @settings(max_examples=3)
    @given(regimes(study=STUDY, learner=learner))
    def check(regime):
        assert assert_selects_by_the_definition(regime, trial[:12].to_frame())

    check()


@settings(max_examples=10)
@given(trials(missing=False))
def test_a_regime_of_any_study_obeys_the_lemmas_and_the_definition(trial):
    regime, frame = prio.fit(trial, learner="ols", candidates=6), trial[:10].to_frame()
    depths = assert_selects_by_the_definition(regime, frame)
    assert len(depths) == frame["a1"].notna().sum()


def test_a_patient_has_a_table_at_their_first_choice_and_an_empty_one_elsewhere(regime, trial):
    frame = trial.to_frame()
    urgent = (frame["urgent"] == "yes").tolist()
    first, second = (value_tables_of(regime, trial, stage) for stage in (1, 2))
    assert [len(table.values) for table in first] == urgent
    assert [1 - len(table.values) for table in second] == urgent
    assert len(assert_selects_by_the_definition(regime, frame, 2)) == urgent.count(False) > 0


def test_a_table_holds_the_regimes_predictions_with_higher_better(regime, trial):
    frame = trial.to_frame().query("urgent == 'yes'")[["x", "urgent"]]
    reasons = regime.explain(frame).to_dict("records")
    for table, why in zip(value_tables_of(regime, frame), reasons, strict=True):
        gain, harm, cost = (why[f"{o.name} if {why['recommended']}"] for o in STUDY.outcomes)
        own = table.values[0, np.array(table.arms) == why["recommended"]]
        assert np.isclose(own, [gain, -harm, -cost]).all(axis=1).any()
    assert table.margins.tolist() == [0.2, 0.1, 0.05]
    assert [d(-1, -2) for d in table.dissimilarities] == [1, pytest.approx(np.log(2)), 1]
    assert table.arms == tuple(np.repeat(["talk", "drug", "both"], len(table.arms) // 3))


def test_rounding_error_breaks_no_tie_in_a_table(trial):
    flat = prio.Trial.from_frame(trial.to_frame().assign(gain=0.1), STUDY)
    for table in value_tables_of(prio.fit(flat, learner="ols"), flat):
        assert len(np.unique(table.values[:, :, 0])) <= 1


def test_only_a_prioritized_regime_has_tables(trial):
    composite = prio.fit_composite(trial, {"gain": 1}, learner="ols")
    with pytest.raises(PrioError, match="has value tables, and this is 'composite'"):
        value_tables_of(composite, trial)
    with pytest.raises(PrioError, match=r"Expected a prio\.Regime, not Trial"):
        value_tables_of(trial, trial)


def test_lemma_2_takes_little_memory_for_a_thousand_weight_vectors_on_three_arms():
    values = np.random.default_rng(0).normal(size=(1, 3000, 3))
    table = ValueTable(values=values, margins=[2, 2, 2], dissimilarities=(absolute,) * 3)
    tracemalloc.start()
    try:
        check_lemma_2(table)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_lemma_2_refuses_a_table_whose_pairs_would_fill_the_memory():
    table = ValueTable(values=np.zeros((1, 200_000, 1)), margins=[0], dissimilarities=(absolute,))
    with pytest.raises(PrioError, match="Too many candidates to compare in pairs: 200,000"):
        check_lemma_2(table)
