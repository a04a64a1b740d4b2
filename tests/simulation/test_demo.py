import numpy as np
import pandas as pd
import pytest

import prio
from prio.estimation.embedded import embedded_policies
from prio.simulation.demo import DEMO_STUDY, OUTCOMES, complete_frame, demo_frame
from prio.simulation.survival_demo import survival_frame, uncensored_frame

MARGIN = 0.05


def always(answer):
    return lambda history: pd.Series(answer, index=history.index)


def true_value(first, second):
    """At 20,000 patients the Monte Carlo error is below 0.004, a twelfth of the margin."""
    return complete_frame(20_000, first, second, np.random.default_rng(0))[list(OUTCOMES)].mean()


@pytest.fixture(scope="module")
def fixed():
    choices = [(a, b) for a in (True, False) for b in (True, False)]
    return pd.DataFrame([true_value(always(a), always(b)) for a, b in choices])


def test_the_study_file_reads_the_data_file(tmp_path):
    demo_frame().to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "study.toml").write_text(DEMO_STUDY)
    trial = prio.read_trial(tmp_path / "study.toml")
    assert len(trial) == 1024
    assert len(embedded_policies(trial.study)) == 4
    assert sum(len(stage.covariates) for stage in trial.study.stages) == 30
    assert [outcome.margin for outcome in trial.study.outcomes] == [MARGIN] * 3
    assert "SYNTHETIC" in DEMO_STUDY.splitlines()[0]


def test_the_seed_decides_the_data():
    assert demo_frame(1).equals(demo_frame(1))
    assert not demo_frame(1).equals(demo_frame(2))


def test_responders_are_not_randomized():
    frame = demo_frame()
    advised = frame["advice_worked"] == "yes"
    assert advised.sum() > 100
    assert frame["first_treatment"].isna().equals(advised)
    assert frame["second_treatment"].notna().equals(frame["responded"] == "no")


def test_some_patients_drop_out_and_some_covariates_are_empty():
    frame = demo_frame()
    assert 0.02 < frame["pain_relief"].isna().mean() < 0.1
    assert (frame["responded"].isna() & frame["first_treatment"].notna()).any()
    assert 0 < frame["bmi_kg_m2"].isna().mean() < 0.1


def test_the_fixed_regime_with_most_relief_has_the_most_side_effects(fixed):
    most_relief, gentlest = fixed["pain_relief"].idxmax(), fixed["side_effects"].idxmin()
    assert fixed["side_effects"].idxmax() == most_relief
    gain = fixed.loc[most_relief] - fixed.loc[gentlest]
    assert gain["pain_relief"] > 2 * MARGIN
    assert gain["side_effects"] > 2 * MARGIN
    assert gain["daily_function"] < -MARGIN


def test_tailoring_gives_more_relief_than_any_fixed_regime(fixed):
    def second(history):
        on_medication = history["first_treatment"] == "medication"
        tolerant, bold = history["week12_nausea"] == "no", history["fear_of_movement_0_10"] <= 5
        return tolerant.where(on_medication, bold)

    tailored = true_value(lambda history: history["nerve_pain_0_10"] > 4, second)
    assert tailored["pain_relief"] > fixed["pain_relief"].max() + 2 * MARGIN


def test_tailoring_lengthens_life_by_more_than_the_margin_in_the_survival_demo():
    def months(first, second):
        """The Monte Carlo error is about 0.1, a tenth of the margin."""
        frame = uncensored_frame(20_000, first, second, np.random.default_rng(0))
        return frame["death"].clip(upper=36).mean()

    best = max(months(always(a), always(b)) for a in (True, False) for b in (True, False))
    tailored = months(
        lambda history: history["pdl1_pct"] > 45,
        lambda history: history["month4_tumour_dna"] == "detectable",
    )
    assert tailored > best + 2


def test_the_survival_demo_has_censoring_and_stops_before_stage_2():
    frame = survival_frame()
    censored = (frame["status"] != "dead") & (frame["months_followed"] < 36)
    assert 0.25 < censored.mean() < 0.35
    assert set(frame.loc[frame["responded"].isna(), "status"]) == {"dead", "lost to follow-up"}
    assert frame["after_induction"].notna().equals(frame["responded"] == "yes")
    assert frame.equals(survival_frame())
