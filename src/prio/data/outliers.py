"""Which of a column's values lie far from the rest, as slips and missing codes do."""

import re

import numpy as np

from prio.core.arrays import Bools, Floats
from prio.data.spelling import value_text

# How many of the next most extreme values show how long a tail is.
_TAIL = 30
_WILD_CHANCE = 1e-3
# What missing codes look like in every language: -1, 9, -99, 98, 777, 999.9.
_CODE = re.compile(r"-[1-9]|[789]|-?(9+[6-9]|88+|77+)(\.9+)?")


def looks_like_code(value: float) -> bool:
    return bool(_CODE.fullmatch(value_text(value)))


def far_out(values: Floats, chance: float) -> Bools:
    """The values beyond a gap that a tail like the column's own would leave with under `chance`."""
    rest = np.sort(values[~np.isnan(values)])
    while len(rest) > 2:
        above, below = _beyond_gap(rest[::-1], 1, chance), _beyond_gap(-rest, -1, chance)
        if not above and not below:
            break
        rest = rest[below : len(rest) - above]
    found: Bools = (values < rest[0]) | (values > rest[-1]) if len(rest) else values < values
    return found


def usual_range(values: Floats) -> tuple[float, float]:
    """The least and the greatest value, leaving out those that are far from the rest."""
    usual = values[~far_out(values, _WILD_CHANCE) & ~np.isnan(values)]
    return (float(usual.min()), float(usual.max())) if len(usual) else (np.nan, np.nan)


def _beyond_gap(falling: Floats, sign: int, chance: float) -> int:
    """How many of the highest values are far out. `sign` times a value is what the user wrote.

    In an exponential tail the j-th gap from the top, times j, is exponential with one mean for all
    j. Gaps are measured on a log scale, which makes that hold for tails as long as a power law's.
    """
    half = len(falling) // 2
    heights = falling[: half + 1] - falling[half]
    gaps = heights[:-1] - heights[1:]
    for count in (np.flatnonzero(gaps > heights[1:] / 2) + 1)[::-1].tolist():
        # Most gaps are the ordinary steps of a scale, which this tells at little cost.
        lone = count <= max(3, len(falling) // 20) and gaps[count - 1] > 2 * heights[count]
        if not lone and not looks_like_code(sign * falling[count - 1]):
            continue
        steps = -np.diff(falling[count:])
        if not steps.any():
            continue
        step, gap = steps[steps > 0].min(), gaps[count - 1]
        beyond = sign * np.unique(falling[:count])
        coded = len(beyond) < 5 and all(map(looks_like_code, beyond))
        # Many patients beyond a gap are a group of their own, unless all have a likely code.
        # So is a pile of zeros.
        few = count <= max(3, len(falling) // 20 * beyond.any())
        if gap <= 2 * step or not (coded or (few and gap > 2 * heights[count])):
            continue
        if coded and np.count_nonzero(steps) == 1 and gap > 4 * step:
            return int(count)  # A code beside yes and no.
        # The tail is the outer half of what lies past the median, or else the ties at the median.
        length = min(_TAIL, (np.count_nonzero(heights[count:]) + 1) // 2)
        tail = heights[count : count + length + 1] if length else np.zeros(_TAIL + 1)
        logs = np.log1p(np.append(heights[count - 1], tail) / max(tail[-1], step))
        spacings = -np.diff(logs) * np.arange(count, count + len(tail))
        # Rounding to whole steps can hide a gap of up to one.
        total = spacings[1:].sum() + count * np.log1p(step / (tail[0] + step))
        # Few real values happen to be 99 or 999, which is evidence too.
        odds = 100 if coded and np.abs(beyond).min() > 9 else 1
        if (1 + spacings[0] / total) ** (1 - len(tail)) < chance * odds:
            return int(count)
    return 0
