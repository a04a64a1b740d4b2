"""Q-learning's backward recursion, for many rules at once.

The last stage regresses the outcomes Y on the history H and the arm A. Each earlier stage regresses
a target that stands for the outcomes if a rule π were followed from then on. With Y_k the target
of stage k, and Y_K = Y:

    textbook     Y_(k−1) = Q_k(H_k, π(H_k))
    corrected    Y_(k−1) = Y_k + Q_k(H_k, π(H_k)) − Q_k(H_k, A_k)

A patient with no choice at a stage passes their target back unchanged. With censoring, targets are
carried as they count in the whole trial, and each stage regresses them on its own scale, so that
its Q is a plain conditional mean: see `data/measures.py`.

The textbook form is Q-learning (Murphy 2005), which Duke et al. (2024) run for each candidate λ.
The corrected form, the default, keeps the later stage's residual, and so restores any effect of an
earlier treatment that the later model missed. Huang et al. (2015) modify Q-learning to the same
end. Sharing one regression among all the rules is prio's own: see compression.py.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import Floats, Ints, blocks
from prio.core.runtime import derive_seed, generator
from prio.data.diagnostics.design import FEWEST_ON_ARM, diagnose_arms, diagnose_outcomes
from prio.data.diagnostics.diagnostic import refuse
from prio.data.diagnostics.new_patients import seen_conditions
from prio.data.patients import Imputation, Patients
from prio.data.probabilities import learning_weights
from prio.data.study.plan import Plan
from prio.estimation.candidates import Candidates
from prio.estimation.priorities import learn_priorities
from prio.estimation.q.function import QTable
from prio.estimation.q.regression import fit_stage
from prio.estimation.q.rule_sets import ByCandidate, RuleSet
from prio.estimation.q.shared import GroupFit, SharedFit, StageFits, encode_groups
from prio.estimation.q.stacking import stacked
from prio.learners.registry import NamedLearner, find_dissimilarity

# A candidate's signature is a sum of its arms times random whole numbers below this. That leaves 27
# of a float's 53 bits for the rows and arms, so the sum is exact in any order.
_SIGNATURE_RANGE = 2**26
# Signatures are computed in blocks of about this many rows × candidates, but of no fewer candidates
# than this. They affect only speed and memory.
_SIGNATURE_BLOCK_CELLS = 2**16
_FEWEST_CANDIDATES_IN_BLOCK = 32


def fit_shared(
    imputations: Sequence[Imputation], learners: tuple[NamedLearner, ...], plan: Plan
) -> SharedFit:
    """Start the recursion: encode the learning patients, and fit the last stage.

    Raises:
        PrioError: If an arm has too few patients, or an outcome cannot be learned from.
    """
    completed = [imputation.patients for imputation in imputations]
    refuse(diagnose_arms(completed[0], FEWEST_ON_ARM))
    stack = stacked(imputations)
    priorities = learn_priorities(completed)
    weights = learning_weights(stack.histories)
    stage_count = len(priorities.study.stages)
    groups = tuple(encode_groups(stack, stage, weights) for stage in range(stage_count))
    conditions = seen_conditions(stack.histories)
    shared = SharedFit(completed, stack, priorities, learners, plan, groups, conditions)

    outcomes = shared.signed_outcomes()
    last = fit_stage(shared, stage_count - 1, lambda _: outcomes, rule_count=1)
    return evolve(shared, last=last)


def learn_q(shared: SharedFit, rules: RuleSet) -> QTable:
    """Finish the recursion: every stage's Q-functions, under each of the rules."""
    return _q_table(_recurse(shared, rules, (shared.last,), back_to=0))


def learn_distinct_q(
    shared: SharedFit, candidates: Candidates
) -> tuple[Candidates, QTable, SharedFit]:
    """As `learn_q`, but keeping only the first of any candidates that treat all patients alike.

    Returns:
        The candidates that are kept; their Q-functions; and the shared fit with these models as
        its `earlier` ones, for other policies to reuse.
    """
    fits = _recurse(shared, ByCandidate(candidates), (shared.last,), back_to=1)
    # A trial of one stage has no later stage for the candidates to differ at.
    later = fits if len(shared.groups) > 1 else ()
    kept = _distinct_rules(shared, ByCandidate(candidates), later)
    distinct = candidates.take(kept)

    fits = tuple(_restricted(groups, kept) for groups in fits)
    fits = _recurse(shared, ByCandidate(distinct), fits, back_to=0)
    return distinct, _q_table(fits), evolve(shared, earlier=fits[:-1])


def _recurse(shared: SharedFit, rules: RuleSet, later: StageFits, back_to: int) -> StageFits:
    """Extend the fits of the last stages backward, a stage at a time, to the stage `back_to`."""
    unfitted_count = len(shared.groups) - len(later)
    for stage in reversed(range(back_to, unfitted_count)):
        targets = partial(_targets, shared, rules, shared.signed_outcomes(), later)
        later = (fit_stage(shared, stage, targets, len(rules)), *later)
    return later


def _targets(
    shared: SharedFit, rules: RuleSet, outcomes: Floats, later: StageFits, block: slice
) -> Floats:
    """The targets of the stage before the `later` ones, under a block of the rules.

    They start as the outcomes Y, and are passed back through each later stage in turn. The result
    is (rows, outcomes, rules in the block).
    """
    targets = np.repeat(outcomes, block.stop - block.start, axis=2)
    for groups in reversed(later):
        for fit in groups:
            # A large group is taken in parts that fit the processor's cache.
            for members in blocks(len(fit.encoded.rows), targets[0].size):
                _pass_back(shared, fit, members, rules, block, targets)
    return targets


def _pass_back(
    shared: SharedFit, fit: GroupFit, members: slice, rules: RuleSet, block: slice, targets: Floats
) -> None:
    """Turn some members' targets into those of the stage before, in place, for a block of rules.

    The textbook recursion replaces them by Q at each rule's arm. The corrected one adds the gain in
    Q from the arm received to the rule's arm.
    """
    rows = fit.encoded.rows[members]
    by_arm = _carried_by_arm(fit, members, block)
    arms = rules.arms(fit.encoded, rows, by_arm, block)
    at_rules_arm = by_arm[:, 0]
    for arm in range(1, fit.q.arm_count):
        at_rules_arm = np.where((arms == arm)[:, None, :], by_arm[:, arm], at_rules_arm)

    scale = shared.stage_scale(fit.encoded.stage, rows)
    if shared.plan.recursion == "textbook":
        targets[rows] = at_rules_arm if scale is None else scale.to_trial(at_rules_arm)
    else:
        targets[rows] += at_rules_arm if scale is None else scale.weights * at_rules_arm


def _carried_by_arm(fit: GroupFit, members: slice, block: slice) -> Floats:
    """What some of a group's rows would pass back under each arm, for a block of the rules.

    It is their components times the rules' loadings, as (rows, arms, outcomes, rules or 1).
    """
    loadings = fit.q.loadings_of(block)
    component_count = len(loadings)
    carried = fit.carried[members]
    flat = carried.reshape(-1, component_count) @ loadings.reshape(component_count, -1)
    return flat.reshape(*carried.shape[:2], *loadings.shape[1:])


def _distinct_rules(shared: SharedFit, rules: RuleSet, later: StageFits) -> Ints:
    """The numbers of the rules that treat the learning patients unlike any rule before them.

    Holding every rule's arms would take too much memory. So rules are compared by a signature: two
    random weighted sums of the arms that they give at the `later` stages.
    """
    fits = [fit for groups in later for fit in groups]
    rng = generator(shared.plan.seed, "signatures")
    multipliers = [
        rng.integers(_SIGNATURE_RANGE, size=(2, len(fit.encoded.rows))).astype(float)
        for fit in fits
    ]
    row_count = len(shared.stack.owners)
    block_size = max(_FEWEST_CANDIDATES_IN_BLOCK, _SIGNATURE_BLOCK_CELLS // row_count)
    sums = np.zeros((2, len(rules)))
    for block in blocks(len(rules), 1, block_size):
        for fit, row_multipliers in zip(fits, multipliers, strict=True):
            for members in blocks(len(fit.encoded.rows), block_size):
                by_arm = _carried_by_arm(fit, members, block)
                arms = rules.arms(fit.encoded, fit.encoded.rows[members], by_arm, block)
                sums[:, block] += row_multipliers[:, members] @ arms.astype(float)
    # As one complex number, the pair of sums can be compared by `unique`.
    _, first_with_signature = np.unique(sums[0] + 1j * sums[1], return_index=True)
    return np.sort(first_with_signature)


def _restricted(groups: tuple[GroupFit, ...], kept: Ints) -> tuple[GroupFit, ...]:
    """One stage's fits, for only the candidates that are kept."""
    return tuple(evolve(fit, q=fit.q.restricted_to(kept)) for fit in groups)


def _q_table(fits: StageFits) -> QTable:
    """The fits' Q-functions alone, which is all that a policy keeps of the recursion."""
    return tuple(tuple(fit.q for fit in groups) for groups in fits)


@frozen(eq=False)
class Half:
    """Half of the learning patients, with all that a worker needs to start a recursion on them.

    The guard and the support of recommendations come from refits on halves. A half is never
    scored, so it may be cut from the whole's imputations. It takes just one, whose draws stand for
    the error of the imputation.
    """

    imputation: Patients
    rows: Ints
    learners: tuple[NamedLearner, ...]
    plan: Plan

    @staticmethod
    def cut(
        halves: Sequence[Ints],
        imputations: Sequence[Patients],
        learners: tuple[NamedLearner, ...],
        plan: Plan,
    ) -> list["Half"]:
        """Cut each of some halves from the patients, with its own seed and the next imputation."""
        return [
            Half(
                imputation=imputations[number % len(imputations)],
                rows=rows,
                learners=learners,
                plan=evolve(plan, seed=derive_seed(plan.seed, "half", number)),
            )
            for number, rows in enumerate(halves)
        ]

    def fit(self) -> SharedFit | None:
        """Start the recursion on this half, or return None if nothing can be learned from it."""
        patients = self.imputation.take(self.rows)
        diagnostics = (
            *diagnose_arms(patients, FEWEST_ON_ARM),
            *diagnose_outcomes(patients, find_dissimilarity),
        )
        if any(diagnostic._fatal for diagnostic in diagnostics):
            return None
        return fit_shared([Imputation(patients)], self.learners, self.plan)
