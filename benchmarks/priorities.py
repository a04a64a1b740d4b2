"""Other priorities with no refit: agreement with one, its time, and the sensitivity analysis's."""

import time
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
from attrs import evolve

import prio
from benchmarks.common import options, show, with_error
from benchmarks.scale import trial_of
from prio.simulation import S1, S3

# Each alters at least a quarter of the recommendations.
CHANGES = {
    "S1, order": (S1, {"order": ["Y2", "Y3", "Y1"]}),
    "S3, margin 0.5 to 5": (S3, {"margins": {"Y1": 5}}),
    "S3, order": (S3, {"order": ["Y3", "Y2", "Y1"]}),
}
LEARNERS = ("auto", "forest", "linear", "lightgbm", "xgboost")
ANALYSES = {
    "S1, one split": (S1, {}),
    "S1, one split, linear": (S1, {"learner": "linear"}),
    "S1, 2 repeats, linear": (S1, {"learner": "linear", "repeats": 2}),
    "the demo, 2 repeats": (None, {"repeats": 2}),
}


def timed(work, *arguments, **keywords):
    start = time.process_time()
    return work(*arguments, **keywords), time.process_time() - start


def against_refit(design, change, learner: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    frame, new = design.draw(500, rng), design.draw(1000, rng)
    regime, fitting = timed(prio.fit, prio.Trial.from_frame(frame, design.study), learner=learner)
    changed, changing = timed(regime.with_priorities, **change)
    by_name = {each.name: each for each in design.study.outcomes}
    by_name |= {k: evolve(by_name[k], margin=v) for k, v in change.get("margins", {}).items()}
    study = evolve(design.study, outcomes=[by_name[k] for k in change.get("order", by_name)])
    refit = prio.fit(prio.Trial.from_frame(frame, study), learner=learner)
    old, now, again = (
        np.array([r.recommend(new, k) for k in (1, 2)]) for r in (regime, changed, refit)
    )
    return {
        "altered": np.mean(old != again),
        "agree": np.mean(now == again),
        "time": changing / fitting,
    }


def added_time(design, keywords) -> float:
    trial = trial_of(design, 1000)
    with patch("prio.analysis.pipeline.rankings_for", return_value=[]):
        without = timed(prio.analyze, trial, **keywords)[1]
    return timed(prio.analyze, trial, **keywords)[1] / without - 1


def main() -> None:
    given = options(__doc__, runs=5, learners=LEARNERS)
    warnings.simplefilter("ignore", prio.PrioWarning)
    prio.analyze(trial_of(S1, 200), candidates=10)
    rows = {
        (name, learner): pd.DataFrame(
            against_refit(*case, learner, seed) for seed in range(given.runs)
        ).apply(with_error)
        for name, case in CHANGES.items()
        for learner in given.learners
    }
    show("Against a refit", pd.DataFrame(rows).T.rename_axis(["change", "learner"]))
    added = {
        name: with_error(np.array([added_time(*case) for _ in range(given.runs)]))
        for name, case in ANALYSES.items()
    }
    show(
        "The sensitivity analysis", pd.Series(added, name="adds").rename_axis("analysis").to_frame()
    )


if __name__ == "__main__":
    main()
