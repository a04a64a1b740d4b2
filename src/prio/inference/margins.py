"""Testing a regime's value against a rival's that is moved by the outcome's margin.

With the absolute difference, these are the usual tests of non-inferiority and of superiority by a
margin. Under another dissimilarity the margin's edge moves with the rival's value, and prio takes
it as linear in that value. For a ratio that is exact, and is Fieller's test (Fieller 1954).
"""

from typing import Literal

import numpy as np

from prio.core.arrays import Bools, Floats
from prio.core.dissimilarity import DissimilarityFn, absolute
from prio.data.study.design import outcome_signs
from prio.inference.evaluation import Evaluation, difference_of
from prio.inference.variance import Estimate, estimate
from prio.learners.registry import find_dissimilarity

# The step of the finite difference that gives an edge's slope, relative to the value. A value
# nearer to 0 than this counts as this. It is a round figure, well above rounding error.
_RELATIVE_STEP = 1e-6
# A dissimilarity's domain is open, so the search for an edge goes only this share of the way to
# its end. Where the domain has no end, the search stops this many steps away.
_SHARE_OF_DOMAIN = 1 - 1e-9
_MOST_STEPS = 1e15
# Enough to narrow the widest such search to the precision of a float.
_BISECTIONS = 100


def clears_margin(
    first: Evaluation,
    rival: Evaluation,
    difference: Estimate,
    level: float,
    side: Literal["worse", "better"],
) -> Bools:
    """For each outcome, whether `first` is shown to reach the rival's value moved by a margin.

    Args:
        first: The regime that is tested.
        rival: The one that it is measured against.
        difference: The first's value minus the rival's.
        level: That of a two-sided interval, of which one end is used.
        side: Which way the rival's value is moved. Clearing "worse" rules out a loss beyond the
            margin, and clearing "better" shows a gain beyond it.
    """
    study = first._held_out.study
    signs = np.array(outcome_signs(study))
    directions = signs if side == "better" else -signs
    edges = np.empty(len(signs))
    slopes = np.empty(len(signs))
    for index, outcome in enumerate(study.outcomes):
        metric = find_dissimilarity(outcome.dissimilarity)
        edge_and_slope = margin_edge(metric, outcome.margin, rival.value[index], directions[index])
        edges[index], slopes[index] = edge_and_slope

    # Near the estimate, edge = intercept + slope × the rival's value.
    intercepts = edges - slopes * rival.value
    if (slopes != 1).any():
        difference = estimate(difference_of(first, rival, slopes))
    gain_over_edge = signs * (difference.mean - intercepts)
    cleared: Bools = gain_over_edge - difference.half_widths(level) >= 0
    return cleared


def margin_edge(
    metric: DissimilarityFn, margin: float, value: float, direction: float
) -> tuple[float, float]:
    """The mean that lies one margin above `value` (direction 1), or below it (direction -1).

    Returns:
        That edge, and its slope in `value`. A value outside the metric's domain is its own edge.
    """
    if metric is absolute:
        return value + direction * margin, 1.0
    step = _RELATIVE_STEP * max(abs(value), _RELATIVE_STEP)
    low, high = metric.domain
    if not low < value - step < value + step < high:
        return value, 1.0
    starts = np.array([value, value + step])
    domain_end = high if direction > 0 else low
    farthest = np.minimum(np.abs(domain_end - starts) * _SHARE_OF_DOMAIN, _MOST_STEPS * step)
    edge, next_edge = _bisect_edges(metric, margin, starts, direction, farthest)
    return float(edge), float((next_edge - edge) / step)


def _bisect_edges(
    metric: DissimilarityFn, margin: float, starts: Floats, direction: float, farthest: Floats
) -> Floats:
    """The last point within the margin of each start, going at most `farthest` in one direction."""
    inside = np.zeros(len(starts))
    outside = farthest
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        is_within = metric(starts, starts + direction * middle) <= margin
        inside = np.where(is_within, middle, inside)
        outside = np.where(is_within, outside, middle)
    return starts + direction * inside
