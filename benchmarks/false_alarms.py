"""How often a clean trial gets a diagnostic."""

from collections import Counter

import numpy as np
import pandas as pd

import prio
from benchmarks.common import in_parallel, options, show
from prio.core.runtime import generator
from prio.data.diagnostics.design import FEWEST_TO_SPLIT
from prio.data.diagnostics.trial import diagnose
from prio.learners.registry import find_dissimilarity

COLUMNS = {
    "normal": lambda rng, n: rng.normal(50, 10, n).round(),
    "log-normal": lambda rng, n: rng.lognormal(1, rng.uniform(0.5, 1.5), n).round(2),
    "counts": lambda rng, n: rng.negative_binomial(rng.uniform(0.3, 3), 0.3, n),
    "many zeros": lambda rng, n: (rng.random(n) > rng.uniform(0.5, 0.95)) * rng.lognormal(3, 1, n),
    "yes or no": lambda rng, n: 1 * (rng.random(n) < rng.uniform(0.03, 0.5)),
    "levels": lambda rng, n: rng.choice(list("abcde"), n, p=[0.5, 0.3, 0.15, 0.04, 0.01]),
}
# Kinds of column, covariates at each stage, and the arms' probabilities.
CASES = {
    "mixed": (list(COLUMNS), (6, 2), (0.5, 0.5)),
    "log-normal": (["log-normal"], (6, 2), (0.5, 0.5)),
    "counts": (["counts"], (6, 2), (0.5, 0.5)),
    "many zeros": (["many zeros"], (6, 2), (0.5, 0.5)),
    "yes or no": (["yes or no"], (6, 2), (0.5, 0.5)),
    "30 covariates, mixed": (list(COLUMNS), (24, 6), (0.5, 0.5)),
    "30 covariates, log-normal": (["log-normal"], (24, 6), (0.5, 0.5)),
    "three stages": (list(COLUMNS), (6, 2, 2), (0.5, 0.5)),
    "unequal probabilities": (list(COLUMNS), (6, 2), (0.75, 0.25)),
    "three arms": (list(COLUMNS), (6, 2), (0.4, 0.4, 0.2)),
    "estimated probabilities": (list(COLUMNS), (6, 2), (0.5, 0.5)),
}


def clean_trial(case: str, number: int) -> prio.Trial:
    """Of 200 to 600 patients. The first treatment moves response, and a few cells are empty."""
    (kinds, widths, chances), rng = CASES[case], generator(number, "false alarms", case)
    count, arms = int(rng.integers(200, 601)), dict(enumerate(chances))
    cells, stages = {}, []

    def column():
        return COLUMNS[rng.choice(kinds)](rng, count)

    for stage, width in enumerate(widths, 1):
        names = [f"x{stage}_{index}" for index in range(width)]
        cells |= {name: pd.Series(column()).mask(rng.random(count) < 0.02) for name in names}
        given, who = pd.Series(rng.choice(len(arms), count, p=chances)), {"arms": arms}
        if stage > 1:
            cells[f"r{stage}"] = rng.random(count) < 0.3 + 0.2 * (cells["a1"] == 0)
            given = given.mask(cells[f"r{stage}"])
            who = {"groups": [prio.Group(when={f"r{stage}": False}, arms=arms)]}
        cells[f"a{stage}"] = given
        who["estimate_probabilities"] = case == "estimated probabilities"
        stages.append(prio.Stage(treatment=f"a{stage}", covariates=names, **who))
    cells["y0"] = 1 * (rng.random(count) < 0.3)
    cells["y1"] = COLUMNS[rng.choice([kind for kind in kinds if kind != "levels"])](rng, count)
    outcomes = [prio.Outcome(column=name, margin=0.1) for name in ("y0", "y1")]
    return prio.Trial.from_frame(pd.DataFrame(cells), prio.Study(stages=stages, outcomes=outcomes))


def codes(case: str, number: int) -> set[str]:
    found = diagnose(clean_trial(case, number), find_dissimilarity, FEWEST_TO_SPLIT)
    return {each.code for each in found}


def main() -> None:
    given, rows = options(__doc__, cases=tuple(CASES), trials=400, jobs=2), {}
    for case in given.cases:
        found = in_parallel(codes, [(case, number) for number in range(given.trials)], given.jobs)
        share = np.mean([bool(each) for each in found])
        rows[case] = {"any": share, "error": np.sqrt(share * (1 - share) / given.trials)}
        rows[case] |= {k: n / given.trials for k, n in Counter(c for f in found for c in f).items()}
    show("Share of clean trials with a diagnostic", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
