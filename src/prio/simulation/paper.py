"""The designs of the paper's simulation study, as corrected in docs/simulation.md.

Both treatments are -1 or 1 with equal probability. In each, the outcomes are `mixing` times three
components Z = level(history) + A² · effect(history) + noise.
"""

from functools import cache
from itertools import product
from typing import ClassVar, Protocol

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.arrays import Floats
from prio.data.study.design import Stage, Study
from prio.data.study.outcome import Outcome
from prio.simulation.design import Recommend
from prio.simulation.optimum import Mixture, normal_points, prioritized_optimum, values_by_weights

_PROMISE_PATIENTS = 100
_PROMISE_DRAWS = 64


class _Components(Protocol):
    covariates: ClassVar[int]

    def second_covariates(self, first: Floats, arm: Floats, noise: Floats) -> Floats: ...

    def level(self, first: Floats, arm: Floats) -> Floats: ...

    def effect(self, arm: Floats, second: Floats) -> Floats: ...

    def effect_distribution(self, first: Floats, arm: Floats) -> Mixture: ...


@frozen
class _Linear:
    """Z_1 to Z_3."""

    covariates: ClassVar[int] = 3

    def second_covariates(self, first: Floats, arm: Floats, noise: Floats) -> Floats:
        return 0.5 * first * arm[:, None] + noise

    def level(self, first: Floats, arm: Floats) -> Floats:
        level: Floats = 0.5 * first + arm[:, None] * (np.array([-0.7, 0.7, 0.0]) + 0.75 * first)
        return level

    def effect(self, arm: Floats, second: Floats) -> Floats:
        main: Floats = np.array([0.3, 0.3, 0.1]) + np.outer(arm, [0.5, 0.5, 0.0])
        return main + 0.5 * second

    def effect_distribution(self, first: Floats, arm: Floats) -> Mixture:
        means = self.effect(arm, self.second_covariates(first, arm, np.zeros_like(first)))
        return Mixture(np.ones((1, len(arm))), means[None], 0.5 * np.eye(3))


@frozen
class _Thresholded:
    """Z_4 to Z_6."""

    covariates: ClassVar[int] = 4

    def second_covariates(self, first: Floats, arm: Floats, noise: Floats) -> Floats:
        latent = self._latent(first, arm) + noise
        latent[:, :2] = latent[:, :2] > 0
        return latent

    def level(self, first: Floats, arm: Floats) -> Floats:
        return np.zeros((len(arm), 3))

    def effect(self, arm: Floats, second: Floats) -> Floats:
        one, two, three = second.T[:3]
        fourth = 1.5 * (0.5 + three + 0.5 * arm + 0.5 * one - 0.5 * two)
        sixth = 2 * (0.75 - three + 0.75 * arm - 0.75 * one - 0.25 * two)
        return np.column_stack([fourth, -fourth, sixth])

    def effect_distribution(self, first: Floats, arm: Floats) -> Mixture:
        from scipy.special import ndtr

        second = self._latent(first, arm)
        above, shares, means = ndtr(second[:, :2]), [], []
        for pattern in product((0, 1), repeat=2):
            second[:, :2] = pattern
            shares.append(np.where(pattern, above, 1 - above).prod(axis=1))
            means.append(self.effect(arm, second))
        return Mixture(np.array(shares), np.array(means), np.array([[1.5, -1.5, -2.0]]))

    def _latent(self, first: Floats, arm: Floats) -> Floats:
        one, three = first[:, 0], first[:, 2]
        slopes = np.column_stack([1.25 * one, -1.75 * one, 1 + 1.5 * three, 0.5 * three])
        return slopes * arm[:, None]


@frozen(repr=False)
class PaperDesign:
    name: str
    _components: _Components
    _mixing: tuple[tuple[float, float, float], ...]
    _margin: float

    @property
    def study(self) -> Study:
        stages = [
            Stage(treatment=f"A{stage}", covariates=self._names(stage), arms=[-1, 1])
            for stage in (1, 2)
        ]
        outcomes = [Outcome(column=f"Y{index}", margin=self._margin) for index in (1, 2, 3)]
        return Study(stages=stages, outcomes=outcomes)

    def draw(self, patients: int, rng: np.random.Generator) -> pd.DataFrame:
        return self.follow(lambda h, _: pd.Series(rng.choice([-1, 1], len(h))), patients, rng)

    def follow(self, recommend: Recommend, patients: int, rng: np.random.Generator) -> pd.DataFrame:
        first, noise = rng.standard_normal((2, patients, self._components.covariates))
        errors = rng.standard_normal((patients, 3))
        frame, means, _ = self._treat(recommend, first, noise)
        frame[["Y1", "Y2", "Y3"]] = means + errors @ np.transpose(self._mixing)
        return frame

    def optimum(self) -> Floats:
        return _optimum(self).copy()

    def promise_kept(self, recommend: Recommend, rng: np.random.Generator) -> float:
        width, shape = self._components.covariates, (_PROMISE_PATIENTS, _PROMISE_DRAWS)
        first = rng.standard_normal((_PROMISE_PATIENTS, width))
        noise = np.tile(normal_points(_PROMISE_DRAWS, width, rng), (_PROMISE_PATIENTS, 1))
        frame, _, effects = self._treat(recommend, np.repeat(first, _PROMISE_DRAWS, 0), noise)
        # Only the loss at the second stage is simulated, which leaves little Monte Carlo error.
        losses = np.abs(effects[:, 0]) - frame["A2"].to_numpy() * effects[:, 0]
        best = self._values(first, np.eye(1, 3))[:, :, 0, 0]
        taken = np.where(frame["A1"].to_numpy()[::_PROMISE_DRAWS] > 0, best[:, 1], best[:, 0])
        regrets = best.max(axis=1) - taken + losses.reshape(shape).mean(axis=1)
        return float(np.mean(regrets <= self._margin))

    def __repr__(self) -> str:
        return self.name

    def _names(self, stage: int) -> list[str]:
        return [f"X{stage}_{index + 1}" for index in range(self._components.covariates)]

    def _treat(
        self, recommend: Recommend, first: Floats, noise: Floats
    ) -> tuple[pd.DataFrame, Floats, Floats]:
        """The histories, the outcomes' means given them, and half the second treatment's effect."""
        parts, mixing = self._components, np.transpose(self._mixing)
        frame = pd.DataFrame(first, columns=self._names(1))
        frame["A1"] = arm = np.asarray(recommend(frame, 1), dtype=float)
        frame[self._names(2)] = second = parts.second_covariates(first, arm, noise)
        frame["A2"] = last = np.asarray(recommend(frame, 2), dtype=float)
        effects = parts.effect(arm, second) @ mixing
        return frame, parts.level(first, arm) @ mixing + last[:, None] * effects, effects

    def _values(self, first: Floats, weights: Floats) -> Floats:
        """The true Q_1, as (patients, arms, weight vectors, outcomes)."""
        parts, mixing, by_arm = self._components, np.array(self._mixing), []
        for arm in (np.full(len(first), -1.0), np.full(len(first), 1.0)):
            gains = values_by_weights(parts.effect_distribution(first, arm), weights @ mixing)
            by_arm.append((parts.level(first, arm)[:, None] + gains) @ mixing.T)
        return np.stack(by_arm, axis=1)


@cache
def _optimum(design: PaperDesign) -> Floats:
    return prioritized_optimum(design._values, design._components.covariates, design._margin)


S1 = PaperDesign("S1", _Linear(), ((1, 0, 0), (0, 1, 0), (1 / 3, 1 / 3, 1 / 3)), 0.1)
"""The paper's first design, a `KnownDesign` with linear effects."""
S2 = PaperDesign("S2", _Linear(), ((0.8, 0.1, 0.1), (0, 0.2, 0.8), (0.5, 0.5, 1 / 3)), 0.25)
"""S1 with its outcomes mixed, and a wider margin."""
S3 = PaperDesign("S3", _Thresholded(), ((1, 0, 0), (0, 0, 1), (0, 1, 0)), 0.5)
"""The design with thresholded covariates, whose first and last outcomes are opposed."""
S4 = PaperDesign("S4", _Thresholded(), ((0, 1, 0), (0, 0, 1), (1, 0, 0)), 0.5)
"""S3 with its first and last outcomes exchanged."""
S4b = PaperDesign("S4b", _Thresholded(), ((0, 0, 1), (1, 0, 0), (0, 1, 0)), 0.5)
"""S3 with its first two outcomes exchanged."""

BUILT_IN = {design.name: design for design in (S1, S2, S3, S4, S4b)}
