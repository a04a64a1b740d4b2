"""A small synthetic trial as files."""

from pathlib import Path

import numpy as np
import pandas as pd

STUDY = """
data = "trial.csv"
id = "id"

[[stage]]
treatment = "a1"
covariates = ["x", "site"]
arms = ["=drug", "[red]talk"]

[[stage]]
treatment = "a2"
covariates = ["z"]

[[stage.group]]
when = { responded = "no" }
arms = [-1, 1]

[[outcome]]
column = "well"
margin = 0.1

[[outcome]]
column = "harm"
margin = 0.1
better = "lower"
"""
QUICK = ("--learner", "linear", "--candidates", 20)


def trial_frame(patients=160):
    rng = np.random.default_rng(0)
    x, z, noise, harm = rng.standard_normal((4, patients))
    first, second = rng.choice([-1, 1], (2, patients))
    responded = rng.random(patients) < 0.3
    return pd.DataFrame(
        {
            "id": [f"p{number}" for number in range(patients)],
            "x": x,
            "site": rng.choice(["north", "south"], patients),
            "a1": np.where(first > 0, "=drug", "[red]talk"),
            "responded": np.where(responded, "yes", "no"),
            "z": z,
            "a2": pd.Series(second, dtype="Int64").mask(responded),
            "well": 2 * first * x + second * z * ~responded + 0.3 * noise,
            "harm": harm,
        }
    )


def write_trial(frame=None, study=STUDY):
    (trial_frame() if frame is None else frame).to_csv("trial.csv", index=False)
    Path("study.toml").write_text(study)
    return "study.toml"


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}
