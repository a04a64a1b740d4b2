"""Several learners on the same trials: each one's table, and its paired difference."""

from collections.abc import Mapping, Sequence

import pandas as pd

from prio.core.arrays import Floats
from prio.simulation.design import Design
from prio.simulation.summary import (
    COLUMNS,
    MEASURES,
    Replication,
    averaged,
    measured,
    optimum_of,
    summarize,
)

_DIFFERENCES = [f"{name}_difference{ending}" for name in MEASURES for ending in ("", "_se")]


def comparison_table(
    designs: Mapping[str, Design], by_learner: Mapping[str, Sequence[Replication]]
) -> pd.DataFrame:
    """A row for each design, learner, regime and outcome. Differences are from the first."""
    first, tables = next(iter(by_learner)), []
    for name, design in designs.items():
        runs = {
            learner: [each for each in found if each.design == name]
            for learner, found in by_learner.items()
        }
        for learner, own in runs.items():
            paired = {} if learner == first else _paired(design, own, runs[first])
            tables.append(summarize(design, name, own).assign(learner=learner, **paired))
    columns = ["learner", *COLUMNS, "pairs", *_DIFFERENCES]
    return pd.concat(tables, ignore_index=True).reindex(columns=columns)


def _paired(
    design: Design, own: Sequence[Replication], first: Sequence[Replication]
) -> dict[str, Floats | int]:
    """Over the trials that both finished. What a trial adds to both cancels in the error."""
    ours, theirs = ({r.number: r for r in runs if r.error is None} for runs in (own, first))
    both = sorted(ours.keys() & theirs.keys())
    if not both:
        return {"pairs": 0}
    optimum = optimum_of(design)
    mine, others = (measured(design, optimum, [runs[n] for n in both]) for runs in (ours, theirs))
    gaps = {f"{name}_difference": mine[name] - others[name] for name in mine}
    return {"pairs": len(both), **averaged(gaps)}
