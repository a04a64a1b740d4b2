"""What the benchmarks share."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config

LEARNERS = ("auto", "kernel", "forest", "linear", "ols", "lightgbm", "xgboost")


def options(description: str, **defaults) -> argparse.Namespace:
    """A flag for each default; a tuple makes a flag that takes several values."""
    parser = argparse.ArgumentParser(description=description)
    for name, default in defaults.items():
        several = isinstance(default, tuple)
        kind = type(default[0] if several else default)
        parser.add_argument(f"--{name}", type=kind, default=default, nargs="+" if several else None)
    return parser.parse_args()


def in_parallel(function, cases, jobs: int) -> list:
    # Not at the top: the mutation run imports this module, and must fork before prio is loaded.
    from prio import PrioWarning

    def quietly(*case):
        # Among thousands of trials some raise a false alarm, and those would bury the table.
        with warnings.catch_warnings(action="ignore", category=PrioWarning):
            return function(*case)

    with parallel_config(backend="loky", inner_max_num_threads=1):
        return Parallel(jobs)(delayed(quietly)(*case) for case in cases)


def with_error(values):
    return f"{values.mean():.3f} ({values.std(ddof=1) / np.sqrt(len(values)):.3f})"


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table as Markdown."""
    flat = table.round(digits).reset_index()
    lines = [flat.columns, ["---"] * flat.shape[1], *flat.astype(object).fillna("").to_numpy()]
    print(f"\n{title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n")
