"""What patients' times and statuses say, and the numbers that are made of their outcomes."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import Bools, Floats, Ints
from prio.data.censoring import Censoring
from prio.data.columns import Column, wanted_keys
from prio.data.spelling import CellValue
from prio.data.study.design import Study, timed_outcomes
from prio.data.study.outcome import Outcome

Columns: TypeAlias = Mapping[str, Column]

# A gain in log-likelihood that random gaps seldom give, at the best of all times.
_CLEAR_FALL = 4.0


@frozen(eq=False)
class FollowUp:
    """One timed outcome: each patient's time, and whether it ended in either kind of event."""

    outcome: Outcome
    horizon: float
    times: Floats
    event: Bools
    competing: Bools

    @property
    def ended(self) -> Bools:
        return self.event | self.competing

    @property
    def censored(self) -> Bools:
        """Who was lost from view before the horizon. The rest are resolved."""
        return ~self.ended & (self.times < self.horizon)

    @property
    def capped(self) -> Floats:
        """U."""
        return np.minimum(self.times, self.horizon)

    @property
    def values(self) -> Floats:
        """Y. Those who were censored stand here as event-free."""
        if self.outcome.measure == "mean_time":
            return np.where(self.ended, self.capped, self.horizon)
        return np.where(self._counted == (self.outcome.measure == "risk"), 1.0, 0.0)

    @property
    def standings(self) -> Floats:
        """The times that win statistics compare, in the direction of `values`."""
        if self.outcome.measure == "mean_time":
            return self.values
        times = np.where(self._counted, self.times, np.nextafter(self.horizon, np.inf))
        return -times if self.outcome.measure == "risk" else times

    def by_due(self, plain: Outcome) -> "FollowUp":
        """Without the events after a plain outcome's `due`, which cannot have left it empty."""
        later = self.times > (plain.due or np.inf)
        return evolve(self, event=self.event & ~later, competing=self.competing & ~later)

    @property
    def _counted(self) -> Bools:
        events = self.event if self.outcome.measure == "risk" else self.ended
        return events & (self.times <= self.horizon)


def follow_ups(study: Study, columns: Columns) -> dict[str, FollowUp]:
    """Each timed outcome's, by name. Follow-up that ends in a terminal event is not censored."""
    timed, found = timed_outcomes(study), {}
    times = {each.name: columns[each.column].values for each in timed}
    for outcome in timed:
        own = times[outcome.name]
        event, competing = (_has(s, columns, len(own)) for s in (outcome.event, outcome.competing))
        for end in (each for each in timed if each.terminal):
            for status in (end.event, end.competing):
                competing |= _has(status, columns, len(own)) & (times[end.name] == own)
        horizon = outcome.horizon or np.inf
        found[outcome.name] = FollowUp(outcome, horizon, own, event, competing & ~event)
    return found


def out_of_reach(study: Study, columns: Columns) -> Bools:
    """Who may have missed a later stage by a terminal or a competing event, or by censoring."""
    timed = follow_ups(study, columns).values()
    reasons = [
        (each.event & each.outcome.terminal) | each.competing | each.censored for each in timed
    ]
    return np.asarray(np.any(reasons, axis=0))


def watched_by(outcome: Outcome, timed: Mapping[str, FollowUp]) -> FollowUp:
    """The follow-up whose censoring can leave a plain outcome unmeasured, to the last horizon."""
    terminal = (name for name, each in timed.items() if each.outcome.terminal)
    watched = timed[next(iter((*outcome.if_event, *terminal, *timed)))]
    return evolve(watched, horizon=max(each.horizon for each in timed.values()))


def plain_values(outcome: Outcome, columns: Columns, timed: Mapping[str, FollowUp]) -> Floats:
    """A plain outcome's column, with `if_event` applied. The first event listed comes first."""
    values = columns[outcome.column].values
    for name, value in outcome.if_event.items():
        values = np.where(np.isnan(values) & timed[name].by_due(outcome).event, value, values)
    return values


def recorded(study: Study, columns: Columns) -> Floats:
    """(patients, outcomes) Y, with NaN where it is missing or censored."""
    return _recorded(study, columns, follow_ups(study, columns))


def _recorded(study: Study, columns: Columns, timed: Mapping[str, FollowUp]) -> Floats:
    return np.column_stack(
        [
            np.where(timed[each.name].censored, np.nan, timed[each.name].values)
            if each.event
            else plain_values(each, columns, timed)
            for each in study.outcomes
        ]
    )


def measuring_time(times: Floats, lacking: Bools) -> float:
    """When an outcome seems to be due: the likeliest time at which the chance of lacking it falls.

    It is -inf if there is no clear fall.
    """
    from scipy.special import xlogy

    def fit(gaps: Ints, patients: Ints) -> Floats:
        share = gaps / np.maximum(patients, 1)
        return np.asarray(xlogy(gaps, share) + xlogy(patients - gaps, 1 - share), dtype=np.float64)

    if not lacking.any() or lacking.all():
        return float(times[lacking].max(initial=-np.inf))
    distinct, places, counts = np.unique(times, return_inverse=True, return_counts=True)
    gaps, patients = np.bincount(places[lacking], minlength=len(counts)).cumsum(), counts.cumsum()
    gains = fit(gaps, patients) + fit(gaps[-1] - gaps, patients[-1] - patients)
    gains = (gains - gains[-1]) * (gaps * patients[-1] > gaps[-1] * patients)
    return float(distinct[gains.argmax()]) if gains.max() > _CLEAR_FALL else -np.inf


def strata_of(study: Study, columns: Columns) -> Ints:
    """Each patient's first arm and censoring stratum together, numbered from 0."""
    codes = np.zeros(len(columns[study.stages[0].treatment].values), dtype=np.intp)
    for name in (study.stages[0].treatment, *study.censoring_strata):
        own = columns[name].positions(list(columns[name].present())) + 1
        codes = np.unique(codes * (own.max() + 1) + own, return_inverse=True)[1]
    return codes


@frozen(eq=False)
class Measured:
    """Some patients' outcomes, where censoring is all that is left of their gaps.

    Attributes:
        values: (patients, outcomes) Y, with a stand-in for those who were censored.
        censored: By the place of each outcome with any censoring: who was, and every patient's U.
    """

    values: Floats
    timed: Mapping[str, FollowUp]
    places: Mapping[str, int]
    censored: Mapping[int, tuple[Bools, Floats]]
    strata: Ints

    @staticmethod
    def of(study: Study, columns: Columns) -> "Measured":
        timed = follow_ups(study, columns)
        values, censored = _recorded(study, columns, timed), {}
        for place, outcome in enumerate(study.outcomes if timed else ()):
            own = timed[outcome.name] if outcome.event else watched_by(outcome, timed)
            lacking = np.isnan(values[:, place]) & own.censored
            if not lacking.any():
                continue
            if outcome.event:
                values[:, place], censored[place] = own.values, (lacking, own.capped)
            else:
                # The outcome is due just after the last censoring that left it empty.
                due = np.nextafter(own.times[lacking].max(), np.inf)
                known = values[~np.isnan(values[:, place]), place]
                values[lacking, place] = known.mean() if len(known) else 0.0
                censored[place] = own.censored & (own.times < due), np.minimum(own.times, due)
        places = {each.name: place for place, each in enumerate(study.outcomes)}
        strata = strata_of(study, columns) if timed else np.empty(0, dtype=np.intp)
        return Measured(values, timed, places, censored, strata)

    def censoring(self, first: int, last: int) -> Censoring:
        """That of the outcomes at these places and between them, taken together."""
        parts = [part for place, part in self.censored.items() if first <= place <= last]
        if not parts:
            return Censoring(len(self.values))
        censored, times = (np.array(side) for side in zip(*parts, strict=True))
        lost, earliest = censored.max(axis=0), np.where(censored, times, np.inf).min(axis=0)
        return Censoring.of(np.where(lost, earliest, times.max(axis=0)), lost, self.strata)

    @property
    def measures(self) -> Floats:
        """(patients, outcomes) Y*."""
        return self.transformed(self.values)

    def transformed(self, values: Floats) -> Floats:
        """(patients, outcomes), each column under its own outcome's censoring."""
        found = values.copy() if self.censored else values
        for place in self.censored:
            own = slice(place, place + 1)
            found[:, own] = self.censoring(place, place).transformed(values[:, own])
        return found

    @property
    def weights(self) -> Floats:
        """(patients, outcomes) Δ / G(U−)."""
        return np.column_stack([self.censoring(k, k).weights for k in self.places.values()])

    @property
    def standings(self) -> Floats:
        """(patients, outcomes) what win statistics compare."""
        standings = self.values.copy()
        for name, each in self.timed.items():
            standings[:, self.places[name]] = each.standings
        return standings


def _has(status: Mapping[str, tuple[CellValue, ...]], columns: Columns, count: int) -> Bools:
    found = np.zeros(count, dtype=bool)
    for name, wanted in status.items():
        found |= columns[name].positions(wanted_keys(columns[name], wanted)) >= 0
    return found
