"""Small synthetic trials of many shapes."""

import numpy as np
import pandas as pd

import prio
from prio import Group, Outcome, Stage, Study
from tests.estimation.reference import members

OUTCOMES = (Outcome(column="y0", margin=0.4), Outcome(column="y1", margin=0.3))
FIRST = Stage(treatment="a1", covariates=["x1", "z1"], arms=["A", "B"])
SECOND = Stage(treatment="a2", covariates=["x2"], arms=["C", "D"])


def grouped(number, *groups):
    groups = [Group(when=when, arms=arms) for when, arms in groups]
    return Stage(treatment=f"a{number}", covariates=[f"x{number}"], groups=groups)


def study_of(*stages, outcomes=OUTCOMES, **options):
    return Study(stages=stages, outcomes=outcomes, id="id", **options)


ONE_STAGE = study_of(FIRST)
TWO_STAGES = study_of(FIRST, SECOND)
RESPONDERS = study_of(FIRST, grouped(2, ({"r2": 0}, {"C": 0.7, "D": 0.3})))
STUDIES = {
    "one stage": ONE_STAGE,
    "two stages": TWO_STAGES,
    "responders": RESPONDERS,
    "three stages": study_of(
        FIRST,
        grouped(2, ({"r2": 0}, {"C": 0.6, "D": 0.4})),
        grouped(3, ({"r3": 0}, ["E", "F"])),
    ),
    "three arms and outcomes": study_of(
        Stage(treatment="a1", covariates=["x1"], arms={"A": 0.3, "B": 0.3, "C": 0.4}),
        Stage(treatment="a2", covariates=["x2"], arms=[0, 1, 2]),
        outcomes=[*OUTCOMES, Outcome(column="y2", margin=0.5)],
    ),
    "groups that share labels": study_of(
        FIRST,
        grouped(
            2,
            ({"a1": "A", "r2": 0}, ["C", "D"]),
            ({"a1": "B", "r2": 0}, ["D", "E", "C"]),
            ({"a1": "B", "r2": 1}, ["C"]),
        ),
        Stage(treatment="a3", covariates=["x3"], arms=["E", "F"]),
    ),
    "no first choice": study_of(
        grouped(1, ({"r1": 0}, ["A", "B"])),
        grouped(2, ({"r2": 0}, ["C", "D"])),
        Stage(treatment="a3", covariates=["x3"], arms=["E", "F"]),
    ),
    "lower is better": study_of(
        FIRST, SECOND, outcomes=[Outcome(column="y0", margin=0.4, better="lower"), OUTCOMES[1]]
    ),
    "log ratio": study_of(
        FIRST,
        SECOND,
        outcomes=[
            Outcome(column="y0", margin=0.3, dissimilarity="log_ratio", better="lower"),
            Outcome(column="y1", margin=0.2, dissimilarity="log_ratio"),
        ],
    ),
}


def draw(study, patients, seed=0):
    """Each arm's effect is linear in its stage's covariate. The seed changes only the patients."""
    rng, truth = np.random.default_rng(seed), np.random.default_rng(99)
    frame = pd.DataFrame({"id": np.arange(patients)})
    means, shift = np.zeros((patients, len(study.outcomes))), np.zeros(patients)
    for number, stage in enumerate(study.stages, 1):
        for name in stage.covariates:
            frame[name] = rng.standard_normal(patients) + shift
        frame[f"r{number}"] = (rng.random(patients) < 0.35).astype(int)
        given, x = np.full(patients, None), frame[f"x{number}"].to_numpy()
        for group in stage.choices:
            drawn = rng.choice(len(group.arms), patients, p=list(group.arms.values()))
            for arm, label in enumerate(group.arms):
                rows = members(frame, group) & (drawn == arm)
                level, slope = truth.normal(0, 0.5, (2, len(study.outcomes)))
                given[rows], shift[rows] = label, 0.4 * arm
                means[rows] += level + slope * x[rows, None]
        frame[stage.treatment] = given
    for outcome, mean in zip(study.outcomes, means.T, strict=True):
        counted = outcome.dissimilarity == "log_ratio"
        noisy = rng.poisson(np.exp(mean / 2)) if counted else rng.normal(mean)
        frame[outcome.column] = noisy.astype(float)
    return frame


def fit(frame, study, **options):
    options = {"learner": "ols", "candidates": 12} | options
    return prio.fit(prio.Trial.from_frame(frame, study), **options)


def analyze(frame, study, **options):
    options = {"learner": "ols", "candidates": 12, "imputations": 3} | options
    return prio.analyze(prio.Trial.from_frame(frame, study), **options)


def fixed(frame, study, *arms, **options):
    """The regime that gives everyone the same arm at each stage."""
    trial = prio.Trial.from_frame(frame, study)
    return prio.fit_rule(trial, lambda _, stage: arms[stage - 1], learner="ols", **options)


def evaluate(regime, frame, study=None, **options):
    return prio.evaluate(regime, prio.Trial.from_frame(frame, study or regime.study), **options)


def halves(analysis, frame):
    """The learning patients and the evaluation patients."""
    learned = analysis.recommendations["half"] == "learn"
    return frame[learned], frame[~learned]
