"""Whether follow-up reaches the horizons, and whether censoring looks as it is assumed to."""

from collections.abc import Iterator
from decimal import ROUND_DOWN, Context

import numpy as np

from prio.core.arrays import Floats, Ints
from prio.data.censoring import Censoring
from prio.data.columns import Column
from prio.data.diagnostics.diagnostic import Diagnostic, alarms, chance_text, some
from prio.data.follow_up import FollowUp, follow_ups, strata_of
from prio.data.follow_up_counts import first_arms, reverse_curve
from prio.data.patients import NO_ARM, Patients, interrupted
from prio.data.spelling import value_text
from prio.data.splitting import cluster_codes
from prio.data.study.design import new_columns, timed_outcomes
from prio.data.study.outcome import time_text

# Below this share still followed at the horizon, a few patients stand for very many.
_HEAVY = 0.2
# Most who stopped before a stage had done so by the time when the others reached it.
_REACHED, _ENOUGH = 0.9, 10


def diagnose_horizons(patients: Patients) -> Iterator[Diagnostic]:
    """An arm or stratum may fall short only by ending in an event, and only if another does not."""
    for each in follow_ups(patients.study, patients.columns).values():
        short = {
            f"on arm {arm!r}": each.times[on].max()
            for arm, on in first_arms(patients).items()
            if (each.censored & on).any() and each.times.max() < each.horizon
        }
        for rows in _strata(patients):
            last = each.times[rows].max()
            if (each.censored[rows] & (each.times[rows] == last)).any():
                short[_stratum_text(patients, rows)] = last
        where = min(short, key=short.__getitem__, default="")
        if where and short[where] < each.horizon:
            reach = _rounded_down(short[where])
            fewer = ", or use fewer `censoring_strata`" * bool(patients.study.censoring_strata)
            message = (
                f"The horizon of {each.outcome.name!r}, {time_text(each.outcome, each.horizon)}, "
                f"is beyond follow-up {where}, so nothing is known of the time after "
                f"{reach}. Every arm reaches horizon = {reach}: use that or less{fewer}."
            )
            yield Diagnostic("horizon_beyond_follow_up", message, each.outcome.column, fatal=True)


def diagnose_censoring(patients: Patients) -> Iterator[Diagnostic]:
    for each in follow_ups(patients.study, patients.columns).values():
        yield from _heavy_censoring(patients, each)


def diagnose_dependence(patients: Patients) -> Iterator[Diagnostic]:
    """Log-rank tests of censoring against each covariate and later treatment, within strata."""
    if not timed_outcomes(patients.study):
        return
    study, tests = patients.study, []
    strata, clusters = strata_of(study, patients.columns), cluster_codes(patients)
    units = np.arange(len(patients)) if clusters is None else clusters
    for each in follow_ups(study, patients.columns).values():
        for name, stage, rows, cells in _suspects(patients, each) if each.censored.any() else ():
            within = strata * (len(study.stages[stage].choices) + 2) + cells
            censoring = Censoring.of(each.capped[rows], each.censored[rows], within[rows])
            if len(chances := _log_rank(censoring, patients.columns[name].take(rows), units[rows])):
                tests.append((chances.min() * len(chances), name, (stage, each)))
    for chance, name, (stage, each) in alarms(tests):
        remedy = (
            "No stratum can mend that, since it is not known at baseline."
            if stage
            else "List it in `censoring_strata`, or for a number, a column of a few bands of it."
        )
        if name == study.stages[stage].treatment:
            remedy += " If its stage came at varying times, longer life on one arm can look so too."
        yield Diagnostic(
            "dependent_censoring",
            f"Censoring of {each.outcome.name!r} depends on {name!r} ({chance_text(chance)}). It "
            "is assumed to be unrelated to prognosis and to later treatment, so the values may be "
            f"biased. {remedy}",
            name,
            some(patients.rows, each.censored),
        )


def _suspects(patients: Patients, timed: FollowUp) -> Iterator[tuple[str, int, Ints, Ints]]:
    """Each column to test, with its stage, the rows to test it on, and further strata.

    When a later stage came is not known, and its covariates may tell of that. So they are tested
    only if those who stopped before it show that it came at about one time, and only after that.
    """
    stopped, none = interrupted(patients), np.zeros(len(patients), dtype=np.intp)
    for stage, design in enumerate(patients.study.stages):
        among = np.ones(len(patients), dtype=bool)
        if stage:
            among = patients.arms[:, stage] != NO_ARM
            yield design.treatment, stage, np.flatnonzero(among), patients.groups[:, stage]
            early, later = timed.times[stopped[:, stage]], timed.times[among]
            if min(len(early), len(later)) < _ENOUGH:
                continue
            reached = np.quantile(early, _REACHED)
            among = (timed.times > reached) & (reached <= np.quantile(later, 1 - _REACHED))
        for name in new_columns(patients.study, stage):
            yield name, stage, np.flatnonzero(among & ~patients.columns[name].missing), none


def _log_rank(censoring: Censoring, column: Column, units: Ints) -> Floats:
    """Two-sided p-values for a number's ranks, or for each level against the rest."""
    from scipy.special import ndtr

    if not censoring.strata:
        return np.empty(0)
    levels, places, ties = np.unique(column.values, return_inverse=True, return_counts=True)
    features = (np.cumsum(ties) - ties / 2)[places, None] / len(places)
    if column.levels is not None and len(levels) > 2:
        features = np.eye(len(levels))[places]
    terms, modelled = np.zeros(features.shape), np.zeros(features.shape[1])
    for each in censoring.strata:
        own = features[each.rows] - features[each.rows[0]]
        both, hazards = np.hstack([own, own**2]), each.hazards[:, None]
        lost = np.zeros((len(hazards), both.shape[1]))
        np.add.at(lost, each.passed[each.censored], both[each.censored])
        at_risk = (1 - hazards) * each.means_beyond(both) + hazards * lost / each.counts[:, None]
        means, squares = np.hsplit(at_risk, 2)
        modelled += (each.counts * (1 - each.hazards)) @ (squares - means**2)
        terms[each.rows] = own * each.integrals(np.ones_like(hazards)) - each.integrals(means)
    totals = np.column_stack([np.bincount(units, each) for each in terms.T])
    # Either variance alone is too small in one tail, and only the second allows for clusters.
    variances = np.maximum(modelled, (totals**2).sum(axis=0))
    varies = variances > 1e-9
    chances: Floats = 2 * ndtr(-np.abs(terms.sum(axis=0))[varies] / np.sqrt(variances[varies]))
    return chances


def _heavy_censoring(patients: Patients, timed: FollowUp) -> Iterator[Diagnostic]:
    curves = [(*reverse_curve(timed.capped[r], timed.censored[r]), r) for r in _strata(patients)]
    if heavy := [curve for curve in curves if curve[1].min(initial=1) < _HEAVY]:
        _, followed, rows = min(heavy, key=lambda curve: curve[1][-1])
        safe = min(times[shares < _HEAVY][0] for times, shares, _ in heavy)
        yield Diagnostic(
            "heavy_censoring",
            f"Censoring of {timed.outcome.name!r} is heavy: {_stratum_text(patients, rows)}, the "
            f"chance of being followed to {time_text(timed.outcome, timed.horizon)} is only "
            f"{followed[-1]:.0%}. A few patients stand for many, so the intervals are rough. It "
            f"stays above {_HEAVY:.0%} up to a horizon of {_rounded_down(safe)}.",
            timed.outcome.column,
            some(patients.rows.take(rows), timed.censored[rows]),
        )


def _rounded_down(time: float) -> str:
    """To four digits, so that it can be typed as a horizon."""
    return value_text(float(Context(4, ROUND_DOWN).create_decimal(value_text(time))))


def _strata(patients: Patients) -> list[Ints]:
    codes = strata_of(patients.study, patients.columns)
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _stratum_text(patients: Patients, rows: Ints) -> str:
    names = (patients.study.stages[0].treatment, *patients.study.censoring_strata)
    cells = (patients.columns[name].take(rows[:1]).present().values() for name in names)
    arm, *levels = (str(next(iter(each), "empty")) for each in cells)
    where = (f" where {name} is {level}" for name, level in zip(names[1:], levels, strict=True))
    return f"on arm {arm!r}" + " and".join(where)
