import numpy as np
import pandas as pd
import pytest

import prio
from prio.simulation import S1, S2, S3, S4, S4b, simulate, true_value


# From an independent calculation on 4,096 Sobol points, which is good to about 0.02.
@pytest.mark.parametrize(
    ("design", "expected"),
    [
        (S1, [1.356, 0.161, 0.511]),
        (S2, [1.041, 0.362, 0.862]),
        (S3, [3.031, -0.710, -3.031]),
        (S4, [3.142, 2.516, -3.142]),
        (S4b, [2.835, -0.839, 0.839]),
    ],
    ids=repr,
)
def test_the_true_optimum_is_the_known_one(design, expected):
    assert design.optimum() == pytest.approx(expected, abs=0.03)


def best_for_y1_in_s1(history, stage):
    """Both stages solved by hand: the second in closed form, the first by its expectation."""
    from scipy.stats import foldnorm

    if stage == 2:
        return pd.Series(np.sign(0.3 + 0.5 * history["X2_1"] + 0.5 * history["A1"]))
    x = history["X1_1"]
    later = [foldnorm.mean(abs(0.3 + 0.25 * x * a + 0.5 * a) / 0.5, scale=0.5) for a in (-1, 1)]
    return pd.Series(np.sign(2 * (-0.7 + 0.75 * x) + later[1] - later[0]))


def test_simulated_patients_reach_the_known_best_first_outcome():
    frame = S1.follow(best_for_y1_in_s1, 100_000, np.random.default_rng(0))
    # Four standard errors.
    assert frame[["Y1", "Y2", "Y3"]].mean().tolist() == pytest.approx(
        [1.432, -0.098, 0.45], abs=0.02
    )


def test_the_promise_is_kept_by_the_best_rule_and_not_by_its_opposite():
    def worst_at_stage_2(history, stage):
        return best_for_y1_in_s1(history, stage) * (1 if stage == 1 else -1)

    assert S1.promise_kept(best_for_y1_in_s1, np.random.default_rng(0)) == 1
    assert S1.promise_kept(worst_at_stage_2, np.random.default_rng(0)) == 0


def test_a_fixed_regimes_true_value_is_its_closed_form():
    trial = prio.Trial.from_frame(S3.draw(100, np.random.default_rng(0)), S3.study)
    always = prio.fit_rule(trial, lambda history, stage: 1, learner="ols")
    # 1.5 (0.5 + 1 + 0.5) and 2 (0.75 - 1 + 0.75 - 0.375 - 0.125), to four standard errors.
    assert true_value(S3, always, patients=40_000) == pytest.approx([3, 0, -3], abs=0.08)


def test_the_composite_is_tuned_on_the_outcomes_as_they_are():
    class Wide(type(S1)):
        def follow(self, recommend, patients, rng):
            frame = super().follow(recommend, patients, rng)
            return frame.assign(Y1=100 * frame["Y1"])

    design = Wide("S1", S1._components, S1._mixing, S1._margin)
    table = simulate({"wide": design}, replications=2, learner="linear", candidates=10)
    second = table[table["outcome"] == "Y2"].set_index("regime")["value"]
    # Y1 now swamps the others. Standardized, they would keep their say, and Y2 would gain 0.5.
    assert second["tuned_composite"] == pytest.approx(second["q_learning"], abs=0.02)


def test_a_larger_trial_gives_narrower_intervals():
    small = {"replications": 3, "learner": "linear", "candidates": 10, "test_patients": 100}
    widths = [simulate({"S1": S1}, patients=n, **small)["width"].mean() for n in (400, 1600)]
    assert widths[0] / widths[1] == pytest.approx(2, rel=0.25)


def test_a_design_is_not_blamed_for_what_is_no_regime():
    with pytest.raises(prio.PrioError, match=r"^Expected a prio\.Regime, not str"):
        true_value(S1, "Prioritized")
