"""CPU time and peak memory of a default `analyze` as a trial grows, each in a new process."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from attrs import evolve

import prio
from benchmarks.common import options, show
from benchmarks.designs import PLAIN, Additive
from prio.simulation import S1
from prio.simulation.demo import DEMO_STUDY, demo_frame


def four_arms_six_outcomes(x):
    return 0.4 * np.tensordot(x, np.random.default_rng(0).standard_normal((3, 4, 6)), 1)


LARGE = Additive(effects=(four_arms_six_outcomes,) * 5, chances=(0.25,) * 4, scales=(1.0,) * 6)
EIGHT = evolve(PLAIN, width=4)
# A design or the demo, patients, candidates, and any repeats.
CASES = {
    "100,000 patients": (EIGHT, 100_000, 1000),
    "1,000,000 patients": (EIGHT, 1_000_000, 1000),
    "2 repeats": (EIGHT, 2000, 1000, 2),
    "20 repeats": (EIGHT, 2000, 1000, 20),
    "1,000 candidates": (S1, 1000, 1000),
    "10,000 candidates": (S1, 1000, 10_000),
    "100,000 candidates": (S1, 1000, 100_000),
    "demo, 1,000 candidates": (None, 0, 1000),
    "demo, 100,000 candidates": (None, 0, 100_000),
    "30 covariates": (evolve(PLAIN, width=15), 1000, 1000),
    "300 covariates": (evolve(PLAIN, width=150), 1000, 1000),
    "5 stages, 4 arms, 6 outcomes": (LARGE, 2000, 1000),
}


def trial_of(design, patients: int) -> prio.Trial:
    if design is not None:
        return prio.Trial.from_frame(design.draw(patients, np.random.default_rng(0)), design.study)
    with TemporaryDirectory() as folder:
        study = Path(folder) / "study.toml"
        study.write_text(DEMO_STUDY, encoding="utf-8")
        return prio.Trial.from_frame(demo_frame(), prio.read_study(study))


def measure(name: str) -> dict[str, float]:
    design, patients, candidates, repeats = (*CASES[name], None)[:4]
    prio.analyze(trial_of(S1, 200), candidates=10)
    trial, start = trial_of(design, patients), time.process_time()
    regime = prio.analyze(trial, candidates=candidates, repeats=repeats).regime
    taken, one = time.process_time() - start, trial[:1].to_frame()
    start = time.process_time()
    for _ in range(20):
        regime.recommend(one, stage=len(trial.study.stages))
    return {
        "seconds": taken,
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "ms for one patient's last stage": (time.process_time() - start) * 1000 / 20,
    }


def main() -> None:
    given = options(__doc__, cases=tuple(CASES))
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = dict(zip(given.cases, pool.map(measure, given.cases), strict=True))
    show("Scale", pd.DataFrame(rows).T.rename_axis("case"), 1)


if __name__ == "__main__":
    main()
