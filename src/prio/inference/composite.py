"""The composite outcome that a regime acts as if it maximized: inverse reinforcement learning."""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from attrs import evolve, field, frozen
from numpy.typing import ArrayLike

from prio.core.arrays import Floats, frozen_floats
from prio.core.errors import PrioError
from prio.core.runtime import generator
from prio.inference.estimate import influence_of, titled
from prio.inference.evaluation import Evaluation, added_variance, sample_of, weights_of
from prio.inference.region import Region, region_of, vector, whitening
from prio.inference.spread import Influence, spread_of

WeightSet: TypeAlias = Literal["ellipsoid", "printed"]


@frozen(eq=False, repr=False, kw_only=True)
class CompositeWeights:
    """λ̂: unit weights on the standardized features, in the user's sign, and their confidence set.

    Attributes:
        value: The weights, estimated on the evaluation patients.
        tuned: Those from the learning patients, which the tuned composite regime uses.
        method: `ellipsoid`, or `printed` for the paper's universal set.
    """

    features: tuple[str, ...]
    value: Floats = field(converter=frozen_floats)
    tuned: Floats = field(converter=frozen_floats)
    method: WeightSet
    _region: Region

    @property
    def identified(self) -> bool:
        """False when the confidence set is the whole sphere."""
        if self.method == "printed":
            return self._printed_cap()[1] < 1
        return not self._region.contains(np.zeros(len(self.value)))

    def contains(self, weights: ArrayLike) -> bool:
        """Whether the confidence set holds the direction of `weights`."""
        direction = unit(vector(weights, len(self.value), "weights"))
        if not direction.any():
            raise PrioError("`weights` cannot all be zero.")
        if self.method == "printed":
            axis, height = self._printed_cap()
            return bool(axis @ direction <= height)
        matrix = whitening(self._region)
        ray, centre = matrix @ direction, matrix @ self._region.centre
        return self._region.contains(max(0.0, float(ray @ centre / (ray @ ray))) * direction)

    def to_frame(self) -> pd.DataFrame:
        """Each weight, and its range over the confidence set."""
        axes = np.eye(len(self.value))
        columns = {
            "weight": self.value,
            "lower": [-self._furthest(-axis) for axis in axes],
            "upper": [self._furthest(axis) for axis in axes],
            "tuned": self.tuned,
        }
        return pd.DataFrame(columns, index=pd.Index(self.features, name="feature"))

    def __repr__(self) -> str:
        note = "" if self.identified else ", not identified"
        return titled(f"Composite weights{note}", self._region.level, self.to_frame())

    def _printed_cap(self) -> tuple[Floats, float]:
        """The printed set is {λ : axis · λ ≤ height}."""
        cosine = float(self.value @ self.tuned)
        height = abs(cosine) / (1 - self._region.level) if cosine else 1.0
        return np.sign(cosine) * self.value, height

    def _furthest(self, axis: Floats) -> float:
        if self.contains(axis):
            return 1.0
        if self.method == "printed":
            pole, height = self._printed_cap()
            return float(height * axis @ pole + np.sqrt((1 - height**2) * (1 - (axis @ pole) ** 2)))
        return _largest_cosine(self._region, axis)


def unit(direction: Floats) -> Floats:
    length = np.linalg.norm(direction)
    return direction / length if length > 0 else direction


def standardized_value(evaluation: Evaluation, features: Floats | None) -> Influence:
    """Scores for v: the regime's mean of each feature, centred and scaled by the trial's own.

    `features` is (copies, patients, features); by default, the outcomes. The scores carry the
    error of the centre and of the scale.
    """
    influence = influence_of(evaluation)
    if features is None:
        features = sample_of(evaluation, evaluation).outcomes
    else:
        influence = _weighted(evaluation, features)
    spreads = features.std(axis=1, keepdims=True)
    varies = np.ptp(features, axis=1, keepdims=True) > 0
    inverse = varies / np.where(varies, spreads, 1)
    scores = (influence.scores - features) * inverse
    squares = ((features - features.mean(axis=1, keepdims=True)) * inverse) ** 2
    scores -= scores.mean(axis=1, keepdims=True) * (squares - 1) / 2
    unstable = None if influence.unstable is None else influence.unstable * inverse
    doubt = influence.doubt * inverse[0, 0] ** 2
    return evolve(influence, scores=scores, unstable=unstable, doubt=doubt)


def composite_weights(
    value: Influence, names: tuple[str, ...], tuned: Floats, level: float, method: WeightSet
) -> CompositeWeights:
    region = region_of(spread_of(value), level)
    return CompositeWeights(
        features=names, value=unit(region.centre), tuned=tuned, method=method, region=region
    )


def _weighted(evaluation: Evaluation, features: Floats) -> Influence:
    """Features have no Q-functions, so their value is a weighted mean."""
    weights, influence = weights_of(evaluation), influence_of(evaluation)
    sizes = np.maximum(weights.final.mean(axis=1), 1e-12)[:, None, None]
    shares = weights.final[:, :, None] / sizes
    means = (shares * features).mean(axis=1, keepdims=True)
    surplus = features - means
    unstable = None if weights.unstable is None else weights.unstable[:, :, None] / sizes * surplus
    doubt = added_variance(features[0], weights.final[0] > 0)
    return evolve(influence, scores=means + shares * surplus, unstable=unstable, doubt=doubt)


def _largest_cosine(region: Region, axis: Floats) -> float:
    """The ellipsoid's surface is searched coarsely, and the best point then polished."""
    from scipy.optimize import minimize

    root = np.linalg.inv(whitening(region)) * region.radius

    def cosines(turns: Floats) -> Floats:
        points = region.centre + turns / np.linalg.norm(turns, axis=-1, keepdims=True) @ root.T
        found: Floats = points @ axis / np.linalg.norm(points, axis=-1)
        return found

    tries = generator(0).standard_normal((2000, len(axis)))

    def lowered(turn: Floats) -> float:
        return -float(cosines(turn))

    start: Floats = tries[cosines(tries).argmax()]
    return -float(minimize(lowered, start).fun)
