"""Bayesian linear and logistic regression, for drawing imputations."""

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats, Ints

# Columns of this kind are not shrunk to speak of. Each other kind shares a prior scale.
UNSHRUNK = 0
_WIDE = 25.0
_TUNING_STEPS = 8
_NEWTON_STEPS = 3


@frozen(eq=False)
class Prior:
    """A variance for each coefficient, and a point from which to start a logistic fit."""

    variances: Floats
    start: Floats


@frozen(eq=False)
class Posterior:
    """`root` is the lower Cholesky factor of the precision. `noise` is 1 for a logistic model."""

    mean: Floats
    root: Floats
    noise: float

    def draw(self, rng: np.random.Generator) -> Floats:
        from scipy.linalg import solve_triangular

        steps = solve_triangular(self.root.T, rng.standard_normal(len(self.mean)))
        return np.asarray(self.mean + np.sqrt(self.noise) * steps, dtype=np.float64)


def tune(design: Floats, target: Floats, kinds: Ints, binary: bool) -> Prior:
    """Heavy-tailed priors with scales from the evidence.

    A clear interaction is then hardly shrunk, and an unclear one keeps its uncertainty.
    """
    from scipy.linalg.lapack import dtrtri

    gram = None if binary else design.T @ design
    scales = np.where(kinds == UNSHRUNK, _WIDE, 0.1)
    prior = Prior(scales, np.zeros(len(kinds)))
    least = (4.0 if binary else 1.0) * 0.25 / len(design)
    for step in range(_TUNING_STEPS):
        # The priors move little from one step to the next, so one of Newton's keeps up with them.
        found = (
            _logistic_posterior(design, target, prior, 1 if step else _NEWTON_STEPS)
            if gram is None
            else _linear_posterior(design, target, prior, gram)
        )
        spreads = np.square(dtrtri(found.root, lower=True)[0]).sum(axis=0)
        squares, known = found.mean**2 / found.noise, np.maximum(1 - spreads / prior.variances, 0)
        ratios = np.bincount(kinds, squares / prior.variances) + 0.5
        ratios /= np.bincount(kinds, known) + 0.5
        scales = np.where(kinds == UNSHRUNK, _WIDE, np.clip(scales * ratios[kinds], least, _WIDE))
        own = np.minimum((2 * scales + squares + spreads) / 3, 1e6)
        prior = Prior(np.where(kinds == UNSHRUNK, _WIDE, own), found.mean)
    return prior


def posterior(design: Floats, target: Floats, prior: Prior, binary: bool) -> Posterior:
    if binary:
        return _logistic_posterior(design, target, prior, _NEWTON_STEPS)
    return _linear_posterior(design, target, prior, design.T @ design)


def _linear_posterior(design: Floats, target: Floats, prior: Prior, gram: Floats) -> Posterior:
    root, mean = _solved(gram, prior, design.T @ target)
    noise = target @ (target - design @ mean) / max(1, len(target) - 1)
    return Posterior(mean, root, max(float(noise), 1e-12))


def _logistic_posterior(design: Floats, target: Floats, prior: Prior, steps: int) -> Posterior:
    mean = prior.start
    for _ in range(steps):
        chances = logistic(design @ mean)
        scaled = design * np.sqrt(chances * (1 - chances))[:, None]
        slope = design.T @ (target - chances) - mean / prior.variances
        root, step = _solved(scaled.T @ scaled, prior, slope)
        # A full step can overshoot without end when the classes separate.
        change = np.abs(design @ step).max()
        mean = mean + step / max(1.0, change / 4)
        if change < 0.05:
            break
    return Posterior(mean, root, 1.0)


def logistic(scores: Floats) -> Floats:
    chances: Floats = 0.5 * (1 + np.tanh(scores / 2))
    return chances


def _solved(gram: Floats, prior: Prior, right: Floats) -> tuple[Floats, Floats]:
    """The precision's lower Cholesky factor, and its solution for `right`."""
    from scipy.linalg import cho_solve, cholesky

    precision = gram.copy()
    precision.flat[:: len(gram) + 1] += 1 / prior.variances
    root = cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)
    return root, cho_solve((root, True), right, check_finite=False)
