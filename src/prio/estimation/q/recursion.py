"""The backward recursion, for many policies at once."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
from attrs import evolve, field, frozen

from prio.core.arrays import Floats, Ints, blocks, frozen_floats
from prio.core.errors import blamed_on
from prio.core.runtime import derive_seed, generator
from prio.data.encoding import Term, encode, history_of, learn_terms
from prio.data.patients import Patients
from prio.data.splitting import require_enough_patients
from prio.data.study import fields
from prio.data.study.design import place
from prio.estimation.novelty import Conditions, seen_conditions
from prio.estimation.priorities import Priorities, learn_priorities
from prio.estimation.q.compression import Targets, onto_components, onto_span
from prio.estimation.q.function import QFunction, QTable, settle, with_indicators
from prio.learners.calls import checked_fit, cross_fitted
from prio.learners.protocol import ExactLearner, Task
from prio.learners.registry import NamedLearner


@frozen(eq=False)
class ByWeights:
    """Each policy takes the arm with the highest weighted sum of Q.

    `weights` is (policies, outcomes). Times the outcomes' scales, each row is of about size 1.
    """

    weights: Floats = field(converter=frozen_floats)

    def __len__(self) -> int:
        return len(self.weights)


@frozen(eq=False)
class ByGroup:
    """Each policy gives a fixed arm to each group: for each stage, (groups, policies)."""

    arms: tuple[Ints, ...]

    def __len__(self) -> int:
        return int(self.arms[0].shape[1])


@frozen(eq=False)
class ByPatient:
    """One policy, known by the arms that it gives the learning patients: (patients, stages)."""

    arms: Ints

    def __len__(self) -> int:
        return 1


Family: TypeAlias = ByWeights | ByGroup | ByPatient


def best_arms(values: Floats, weights: Floats) -> Ints:
    """(patients, policies), from values of (patients, arms, outcomes, policies or 1)."""
    choice = np.zeros((len(values), len(weights)), dtype=np.intp)
    best = np.zeros(choice.shape)
    for arm in range(1, values.shape[1]):
        gains = values[:, arm] - values[:, 0]
        shared = gains.shape[2] == 1
        score = gains[:, :, 0] @ weights.T if shared else np.einsum("noc,co->nc", gains, weights)
        np.copyto(choice, arm, where=settle(score, 1.0) > best)
        np.maximum(best, score, out=best)
    return choice


Recursion: TypeAlias = Literal["corrected", "textbook"]


@frozen(eq=False)
class _Design:
    """The patients of one group at one stage, with their encoded histories."""

    stage: int
    group: int
    rows: Ints
    terms: tuple[Term, ...]
    features: Floats


@frozen(eq=False)
class _Step:
    """A fitted group, with what its own patients carry back: (patients, arms, components)."""

    design: _Design
    q: QFunction
    carried: Floats


_Steps: TypeAlias = tuple[tuple[_Step, ...], ...]


@frozen(eq=False)
class Groundwork:
    """What all regimes learned from one patients share: encodings, scales and the last stage."""

    patients: Patients
    priorities: Priorities
    learners: tuple[NamedLearner, ...]
    recursion: Recursion
    seed: int
    designs: tuple[tuple[_Design, ...], ...]
    conditions: Conditions
    last: tuple[_Step, ...] = ()


def lay_groundwork(
    patients: Patients, learners: tuple[NamedLearner, ...], recursion: Recursion, seed: int
) -> Groundwork:
    fields.one_of(recursion, "recursion", ("corrected", "textbook"))
    require_enough_patients(patients)
    designs = tuple(_designs(patients, stage) for stage in range(len(patients.study.stages)))
    priorities, conditions = learn_priorities(patients), seen_conditions(patients)
    work = Groundwork(patients, priorities, learners, recursion, seed, designs, conditions)
    outcomes = _signed_outcomes(work)
    return evolve(work, last=_fit_stage(work, len(designs) - 1, lambda _: outcomes, 1))


def learn_q(work: Groundwork, family: Family) -> QTable:
    """Q for each policy of a family."""
    return _table(_back_to(work, family, (work.last,), 0))


def learn_distinct_q(work: Groundwork, family: ByWeights) -> tuple[ByWeights, QTable]:
    """As `learn_q`, but keeping only the first of the policies that treat all patients alike."""
    steps = _back_to(work, family, (work.last,), 1)
    kept = _distinct(work, family, steps if len(work.designs) > 1 else ())
    family = ByWeights(family.weights[kept])
    steps = tuple(tuple(evolve(step, q=step.q.only(kept)) for step in each) for each in steps)
    return family, _table(_back_to(work, family, steps, 0))


def _table(steps: _Steps) -> QTable:
    return tuple(tuple(step.q for step in stage) for stage in steps)


def _designs(patients: Patients, stage: int) -> tuple[_Design, ...]:
    history, designs = history_of(patients, stage), []
    for group in range(len(patients.study.stages[stage].choices)):
        rows = patients.members(stage, group)
        terms = learn_terms(history, rows)
        designs.append(_Design(stage, group, rows, terms, encode(terms, history, rows)))
    return tuple(designs)


def _signed_outcomes(work: Groundwork) -> Floats:
    return (work.patients.outcomes * work.priorities.signs)[:, :, None]


def _back_to(work: Groundwork, family: Family, later: _Steps, stop: int) -> _Steps:
    stage = len(work.designs) - len(later) - 1
    if stage < stop:
        return later
    outcomes = _signed_outcomes(work)

    def targets(block: slice) -> Floats:
        carried = np.repeat(outcomes, block.stop - block.start, axis=2)
        for step in (step for steps in reversed(later) for step in steps):
            _carry_back(work, family, step, block, carried)
        return carried

    return _back_to(work, family, (_fit_stage(work, stage, targets, len(family)), *later), stop)


def _carry_back(work: Groundwork, family: Family, step: _Step, block: slice, into: Floats) -> None:
    """Replace a group's targets with their value under each policy's arm."""
    values, arms = _values_and_arms(family, step, block)
    taken = values[:, 0]
    for arm in range(1, step.q.arm_count):
        taken = np.where((arms == arm)[:, None, :], values[:, arm], taken)
    rows = slice(None) if len(step.design.rows) == len(into) else step.design.rows
    if work.recursion == "textbook":
        into[rows] = taken
    else:
        into[rows] += taken


def _values_and_arms(family: Family, step: _Step, block: slice) -> tuple[Floats, Ints]:
    loadings, design = step.q.loadings_of(block), step.design
    flat = step.carried.reshape(-1, len(loadings)) @ loadings.reshape(len(loadings), -1)
    values = flat.reshape(*step.carried.shape[:2], *loadings.shape[1:])
    if isinstance(family, ByGroup):
        return values, family.arms[design.stage][None, design.group, block]
    if isinstance(family, ByPatient):
        return values, family.arms[design.rows, design.stage, None]
    return values, best_arms(values, family.weights[block])


def _distinct(work: Groundwork, family: ByWeights, later: _Steps) -> Ints:
    steps = [step for stage in later for step in stage]
    rng = generator(work.seed, "signatures")
    # Sums of these whole numbers are exact, so like treatments give like signatures.
    keys = [rng.integers(2**26, size=(2, len(step.design.rows))).astype(float) for step in steps]
    signatures = np.zeros((2, len(family)))
    for block in blocks(len(family), 1, max(32, 2**16 // len(work.patients))):
        for step, key in zip(steps, keys, strict=True):
            signatures[:, block] += key @ _values_and_arms(family, step, block)[1].astype(float)
    return np.sort(np.unique(signatures[0] + 1j * signatures[1], return_index=True)[1])


def _fit_stage(
    work: Groundwork, stage: int, targets: Callable[[slice], Floats], count: int
) -> tuple[_Step, ...]:
    return tuple(_fit_group(work, design, targets, count) for design in work.designs[stage])


def _fit_group(
    work: Groundwork, design: _Design, of_all: Callable[[slice], Floats], count: int
) -> _Step:
    stage, study, named = design.stage, work.patients.study, work.learners[design.stage]
    arms = work.patients.arms[design.rows, stage]
    arm_count = len(study.stages[stage].choices[design.group].arms)
    rows = slice(None) if len(design.rows) == len(work.patients) else design.rows
    targets = Targets(lambda b: of_all(b)[rows], count, arms, arm_count, work.priorities.scales)
    seed = derive_seed(work.seed, "learner", stage, design.group)
    culprit = f"Learner {named.name!r} at {place(study, stage, design.group)}"
    empty = np.empty((len(arms), 0))
    task = Task(features=design.features, arms=arms, arm_count=arm_count, targets=empty, seed=seed)

    with blamed_on(culprit):
        if isinstance(named.learner, ExactLearner):
            found = onto_span(targets, named.learner.span(task))
        else:
            found = onto_components(targets, work.priorities.margin_sizes(), generator(seed))
        task = evolve(task, targets=found.columns, leading=found.leading)
        fit = checked_fit(named.learner, task) if found.columns.shape[1] else None
        # A learner that nearly interpolates has no residuals of its own to carry back.
        honest = stage > 0 and work.recursion == "corrected"
        held_out = None
        if fit and honest and not isinstance(named.learner, ExactLearner):
            held_out = cross_fitted(named.learner, task) if fit.held_out is None else fit.held_out

    summary = named.name + (f": {fit.summary}" if fit and fit.summary else "")
    model = fit.model if fit else None
    q = QFunction(design.terms, model, arm_count, found.loadings, culprit, summary)
    if stage == 0:
        return _Step(design, q, empty)
    carried = q.components(design.features) if held_out is None else with_indicators(held_out)
    if honest:
        carried -= carried[np.arange(len(arms)), arms][:, None]
    return _Step(design, q, carried)
