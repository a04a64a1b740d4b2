"""The guard: a narrower first margin, so that most patients are truly within the study's own.

Refits on halves err about the full fit as that does about the truth. So one fit chooses with each
working margin in turn, and the other judges how many patients that leaves within the margin.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import Floats, Ints
from prio.core.runtime import derive_seed, generator
from prio.data.diagnostics.diagnostic import Diagnostic
from prio.data.encoding import encode, history_of
from prio.data.patients import NO_CHOICE, Patients
from prio.data.probabilities import arm_probabilities
from prio.data.splitting import draw_halves
from prio.estimation.caching import Cache
from prio.estimation.candidates import Candidates
from prio.estimation.policies import FittedPolicy, Prioritized
from prio.estimation.priorities import Guard, Priorities, choose
from prio.estimation.q.function import QTable, only
from prio.estimation.q.recursion import Half, SharedFit, learn_q
from prio.learners.ridge import ridge_predictions

FRACTIONS = np.arange(11) / 10
_PAIRS = 5
# Even a margin of 0 misses some patients. Asking for all that it keeps would waste the benefit.
_SLACK = 0.03
# How many patients are judged, how many show the later stages, and among how many weight vectors.
_JUDGED, _SHOWING, _CANDIDATES = 200, 1000, 1000


def guarded(fitted: FittedPolicy, shared: SharedFit) -> FittedPolicy:
    """With the guard that the plan asks for, chosen from the learning patients alone."""
    if not (asked := shared.plan.guard):
        return fitted
    shares = _shares_within(fitted, shared)
    best = int(np.flatnonzero(shares >= min(asked, shares[0] - _SLACK)).max(initial=0))
    return with_guard(fitted, Guard(float(asked), FRACTIONS[best], shares[best], shares[0]))


def with_guard(fitted: FittedPolicy, guard: Guard | None) -> FittedPolicy:
    return evolve(fitted, priorities=evolve(fitted.priorities, guard=guard))


def diagnose_guard(priorities: Priorities) -> Iterator[Diagnostic]:
    guard, first = priorities.guard, priorities.study.outcomes[0]
    if guard is None or max(guard.most, guard.share) >= guard.asked:
        return
    evidence = (
        "Half of it is too little to learn from, so the working margin is 0."
        if np.isnan(guard.most)
        else f"Even with a working margin of 0, about {guard.most:.0%} would be within it."
    )
    yield Diagnostic(
        "guard_out_of_reach",
        f"The trial is too small to keep {100 * guard.asked:g}% of patients within the margin of "
        f"{first.name!r}. {evidence} Do not rely on the guard's share.",
        first.column,
    )


def diagnose_fold_guards(own: Guard | None, folds: Sequence[Guard | None]) -> Iterator[Diagnostic]:
    """What a guard does to an analysis's values, and to their sensitivity."""
    unhalved = sum(bool(np.isnan(each.most)) for each in folds if each)
    if own and unhalved and own.fraction:
        yield Diagnostic(
            "guard_in_folds",
            f"In {unhalved} of {len(folds)} folds, the learning patients were too few to halve, so "
            "the guard worked with a margin of 0 there. The values are therefore those of a more "
            "cautious regime than the one delivered. Use more folds, or no guard.",
        )
    if own and 2 * sum(not each.fraction for each in folds if each) > len(folds):
        yield Diagnostic(
            "guard_in_folds",
            "The guard mostly left no working margin, and the sensitivity analysis keeps that at "
            "every margin. It cannot show that the margin does not matter. To see, use no guard.",
        )


def _shares_within(fitted: FittedPolicy, shared: SharedFit) -> Floats:
    """For each fraction, the estimated share of patients within the margin. NaN without halves."""
    assert isinstance(fitted.policy, Prioritized)
    seed = derive_seed(shared.plan.seed, "guard")
    kept = fitted.policy.candidates.leading(_CANDIDATES)
    candidates = fitted.policy.candidates.take(kept)
    rng, patients = generator(seed), shared.imputations[0]
    choosing = np.flatnonzero((patients.groups != NO_CHOICE).any(axis=1))
    patients = patients.take(rng.permutation(choosing)[:_SHOWING])
    whole = _View.of(only(fitted.q, kept), candidates, fitted.priorities, patients)
    chances, found = arm_probabilities(patients)[0], []
    for number, rows in enumerate(draw_halves(shared.imputations[0], _PAIRS, rng)):
        if refit := Half.of(shared, number, rows, seed).fit():
            table = learn_q(refit, candidates)
            half = _View.of(table, candidates, fitted.priorities, patients)
            found += [_judged(a, b, patients, chances) for a, b in ((half, whole), (whole, half))]
    return np.mean(found, axis=0) if found else np.full(len(FRACTIONS), np.nan)


@frozen(eq=False)
class _Start:
    """One fit's view of the judged patients whose first choice is in one group.

    Attributes:
        features: The encoded histories of all the patients.
        values: (rows, arms, candidates) the first outcome's V.
        arms: (fractions, rows) what is selected with each working margin; likewise `candidates`.
    """

    stage: int
    group: int
    rows: Ints
    features: Floats
    values: Floats
    arms: Ints
    candidates: Ints


@frozen(eq=False)
class _View:
    """One fit's selections, and what it would do and expect at each stage after the first.

    Attributes:
        arms: (stages, patients, candidates).
        values: By stage and group, (members, arms, candidates or 1) the first outcome's Q.
    """

    priorities: Priorities
    starts: list[_Start]
    arms: Ints
    values: dict[tuple[int, int], Floats]

    @staticmethod
    def of(
        table: QTable, candidates: Candidates, priorities: Priorities, patients: Patients
    ) -> "_View":
        guards = [evolve(priorities, guard=Guard(0, each, 0, 0)) for each in FRACTIONS]
        arms = np.zeros((len(table), len(patients), len(candidates)), dtype=np.intp)
        starts, values, everyone = [], {}, np.arange(len(patients))
        for stage, groups in enumerate(table):
            first = (patients.groups[:, :stage] == NO_CHOICE).all(axis=1) & (everyone < _JUDGED)
            for group, q in enumerate(groups):
                if not len(rows := patients.members(stage, group)):
                    continue
                components = Cache().components(q, patients, stage, group)
                if stage:
                    later = np.tensordot(components, q.loadings, 1)
                    arms[stage, rows] = candidates.arms_of_each(later, stage, group)
                    values[stage, group] = later[:, :, 0].copy()
                if first[rows].any():
                    own = components[first[rows]]
                    chosen = choose(guards, q, own, False)
                    starts.append(
                        _Start(
                            stage,
                            group,
                            rows[first[rows]],
                            encode(q.terms, history_of(patients, stage), everyone),
                            own @ q.loadings[:, 0],
                            np.array([each.arm for each in chosen]),
                            np.array([each.candidate for each in chosen]),
                        )
                    )
        return _View(priorities, starts, arms, values)


def _judged(chooser: _View, judge: _View, patients: Patients, chances: Floats) -> Floats:
    """For each fraction, the share of the chooser's selections that the judge finds in margin."""
    metric, margin = judge.priorities.dissimilarities[0], judge.priorities.study.outcomes[0].margin
    within = []
    for chosen, start in zip(chooser.starts, judge.starts, strict=True):
        places = np.arange(len(start.rows))
        values = start.values[places, chosen.arms, chosen.candidates]
        gains = _later_gains(chooser, judge, patients, chances, start.stage)
        members = patients.members(start.stage, start.group)
        for arm in range(start.values.shape[1]) if gains.any() else ():
            if len(had := members[patients.arms[members, start.stage] == arm]):
                expected = ridge_predictions(
                    start.features[had], gains[had], np.ones(len(had)), start.features[start.rows]
                )
                values = values + (chosen.arms == arm) * expected[places, chosen.candidates]
        best = start.values.max(axis=(1, 2))
        within.append(metric(best, np.minimum(values, best)) <= margin * (1 + 1e-9))
    shares: Floats = np.hstack(within).mean(axis=1)
    return shares


def _later_gains(
    chooser: _View, judge: _View, patients: Patients, chances: Floats, start: int
) -> Floats:
    """(patients, candidates) what the judge expects of the chooser's later arms over its own.

    A stage counts for the patients who had the chooser's arms since `start`, who stand for all.
    """
    gains, weights = np.zeros(judge.arms.shape[1:]), np.ones(judge.arms.shape[1:])
    for (stage, group), values in judge.values.items():
        if stage > start:
            rows = patients.members(stage, group)
            given, own = (each.arms[stage, rows] for each in (chooser, judge))
            taken, best = (np.take_along_axis(values, a[:, None], 1)[:, 0] for a in (given, own))
            gains[rows] += weights[rows] * (taken - best)
            followed = given == patients.arms[rows, stage, None]
            weights[rows] *= followed / chances[rows, stage, None]
    return gains
