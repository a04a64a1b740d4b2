"""The definitions written out plainly, for one patient. Nothing here imports prio.

`values[c][k]` is candidate c's mean of outcome k, and `metrics[k]` is that outcome's d.
"""

from types import SimpleNamespace

import numpy as np

METRICS = {
    "absolute": lambda u, v: abs(u - v),
    # NumPy's logarithm, since a margin may equal a regret to the last bit.
    "log_ratio": lambda u, v: abs(float(np.log(u / v))),
}


def regrets(values, metrics):
    best = [max(column) for column in zip(*values, strict=True)]
    return [[d(b, v) for d, b, v in zip(metrics, best, row, strict=True)] for row in values]


def select(values, margins, metrics):
    regret, count = regrets(values, metrics), len(margins)
    near = [{c for c, row in enumerate(regret) if row[k] <= margins[k]} for k in range(count)]
    depth = max(i for i in range(1, count + 1) if set.intersection(*near[:i]))
    admissible = set.intersection(*near[:depth])
    tau = 1 if depth == count else depth + 1
    choice = max(admissible, key=lambda c: (values[c][tau - 1], *values[c], -c))
    return SimpleNamespace(
        choice=choice,
        depth=depth,
        deciding=tau - 1,
        near_optimal=[[c in each for each in near] for c in range(len(values))],
        admissible=[c in admissible for c in range(len(values))],
    )


def depth_and_next(regret, margins):
    """One candidate's depth, and t as an index from 0."""
    depth = 0
    while depth < len(margins) and regret[depth] <= margins[depth]:
        depth += 1
    return depth, 0 if depth == len(margins) else depth


def prefers(first, second, margins):
    (depth, t), (other, _) = depth_and_next(first, margins), depth_and_next(second, margins)
    return depth > other or (depth == other and first[t] <= second[t])


def utility(regret, margins, weights, bounds):
    depth, t = depth_and_next(regret, margins)
    return sum(weights[:depth]) - [1, *weights][depth] * regret[t] / bounds[t]


def dominated(values, candidate):
    own = values[candidate]
    return any(row != own and all(a >= b for a, b in zip(row, own, strict=True)) for row in values)
