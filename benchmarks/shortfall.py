"""How far each learner's regimes fall short of the true optimum.

Defaults were chosen on seeds below 1,000; the results come from seeds that start at 5,000.
"""

import numpy as np
import pandas as pd

import prio
from benchmarks.common import LEARNERS, in_parallel, options, show, with_error
from benchmarks.designs import UNLIKE_THE_PAPER, Additive
from prio.simulation import S1, S2, S3, S4b, true_value

PAPER = {"S1": S1, "S2": S2, "S3": S3, "S4b": S4b}
DESIGNS = PAPER | UNLIKE_THE_PAPER


def learned_value(name: str, learner: str, patients: int, seed: int) -> np.ndarray:
    design = DESIGNS[name]
    trial = prio.Trial.from_frame(design.draw(patients, np.random.default_rng(seed)), design.study)
    regime = prio.fit(trial, learner=learner, seed=seed)
    if isinstance(design, Additive):
        return design.simulate(regime.recommend, 3000, np.random.default_rng([seed, 1]))[1]
    return true_value(design, regime, seed=seed)


def shortfall(name: str, values: np.ndarray, optimum: np.ndarray) -> np.ndarray:
    """Each run's part in the mean gaps on the first two outcomes, each floored at 0."""
    gaps = ((optimum - values) / getattr(DESIGNS[name], "units", 1.0))[:, :2]
    return gaps[:, gaps.mean(axis=0) > 0].sum(axis=1)


def main() -> None:
    given = options(
        __doc__, designs=tuple(DESIGNS), learners=LEARNERS, patients=500, runs=20, seed=5000, jobs=2
    )
    rows = {}
    for name in given.designs:
        optimum, seeds = DESIGNS[name].optimum(), range(given.seed, given.seed + given.runs)
        cases = [(name, each, given.patients, seed) for each in given.learners for seed in seeds]
        values = np.split(
            np.array(in_parallel(learned_value, cases, given.jobs)), len(given.learners)
        )
        rows[name] = [shortfall(name, each, optimum) for each in values]
    if PAPER.keys() <= set(given.designs):
        rows["S1 + S2 + S3 + S4b"] = np.sum([rows[name] for name in PAPER], axis=0)
    cells = {name: list(map(with_error, runs)) for name, runs in rows.items()}
    table = pd.DataFrame(cells, index=given.learners).T.rename_axis("design")
    show(f"Shortfall (Monte Carlo error), {given.patients} patients, {given.runs} runs", table)


if __name__ == "__main__":
    main()
