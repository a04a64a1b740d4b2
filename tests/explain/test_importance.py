import numpy as np
import pytest

from tests.estimation.examples import TWO_STAGES, analyze, draw


@pytest.mark.parametrize("driver", ["x2", "x1", "a1"])
def test_importance_finds_the_variable_that_drives_each_stage(driver):
    frame = draw(TWO_STAGES, 1500)
    coded = frame.assign(a1=2 * frame["a1"].eq("A") - 1, a2=2 * frame["a2"].eq("C") - 1)
    noise = np.random.default_rng(1).normal(0, 0.2, len(frame))
    frame["y0"] = frame["y1"] = coded["a1"] * frame["z1"] + coded["a2"] * coded[driver] + noise
    changed = analyze(frame, TWO_STAGES).importance.set_index(["stage", "variable"])["changed"]
    for stage, name in ((1, "z1"), (2, driver)):
        # Shuffling a variable whose sign decides changes half of 200 choices, give or take 0.035.
        assert changed[stage][name] == pytest.approx(0.5, abs=0.12)
        assert changed[stage].index[0] == name
        assert changed[stage].drop(name).max() < 0.12
