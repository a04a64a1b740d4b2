"""Later advice may be predicted to lose more than the margin, and is then flagged."""

import warnings

import numpy as np
import pandas as pd
import pytest

import prio
from prio import Group, Outcome, Stage, Study
from tests.estimation.examples import STUDIES, analyze, draw, fit

PATIENTS = pd.DataFrame({"a1": [0, 0], "responded": [0, 1]})


def trial_with(share_reaching, **first):
    """The second treatment raises the risk from 0.2 to 0.32, and is far more comfortable."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(2, size=(4000, 2)), columns=["a1", "a2"])
    frame["responded"] = 1 * (rng.random(4000) > share_reaching)
    frame["a2"] = frame["a2"].mask(frame["responded"] == 1)
    treated = frame["a2"] == 1
    frame["risk"] = 0.2 + 0.3 * frame["a1"] + 0.12 * treated + rng.uniform(-0.1, 0.1, 4000)
    frame["comfort"] = 2.0 * treated + 0.2 * rng.normal(size=4000)
    second = Stage(treatment="a2", groups=[Group(when={"responded": 0}, arms=[0, 1])])
    outcomes = [
        Outcome(column="risk", better="lower", **first),
        Outcome(column="comfort", margin=0.1),
    ]
    return frame, Study(stages=[Stage(treatment="a1", arms=[0, 1]), second], outcomes=outcomes)


@pytest.mark.parametrize("first", [{"margin": 0.05}, {"margin": 0.3, "dissimilarity": "log_ratio"}])
def test_a_loss_that_is_within_the_margin_only_on_average_is_flagged(first):
    regime = fit(*trial_with(0.25, **first))
    with pytest.warns(prio.PrioWarning, match=r"In row 0, .* 'risk' .*\[beyond_margin\]"):
        explained = regime.explain(PATIENTS, 2)
    assert explained["recommended"].tolist() == [1, None]
    assert explained["beyond_margin"].tolist() == [True, pd.NA]


@pytest.mark.parametrize(("share", "margin", "arm"), [(0.25, 0.15, 1), (0.9, 0.05, 0)])
def test_advice_within_the_margin_is_not(share, margin, arm):
    regime = fit(*trial_with(share, margin=margin))
    with warnings.catch_warnings(action="error"):
        explained = regime.explain(PATIENTS[:1], 2).iloc[0]
    assert (explained["recommended"], explained["beyond_margin"]) == (arm, False)


@pytest.mark.parametrize("name", ["two stages", "three arms and outcomes", "lower is better"])
def test_the_recommendations_flag_just_what_their_own_predictions_show(name):
    study = STUDIES[name]
    table, first = analyze(draw(study, 400), study).recommendations, study.outcomes[0]
    means = table.filter(regex="^y0 if .* at stage 2") * (1 if first.better == "higher" else -1)
    advised = [
        means.loc[row, f"y0 if {arm} at stage 2"] for row, arm in table["recommended_2"].items()
    ]
    assert (
        table["beyond_margin_2"].tolist() == (means.max(axis=1) - advised > first.margin).tolist()
    )
    assert table["beyond_margin_2"].any() and not table["beyond_margin_1"].any()
