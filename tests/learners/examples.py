"""A small two-stage trial in which the sign of one covariate decides each treatment."""

import numpy as np
import pandas as pd

import prio

STUDY_FILE = """
data = "trial.csv"

[[stage]]
treatment = "a1"
covariates = ["x1"]
arms = [-1, 1]
learner = {first}

[[stage]]
treatment = "a2"
covariates = ["x2"]
arms = [-1, 1]
learner = {second}

[[outcome]]
column = "benefit"
margin = 0.1

[[outcome]]
column = "visits"
margin = 0.1
better = "lower"
dissimilarity = "{dissimilarity}"
"""


def frame(patients=120, seed=0):
    rng = np.random.default_rng(seed)
    x1, x2, noise = rng.standard_normal((3, patients))
    a1, a2 = rng.choice([-1, 1], (2, patients))
    outcomes = {"benefit": 2 * x1 * a1 + 2 * x2 * a2 + 0.3 * noise, "visits": rng.poisson(3 + a2)}
    return pd.DataFrame({"x1": x1, "a1": a1, "x2": x2, "a2": a2, **outcomes})


def trial():
    stages = [prio.Stage(treatment=f"a{k}", covariates=[f"x{k}"], arms=[-1, 1]) for k in (1, 2)]
    outcomes = [
        prio.Outcome(column="benefit", margin=0.1),
        prio.Outcome(column="visits", margin=0.1, better="lower"),
    ]
    return prio.Trial.from_frame(frame(), prio.Study(stages=stages, outcomes=outcomes))


def trial_from_files(folder, first, second, dissimilarity="absolute"):
    frame().to_csv(folder / "trial.csv", index=False)
    text = STUDY_FILE.format(first=first, second=second, dissimilarity=dissimilarity)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return prio.read_trial(folder / "study.toml")


def share_right(regime):
    """The lower of the two stages' shares of new patients who get the arm with more benefit."""
    new = frame(seed=1)
    return min((regime.recommend(new, k) == np.sign(new[f"x{k}"])).mean() for k in (1, 2))
