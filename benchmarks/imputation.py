"""Fixed regimes' values when 30% of an outcome is missing by chance, for each kind of outcome.

Leaving those patients out is unbiased here, so it shows what the imputation should match. The bias
is measured against the same trial with no gaps, which takes out most of the Monte Carlo error.
"""

import numpy as np
import pandas as pd

import prio
from benchmarks.awkward_trials import OUTCOMES, Awkward
from benchmarks.common import in_parallel, options, show, with_error
from prio.core.runtime import generator

SHARE_MISSING = 0.3
ANALYSES = ("imputed", "complete cases", "no gaps")


def one_trial(case: Awkward, patients: int, number: int) -> np.ndarray:
    """(analyses, regimes, 4) each value, its standard error and the ends of its interval."""
    rng = generator(number, "imputation", str(case))
    whole = case.draw(patients, rng)
    gapped = whole.assign(y=whole["y"].mask(rng.random(patients) < SHARE_MISSING))
    # The regimes' Q-functions come from another trial, so that every patient can be evaluated.
    other = prio.Trial.from_frame(case.draw(patients, rng), case.study())
    regimes = [
        prio.fit_rule(other, lambda *_, arm=arm: arm, learner="linear") for arm in range(case.arms)
    ]
    results = []
    for frame in (gapped, gapped.dropna(subset="y"), whole):
        trial = prio.Trial.from_frame(frame, case.study())
        evaluations = [prio.evaluate(regime, trial, seed=number) for regime in regimes]
        results.append([each.to_frame().iloc[0].to_numpy() for each in evaluations])
    return np.array(results)


def summary(case: Awkward, results: np.ndarray) -> dict[str, str]:
    """From (trials, analyses, regimes, 4). Each figure is a mean over the regimes."""
    truth = np.array([case.truth([arm] * case.stages) for arm in range(case.arms)])
    values, errors, lower, upper = np.moveaxis(results, 3, 0)
    typical = errors.mean(axis=0)
    bias = (values[:, 0] - values[:, 2]) / typical[0]
    worst = np.abs(bias.mean(axis=0)).argmax()
    covered = ((lower <= truth) & (truth <= upper)).mean(axis=2)
    # The ratio of two means, linearized for its Monte Carlo error.
    ratio = typical[0] / typical[1]
    ratios = ratio + (errors[:, 0] - ratio * errors[:, 1]) / typical[1]
    return {
        "bias / SE, worse regime": with_error(bias[:, worst]),
        "SE / complete cases'": with_error(ratios.mean(axis=1)),
        **{f"coverage, {name}": with_error(covered[:, i]) for i, name in enumerate(ANALYSES)},
    }


def main() -> None:
    given = options(
        __doc__,
        outcomes=tuple(OUTCOMES),
        prognosis="U-shaped",
        stages=1,
        patients=300,
        trials=200,
        jobs=2,
    )
    rows = {}
    for outcome in given.outcomes:
        case = Awkward(outcome, given.prognosis, "none", "equal", given.stages, clusters=False)
        trials = [(case, given.patients, number) for number in range(given.trials)]
        rows[outcome] = summary(case, np.array(in_parallel(one_trial, trials, given.jobs)))
    title = f"{given.trials} trials of {given.patients} patients (Monte Carlo error)"
    show(title, pd.DataFrame(rows).T.rename_axis("outcome"))


if __name__ == "__main__":
    main()
