"""How far the value and the advice move with the seed, on the same data."""

from itertools import product

import numpy as np
import pandas as pd

import prio
from benchmarks.common import in_parallel, options, show
from benchmarks.designs import SMALL_TRIALS
from prio.core.runtime import generator
from prio.data.study.plan import REPEATS

SEEDS = (1, 2)
SETTINGS = [("linear", 150), ("linear", 300), ("linear", 1000), ("auto", 300)]


def drawn(effects: str, patients: int, number: int, missing: float):
    design, rng = SMALL_TRIALS[effects], generator(number, "steadiness", effects, patients)
    frame = design.draw(patients, rng)
    frame.loc[rng.random(patients) < missing, ["y0", "y1"]] = np.nan
    return frame, prio.Trial.from_frame(frame, design.study)


def advice(learner: str, patients: int, effects: str, number: int) -> dict[str, float]:
    """`fit` gives the regime that repeats deliver."""
    changed = {}
    for name, missing in {"complete": 0, "a tenth missing": 0.1}.items():
        frame, trial = drawn(effects, patients, number, missing)
        one, other = (prio.fit(trial, learner=learner, seed=s).recommend(frame) for s in SEEDS)
        changed[name] = (one != other).mean()
    return changed


def variances(learner: str, patients: int, effects: str, number: int) -> dict[str, float]:
    """Over seeds, in squared standard errors, with a tenth of the outcomes missing."""
    trial, found = drawn(effects, patients, number, 0.1)[1], {}
    for name, repeats in {"one split": None, "repeats": REPEATS}.items():
        runs = (prio.analyze(trial, learner=learner, seed=s, repeats=repeats) for s in SEEDS)
        own = [each.evaluations["Prioritized"] for each in runs]
        squares = np.mean([each.se**2 for each in own], axis=0)
        found[name] = np.mean(np.var([each.value for each in own], axis=0, ddof=1) / squares)
    return found | {"reported": np.mean([each.seed_error**2 / squares for each in own])}


def by_setting(measure, trials: int, jobs: int, *levels: str):
    cases = [(*a, *b) for a in SETTINGS for b in product(SMALL_TRIALS, range(trials))]
    index = pd.MultiIndex.from_tuples(cases, names=["learner", "patients", "effects", "trial"])
    found = pd.DataFrame(in_parallel(measure, cases, jobs), index)
    return found.groupby(["learner", "patients", *levels], sort=False)


def main() -> None:
    given = options(__doc__, fits=20, analyses=4, jobs=2)
    changed = by_setting(advice, given.fits, given.jobs, "effects")
    show("First treatments that differ", changed.mean().join(changed.sem().add_suffix(", error")))
    squares = by_setting(variances, given.analyses, given.jobs)
    spreads = np.sqrt(squares.mean())
    errors = squares.sem() / (2 * spreads)
    show("The value's spread, in standard errors", spreads.join(errors.add_suffix(", error")))


if __name__ == "__main__":
    main()
