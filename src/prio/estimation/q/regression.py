"""One step of the backward recursion: a group's regression of its targets on history and arm.

The targets of all candidates are compressed to a few columns, which the stage's learner fits.
recursion.py says what the targets are, and where the method comes from.
"""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from prio.core.arrays import Floats
from prio.core.errors import blamed_on
from prio.core.runtime import derive_seed, generator
from prio.data.encoding import feature_names
from prio.data.study.design import place
from prio.estimation.q.compression import Compressed, Targets, onto_components, onto_span
from prio.estimation.q.function import QFunction, with_arm_indicators
from prio.estimation.q.shared import EncodedGroup, GroupFit, SharedFit
from prio.learners.calls import checked_fit, held_out_of
from prio.learners.constant_fit import diagnose_fit
from prio.learners.protocol import ExactLearner, Learner, Task
from prio.learners.weighting import weighted_targets


def fit_stage(
    shared: SharedFit, stage: int, row_targets: Callable[[slice], Floats], rule_count: int
) -> tuple[GroupFit, ...]:
    """Fit the Q-function of each group at a stage.

    Args:
        shared: The learning patients. If it has `earlier` fits, their models are reused.
        stage: Counted from 0.
        row_targets: Computes the whole stack's targets for a slice of the rules, as (rows,
            outcomes, rules).
        rule_count: How many rules there are for the later stages, each with its own targets.
    """
    fit_group = _reuse_model if shared.earlier else _fit_new_model
    return tuple(
        fit_group(shared, encoded, _group_targets(shared, encoded, row_targets, rule_count))
        for encoded in shared.groups[stage]
    )


def _group_targets(
    shared: SharedFit,
    encoded: EncodedGroup,
    row_targets: Callable[[slice], Floats],
    rule_count: int,
) -> Targets:
    """Narrow the stack's targets to one group's learning patients, with one row for each."""
    scale = shared.stage_scale(encoded.stage, encoded.rows)

    def patient_targets(block: slice) -> Floats:
        """The patients' targets under a block of rules, averaged over their imputations."""
        by_row = row_targets(block)
        by_row = by_row[encoded.rows_of(by_row)]
        if scale is not None:
            by_row = scale.to_stage(by_row)
        return encoded.learning.patient_means(by_row)

    first_rows = encoded.rows[encoded.learning.first_positions]
    arms = shared.stack.histories.arms[first_rows, encoded.stage]
    design = shared.priorities.study.stages[encoded.stage].choices[encoded.group]
    return Targets(patient_targets, rule_count, arms, len(design.arms), shared.priorities.scales)


def _reuse_model(shared: SharedFit, encoded: EncodedGroup, targets: Targets) -> GroupFit:
    """Get a Q-function for new targets from the prioritized policy's model, with no new fit.

    The targets are projected on the columns that the model was fitted to, so only the loadings
    change. That is exact for least squares.
    """
    existing = shared.earlier[encoded.stage][encoded.group]
    loadings = onto_span(targets, existing.columns, encoded.weights).loadings
    return evolve(existing, q=evolve(existing.q, loadings=loadings))


def _fit_new_model(shared: SharedFit, encoded: EncodedGroup, targets: Targets) -> GroupFit:
    """Fit one group's Q-function with its stage's learner."""
    named = shared.learners[encoded.stage]
    learner = named.learner
    where = place(shared.priorities.study, encoded.stage, encoded.group)
    culprit = f"Learner {named.name!r} at {where}"
    task = _task_without_targets(shared, encoded, targets)

    model = diagnostic = held_out = None
    summary = named.name
    with blamed_on(culprit):
        compressed, task = _compressed_task(shared, learner, task, targets, encoded.weights)
        if compressed.columns.shape[1]:
            fit = checked_fit(learner, task)
            model = fit.model
            if fit.summary:
                summary += f": {fit.summary}"
            if task.leading:
                diagnostic = diagnose_fit(model, task, culprit)
            if _needs_held_out(shared, encoded.stage, learner):
                held_out = held_out_of(learner, task, fit)

    q = QFunction(
        terms=encoded.terms,
        model=model,
        arm_count=targets.arm_count,
        loadings=compressed.loadings,
        learner=named.name,
        culprit=culprit,
        summary=summary,
        diagnostic=diagnostic,
    )
    return GroupFit(encoded, q, _carried_back(shared, encoded, q, held_out), compressed.columns)


def _task_without_targets(shared: SharedFit, encoded: EncodedGroup, targets: Targets) -> Task:
    """A group's regression as a learner sees it, before its targets have been compressed."""
    return Task(
        features=encoded.learning.patient_means(encoded.features),
        arms=targets.arms,
        arm_count=targets.arm_count,
        targets=np.empty((len(targets.arms), 0)),
        seed=derive_seed(shared.plan.seed, "learner", encoded.stage, encoded.group),
        feature_names=feature_names(encoded.terms),
    )


def _compressed_task(
    shared: SharedFit, learner: Learner, task: Task, targets: Targets, weights: Floats | None
) -> tuple[Compressed, Task]:
    """Compress the targets in the way that suits a learner, and set it the task of fitting them.

    `weights` are the patients' inverse probability weights, or None if they do not vary.
    """
    if isinstance(learner, ExactLearner):
        compressed = onto_span(targets, learner.span(task), weights)
        return compressed, evolve(task, targets=compressed.columns)

    compressed = onto_components(targets, shared.draw_order, generator(task.seed))
    signs = tuple(shared.priorities.signs[compressed.outcomes].tolist())
    task = evolve(task, targets=compressed.columns, leading=len(signs), signs=signs)
    if weights is None or not compressed.columns.size:
        return compressed, task

    # Learners are promised centred targets, and weighting moves their means.
    weighted = weighted_targets(learner, task, weights)
    means = weighted.mean(axis=0)
    return compressed.recentred(means), evolve(task, targets=weighted - means)


def _needs_held_out(shared: SharedFit, stage: int, learner: Learner) -> bool:
    """Whether a stage's residuals must come from fits that held each patient out.

    The corrected recursion passes residuals back, and a flexible learner that nearly interpolates
    has none of its own.
    """
    passes_residuals = stage > 0 and shared.plan.recursion == "corrected"
    return passes_residuals and not isinstance(learner, ExactLearner)


def _carried_back(
    shared: SharedFit, encoded: EncodedGroup, q: QFunction, held_out: Floats | None
) -> Floats:
    """The components of what each of a group's rows passes to earlier stages, under each arm.

    `held_out` is the learning patients' held-out predictions, which are used where they exist.
    The result is `GroupFit.carried`.
    """
    if encoded.stage == 0:
        return np.empty(0)

    row_count = len(encoded.rows)
    carried = np.empty((row_count, q.arm_count, len(q.loadings)))
    from_model = np.ones(row_count, dtype=bool)
    if held_out is not None:
        positions, counts = encoded.learning.positions, encoded.learning.counts
        carried[positions] = np.repeat(with_arm_indicators(held_out), counts, axis=0)
        from_model[positions] = False
    carried[from_model] = q.components(encoded.features[from_model])

    if shared.plan.recursion == "corrected":
        received = shared.stack.histories.arms[encoded.rows, encoded.stage]
        carried -= carried[np.arange(row_count), received][:, None]
    return carried
