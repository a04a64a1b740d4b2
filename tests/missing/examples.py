"""Trials with drop-out, and their completed copies as frames."""

import numpy as np

import prio
from prio.data.trial import patients_frame, patients_of
from prio.missing.imputation import imputations


def completed(frame, study, count=3):
    patients = patients_of(prio.Trial.from_frame(frame, study))
    return [
        patients_frame(copy.patients)
        for copy in imputations(patients, count, np.random.default_rng(0))
    ]


def emptied(frame, rows, columns):
    return frame.assign(**{name: frame[name].mask(rows) for name in columns if name in frame})


def with_dropout(frame, study, seed=0):
    """Some leave before each later visit, some just after it, and some before the outcomes."""
    rng, gone = np.random.default_rng(seed), np.zeros(len(frame), dtype=bool)
    for number, stage in enumerate(study.stages[1:], 2):
        gone |= rng.random(len(frame)) < np.where(frame["x1"] > 0, 0.2, 0.05)
        frame = emptied(frame, gone, [*stage.covariates, f"r{number}"])
        gone |= rng.random(len(frame)) < 0.05
        frame = emptied(frame, gone, [stage.treatment, stage.probability])
    gone |= rng.random(len(frame)) < 0.05
    return emptied(frame, gone, [outcome.column for outcome in study.outcomes])
