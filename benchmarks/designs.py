"""Synthetic designs with known answers, unlike the paper's.

An outcome's mean is a prognostic term plus one effect for each stage. An effect depends on that
stage's covariates and arm, and the first arm shifts all later covariates. So the best later arm
for any weights is known in closed form.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
from attrs import evolve, frozen

import prio
from prio.core import select

# From (patients, covariates) to (patients, arms, outcomes).
Effect = Callable[[np.ndarray], np.ndarray]


@frozen(kw_only=True)
class Additive:
    effects: tuple[Effect, ...]
    chances: tuple[float, ...] = (0.5, 0.5)
    width: int = 3
    scales: tuple[float, ...] = (1.0, 1.0)
    binary: bool = False
    # Patients whose last covariate is high have responded, and are not randomized again.
    responders: bool = False
    confounded: bool = False
    cluster_size: int | None = None

    @property
    def units(self) -> np.ndarray:
        return np.array(self.scales) * (0.15 if self.binary else 1.0)

    @property
    def study(self) -> prio.Study:
        arms = list(range(len(self.chances)))
        offered = arms if self.confounded else dict(enumerate(self.chances))
        stages = []
        for stage in range(1, len(self.effects) + 1):
            who = {"arms": offered}
            if self.responders and stage > 1:
                who = {"groups": [prio.Group(when={f"r{stage}": 0}, arms=offered)]}
            common = {"covariates": self._names(stage), "estimate_probabilities": self.confounded}
            stages.append(prio.Stage(treatment=f"a{stage}", **common, **who))
        outcomes = [prio.Outcome(column=f"y{i}", margin=0.25 * u) for i, u in enumerate(self.units)]
        return prio.Study(stages=stages, outcomes=outcomes, cluster=self.cluster_size and "site")

    def draw(self, patients, rng) -> pd.DataFrame:
        def assign(history, stage):
            if self.confounded:
                odds = np.exp(history[self._names(stage)[:2]].to_numpy() @ [0.6, -0.4])
                return (rng.random(len(history)) < odds / (1 + odds)).astype(int)
            return rng.choice(len(self.chances), len(history), p=self.chances)

        return self.simulate(assign, patients, rng, self.cluster_size or 1)[0]

    def follow(self, recommend, patients, rng) -> pd.DataFrame:
        return self.simulate(recommend, patients, rng)[0]

    def simulate(self, recommend, patients, rng, cluster_size=1):
        """The patients, and their outcomes' true means with little Monte Carlo error."""
        columns, gains = {}, np.zeros((patients, len(self.scales)))
        prognosis, first = np.zeros((patients, 1)), np.zeros(patients)
        for stage, effect in enumerate(self.effects, 1):
            noise = rng.standard_normal((patients, self.width))
            covariates = noise + 0.4 * first[:, None]
            columns |= dict(zip(self._names(stage), covariates.T, strict=True))
            choice = self._has_choice(covariates, stage)
            if self.responders and stage > 1:
                columns[f"r{stage}"] = (~choice).astype(int)
            asked = np.asarray(recommend(pd.DataFrame(columns), stage), dtype=float)
            columns[f"a{stage}"] = np.where(choice, asked, np.nan)
            arms = np.where(choice, asked, 0).astype(int)
            gains += choice[:, None] * effect(covariates)[np.arange(patients), arms]
            prognosis += np.tanh(noise[:, :1]) * (0.3 if self.binary else 0.8)
            first = arms - (len(self.chances) - 1) / 2 if stage == 1 else first
        means = 0.5 * self.binary + (gains + prognosis) * self.units
        if self.cluster_size:
            columns["site"] = sites = np.arange(patients) // cluster_size
            by_site_and_arm = rng.normal(0, 0.6, (sites[-1] + 1, len(self.chances), 1))
            means = means + by_site_and_arm[sites, columns["a1"].astype(int)] * self.units
        if self.binary:
            outcomes = (rng.random(means.shape) < means).astype(float)
        else:
            outcomes = means + rng.standard_normal(means.shape) * self.units
        columns |= {f"y{index}": column for index, column in enumerate(outcomes.T)}
        return pd.DataFrame(columns), 0.5 * self.binary + gains.mean(axis=0) * self.units

    def optimum(self) -> np.ndarray:
        rng, count, arms = np.random.default_rng(0), len(self.scales), len(self.chances)
        steps = 200 if count == 2 else 30
        lattice = np.array([w for w in product(range(steps + 1), repeat=count) if sum(w) == steps])
        half = rng.standard_normal((10_000, self.width))
        noise, later = np.vstack([half, -half]), np.zeros((arms, len(lattice), count))
        for first, (stage, effect) in product(range(arms), list(enumerate(self.effects, 1))[1:]):
            covariates = noise + 0.4 * (first - (arms - 1) / 2)
            table = effect(covariates) * self._has_choice(covariates, stage)[:, None, None]
            best = (table @ lattice.T).argmax(axis=1)
            later[first] += sum((best == arm).T @ table[:, arm] for arm in range(arms)) / len(noise)
        total = np.zeros(count)
        for block in np.split(noise, 40):
            values = (self.effects[0](block)[:, :, None] + later).reshape(len(block), -1, count)
            total += values[np.arange(len(block)), select(values, [0.25] * count).choice].sum(0)
        return 0.5 * self.binary + total / len(noise) * self.units

    def _names(self, stage):
        return [f"x{stage}_{index}" for index in range(self.width)]

    def _has_choice(self, covariates, stage):
        return (covariates[:, -1] < 0.4) | (stage == 1 or not self.responders)


def with_dropout(frame: pd.DataFrame, rng, log_odds: float = 0.0) -> pd.DataFrame:
    """About a quarter leave, before the second visit or after it, mostly those who do badly."""
    staying = 2.6 + 1.2 * frame["x1_0"] + 0.4 * frame["a1"], 1.9 + 1.4 * frame["x2_0"]
    early, late = (rng.random(len(frame)) < 1 / (1 + np.exp(each - log_odds)) for each in staying)
    frame.loc[early, [*frame.filter(like="x2_"), "r2", "a2"]] = np.nan
    frame.loc[early | late, ["y0", "y1"]] = np.nan
    return frame


def opposed(*halves):
    """Two arms whose effects on each outcome are minus and plus the given column."""
    return np.stack([-np.column_stack(halves), np.column_stack(halves)], axis=1)


def sloped(x):
    return opposed(0.2 + 0.5 * x[:, 0], -0.2 + 0.5 * x[:, 1] - 0.2 * x[:, 0])


def constant(x):
    return opposed(np.full(len(x), 0.05), np.full(len(x), -0.3))


def bounded(x):
    return opposed(0.2 + np.tanh(x[:, 0]), -0.2 + np.tanh(x[:, 1]))


def curved(x):
    ring = 0.9 * np.tanh(1.4 - x[:, 0] ** 2 - x[:, 1] ** 2)
    return opposed(ring, 0.6 * np.sin(2 * x[:, 2]))


def stepped(x):
    return opposed(np.where((x[:, 0] > 0.3) & (x[:, 1] < 0.6), 0.8, -0.4), 0.5 * np.sign(x[:, 2]))


def strong(x):
    return opposed(1.2 * x[:, 1] - 0.3, 0.9 * x[:, 2] + 0.2)


def three_way(x):
    first = np.column_stack([0.6 * x[:, 0], 0.2 + 0 * x[:, 0], -0.6 * x[:, 0]])
    second = np.column_stack([-0.3 + 0 * x[:, 0], 0.6 * x[:, 1], 0.2 - 0.4 * x[:, 2]])
    return np.stack([first, second], axis=2)


def triple(x):
    return np.concatenate([sloped(x), opposed(0.4 * x[:, 2])], axis=2)


def main_effects(x):
    return opposed(np.full(len(x), 0.18), np.full(len(x), -0.18))


def tailored(x):
    return opposed(0.3 * x[:, 0], 0.3 * x[:, 1])


def nothing(x):
    return np.zeros((len(x), 2, 2))


PLAIN = Additive(effects=(sloped, sloped))
THREE_STAGES = Additive(effects=(sloped, sloped, sloped), chances=(0.6, 0.4), responders=True)
BINARY = Additive(effects=(bounded, bounded), binary=True)

# Four covariates at each of two stages. An outcome's standard deviation is about 1.3.
SMALL_TRIALS = {
    name: Additive(effects=(effect, effect), width=4, responders=True)
    for name, effect in {
        "no effect": nothing,
        "main effects": main_effects,
        "tailoring": tailored,
    }.items()
}

UNLIKE_THE_PAPER = {
    "three stages": THREE_STAGES,
    "three arms": Additive(effects=(three_way, three_way), chances=(1 / 3,) * 3),
    "binary outcomes": BINARY,
    "unlike scales": Additive(effects=(triple, triple), scales=(0.01, 500.0, 1.0)),
    "3 of 30 covariates": evolve(PLAIN, width=30, effects=(sloped, strong)),
    "nonlinear boundary": Additive(effects=(curved, curved)),
    "early effect": Additive(effects=(strong, sloped)),
    # With few distinct later effects, the optimum jumps under the slightest change to them.
    "stepped later effect": Additive(effects=(curved, stepped)),
    "constant later effect": Additive(effects=(strong, constant)),
}
