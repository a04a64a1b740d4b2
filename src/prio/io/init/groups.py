"""Guesses at who was randomized among which arms, from who received them."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from attrs import frozen

from prio.data import limits
from prio.data.columns import Column
from prio.data.diagnostics.randomization import allocation_chance
from prio.data.outliers import looks_like_code
from prio.data.spelling import CellValue, as_number, value_key

# An arm that this many patients should have had by chance, and none had, was not on offer.
_TELLING_COUNT = 8
_MOST_CONDITIONS = 3
_UNTREATED = -1
_UNEQUAL_CHANCE = 0.01


@frozen
class GroupGuess:
    """Conditions, and how many patients who meet them had each arm.

    `doubt` says why those may not be equally likely arms, which leaves them to the user.
    """

    when: Mapping[str, tuple[CellValue, ...]]
    arms: Mapping[CellValue, int]
    doubt: str = ""


def guess_groups(treatment: Column, earlier: Mapping[str, Column]) -> tuple[GroupGuess, ...]:
    """Groups by the `earlier` columns, or one group with no conditions."""
    treatment = treatment.as_levels()
    coded = {name: column.as_levels() for name, column in earlier.items()}
    received = np.nan_to_num(treatment.values, nan=_UNTREATED).astype(int)
    chosen = _telling_columns(pd.Series(received), coded)
    codes = pd.DataFrame({name: coded[name].values for name in chosen})
    groups: dict[tuple[object, ...], GroupGuess] = {}
    for cell in codes.dropna().drop_duplicates().sort_values(chosen).to_numpy():
        arms = _arm_counts(treatment.take(np.flatnonzero((codes.to_numpy() == cell).all(axis=1))))
        when = {n: (_level(coded[n], code),) for n, code in zip(chosen, cell, strict=True)}
        # Everyone on one arm had no choice. Cells that differ only in the last condition merge.
        if len(arms) > 1:
            key = (*cell[:-1], frozenset(arms))
            groups[key] = _merged(groups.get(key), GroupGuess(when, arms), chosen[-1])
    if 0 < len(groups) <= limits.GROUPS:
        return tuple(groups.values())
    return (GroupGuess({}, _arm_counts(treatment)),)


def _telling_columns(received: "pd.Series[int]", coded: Mapping[str, Column]) -> list[str]:
    chosen: list[str] = []
    for _ in range(_MOST_CONDITIONS):
        given = [coded[name] for name in chosen]
        scores = {n: _ruled_out(received, given, c) for n, c in coded.items() if n not in chosen}
        # Of equals, the column nearest to the treatment.
        best = max(reversed(scores), key=scores.__getitem__, default=None)
        if best is None or not scores[best]:
            break
        chosen.append(best)
    return [name for name in coded if name in chosen]


def _ruled_out(received: "pd.Series[int]", given: Sequence[Column], column: Column) -> float:
    """How many patients chance would have put on arms that, for their level, nobody had."""
    strata = sum((each.values * 100**n for n, each in enumerate(given)), np.zeros(len(received)))
    cells = pd.DataFrame({"stratum": strata, "level": column.values, "arm": received}).dropna()
    total = 0.0
    for _, part in cells.groupby("stratum"):
        counts = part.groupby(["level", "arm"]).size().unstack(fill_value=0)
        table = counts.to_numpy()
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        # Nobody untreated at some level tells of drop-out, and not of the design.
        absent = (table == 0) & (expected >= _TELLING_COUNT) & (counts.columns != _UNTREATED)
        total += float(expected[absent].sum())
    return total


def _level(column: Column, code: float) -> CellValue:
    return (column.levels or ())[int(code)]


def _arm_counts(treatment: Column) -> dict[CellValue, int]:
    codes, counts = np.unique(treatment.values[~treatment.missing], return_counts=True)
    return {_level(treatment, code): int(n) for code, n in zip(codes, counts, strict=True)}


def _merged(first: GroupGuess | None, second: GroupGuess, name: str) -> GroupGuess:
    if first is None:
        return second
    arms = {arm: count + second.arms[arm] for arm, count in first.arms.items()}
    return GroupGuess({**first.when, name: first.when[name] + second.when[name]}, arms)


def doubt_about(
    group: GroupGuess, columns: Mapping[str, Column], treatment: str, before: Collection[str]
) -> str:
    numbers = {arm: n for arm in group.arms if (n := as_number(str(arm))) is not None}
    for arm, number in numbers.items() if len(numbers) > 2 else ():
        if looks_like_code(number) and number - 1 not in numbers.values():
            return f"{arm} may mean missing, or not randomized"
    inside = np.ones(len(columns[treatment].values), dtype=bool)
    for name, wanted in group.when.items():
        inside &= columns[name].positions(list(map(value_key, wanted))) >= 0
    arms = columns[treatment].positions(list(map(value_key, group.arms)))
    parts = {"the counts are too unequal for equal probabilities": inside} | {
        f"the counts are too unequal where {name} is {level}": inside
        & (columns[name].positions([key]) == 0)
        for name in before
        for key, level in columns[name].present().items()
    }
    for doubt, rows in parts.items():
        counts = np.bincount(arms[rows & (arms >= 0)], minlength=len(group.arms))
        equal = np.full(len(counts), 1 / len(counts))
        if allocation_chance(counts, equal) < _UNEQUAL_CHANCE / len(parts):
            return f"{doubt} ({', '.join(map(str, counts))})"
    return ""
