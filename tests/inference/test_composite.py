import numpy as np
import pandas as pd
import pytest

import prio
from prio.inference.composite import standardized_value
from tests.estimation.examples import STUDIES, TWO_STAGES, analyze, draw, evaluate, halves

STUDY = STUDIES["lower is better"]
FRAME = draw(STUDY, 600)
NOISE = np.random.default_rng(3).standard_normal((2, len(FRAME)))
NO_EFFECT = FRAME.assign(y0=NOISE[0], y1=NOISE[1])


@pytest.fixture(scope="module")
def analysis():
    return analyze(FRAME, STUDY)


def direction(value, features):
    gain = ((value - features.mean()) / features.std(ddof=0)).to_numpy()
    return gain / np.linalg.norm(gain)


def test_weights_are_the_direction_of_the_regimes_standardized_value(analysis):
    learning, held_out = halves(analysis, FRAME)
    value, own = analysis.evaluations["Prioritized"].value, evaluate(analysis.regime, learning)
    assert analysis.weights.value == pytest.approx(direction(value, held_out[["y0", "y1"]]))
    assert analysis.weights.tuned == pytest.approx(direction(own.value, learning[["y0", "y1"]]))
    assert analysis.weights.value[0] < 0


def test_the_weights_scores_carry_the_error_of_the_centre_and_scale(analysis):
    first = analysis.evaluations["Prioritized"]
    outcomes = halves(analysis, FRAME)[1][["y0", "y1"]].to_numpy()

    def estimate(extra):
        """v, with one patient's weight raised."""
        shares = (1 + extra) / (1 + extra).sum()
        centre = shares @ outcomes
        return (shares @ first.scores - centre) / np.sqrt(shares @ (outcomes - centre) ** 2)

    count = len(outcomes)
    slopes = np.array([estimate(e) - estimate(-e) for e in 1e-4 * np.eye(count)]) * count / 2e-4
    scores = standardized_value(first, None).values[0, 0]
    # The error of a central difference.
    assert scores - scores.mean(axis=0) == pytest.approx(slopes, abs=1e-6)


def test_the_weight_set_is_a_cone_whose_range_is_in_the_table(analysis):
    weights, turns = analysis.weights, np.linspace(0, 2 * np.pi, 1500)
    circle = np.column_stack([np.cos(turns), np.sin(turns)])
    inside, table = circle[[weights.contains(each) for each in circle]], weights.to_frame()
    assert weights.identified
    assert weights.contains(7 * weights.value) and not weights.contains(-weights.value)
    # The grid's spacing.
    assert table["lower"].to_numpy() == pytest.approx(inside.min(axis=0), abs=0.005)
    assert table["upper"].to_numpy() == pytest.approx(inside.max(axis=0), abs=0.005)


def test_weights_are_not_identified_when_no_treatment_has_an_effect():
    found = analyze(NO_EFFECT, STUDY)
    assert not found.weights.identified
    assert found.weights.to_frame()[["lower", "upper"]].to_numpy().tolist() == [[-1, 1]] * 2
    assert any("not identified" in text for text in found.warnings)


@pytest.mark.parametrize(("frame", "level"), [(FRAME, 0.95), (NO_EFFECT, 0.01)])
def test_the_printed_set_bounds_the_ratio_of_composite_values(frame, level):
    weights = analyze(frame, STUDY, weight_set="printed", level=level).weights
    turns = np.linspace(0, 2 * np.pi, 500)
    circle = np.column_stack([np.cos(turns), np.sin(turns)])
    inside = circle @ weights.value / (weights.tuned @ weights.value) <= 1 / (1 - level)
    assert [weights.contains(each) for each in circle] == inside.tolist()
    assert inside.all() == (level == 0.95)


def test_the_tuned_regime_is_q_learning_on_the_tuned_weights(analysis):
    learning, held_out = halves(analysis, FRAME)
    weights = analysis.weights.tuned / learning[["y0", "y1"]].std(ddof=0)
    trial = prio.Trial.from_frame(learning, STUDY)
    plain = evaluate(prio.fit_composite(trial, weights.to_dict(), learner="ols"), held_out)
    assert analysis.evaluations["Tuned composite"].scores == pytest.approx(plain.scores)


def test_a_users_features_are_weighted_means_and_tune_a_regime():
    def features(frame):
        return pd.DataFrame({"sum": frame["y0"] + frame["y1"], "gap": frame["y0"] - frame["y1"]})

    found = analyze(FRAME, TWO_STAGES, features=features)
    learning, held_out = halves(found, FRAME)
    followed = np.all([found.regime.recommend(held_out, k) == held_out[f"a{k}"] for k in (1, 2)], 0)
    table = features(held_out)
    assert found.weights.features == ("sum", "gap")
    assert found.weights.value == pytest.approx(direction(table[followed].mean(), table))

    total, gap = found.weights.tuned / features(learning).std(ddof=0)
    trial = prio.Trial.from_frame(learning, TWO_STAGES)
    plain = prio.fit_composite(trial, {"y0": total + gap, "y1": total - gap}, learner="ols")
    tuned = found.evaluations["Tuned composite"]
    assert tuned.scores == pytest.approx(evaluate(plain, held_out).scores)
