"""Splitting a trial, learning on one part, and scoring every regime on the other."""

import threading
from collections.abc import Callable, Sequence

import numpy as np
from attrs import frozen

from prio.analysis.completion import copy_count, evaluation_copies, learning_copy
from prio.analysis.lineup import STEPS, Lineup, learn_lineup
from prio.analysis.settings import Progress, Settings
from prio.analysis.tuning import feature_table
from prio.core.arrays import Floats, Ints
from prio.core.runtime import derive_seed, generator
from prio.data import limits
from prio.data.patients import Patients
from prio.data.probabilities import Positivity, arm_probabilities
from prio.data.splitting import canonical_order, draw_folds
from prio.data.trial import Trial, patients_of
from prio.estimation.caching import Cache
from prio.estimation.embedded import embedded_policies
from prio.estimation.following import Histories
from prio.estimation.regime import strategy_of
from prio.inference.evaluation import Evaluation, Sample, evaluation_of
from prio.inference.scores import Scores, score


@frozen(eq=False)
class Part:
    """Regimes, the rows that they were learned from, and copies of the rows held out from them."""

    lineup: Lineup
    learned_from: Ints
    held_out: Ints
    copies: tuple[Patients, ...]


@frozen(eq=False)
class Assessment:
    """One part for a split in halves, or one for each fold. Patients follow the parts' order."""

    parts: tuple[Part, ...]
    evaluations: tuple[Evaluation, ...]
    positivity: tuple[Positivity, ...]
    feature_names: tuple[str, ...]
    features: Floats | None


class Steps:
    """Counts the steps of an analysis for a progress callback, from any thread."""

    def __init__(self, progress: Progress | None, total: int) -> None:
        self._progress, self._total, self._done = progress, total, 0
        self._lock = threading.Lock()

    def __call__(self, doing: str) -> None:
        with self._lock:
            if self._progress is not None:
                self._progress(doing, self._done, self._total)
            self._done += 1


def step_count(trial: Trial, settings: Settings) -> int:
    return (settings.folds or 1) * (STEPS + 2 * copy_count(trial, settings.imputations))


def halves(patients: Patients, folds: int | None, seed: int) -> list[tuple[Ints, Ints]]:
    """For each part, the rows to learn from and the rows held out, both in canonical order."""
    order, held = canonical_order(patients), range(folds or 1)
    fold = draw_folds(patients.take(order), folds or 2, held, generator(seed, "split"))
    return [(order[fold != number], order[fold == number]) for number in held]


def assess(trial: Trial, settings: Settings, step: Callable[[str], None], jobs: int) -> Assessment:
    from joblib import Parallel, delayed

    patients, count = patients_of(trial), copy_count(trial, settings.imputations)
    cells = (
        len(embedded_policies(patients.study))
        * count
        * len(patients)
        * len(patients.study.outcomes)
    )
    limits.require_at_most(
        cells, 2 * limits.CELLS, "scores (regimes × imputations × patients × outcomes)"
    )
    splits = halves(patients, settings.folds, settings.seed)

    def part(number: int) -> Part:
        (learning, held_out), copies = splits[number], []
        seed = derive_seed(settings.seed, "part", number)
        lineup = learn_lineup(learning_copy(trial, learning, seed), settings, step)
        for copy in evaluation_copies(trial, held_out, count, seed):
            step("Imputing" if count > 1 else "Evaluating")
            copies.append(copy)
        return Part(lineup, learning, held_out, tuple(copies))

    # Threads, so that a user's rules and learners need not be picklable.
    with Parallel(n_jobs=jobs, backend="threading") as parallel:
        parts, cache = tuple(parallel(delayed(part)(n) for n in range(len(splits)))), Cache()
        scored = parallel(delayed(_score_copy)(parts, c, cache, step) for c in range(count))
    return _pooled(parts, scored, settings)


@frozen(eq=False)
class _Scored:
    """One copy of all the evaluation patients: scores for each regime, and its neighbour's."""

    own: list[Scores]
    neighbours: list[Scores]
    positivity: tuple[Positivity, ...]


def _score_copy(
    parts: Sequence[Part], copy: int, cache: Cache, step: Callable[[str], None]
) -> _Scored:
    own, neighbours = [], []
    completed = [part.copies[copy] for part in parts]
    chances, positivity = arm_probabilities(Patients.joined(completed))
    by_part = np.split(chances, np.cumsum([len(patients) for patients in completed])[:-1])
    for number, (patients, probabilities) in enumerate(zip(completed, by_part, strict=True)):
        step("Evaluating")
        histories = Histories(patients, cache)
        regimes = parts[number].lineup.regimes
        own.append([score(strategy_of(each), histories, probabilities) for each in regimes])
        others = parts[(number + 1) % len(parts)].lineup.regimes if len(parts) > 1 else ()
        neighbours.append(
            [
                same
                if each.kind == "embedded"
                else score(strategy_of(each), histories, probabilities)
                for each, same in zip(others, own[-1], strict=False)
            ]
        )
    return _Scored(_end_to_end(own), _end_to_end(neighbours), positivity)


def _end_to_end(by_part: list[list[Scores]]) -> list[Scores]:
    return [
        Scores(
            np.concatenate([each.phi for each in pieces]),
            np.concatenate([each.weights for each in pieces]),
            np.concatenate([each.arms for each in pieces]),
        )
        for pieces in zip(*by_part, strict=True)
    ]


def _pooled(parts: tuple[Part, ...], scored: list[_Scored], settings: Settings) -> Assessment:
    copies = [Patients.joined([part.copies[c] for part in parts]) for c in range(len(scored))]
    sample = Sample.of(copies)
    evaluations = tuple(
        evaluation_of(
            regime,
            sample,
            [each.own[index] for each in scored],
            settings.level,
            settings.covariance,
            [each.neighbours[index] for each in scored if each.neighbours],
            len(parts),
        )
        for index, regime in enumerate(parts[0].lineup.regimes)
    )
    tables = [feature_table(settings.features, copy) for copy in copies]
    features = None if settings.features is None else np.array([table for _, table in tables])
    return Assessment(parts, evaluations, scored[0].positivity, tables[0][0], features)
