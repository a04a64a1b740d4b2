"""What is missing from a trial, as opposed to empty by design."""

import numpy as np

from prio.core.arrays import Bools
from prio.core.errors import PrioError
from prio.data.cohort import NO_ARM, NO_CHOICE, UNKNOWN, Cohort, judge
from prio.data.parts import condition_columns
from prio.data.study import new_columns, outcome_names


def seen_after(cohort: Cohort, stage: int) -> Bools:
    """Who has any data from after a stage's treatment."""
    study = cohort.study
    seen = np.asarray(~np.isnan(cohort.outcomes).all(axis=1))
    for later in range(stage + 1, len(study.stages)):
        seen |= cohort.arms[:, later] != NO_ARM
        for name in new_columns(study, later):
            seen |= ~cohort.columns[name].missing
    result: Bools = seen
    return result


def untreated(cohort: Cohort, stage: int) -> Bools:
    """Who was in a group and has no treatment."""
    result: Bools = (cohort.groups[:, stage] >= 0) & (cohort.arms[:, stage] == NO_ARM)
    return result


def incomplete(cohort: Cohort) -> Bools:
    """Who lacks an outcome, a group or a treatment. A missing covariate alone does not count."""
    lacking = np.isnan(cohort.outcomes).any(axis=1) | (cohort.groups == UNKNOWN).any(axis=1)
    for stage in range(len(cohort.study.stages)):
        lacking |= untreated(cohort, stage)
    result: Bools = lacking
    return result


def left_before(cohort: Cohort, stage: int) -> Bools:
    """Who has neither a stage's treatment nor any later data."""
    treatment = cohort.columns[cohort.study.stages[stage].treatment]
    treated = ~treatment.missing & (cohort.groups[:, stage] != NO_CHOICE)
    result: Bools = ~treated & ~seen_after(cohort, stage)
    return result


def lost_before(cohort: Cohort, stage: int) -> Bools:
    """Who dropped out before a stage's treatment, and had or may have had a choice to come."""
    choice_to_come = (cohort.groups[:, stage:] != NO_CHOICE).any(axis=1)
    result: Bools = left_before(cohort, stage) & choice_to_come
    return result


def needed_conditions(cohort: Cohort, stage: int) -> dict[str, Bools]:
    """For each `when` column, the empty cells that leave a patient's group open."""
    design = cohort.study.stages[stage]
    treatments = {s.treatment for s in cohort.study.stages}
    needed = {name: np.zeros(len(cohort), dtype=bool) for name in condition_columns(design)}
    for group in design.groups:
        possible, _ = judge(cohort, group)
        for name in group.when:
            needed[name] |= possible & cohort.columns[name].missing
    return {name: cells for name, cells in needed.items() if name not in treatments}


def gap_counts(cohort: Cohort) -> dict[str, int]:
    """How many cells of each column are to be imputed, in time order."""
    gaps: dict[str, Bools] = {}
    for index, stage in enumerate(cohort.study.stages):
        lost = lost_before(cohort, index)
        for name, cells in needed_conditions(cohort, index).items():
            gaps[name] = gaps.get(name, cells) | cells
        for name in stage.covariates:
            cells = lost & cohort.columns[name].missing
            gaps[name] = gaps.get(name, cells) | cells
        gaps[stage.treatment] = lost & (cohort.groups[:, index] != NO_CHOICE)
    gaps |= {name: cohort.columns[name].missing for name in outcome_names(cohort.study)}
    return {name: int(cells.sum()) for name, cells in gaps.items() if cells.any()}


def require_imputable(cohort: Cohort) -> None:
    """Refuse gaps that drop-out cannot explain."""
    for index, stage in enumerate(cohort.study.stages):
        skipped = untreated(cohort, index) & seen_after(cohort, index)
        if skipped.any():
            raise never_treated(cohort, index, skipped)
        if stage.probability is not None:
            _require_probabilities(cohort, index, stage.probability)
    for name in outcome_names(cohort.study):
        if cohort.columns[name].missing.all():
            raise PrioError(f"The outcome {name!r} is empty in every row.")


def never_treated(cohort: Cohort, stage: int, offending: Bools) -> PrioError:
    return PrioError(
        f"Column {cohort.study.stages[stage].treatment!r} is empty in "
        f"{cohort.rows.name(offending)}. These patients should have been randomized at stage "
        f"{stage + 1}, and they have later data, so they did not drop out. Fill in their "
        "treatment; or, if they were not eligible, add a `when` condition that says so; or empty "
        'their later data to treat them as drop-outs; or set missing = "complete_cases".'
    )


def _require_probabilities(cohort: Cohort, stage: int, name: str) -> None:
    chance = cohort.columns[name].values
    wrong = (cohort.arms[:, stage] != NO_ARM) & ~((chance > 0) & (chance <= 1))
    if wrong.any():
        raise PrioError(
            f"Column {name!r} is empty, or not above 0 and at most 1, in "
            f"{cohort.rows.name(wrong)}. It must hold each randomized patient's probability of "
            "the arm that they received."
        )
