"""Strict checks, and what the command does when its surroundings fail."""

import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import prio
from tests.cli.examples import QUICK, STUDY, trial_frame, write_trial

COMMAND = [sys.executable, "-m", "prio"]


def test_strict_exits_with_1_on_any_warning(prio_cli):
    assert prio_cli("check", write_trial(), "--strict").code == 0
    frame = trial_frame()
    frame.loc[:9, "harm"] = -99
    assert prio_cli("check", write_trial(frame)).code == 0
    strict = prio_cli("check", "study.toml", "--strict")
    assert strict.code == 1 and "[likely_missing_code]" in strict.err
    Path("trial.csv").write_bytes(trial_frame().assign(town="Zürich").to_csv().encode("cp1252"))
    guessed = prio_cli("check", "study.toml", "--strict")
    assert guessed.code == 1 and "not UTF-8" in guessed.err and "No problems" not in guessed.out


def test_without_ids_a_patient_has_one_row_in_both_tables(prio_cli):
    prio_cli("analyze", write_trial(study=STUDY.replace('id = "id"', "")), "--out", "out", *QUICK)
    advised = pd.read_csv(io.StringIO(prio_cli("recommend", "out/regime.prio", "trial.csv").out))
    assert pd.read_csv("out/recommendations.csv")["row"].tolist() == advised["row"].tolist()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["--version"], ["--help"]])
def test_a_full_standard_output_is_an_error_without_a_traceback(arguments):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [*COMMAND, *arguments], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 2 and "No space left" in done.stderr
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize("option", ["progress", "features"])
def test_what_must_be_a_function_is_checked_at_once(prio_cli, option):
    with pytest.raises(prio.PrioError, match=f"`{option}` must be a function"):
        prio.analyze(prio.read_trial(write_trial()), **{option: 3})
