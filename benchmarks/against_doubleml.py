"""A whole `prio.analyze` beside DoubleML's interactive regression model, in CPU time on one core.

Both cross-fit the same one-stage trial with as many folds and repeats, and are told the arms'
probabilities. DoubleML has scikit-learn's default random forests. Needs the package doubleml.
"""

import time

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestRegressor
from threadpoolctl import threadpool_limits

import prio
from benchmarks.common import options, show
from benchmarks.designs import Additive, sloped

DESIGN = Additive(effects=(sloped,), width=5)
OUTCOMES = ["y0", "y1"]
FOLDS = 5
# The covariates have mean zero, so the mean difference is that at zero.
TRUE_DIFFERENCES = np.diff(sloped(np.zeros((1, DESIGN.width)))[0], axis=0)[0]


def with_prio(frame: pd.DataFrame, repeats: int, seed: int) -> np.ndarray:
    """The estimate and standard error of arm 1 minus arm 0, as (outcomes, 2)."""
    trial = prio.Trial.from_frame(frame, DESIGN.study)
    analysis = prio.analyze(trial, folds=FOLDS, repeats=repeats, seed=seed)
    zero_minus_one = analysis.fixed_contrasts.set_index("outcome").loc[OUTCOMES]
    return np.column_stack([-zero_minus_one["value"], zero_minus_one["se"]])


def with_doubleml(frame: pd.DataFrame, repeats: int, seed: int) -> np.ndarray:
    """The same from DoubleML, which fits one outcome at a time."""
    covariates = list(frame.filter(like="x1_"))
    known_propensity = np.full((len(frame), repeats), DESIGN.chances[1])
    results = []
    for outcome in OUTCOMES:
        # DoubleML draws its folds from NumPy's global generator.
        np.random.seed(seed)  # noqa: NPY002
        model = DoubleMLIRM(
            DoubleMLData(frame, y_col=outcome, d_cols="a1", x_cols=covariates),
            ml_g=RandomForestRegressor(random_state=seed),
            ml_m=DummyClassifier(),  # It is required, but never fitted.
            n_folds=FOLDS,
            n_rep=repeats,
        )
        model.fit(external_predictions={"a1": {"ml_m": known_propensity}})
        results.append([model.coef[0], model.se[0]])
    return np.array(results)


def main() -> None:
    given = options(__doc__, patients=400, repeats=10, seed=5000)
    frame = DESIGN.draw(given.patients, np.random.default_rng(given.seed))
    rows = {}
    for name, analyze in {"prio": with_prio, "DoubleML": with_doubleml}.items():
        with threadpool_limits(1):
            analyze(frame, 1, given.seed)  # This does the imports, which are not timed.
            start = time.process_time()
            results = analyze(frame, given.repeats, given.seed)
            rows[name] = {"CPU seconds": time.process_time() - start}
        for outcome, (estimate, error) in zip(OUTCOMES, results, strict=True):
            rows[name] |= {f"{outcome} difference": estimate, f"{outcome} SE": error}

    table = pd.DataFrame(rows).T.rename_axis("method")
    show(f"Arm 1 minus arm 0, which is truly {TRUE_DIFFERENCES}", table)
    ratio = rows["prio"]["CPU seconds"] / rows["DoubleML"]["CPU seconds"]
    print(f"\nprio takes {ratio:.2f} of DoubleML's CPU time")


if __name__ == "__main__":
    main()
