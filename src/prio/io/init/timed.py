"""Guesses at timed outcomes, and at who did not reach a later stage."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from prio.core.arrays import Bools
from prio.data.columns import Column
from prio.data.frames.time_pairs import TimePair, pairs_with

# A stage is taken to come before the end of all but this share of its patients' follow-up.
_EARLY = 0.1


def guess_timed(columns: Mapping[str, Column], treatments: Sequence[str]) -> list[TimePair]:
    """Times with a status each, in the file's order."""
    names = list(columns)
    frame = pd.DataFrame({n: c.values for n, c in columns.items() if n not in treatments})
    before = set(names[: names.index(treatments[0])] if treatments else ())
    numbers = [name for name in map(str, frame.columns) if columns[name].levels is None]
    taken: dict[str, TimePair] = {}
    for pair in sorted(pair for name in numbers for pair in pairs_with(name, columns[name], frame)):
        # What precedes the first treatment is likelier its history, unless the names are plain.
        early = before & {pair.time, pair.status}
        plausible = not early or (len(early) == 2 and not pair.strays)
        if plausible and pair.time not in taken and pair.status not in taken:
            taken[pair.time] = taken[pair.status] = pair
    return [taken[name] for name in names if name in taken and taken[name].time == name]


def stopped_early(treatment: Column, times: Sequence[Column]) -> Bools:
    """Who has no treatment, and whose follow-up ended before the others seem to have had it."""
    last = np.fmax.reduce([np.full(len(treatment.values), np.nan), *(t.values for t in times)])
    treated = last[~treatment.missing & ~np.isnan(last)]
    found: Bools = treatment.missing & (
        last < (np.quantile(treated, _EARLY) if len(treated) else 0)
    )
    return found


def reach(time: Column, first_arms: Column | None) -> float:
    """The longest follow-up on the arm where that is shortest."""
    arms = np.zeros(len(time.values)) if first_arms is None else first_arms.values
    return float(pd.Series(time.values).groupby(arms, dropna=False).max().min())
