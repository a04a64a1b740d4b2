"""Kernel ridge regression, approximated with landmark patients (Nyström)."""

from functools import partial

import numpy as np
from attrs import field, frozen, validators

from prio.learners import Fit, Floats, Task
from prio_kernel.model import KernelModel, gaussian, with_products
from prio_kernel.screening import metric, product_evidence, strongest_pairs
from prio_linear.additive import Arms, Part, backfit
from prio_linear.learners import Screened


@frozen(kw_only=True)
class Kernel:
    """Linear terms, the few products that stand out, and a Gaussian kernel.

    Attributes:
        landmarks: The most patients that the kernel is expanded on. Time is linear in the rest.
    """

    landmarks: int = field(default=200, validator=[validators.instance_of(int), validators.ge(1)])

    def fit(self, task: Task) -> Fit:
        return self.fit_after(Screened.of(task))

    def fit_after(self, screened: Screened) -> Fit:
        task, arms, linear, left = screened.task, screened.arms, screened.parts, screened.left
        features = task.features
        evidence = [product_evidence(features, _coded(left, part, arms)) for part in linear]
        metrics = [metric(found, part.prior) for found, part in zip(evidence, linear, strict=True)]
        pairs = strongest_pairs(np.sum(evidence, axis=0))
        if len(pairs):
            linear = Screened.of(task, with_products(features, pairs)).parts

        count = min(len(features), self.landmarks, int(3 * np.sqrt(len(features))) + 16)
        rng = np.random.default_rng(task.seed)
        landmarks = features[rng.choice(len(features), count, replace=False)]
        roots = [_inverse_root(gaussian(landmarks, landmarks, each)) for each in metrics]
        smooth = [
            Part.of(partial(_smooth, features, landmarks, each, root), part.coding, arms)
            for each, root, part in zip(metrics, roots, linear, strict=True)
        ]
        fitted = backfit([*linear, *smooth], arms, task.targets)
        slopes = np.sum(fitted.slopes[: len(linear)], axis=0)
        weights = [root @ s for root, s in zip(roots, fitted.slopes[len(linear) :], strict=True)]
        model = KernelModel(
            fitted.intercepts, pairs, slopes, landmarks, np.array(metrics), np.array(weights)
        )
        return Fit(model, held_out=fitted.held_out)


def _smooth(
    features: Floats, landmarks: Floats, metric: Floats, root: Floats, rows: slice
) -> Floats:
    return gaussian(features[rows], landmarks, metric) @ root


def _coded(residuals: Floats, part: Part, arms: Arms) -> Floats:
    coded = part.coding[arms.received, :, None] * residuals[:, None, :]
    return coded.reshape(len(residuals), -1)


def _inverse_root(kernel: Floats) -> Floats:
    values, vectors = np.linalg.eigh(kernel)
    kept = values > 1e-5 * values[-1]
    root: Floats = vectors[:, kept] / np.sqrt(values[kept])
    return root
