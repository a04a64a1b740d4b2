"""What is missing from a trial, as opposed to empty by design."""

from collections.abc import Mapping

import numpy as np

from prio.core.arrays import Bools, Ints
from prio.core.errors import PrioError
from prio.data.follow_up import FollowUp, follow_ups, measuring_time, plain_values, watched_by
from prio.data.patients import NO_ARM, NO_CHOICE, UNKNOWN, Patients, interrupted, judge
from prio.data.study.design import condition_columns, new_columns, outcome_columns, timed_outcomes
from prio.data.study.outcome import Outcome, status_values


def seen_after(patients: Patients, stage: int) -> Bools:
    """Who has any data from after a stage's treatment."""
    study = patients.study
    seen = np.any([~patients.columns[name].missing for name in outcome_columns(study)], axis=0)
    for later in range(stage + 1, len(study.stages)):
        seen |= patients.arms[:, later] != NO_ARM
        for name in new_columns(study, later):
            seen |= ~patients.columns[name].missing
    result: Bools = seen
    return result


def untreated(patients: Patients, stage: int) -> Bools:
    """Who was in a group and has no treatment."""
    result: Bools = (patients.groups[:, stage] >= 0) & (patients.arms[:, stage] == NO_ARM)
    return result


def outcome_gaps(patients: Patients) -> dict[str, Bools]:
    """For each outcome column, the empty cells that neither an event nor censoring accounts for."""
    study, columns = patients.study, patients.columns
    timed, gaps = follow_ups(study, columns), dict[str, Bools]()
    for outcome in study.outcomes:
        if outcome.event:
            empty = {
                name: columns[name].missing for name in (outcome.column, *status_values(outcome))
            }
        else:
            lacking = np.isnan(plain_values(outcome, columns, timed))
            if timed and lacking.any():
                lacking &= ~_left_too_soon(patients, outcome, timed, lacking)
            empty = {outcome.column: lacking}
        gaps |= {name: gaps.get(name, cells) | cells for name, cells in empty.items()}
    return gaps


def _left_too_soon(
    patients: Patients, plain: Outcome, timed: Mapping[str, FollowUp], lacking: Bools
) -> Bools:
    """Who was censored before a plain outcome was due. Others stand for them, as for a time.

    Imputing them instead would take for granted that they lived on.
    """
    watched = watched_by(plain, timed)
    censored, times = watched.censored, watched.times
    untreated = censored & lacking & interrupted(patients).any(axis=1)
    if plain.due:
        last = np.nextafter(plain.due, 0.0)
    else:
        last = measuring_time(times[~watched.ended], lacking[~watched.ended])
    found: Bools = censored & (times <= times[untreated].max(initial=last))
    return found


def incomplete(patients: Patients) -> Bools:
    """Who lacks an outcome, a group or a treatment. A missing covariate alone does not count."""
    lacking = np.any([*outcome_gaps(patients).values(), *(patients.groups == UNKNOWN).T], axis=0)
    for stage in range(len(patients.study.stages)):
        lacking |= untreated(patients, stage)
    result: Bools = lacking
    return result


def left_before(patients: Patients, stage: int) -> Bools:
    """Who has neither a stage's treatment nor any later data."""
    treatment = patients.columns[patients.study.stages[stage].treatment]
    treated = ~treatment.missing & (patients.groups[:, stage] != NO_CHOICE)
    result: Bools = ~treated & ~seen_after(patients, stage)
    return result


def lost_before(patients: Patients, stage: int) -> Bools:
    """Who dropped out before a stage's treatment, and had or may have had a choice to come."""
    choice_to_come = (patients.groups[:, stage:] != NO_CHOICE).any(axis=1)
    result: Bools = left_before(patients, stage) & choice_to_come
    return result


def needed_conditions(patients: Patients, stage: int) -> dict[str, Bools]:
    """For each `when` column, the empty cells that leave a patient's group open."""
    design = patients.study.stages[stage]
    treatments = {s.treatment for s in patients.study.stages}
    needed = {name: np.zeros(len(patients), dtype=bool) for name in condition_columns(design)}
    for group in design.groups:
        possible = judge(patients, group)[0] & (patients.groups[:, stage] != NO_CHOICE)
        for name in group.when:
            needed[name] |= possible & patients.columns[name].missing
    return {name: cells for name, cells in needed.items() if name not in treatments}


def gap_counts(patients: Patients) -> dict[str, int]:
    """How many cells of each column are to be imputed, in time order."""
    gaps: dict[str, Bools] = {}
    for index, stage in enumerate(patients.study.stages):
        lost = lost_before(patients, index)
        for name, cells in needed_conditions(patients, index).items():
            gaps[name] = gaps.get(name, cells) | cells
        for name in stage.covariates:
            cells = lost & patients.columns[name].missing
            gaps[name] = gaps.get(name, cells) | cells
        gaps[stage.treatment] = lost & (patients.groups[:, index] != NO_CHOICE)
    gaps |= outcome_gaps(patients)
    return {name: int(cells.sum()) for name, cells in gaps.items() if cells.any()}


def require_imputable(patients: Patients) -> None:
    """Refuse gaps that drop-out cannot explain."""
    _require_statuses(patients, np.ones(len(patients), dtype=bool))
    for index, stage in enumerate(patients.study.stages):
        skipped = untreated(patients, index) & seen_after(patients, index)
        if skipped.any():
            raise _never_treated(patients, index, skipped)
        if stage.probability is not None:
            _require_probabilities(patients, index, stage.probability)
    for name in outcome_columns(patients.study):
        if patients.columns[name].missing.all():
            raise PrioError(f"The outcome {name!r} is empty in every row.")


def complete_cases(patients: Patients) -> Ints:
    """A status that is empty beside a time may be a file's way to say censored, and is refused."""
    times = [~patients.columns[each.column].missing for each in timed_outcomes(patients.study)]
    _require_statuses(patients, np.asarray(np.all(times, axis=0)))
    kept = np.flatnonzero(~incomplete(patients))
    if not len(kept):
        raise PrioError("No patient is a complete case. Impute, or leave an outcome out.")
    return kept


def _require_statuses(patients: Patients, among: Bools) -> None:
    for outcome in timed_outcomes(patients.study):
        for name in (outcome.column, *status_values(outcome)):
            if (empty := patients.columns[name].missing & among).any():
                raise PrioError(
                    f"Column {name!r} is empty in {patients.rows.name(empty)}, so the status of "
                    f"{outcome.name!r} is unknown. Times and statuses are never imputed. Mark such "
                    "a patient as censored when they were last known to be event-free, which may "
                    "be at 0."
                )


def _never_treated(patients: Patients, stage: int, offending: Bools) -> PrioError:
    doubt = "they have later data, so they did not drop out"
    remedy = 'empty their later data to treat them as drop-outs; or set missing = "complete_cases"'
    if stage and timed_outcomes(patients.study):
        doubt = "neither a terminal event nor censoring accounts for it"
        remedy = "if an event came first, say terminal = true; or censor them when they left"
    return PrioError(
        f"Column {patients.study.stages[stage].treatment!r} is empty in "
        f"{patients.rows.name(offending)}. These patients should have been randomized at stage "
        f"{stage + 1}, and {doubt}. Fill in their treatment; or, if they were not eligible, add a "
        f"`when` condition that says so; or {remedy}."
    )


def _require_probabilities(patients: Patients, stage: int, name: str) -> None:
    chance = patients.columns[name].values
    wrong = (patients.arms[:, stage] != NO_ARM) & ~((chance > 0) & (chance <= 1))
    if wrong.any():
        raise PrioError(
            f"Column {name!r} is empty, or not above 0 and at most 1, in "
            f"{patients.rows.name(wrong)}. It must hold each randomized patient's probability of "
            "the arm that they received."
        )
