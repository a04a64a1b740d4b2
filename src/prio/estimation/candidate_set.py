"""Which candidates a prioritized regime chooses among.

The paper's candidates each take the arm with the highest weighted sum of the predicted outcomes.
No such sum picks a compromise, such as a middle dose that is a little worse than an even mix of the
low and the high one. The priorities may select it, so prio adds the design's fixed rules.
"""

import numpy as np

from prio.core.arrays import Floats, Ints
from prio.data.patients import NO_ARM
from prio.data.study.design import Study
from prio.estimation.candidates import Candidates
from prio.estimation.embedded import later_rules

# A design with more fixed rules for its later stages gets none. Each costs a target of its own,
# and with so many, few patients have followed any one.
MOST_FIXED_RULES = 256


def candidates_for(study: Study, weights: Floats, scales: Floats) -> Candidates:
    """Weight vectors from `simplex_weights`, and the study's fixed rules.

    The vertices come first, then the fixed rules, so any first few hundred stand for them all.
    """
    outcomes, rules = len(scales), fixed_rules(study)
    if not len(rules):
        return Candidates(weights / scales)
    # A rule's own weights serve only in the groups that following it never leads to.
    equal = np.full((len(rules), outcomes), 1 / outcomes)
    all_weights = np.vstack([weights[:outcomes], equal, weights[outcomes:]])
    vertices = np.full((outcomes, *rules.shape[1:]), NO_ARM)
    return Candidates(all_weights / scales, np.concatenate([vertices, rules]))


def fixed_rules(study: Study) -> Ints:
    """(rules, stages, groups) the fixed rules that join a study's candidates, with NO_ARM for none.

    With one outcome there is no compromise to find, and Q-learning's own rule is the best.
    """
    wanted = len(study.outcomes) > 1 and len(study.stages) > 1
    tables = later_rules(study, MOST_FIXED_RULES) if wanted else []
    most_groups = max(len(stage.choices) for stage in study.stages)
    rules = np.full((len(tables), len(study.stages), most_groups), NO_ARM)
    for rule, table in zip(rules, tables, strict=True):
        for stage, arms in enumerate(table, 1):
            rule[stage, : len(arms)] = [NO_ARM if arm is None else arm for arm in arms]
    return rules


def simplex_weights(count: int, outcomes: int, rng: np.random.Generator) -> Floats:
    """(candidates, outcomes): every vertex, then points that spread evenly over the simplex.

    The points are a shifted Kronecker sequence, so the first few hundred represent them all.
    """
    inside = 0 if outcomes == 1 else max(0, count - outcomes)
    steps = _generalized_golden_ratio(max(1, outcomes - 1)) ** -np.arange(1.0, outcomes)
    cube = (rng.random(outcomes - 1) + np.arange(inside)[:, None] * steps) % 1
    # Stick-breaking carries the uniform distribution on the cube to that on the simplex.
    left = np.cumprod(cube ** (1 / np.arange(outcomes - 1, 0, -1)), axis=1)
    return np.vstack([np.eye(outcomes), -np.diff(left, prepend=1.0, append=0.0, axis=1)])


def _generalized_golden_ratio(dimension: int) -> float:
    """The positive root of x^(d + 1) = x + 1, whose powers step evenly through d dimensions."""
    root = 2.0
    # Each pass at least halves the error, so 60 reach the limit of a float.
    for _ in range(60):
        root = (1 + root) ** (1 / (dimension + 1))
    return root
