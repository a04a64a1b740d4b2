"""Where an outcome's mean can lie."""

import numpy as np

from prio.core.arrays import Floats
from prio.data.study.design import Study
from prio.data.study.outcome import Outcome

# An end of the data is taken for the scale's if so many patients, and this share, are at it.
_PILE, _PILE_SHARE = 5, 0.05


def possible_ranges(study: Study, outcomes: Floats) -> Floats:
    """(2, outcomes), from (patients, outcomes)."""
    return np.array(list(map(possible_range, study.outcomes, outcomes.T))).T


def possible_range(outcome: Outcome, values: Floats) -> tuple[float, float]:
    """The least and greatest that a mean could be, as far as the study and the data tell."""
    if outcome.horizon is not None:
        return 0.0, outcome.horizon if outcome.measure == "mean_time" else 1.0
    if outcome.scores:
        scores = (*outcome.scores.values(), *outcome.if_event.values())
        return min(scores), max(scores)
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) and levels[0] >= 0 and levels[-1] <= 1:
        return 0.0, 1.0
    if len(levels) < 2:
        return -np.inf, np.inf
    piled = (counts >= max(_PILE, _PILE_SHARE * counts.sum())) | (len(levels) == 2)
    # Past a pile of zeros, the one other value so far says nothing of how high a count can go.
    top = levels[-1] if piled[-1] and (len(levels) > 2 or counts[-1] >= _PILE) else np.inf
    return float(levels[0] if piled[0] else 0.0 if levels[0] >= 0 else -np.inf), float(top)
