"""The commands, given a study file with a scenario."""

from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.usefixtures("undrawn")

STUDY = """
[[stage]]
treatment = "arm"
covariates = ["severity"]
arms = ["usual", "new"]

[[outcome]]
column = "gain"
margin = 0.1

[losses]
drop_out = 0.1

[scenario]
severity = "normal(0, 1)"
gain = "normal(2 * (arm == 'new'), 1)"
"""
SMALL = ("--learner", "linear", "--patients", 80, "--candidates", 2, "--test-patients", 2_000)


def test_check_shows_a_synthetic_trial_until_there_is_data(prio_cli):
    Path("study.toml").write_text(STUDY)
    no_data = prio_cli("check", "study.toml", "--strict")
    assert no_data.code == 0 and "The study names no data, so this is a synthetic" in no_data.out
    assert "run `prio power`" in prio_cli("analyze", "study.toml", "--out", "out").err

    Path("study.toml").write_text('data = "trial.csv"' + STUDY)
    absent = prio_cli("check", "study.toml", "--strict")
    assert absent.code == 1 and "Warning: No data was checked" in absent.err
    assert "There is no trial.csv yet" in absent.out and "No problems found" not in absent.out

    Path("study.toml").write_text('data = "trial.csv"' + STUDY.replace("== 'new'", "== 'neww'"))
    refused = prio_cli("check", "study.toml")
    assert refused.code == 2 and "Did you mean 'new'?" in refused.err

    frame = pd.DataFrame({"severity": range(40), "arm": ["usual", "new"] * 20, "gain": range(40)})
    frame.to_csv("trial.csv", index=False)
    with_data = prio_cli("check", "study.toml")
    assert with_data.code == 0 and "Patients: 40." in with_data.out


def test_simulate_resumes_only_the_same_study(prio_cli):
    def simulate(text):
        Path("mine.toml").write_text(text)
        return prio_cli(
            "simulate", "mine.toml", *SMALL, "--replications", 1, "--jobs", 1, "--out", "o"
        )

    assert simulate(STUDY).code == 0
    table = pd.read_csv("o/simulation.csv")
    assert set(table["design"]) == {"mine"}
    assert table["value"].tolist() == pytest.approx([2] * 4, abs=0.1)

    severity = 'severity = "normal(0, 1)"\n'
    assert "Resuming" in simulate(STUDY.replace(severity, "") + severity).err
    for before, after in [
        ("2 *", "3 *"),
        ("drop_out = 0.1", ""),
        ('covariates = ["severity"]', ""),
    ]:
        assert "different settings" in simulate(STUDY.replace(before, after)).err
