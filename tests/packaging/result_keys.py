"""The keys that the installed prio writes in results.json and evaluation.json.

`surface.py` says how to record them.
"""

import json
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

# Estimated probabilities, gaps, a rule and strong effects leave no list in the results empty.
STUDY = """
data = "trial.csv"

[[stage]]
treatment = "a1"
covariates = ["x"]
arms = [-1, 1]
estimate_probabilities = true

[[stage]]
treatment = "a2"
covariates = ["z"]
arms = [-1, 1]

[[outcome]]
column = "well"
margin = 0.1

[[outcome]]
column = "harm"
margin = 0.1
better = "lower"

[rules.Mine]
a1 = "if_else(coalesce(x, 0) > 0, 1, -1)"
a2 = "1"
"""
# Timed outcomes, eligibility, repeats and a guard each bring keys of their own.
TIMED_STUDY = """
data = "trial.csv"
keep = "x > -2"

[analysis]
repeats = 2
folds = 2
guard = 0.9

[[stage]]
treatment = "a1"
covariates = ["x"]
arms = [-1, 1]

[[outcome]]
column = "months"
event = { died = 1 }
horizon = 12
margin = 0.5

[[outcome]]
column = "harm"
margin = 0.1
better = "lower"
due = 12
"""
STUDIES = (STUDY, TIMED_STUDY)
OPTIONS = ("--learner", "ols", "--candidates", "3", "--imputations", "2", "--jobs", "1")


def write_study(folder, study=STUDY):
    """Returns the arguments that analyze it, into the same folder."""
    rng = np.random.default_rng(0)
    x, z, noise, harm = rng.standard_normal((4, 160))
    first, second = rng.choice([-1, 1], (2, 160))
    well = first * (2 + 3 * x) + second * z + 0.3 * noise
    well[:6] = x[6:9] = np.nan
    frame = pd.DataFrame({"x": x, "a1": first, "z": z, "a2": second, "well": well, "harm": harm})
    frame["months"] = rng.exponential(15, 160).round(1) + 0.1
    frame["died"] = 1 * (rng.random(160) < 0.8)
    if study == TIMED_STUDY:
        # Some late leavers lack `harm`, so that of earlier ones is not used, which gives a note.
        frame.loc[(frame["died"] == 0) & frame["months"].between(11, 12), "harm"] = np.nan
    frame.to_csv(folder / "trial.csv", index=False)
    (folder / "study.toml").write_text(study)
    return ["analyze", folder / "study.toml", "--out", folder, *OPTIONS]


def evaluation_of(folder):
    """The arguments that evaluate the regime of an analysis there, on the same trial."""
    options = ("--learner", "ols", "--imputations", "2", "--repeats", "1", "--jobs", "1")
    return ["evaluate", folder / "regime.prio", folder / "study.toml", "--out", folder, *options]


def key_paths(value, place=""):
    if isinstance(value, list):
        for item in value:
            yield from key_paths(item, f"{place}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{place}.{key}"
            # A tree's nodes have the same keys at any depth, and its depth is not promised.
            yield from key_paths(item, re.sub(r"\.root\.(yes|no)$", ".root", f"{place}.{key}"))


def keys_written(folder, run):
    """Every key of both files. `run` is given each command's arguments, and must carry it out."""
    keys = set()
    for study in STUDIES:
        run(*write_study(folder, study))
        keys.update(key_paths(json.loads((folder / "results.json").read_text("utf-8"))))
        if study == STUDY:
            run(*evaluation_of(folder))
            evaluation = json.loads((folder / "evaluation.json").read_text("utf-8"))
            keys.update(key_paths(evaluation, "evaluation.json"))
    return keys


def run_installed(*arguments):
    command = [sys.executable, "-m", "prio", *arguments]
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        print(json.dumps(sorted(keys_written(Path(name), run_installed)), indent=0))
