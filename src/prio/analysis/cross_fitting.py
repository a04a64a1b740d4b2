"""Learning in each fold, scoring the patients that it held out, and pooling over repeats."""

from collections.abc import Callable, Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np
from attrs import field, frozen

from prio.analysis.resampling import Fold, Repeat, by_fold, complete_held_out, held_out_rows
from prio.analysis.rivals import RegimeKey
from prio.analysis.settings import Steps
from prio.analysis.workers import in_processes, in_threads
from prio.core.arrays import Floats, Ints, positions
from prio.core.frozen_map import FrozenMap
from prio.data.patients import Patients
from prio.data.probabilities import Positivity
from prio.data.splitting import canonical_order
from prio.data.study.plan import JOBS, Plan
from prio.data.trial import Trial, patients_of
from prio.estimation.caching import Cache
from prio.estimation.regime import Regime, fitted_policy
from prio.inference.aipw import Completed, PatientScores, pooled, score, weights_under
from prio.inference.evaluation import Evaluation, HeldOut, evaluation_of

_Kept = TypeVar("_Kept")


@frozen(eq=False)
class Learned:
    """The regimes from one set of patients, and λ̂ if a tuned composite is among them.

    `alternatives` are the prioritized regime under other priorities. They are only scored.
    """

    regimes: Mapping[RegimeKey, Regime]
    tuned: Floats = field(factory=lambda: np.empty(0))
    alternatives: Mapping[RegimeKey, Regime] = FrozenMap()


@frozen(eq=False)
class CrossFit(Generic[_Kept]):
    """Each regime's value; and by repeat, the imputed patients and what each fold kept.

    `arms` has each prioritized regime's, as (repeats, patients, stages) in the first imputation.
    """

    evaluations: Mapping[RegimeKey, Evaluation]
    arms: Mapping[RegimeKey, Ints]
    completed: Sequence[Sequence[Patients]]
    positivity: tuple[Positivity, ...]
    kept: Sequence[Sequence[_Kept]]


@frozen(eq=False)
class _Scored(Generic[_Kept]):
    """One fold's regimes, on its own held-out patients and on those of the fold before it."""

    names: Mapping[RegimeKey, str]
    own: Mapping[RegimeKey, PatientScores]
    previous: Mapping[RegimeKey, PatientScores]
    kept: _Kept


def cross_fit(
    trial: Trial,
    repeats: Sequence[Repeat],
    learn_from: Callable[[Fold, Steps], Learned],
    keep: Callable[[Learned, Completed, Cache], _Kept],
    plan: Plan,
    jobs: int = JOBS,
    step: Steps | None = None,
) -> CrossFit[_Kept]:
    """Score each fold's held-out patients under the regimes learned without them, and pool.

    A repeat's regimes are dropped once they are scored, and `keep` notes what else is wanted of
    them. Several repeats go to processes; a single one shares out its folds among threads.
    """
    alone = len(repeats) == 1
    rows = held_out_rows(repeats[0]) if alone else canonical_order(patients_of(trial))

    def one_repeat(
        folds: Repeat, step: Steps
    ) -> tuple[list[_Scored[_Kept]], list[Patients], tuple[Positivity, ...]]:
        threads = jobs if alone else 1
        learned = in_threads(lambda fold: learn_from(fold, step), folds, threads)
        regimes = [{**each.regimes, **each.alternatives} for each in learned]
        policies = [{key: fitted_policy(r) for key, r in each.items()} for each in regimes]
        caches = [
            Cache([fitted.priorities for key, fitted in each.items() if key.kind == "prioritized"])
            for each in policies
        ]

        def weights_in(number: int, patients: Patients, stages: int) -> Floats:
            # A user's own regimes are left out, so that adding one changes no other's result.
            built_in = [each for key, each in policies[number].items() if key.always_learned]
            return weights_under(built_in, patients, stages, caches[number])

        imputations = []
        for each in complete_held_out(trial, folds, weights_in):
            step("Imputing" if folds[0].imputations > 1 else "Holding patients out")
            imputations.append(each)
        held_out, positivity = by_fold(folds, imputations)

        def scored(k: int) -> _Scored[_Kept]:
            step("Evaluating")
            # Without repeats, only another fold's patients can show how a learned policy varies.
            varying = {key: each for key, each in policies[k].items() if key.kind != "embedded"}
            return _Scored(
                {key: regime.name for key, regime in regimes[k].items()},
                score(policies[k], held_out[k], caches[k]),
                score(varying, held_out[k - 1], caches[k]) if alone and folds[1:] else {},
                keep(learned[k], held_out[k], caches[k]),
            )

        order = positions(rows, held_out_rows(folds))
        found = in_threads(scored, range(len(folds)), threads)
        return found, [each.take(order) for each in imputations], positivity

    scored, completed, positivity = zip(
        *in_processes(one_repeat, repeats, jobs, step or Steps()), strict=True
    )
    evaluations, arms = _pool(scored, HeldOut.of(trial, rows, completed), plan)
    kept = [[fold.kept for fold in folds] for folds in scored]
    return CrossFit(evaluations, arms, completed, positivity[0], kept)


def _pool(
    repeats: Sequence[Sequence[_Scored[_Kept]]], held_out: HeldOut, plan: Plan
) -> tuple[dict[RegimeKey, Evaluation], dict[RegimeKey, Ints]]:
    evaluations, arms, first = {}, {}, repeats[0][0]
    for key, name in first.names.items():
        own, next_fold = pooled([[f.own[key] for f in fs] for fs in repeats], held_out.rows), None
        if key in first.previous:
            next_fold = pooled([[f.previous[key] for f in fs] for fs in repeats], held_out.rows)
        evaluations[key] = evaluation_of(name, key.kind, held_out, own, next_fold, plan)
        if key.kind == "prioritized":
            arms[key] = own.arms[:, 0]
    return evaluations, arms
