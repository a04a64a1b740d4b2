"""The backward recursion, for many policies at once."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import Floats, Ints, blocks
from prio.core.errors import blamed_on
from prio.core.frozen_map import FrozenMap
from prio.core.runtime import derive_seed, generator
from prio.data.diagnostics.design import FEWEST_ON_ARM, diagnose_arms, diagnose_outcomes
from prio.data.diagnostics.diagnostic import refuse
from prio.data.diagnostics.new_patients import Conditions, seen_conditions
from prio.data.encoding import Term, encode, feature_names, history_of, learn_terms
from prio.data.frames.labels import Codebooks
from prio.data.patients import Imputation, Patients
from prio.data.probabilities import learning_weights, varies
from prio.data.study.design import place
from prio.data.study.plan import Plan
from prio.estimation.candidates import Candidates
from prio.estimation.priorities import Priorities, learn_priorities
from prio.estimation.q.compression import Compressed, Targets, onto_components, onto_span
from prio.estimation.q.function import QFunction, QTable, with_indicators
from prio.estimation.q.stacking import Stack, Teachers, stacked, teachers_of
from prio.learners.calls import checked_fit, held_out_of
from prio.learners.constant_fit import diagnose_fit
from prio.learners.protocol import ExactLearner, Learner, Task
from prio.learners.registry import NamedLearner, find_dissimilarity
from prio.learners.weighting import weighted_targets


@frozen(eq=False)
class ByGroup:
    """Each policy gives a fixed arm to each group: for each stage, (groups, policies)."""

    arms: tuple[Ints, ...]

    def __len__(self) -> int:
        return int(self.arms[0].shape[1])


@frozen(eq=False)
class ByPatient:
    """One policy, known by the arms that it gives the rows of the stack: (rows, stages)."""

    arms: Ints

    def __len__(self) -> int:
        return 1


Policies: TypeAlias = Candidates | ByGroup | ByPatient


@frozen(eq=False)
class _Encoded:
    """The stack's rows in one group at one stage, with their encoded histories.

    `weights` has one for each of the `teachers`, or is None where they all count alike.
    """

    stage: int
    group: int
    rows: Ints
    terms: tuple[Term, ...]
    features: Floats
    teachers: Teachers
    weights: Floats | None


@frozen(eq=False)
class _Step:
    """A fitted group.

    Attributes:
        carried: (rows, arms, components) what its own rows carry back.
        columns: What the learner's model predicts.
    """

    encoded: _Encoded
    q: QFunction
    carried: Floats
    columns: Floats


_Steps: TypeAlias = tuple[tuple[_Step, ...], ...]


@frozen(eq=False)
class SharedFit:
    """What all regimes from the same patients share: encodings, scales and the last stage.

    With `earlier`, they share the earlier stages' models too. Their own targets are then projected
    on the columns that those were fitted to, which saves a fit for each kind of regime.
    """

    imputations: Sequence[Patients]
    stack: Stack
    priorities: Priorities
    learners: tuple[NamedLearner, ...]
    plan: Plan
    groups: tuple[tuple[_Encoded, ...], ...]
    conditions: Conditions
    last: tuple[_Step, ...] = ()
    earlier: _Steps = ()
    codebooks: Codebooks = FrozenMap()
    inputs: tuple[Term, ...] = ()

    @cached_property
    def turns(self) -> Ints:
        """Each outcome's turn at the random numbers.

        The data decides, so that no order, name, unit or sign of the outcomes changes a draw.
        """
        standardized = (self.stack.targets - self.priorities.means) / self.priorities.scales
        keys = generator(0).random(len(standardized)) @ standardized * self.priorities.signs
        return keys.round(6).argsort(kind="stable").argsort()


def fit_shared(
    imputations: Sequence[Imputation], learners: tuple[NamedLearner, ...], plan: Plan
) -> SharedFit:
    completed = [each.patients for each in imputations]
    refuse(diagnose_arms(completed[0], FEWEST_ON_ARM))
    stack, priorities = stacked(imputations), learn_priorities(completed)
    weights, stages = learning_weights(stack.histories), range(len(priorities.study.stages))
    groups = tuple(_encode_groups(stack, stage, weights) for stage in stages)
    conditions = seen_conditions(stack.histories)
    shared = SharedFit(completed, stack, priorities, learners, plan, groups, conditions)
    outcomes = _signed_outcomes(shared)
    return evolve(shared, last=_fit_stage(shared, len(groups) - 1, lambda _: outcomes, 1))


@frozen(eq=False)
class Half:
    """Some rows of one imputation, with the means to learn from them.

    A half is never scored, so it may be cut from the whole's imputations. It takes just one, whose
    draws stand for the error of the imputation.
    """

    imputation: Patients
    rows: Ints
    learners: tuple[NamedLearner, ...]
    plan: Plan

    @staticmethod
    def of(whole: SharedFit, number: int, rows: Ints, seed: int) -> "Half":
        plan = evolve(whole.plan, seed=derive_seed(seed, "half", number))
        return Half(whole.imputations[number % len(whole.imputations)], rows, whole.learners, plan)

    def fit(self) -> SharedFit | None:
        """None if nothing can be learned from these rows."""
        half = self.imputation.take(self.rows)
        doubts = (*diagnose_arms(half, FEWEST_ON_ARM), *diagnose_outcomes(half, find_dissimilarity))
        if any(each.fatal for each in doubts):
            return None
        return fit_shared([Imputation(half)], self.learners, self.plan)


def learn_q(shared: SharedFit, policies: Policies) -> QTable:
    """Q for each of the policies."""
    return _table(_back_to(shared, policies, (shared.last,), 0))


def learn_distinct_q(
    shared: SharedFit, policies: Candidates
) -> tuple[Candidates, QTable, SharedFit]:
    """As `learn_q`, but keeping only the first of the policies that treat all patients alike.

    The shared fit comes back with these models as its `earlier` ones.
    """
    steps = _back_to(shared, policies, (shared.last,), 1)
    kept = _distinct(shared, policies, steps if len(shared.groups) > 1 else ())
    policies = policies.take(kept)
    steps = tuple(tuple(evolve(step, q=step.q.only(kept)) for step in each) for each in steps)
    steps = _back_to(shared, policies, steps, 0)
    return policies, _table(steps), evolve(shared, earlier=steps[:-1])


def _table(steps: _Steps) -> QTable:
    return tuple(tuple(step.q for step in stage) for stage in steps)


def _encode_groups(stack: Stack, stage: int, weights: Floats) -> tuple[_Encoded, ...]:
    patients, history, groups = stack.histories, history_of(stack.histories, stage), []
    for group in range(len(patients.study.stages[stage].choices)):
        rows = patients.members(stage, group)
        teachers = teachers_of(stack, stage, rows)
        terms = learn_terms(history, rows[teachers.firsts])
        features, own = encode(terms, history, rows), teachers.means(weights[rows])
        groups.append(
            _Encoded(stage, group, rows, terms, features, teachers, own if varies(own) else None)
        )
    return tuple(groups)


def _signed_outcomes(shared: SharedFit) -> Floats:
    return (shared.stack.targets * shared.priorities.signs)[:, :, None]


def _back_to(shared: SharedFit, policies: Policies, later: _Steps, stop: int) -> _Steps:
    stage = len(shared.groups) - len(later) - 1
    if stage < stop:
        return later
    outcomes = _signed_outcomes(shared)

    def targets(block: slice) -> Floats:
        carried = np.repeat(outcomes, block.stop - block.start, axis=2)
        for step in (step for steps in reversed(later) for step in steps):
            _carry_back(shared, policies, step, block, carried)
        return carried

    return _back_to(
        shared, policies, (_fit_stage(shared, stage, targets, len(policies)), *later), stop
    )


def _carry_back(
    shared: SharedFit, policies: Policies, step: _Step, block: slice, into: Floats
) -> None:
    """Replace a group's targets with their value under each policy's arm."""
    values, arms = _values_and_arms(policies, step, block)
    taken = values[:, 0]
    for arm in range(1, step.q.arm_count):
        taken = np.where((arms == arm)[:, None, :], values[:, arm], taken)
    rows = slice(None) if len(step.encoded.rows) == len(into) else step.encoded.rows
    if shared.plan.recursion == "textbook":
        into[rows] = taken
    else:
        into[rows] += taken


def _values_and_arms(policies: Policies, step: _Step, block: slice) -> tuple[Floats, Ints]:
    loadings, encoded = step.q.loadings_of(block), step.encoded
    flat = step.carried.reshape(-1, len(loadings)) @ loadings.reshape(len(loadings), -1)
    values = flat.reshape(*step.carried.shape[:2], *loadings.shape[1:])
    if isinstance(policies, ByGroup):
        return values, policies.arms[encoded.stage][None, encoded.group, block]
    if isinstance(policies, ByPatient):
        return values, policies.arms[encoded.rows, encoded.stage, None]
    return values, policies.arms_of_each(values, encoded.stage, encoded.group, block)


def _distinct(shared: SharedFit, policies: Candidates, later: _Steps) -> Ints:
    steps = [step for stage in later for step in stage]
    rng = generator(shared.plan.seed, "signatures")
    # Sums of these whole numbers are exact, so like treatments give like signatures.
    keys = [rng.integers(2**26, size=(2, len(step.encoded.rows))).astype(float) for step in steps]
    signatures = np.zeros((2, len(policies)))
    for block in blocks(len(policies), 1, max(32, 2**16 // len(shared.stack.owners))):
        for step, key in zip(steps, keys, strict=True):
            signatures[:, block] += key @ _values_and_arms(policies, step, block)[1].astype(float)
    return np.sort(np.unique(signatures[0] + 1j * signatures[1], return_index=True)[1])


def _fit_stage(
    shared: SharedFit, stage: int, targets: Callable[[slice], Floats], count: int
) -> tuple[_Step, ...]:
    return tuple(_fit_group(shared, encoded, targets, count) for encoded in shared.groups[stage])


def _fit_group(
    shared: SharedFit, encoded: _Encoded, of_all: Callable[[slice], Floats], count: int
) -> _Step:
    stage, study, named = encoded.stage, shared.priorities.study, shared.learners[encoded.stage]
    given, teachers = shared.stack.histories.arms[encoded.rows, stage], encoded.teachers
    arms, features = given[teachers.firsts], teachers.means(encoded.features)
    arm_count = len(study.stages[stage].choices[encoded.group].arms)
    rows = slice(None) if len(encoded.rows) == len(shared.stack.owners) else encoded.rows
    scales = shared.priorities.scales
    targets = Targets(lambda b: teachers.means(of_all(b)[rows]), count, arms, arm_count, scales)
    if shared.earlier:
        step = shared.earlier[stage][encoded.group]
        loadings = onto_span(targets, step.columns, encoded.weights).loadings
        return evolve(step, q=evolve(step.q, loadings=loadings))
    seed = derive_seed(shared.plan.seed, "learner", stage, encoded.group)
    culprit = f"Learner {named.name!r} at {place(study, stage, encoded.group)}"
    empty = np.empty((len(arms), 0))
    task = Task(features=features, arms=arms, arm_count=arm_count, targets=empty, seed=seed)
    task = evolve(task, feature_names=feature_names(encoded.terms))

    with blamed_on(culprit):
        found, task = _with_targets(shared, named.learner, task, targets, encoded.weights)
        fit = checked_fit(named.learner, task) if found.columns.shape[1] else None
        doubt = diagnose_fit(fit.model, task, culprit) if fit and task.leading else None
        # A learner that nearly interpolates has no residuals of its own to carry back.
        honest = stage > 0 and shared.plan.recursion == "corrected"
        held_out = None
        if fit and honest and not isinstance(named.learner, ExactLearner):
            held_out = held_out_of(named.learner, task, fit)

    summary = named.name + (f": {fit.summary}" if fit and fit.summary else "")
    model = fit.model if fit else None
    q = QFunction(encoded.terms, model, arm_count, found.loadings, named.name, culprit, summary)
    q = evolve(q, diagnostic=doubt)
    if stage == 0:
        return _Step(encoded, q, empty, found.columns)
    carried, unseen = np.empty((len(given), arm_count, len(q.loadings))), np.ones(len(given), bool)
    if held_out is not None:
        carried[teachers.places] = np.repeat(with_indicators(held_out), teachers.counts, axis=0)
        unseen[teachers.places] = False
    carried[unseen] = q.components(encoded.features[unseen])
    if honest:
        carried -= carried[np.arange(len(given)), given][:, None]
    return _Step(encoded, q, carried, found.columns)


def _with_targets(
    shared: SharedFit, learner: Learner, task: Task, targets: Targets, weights: Floats | None
) -> tuple[Compressed, Task]:
    """The few columns that stand for all the candidates' targets, and the task of fitting them."""
    if isinstance(learner, ExactLearner):
        compressed = onto_span(targets, learner.span(task), weights)
        return compressed, evolve(task, targets=compressed.columns)
    compressed = onto_components(targets, shared.turns, generator(task.seed))
    signs = tuple(shared.priorities.signs[compressed.outcomes].tolist())
    task = evolve(task, targets=compressed.columns, leading=len(signs), signs=signs)
    if weights is None or not compressed.columns.size:
        return compressed, task
    # Learners are promised centred targets, and weighting moves their means.
    weighted = weighted_targets(learner, task, weights)
    means = weighted.mean(axis=0)
    return compressed.recentred(means), evolve(task, targets=weighted - means)
