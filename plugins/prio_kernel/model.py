"""A fitted kernel model, and its basis functions."""

import numpy as np
from attrs import frozen

from prio.learners import Floats, Ints, Saved

# Products of standardized features are cut off here, so that an outlier is not squared.
_REACH = 4.0
_NARROW_SHARE = 0.15


def with_products(features: Floats, pairs: Ints) -> Floats:
    clipped = np.clip(features, -_REACH, _REACH)
    return np.hstack([features, clipped[:, pairs[:, 0]] * clipped[:, pairs[:, 1]]])


def gaussian(features: Floats, landmarks: Floats, metric: Floats) -> Floats:
    """A wide Gaussian kernel plus a narrow one. The metric's weights sum to 1."""
    wide: Floats = features @ (landmarks * metric / 2).T
    wide -= (features**2 @ metric / 4)[:, None]
    wide -= landmarks**2 @ metric / 4
    np.exp(np.clip(wide, -60, 0, out=wide), out=wide)
    narrow = np.square(wide)
    np.square(np.square(narrow, out=narrow), out=narrow)
    wide += _NARROW_SHARE * narrow
    return wide


@frozen(eq=False)
class KernelModel:
    """Linear in the features and some products, plus a kernel expansion for each metric.

    `slopes` is (arms, terms, targets) and `weights` is (metrics, arms, landmarks, targets).
    """

    intercepts: Floats
    pairs: Ints
    slopes: Floats
    landmarks: Floats
    metrics: Floats
    weights: Floats

    def predict(self, features: Floats) -> Floats:
        by_arm = with_products(features, self.pairs) @ self.slopes
        for metric, weights in zip(self.metrics, self.weights, strict=True):
            by_arm += gaussian(features, self.landmarks, metric) @ weights
        predictions: Floats = by_arm.transpose(1, 0, 2) + self.intercepts
        return predictions

    def save(self) -> Saved:
        linear = {"intercepts": self.intercepts, "slopes": self.slopes}
        kernel = {"landmarks": self.landmarks, "metrics": self.metrics, "weights": self.weights}
        return Saved("kernel", {"pairs": self.pairs, **linear, **kernel}, holds_covariates=True)

    @staticmethod
    def load(saved: Saved) -> "KernelModel":
        rest = map(saved.floats, ("slopes", "landmarks", "metrics", "weights"))
        return KernelModel(saved.floats("intercepts"), saved.ints("pairs"), *rest)
