"""A plain ridge regression, for the small corrections that need no learner."""

import numpy as np

from prio.core.arrays import Floats


def ridge_predictions(features: Floats, targets: Floats, weights: Floats, at: Floats) -> Floats:
    """Each target's prediction for the histories `at`, by weighted ridge regression.

    The weights should average 1. The penalty then counts as one patient for each feature, which
    steadies a small group and hardly shrinks a large one.
    """
    centre, width = np.average(features, axis=0, weights=weights), features.shape[1]
    centred = features - centre
    weighted = centred.T * weights
    slopes = np.linalg.solve(weighted @ centred + width * np.eye(width), weighted @ targets)
    predictions: Floats = np.average(targets, axis=0, weights=weights) + (at - centre) @ slopes
    return predictions
