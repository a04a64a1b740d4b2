"""Regret and CPU time in one-stage trials, beside EconML's forests if that package is installed.

Regret is the mean outcome that new patients lose against their best arm. Every learner gets the
same trials. Defaults were chosen on seeds below 1,000; the results come from seeds from 5,000.
"""

import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import pandas as pd
from attrs import frozen
from scipy.special import expit

import prio
from benchmarks.common import in_parallel, options, show, with_error

NEW_PATIENTS = 4000
ECONML = ("DRPolicyForest", "CausalForestDML")


def linear(x):
    return (x[:, 0] - x[:, 2]) / 2


def step(x):
    return np.where(x[:, 2] > 0.5, 1, -0.5)


def two_thresholds(x):
    return np.where((x[:, 2] > -0.5) & (x[:, 3] < 0.5), 0.75, -0.75)


@frozen
class Shape:
    """`effects` gives each later arm's advantage over the first."""

    effects: tuple[Callable, ...]
    patients: int = 400
    covariates: int = 5
    binary: bool = False

    def means(self, x):
        gains = np.column_stack([np.zeros(len(x)), *(effect(x) for effect in self.effects)])
        means = (x[:, 0] + x[:, 1] / 2)[:, None] + gains - gains.mean(axis=1, keepdims=True)
        return expit(means) if self.binary else means

    def draw(self, rng):
        x = rng.standard_normal((self.patients, self.covariates))
        arms = rng.integers(len(self.effects) + 1, size=self.patients)
        mean = self.means(x)[np.arange(self.patients), arms]
        return x, arms, rng.binomial(1, mean) if self.binary else rng.normal(mean)


SHAPES = {
    "linear": Shape((linear,)),
    "constant": Shape((lambda x: np.full(len(x), 0.3),)),
    "step": Shape((step,)),
    "two-thresholds": Shape((two_thresholds,)),
    "curve": Shape((lambda x: (x[:, 2] ** 2 - 1) / 2,)),
    "step-and-slope": Shape((lambda x: step(x) + x[:, 3] / 2,)),
    "20-covariates": Shape((step,), covariates=20),
    "three-arms": Shape((step, linear)),
    "binary": Shape((lambda x: 1.5 * step(x),), binary=True),
    "100-patients": Shape((step,), patients=100),
}


def prio_policy(learner, x, arms, y, seed):
    names = [f"x{index}" for index in range(x.shape[1])]
    study = prio.Study(
        stages=[prio.Stage(treatment="arm", covariates=names, arms=range(arms.max() + 1))],
        outcomes=[prio.Outcome(column="y", margin=0.1)],
    )
    trial = prio.Trial.from_frame(pd.DataFrame(x, columns=names).assign(arm=arms, y=y), study)
    regime = prio.fit(trial, learner=learner, seed=seed)
    return lambda new: regime.recommend(pd.DataFrame(new, columns=names)).to_numpy(int)


def econml_policy(name, x, arms, y, seed):
    """Told that the arms were randomized, and with the best of five settings on these shapes."""
    from econml.dml import CausalForestDML
    from econml.policy import DRPolicyForest
    from sklearn.dummy import DummyClassifier
    from sklearn.linear_model import RidgeCV

    shared = {"random_state": seed, "n_jobs": 1, "max_features": None}
    if name == "DRPolicyForest":
        models = {"model_propensity": DummyClassifier(), "model_regression": RidgeCV()}
        policy = DRPolicyForest(max_depth=2, min_samples_leaf=15, **models, **shared)
        return policy.fit(y, arms, X=x).predict
    models = {"model_t": DummyClassifier(), "model_y": RidgeCV(), "discrete_treatment": True}
    forest = CausalForestDML(max_depth=3, min_samples_leaf=10, honest=False, **models, **shared)
    forest.fit(y, arms, X=x)
    return lambda new: np.insert(forest.const_marginal_effect(new), 0, 0, axis=1).argmax(axis=1)


def one_trial(name, learners, seed):
    """For each learner, the regret and the CPU seconds of its fit."""
    shape, rng, found = SHAPES[name], np.random.default_rng(seed), []
    trial, new = shape.draw(rng), rng.standard_normal((NEW_PATIENTS, shape.covariates))
    means = shape.means(new)
    warnings.simplefilter("ignore")
    for learner in learners:
        start = time.process_time()
        policy = (econml_policy if learner in ECONML else prio_policy)(learner, *trial, seed)
        seconds, chosen = time.process_time() - start, policy(new)
        found.append([np.mean(means.max(axis=1) - means[np.arange(len(new)), chosen]), seconds])
    return found


def main() -> None:
    everyone = ("auto", "lightgbm", "xgboost", "linear", *(ECONML if find_spec("econml") else ()))
    given = options(__doc__, shapes=tuple(SHAPES), learners=everyone, runs=100, seed=5000, jobs=2)
    rivals = [index for index, name in enumerate(given.learners) if name in ECONML]
    regrets, gaps, seconds = {}, {}, []
    for name in given.shapes:
        cases = [(name, given.learners, given.seed + run) for run in range(given.runs)]
        regret, spent = np.array(in_parallel(one_trial, cases, given.jobs)).T
        regrets[name] = list(map(with_error, regret))
        seconds.append(np.median(spent, axis=1))
        if rivals:
            gaps[name] = list(map(with_error, regret - min(regret[rivals], key=np.mean)))
    regrets["CPU / the first's"] = np.round(np.sum(seconds, axis=0) / np.sum(seconds, axis=0)[0], 1)
    for title, rows in {"Regret": regrets, "Minus EconML's better forest": gaps}.items():
        if rows:
            table = pd.DataFrame(rows, index=given.learners).T.rename_axis("shape")
            show(f"{title}, {given.runs} trials, with Monte Carlo errors", table)


if __name__ == "__main__":
    main()
