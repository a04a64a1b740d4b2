"""prio's `fit` and `recommend` against the paper's recipe in R, in CPU time on one core each.

R is timed on 10 candidates and scaled up. Needs Rscript with the package randomForest.
"""

import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import prio
from benchmarks.common import options, show
from prio.core.runtime import single_threaded
from prio.estimation.q import compression
from prio.estimation.regime import fitted_policy
from prio.simulation import S1, true_value

PATIENTS = 500
R_CANDIDATES = 10
CASES = [(name, 1000) for name in ("auto", "forest", "lightgbm", "xgboost", "linear")]
CASES.append(("forest", 100_000))


def draw(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    return S1.draw(PATIENTS, rng), S1.draw(PATIENTS, rng)


def r_seconds(training: pd.DataFrame, new: pd.DataFrame) -> tuple[float, float]:
    """What is spent once, and on each candidate."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / name for name in ("training.csv", "new.csv")]
        for frame, file in zip((training, new), files, strict=True):
            frame.to_csv(file, index=False)
        command = ["Rscript", Path(__file__).with_name("baseline.R"), *files, str(R_CANDIDATES)]
        once, rest = map(float, subprocess.check_output(command).split())
    return once, rest / R_CANDIDATES


def fit_and_recommend(training, new, learner, candidates):
    regime = prio.fit(
        prio.Trial.from_frame(training, S1.study), learner=learner, candidates=candidates
    )
    return regime, np.concatenate([regime.recommend(new, stage) for stage in (1, 2)])


def seconds(work, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def changed_by_low_rank(learner: str, candidates: int, seed: int) -> float:
    """The share of recommendations that change with five times as many components."""
    training, new = draw(seed)
    usual = fit_and_recommend(training, new, learner, candidates)[1]
    fuller = {"name": learner, "rank": 160} if learner in ("lightgbm", "xgboost") else learner
    with patch.multiple(compression, ERROR_SHARE=0.0, MOST_COMPONENTS=160):
        return float(np.mean(usual != fit_and_recommend(training, new, fuller, candidates)[1]))


def bare_products(regime) -> float:
    """The products that any batched linear fit needs: one to fit, and one to predict each arm."""
    count = fitted_policy(regime).q[0][0].loadings.shape[2]
    rng = np.random.default_rng(0)
    design, targets = rng.random((PATIENTS, 8)), rng.random((PATIENTS, 3 * count))
    gains, weights, both = (
        rng.random((PATIENTS, 3)),
        rng.random((3, count)),
        rng.random((2 * PATIENTS, 8)),
    )
    with single_threaded():
        return seconds(lambda: (gains @ weights, both @ (design.T @ targets)), 20)


def one_round(training, new) -> list[tuple[float, float]]:
    """For each case, R's seconds and prio's. They take turns, since a machine's pace drifts."""
    once, each = r_seconds(training, new)
    return [
        (once + each * count, seconds(partial(fit_and_recommend, training, new, name, count), 3))
        for name, count in CASES
    ]


def main() -> None:
    given = options(__doc__, rounds=9, runs=5, seed=5000)
    training, new = draw(given.seed)
    for learner, _ in CASES:
        fit_and_recommend(training, new, learner, 10)
    rounds = np.array([one_round(training, new) for _ in range(given.rounds)])
    rows, optimum = {}, S1.optimum()
    for (learner, candidates), (in_r, taken) in zip(CASES, rounds.transpose(1, 2, 0), strict=True):
        least, median, most = np.quantile(in_r / taken, [0, 0.5, 1]).round()
        seeds = range(given.seed, given.seed + given.runs)
        regimes = (fit_and_recommend(*draw(seed), learner, candidates)[0] for seed in seeds)
        values = [
            true_value(S1, r, patients=4000, seed=s) for r, s in zip(regimes, seeds, strict=True)
        ]
        rows[learner, candidates] = {
            "seconds in R": np.median(in_r),
            "seconds": np.median(taken),
            "times faster": median,
            "least": least,
            "most": most,
            "shortfall on S1": np.maximum(optimum - np.mean(values, axis=0), 0)[:2].sum(),
            "changed by low rank": changed_by_low_rank(learner, candidates, given.seed),
        }
    show("Speed", pd.DataFrame(rows).T.rename_axis(["learner", "candidates"]))
    bare = bare_products(fit_and_recommend(training, new, "linear", 1000)[0])
    print(f"\nlinear takes {rows['linear', 1000]['seconds'] / bare:.0f} times its bare products")


if __name__ == "__main__":
    main()
