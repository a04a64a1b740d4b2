"""Whether the arms look randomized as the study says: in their sizes, and in their patients."""

from collections.abc import Iterator

import numpy as np

from prio.core.arrays import Bools, Floats, Ints
from prio.data.columns import Column
from prio.data.diagnostics.diagnostic import FALSE_ALARM, Diagnostic, alarms, chance_text, some
from prio.data.patients import NO_ARM, Patients
from prio.data.splitting import cluster_codes
from prio.data.study.design import known_before, place

# Ranks that are mostly one tie are far from normal, so such a column is tested as yes or no.
_MOSTLY_TIED = 0.7


def diagnose_allocation(patients: Patients) -> Iterator[Diagnostic]:
    groups = [
        (stage, group, rows)
        for stage, group, rows in treated_groups(patients)
        if not patients.study.stages[stage].estimate_probabilities
    ]
    for stage, group, rows in groups:
        design, units = patients.study.stages[stage], _units(patients, stage, rows)
        chosen, declared = rows[np.unique(units, return_index=True)[1]], design.choices[group].arms
        arms = patients.arms[chosen, stage]
        counts = np.bincount(arms, minlength=len(declared))
        if design.probability is None:
            expected = len(arms) * np.array(list(declared.values()))
            chance = allocation_chance(counts, expected / len(arms))
        else:
            weights = 1 / patients.columns[design.probability].values[chosen]
            chance = _weighted_chance(arms, weights)
        if chance < FALSE_ALARM / len(groups):
            given = ", ".join(f"{n:,} on {a!r}" for a, n in zip(declared, counts, strict=True))
            said = f"the probabilities in {design.probability!r}"
            if design.probability is None:
                said = "probabilities of " + ", ".join(f"{p:.3g}" for p in declared.values())
            yield Diagnostic(
                "allocation",
                f"At {place(patients.study, stage, group)}, {design.treatment!r} has {given}"
                f"{' (in clusters)' * (len(chosen) < len(rows))}, which does not fit {said} "
                f"({chance_text(chance)}). Wrong probabilities bias every value. Give the "
                "protocol's, as in arms = { a = 0.75, b = 0.25 }, and check that the column holds "
                "the arm assigned and that no patients were left out.",
                design.treatment,
                some(patients.rows.take(chosen), arms == counts.argmax()),
            )


def allocation_chance(counts: Ints, probabilities: Floats) -> float:
    """The exact two-sided p-value of the arm that is furthest off, allowing for their number."""
    from scipy.special import bdtr

    total = int(counts.sum())
    tails = [bdtr(counts, total, probabilities), bdtr(total - counts, total, 1 - probabilities)]
    return float(2 * np.min(tails) * _tests_among(len(counts)))


def diagnose_balance(patients: Patients) -> Iterator[Diagnostic]:
    """Randomization leaves what came before it alike on all arms, unless it was adaptive."""
    study, tests = patients.study, []
    for stage, group, rows in treated_groups(patients):
        design, arms = study.stages[stage], patients.arms[rows, stage]
        if design.estimate_probabilities or _is_adaptive(patients, stage, rows):
            continue
        units = _units(patients, stage, rows)
        earlier = [each.treatment for each in study.stages[:stage]]
        for name in (*known_before(study, stage + 1), *earlier):
            if chances := list(_balance_chances(patients.columns[name].take(rows), arms, units)):
                tests.append((min(chances) * len(chances), name, (stage, group, rows)))
    for chance, name, (stage, group, rows) in alarms(tests):
        yield Diagnostic(
            "imbalance",
            f"Column {name!r} differs between the arms of {study.stages[stage].treatment!r} at "
            f"{place(study, stage, group)} more than randomization allows ({chance_text(chance)}). "
            "If it was measured after that treatment, move it to a later stage or leave it out: as "
            "it is, it biases the values. If the assignment depended on it, add groups or give "
            "`probability`.",
            name,
            some(patients.rows.take(rows), ~patients.columns[name].missing[rows]),
        )


def treated_groups(patients: Patients) -> Iterator[tuple[int, int, Ints]]:
    """Each group with several arms: its stage, its number, and the rows that were given an arm."""
    for stage, design in enumerate(patients.study.stages):
        for group, choice in enumerate(design.choices):
            rows = patients.members(stage, group)
            rows = rows[patients.arms[rows, stage] != NO_ARM]
            if len(rows) and len(choice.arms) > 1:
                yield stage, group, rows


def _is_adaptive(patients: Patients, stage: int, rows: Ints) -> bool:
    """Whether patients on one arm had different probabilities of it."""
    if (name := patients.study.stages[stage].probability) is None:
        return False
    given = patients.columns[name].values[rows]
    return any(len(np.unique(given[own])) > 1 for own in on_each_arm(patients.arms[rows, stage]))


def _units(patients: Patients, stage: int, rows: Ints) -> Ints:
    """What was randomized, numbered from 0: clusters if each is on one arm, or else patients."""
    if (codes := cluster_codes(patients)) is not None:
        _, firsts, clusters = np.unique(codes[rows], return_index=True, return_inverse=True)
        if np.array_equal(patients.arms[rows[firsts], stage][clusters], patients.arms[rows, stage]):
            return clusters
    return np.arange(len(rows))


def _weighted_chance(arms: Ints, weights: Floats) -> float:
    """With the right probabilities, each arm's weights add up to the number of patients."""
    from scipy.special import ndtr

    totals, squares = np.bincount(arms, weights), np.bincount(arms, weights * (weights - 1))
    variances = np.maximum(squares, len(arms) * squares / np.maximum(totals, 1))
    # An arm that some patients could not have falls short by design, so only a surplus tells.
    return float(ndtr(-np.max((totals - len(arms)) / np.sqrt(variances + 1))) * len(totals))


def _balance_chances(column: Column, arms: Ints, units: Ints) -> Iterator[float]:
    """Two-sided p-values for each arm against the rest: on the gaps, and on the values."""
    features, known = [column.missing], ~column.missing
    levels, counts = np.unique(column.values[known], return_counts=True)
    if len(levels) > 1 and (column.levels is not None or len(levels) == 2):
        features += [column.values == level for level in levels[len(levels) == 2 :]]
    elif len(levels) > 1 and counts.max() > _MOSTLY_TIED * counts.sum():
        features.append(column.values == levels[counts.argmax()])
    elif len(levels) > 1:
        yield from _by_ranks(column.values[known], arms[known], units[known])
    for feature in features:
        if feature.any() and not feature.all():
            clustered = units.max() + 1 < len(units)
            yield from (
                _by_ranks(feature.astype(float), arms, units)
                if clustered
                else _exact(feature, arms)
            )


def _by_ranks(values: Floats, arms: Ints, units: Ints) -> Iterator[float]:
    """Wilcoxon's test, on each unit's mean."""
    from scipy.special import ndtr

    _, firsts, units = np.unique(units, return_index=True, return_inverse=True)
    means = np.bincount(units, values) / np.bincount(units)
    _, places, ties = np.unique(means, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[places] - len(means) / 2
    for own in on_each_arm(arms[firsts], tested=True) if len(ties) > 1 else ():
        variance = own.sum() * (~own).sum() / (len(own) - 1) * ranks.var()
        yield float(2 * ndtr(-abs(ranks[own].sum()) / np.sqrt(variance)))


def _exact(feature: Bools, arms: Ints) -> Iterator[float]:
    """Fisher's test."""
    from scipy.special import gammaln, softmax

    having = int(feature.sum())
    for own in on_each_arm(arms, tested=True):
        size, rest, seen = int(own.sum()), int((~own).sum()), int(feature[own].sum())
        could = np.arange(max(0, having - rest), min(having, size) + 1)
        cells = np.array([could, size - could, having - could, rest - having + could])
        chances = softmax(-gammaln(cells + 1).sum(axis=0))
        yield float(2 * min(chances[could <= seen].sum(), chances[could >= seen].sum()))


def on_each_arm(arms: Ints, *, tested: bool = False) -> list[Bools]:
    """Who is on each arm that occurs; if `tested`, only on the arms that need a test each."""
    present = np.unique(arms)
    return [arms == arm for arm in present[: _tests_among(len(present)) if tested else None]]


def _tests_among(arms: int) -> int:
    """Of two arms, each says the same against the other."""
    return arms if arms > 2 else max(arms - 1, 0)
