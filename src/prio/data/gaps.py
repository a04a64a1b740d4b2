"""What is missing from a trial, as opposed to empty by design, after an event or by censoring.

A *gap* is a cell that imputation must fill.
"""

import numpy as np

from prio.core.arrays import Bools, Ints
from prio.core.errors import PrioError, quoted
from prio.data.arrivals import arrivals_of
from prio.data.censoring_strata import stratum_codes
from prio.data.due_time import estimate_due_time, extended_due_time
from prio.data.follow_up import FollowUps, follow_ups, governing_follow_up, plain_values
from prio.data.outcome_kinds import kind_of
from prio.data.patients import NO_ARM, NO_CHOICE, UNKNOWN, Patients, interrupted, membership
from prio.data.plain_censoring import declined_before_due
from prio.data.study.derived import among_inputs
from prio.data.study.design import new_columns, outcome_columns, timed_outcomes
from prio.data.study.outcome import Outcome
from prio.data.study.stage import condition_columns
from prio.data.visit_gaps import visit_gaps


def seen_after(patients: Patients, stage: int) -> Bools:
    """Who has any data from after a stage's treatment."""
    study = patients.study
    seen = np.zeros(len(patients), dtype=bool)
    for name in (*study.auxiliary, *outcome_columns(study)):
        seen |= ~patients.columns[name].missing
    for later in range(stage + 1, len(study.stages)):
        seen |= patients.arms[:, later] != NO_ARM
        for name in new_columns(study, later):
            seen |= ~patients.columns[name].missing
    return seen


def untreated(patients: Patients, stage: int) -> Bools:
    """Who was in a group at a stage, and has no treatment there."""
    in_a_group: Bools = patients.groups[:, stage] >= 0
    has_no_arm: Bools = patients.arms[:, stage] == NO_ARM
    return in_a_group & has_no_arm


def outcome_gaps(patients: Patients) -> dict[str, Bools]:
    """For each outcome column, the empty cells that neither an event nor censoring accounts for."""
    timed = follow_ups(patients.study, patients.columns)
    gaps: dict[str, Bools] = {}
    for outcome in patients.study.outcomes:
        if outcome.event:
            for name in kind_of(outcome).columns:
                _add_gaps(gaps, name, patients.columns[name].missing)
        else:
            _add_gaps(gaps, outcome.column, _plain_gaps(patients, outcome, timed))
    return gaps


def _add_gaps(gaps: dict[str, Bools], name: str, cells: Bools) -> None:
    """Mark some cells of a column in `gaps`, beside any that are marked there already."""
    gaps[name] = gaps[name] | cells if name in gaps else cells


def _plain_gaps(patients: Patients, plain: Outcome, timed: FollowUps) -> Bools:
    """Who lacks a plain outcome, and was not censored before it was due.

    The censored are not imputed, which would assume that they lived on. Others stand for them.
    """
    lacking = np.isnan(plain_values(plain, patients.columns, timed))
    if timed and lacking.any():
        lacking &= ~_censored_before_due(patients, plain, timed, lacking)
    return lacking


def _censored_before_due(
    patients: Patients, plain: Outcome, timed: FollowUps, lacking: Bools
) -> Bools:
    """Who was censored too early to have a plain outcome, as by declining a stage.

    The study's `due` says when that is, or else it is estimated from who is `lacking` the outcome.
    """
    follow_up = governing_follow_up(plain, timed)
    censored, times = follow_up.censored, follow_up.times
    study, columns = patients.study, patients.columns
    strata = stratum_codes(study, columns)
    arrivals = arrivals_of(study, columns, timed, patients.at_later_stages(), strata)
    declined = declined_before_due(plain, follow_up, lacking, arrivals)
    if plain.due:
        # A patient who is censored at the due time itself has reached it.
        return declined | (censored & (times < plain.due))
    event_free = ~follow_up.ended & ~declined
    last_too_early = estimate_due_time(times[event_free], lacking[event_free])
    left = censored & ~declined
    missed_a_stage = np.asarray(interrupted(patients)[left].any(axis=1))
    last_too_early = extended_due_time(last_too_early, times[left], lacking[left], missed_a_stage)
    return declined | (censored & (times <= last_too_early))


def incomplete(patients: Patients) -> Bools:
    """Who lacks an outcome, a group or a treatment. A missing covariate alone does not count."""
    lacking = np.zeros(len(patients), dtype=bool)
    for cells in outcome_gaps(patients).values():
        lacking |= cells
    for stage in range(len(patients.study.stages)):
        lacking |= patients.groups[:, stage] == UNKNOWN
        lacking |= untreated(patients, stage)
    return lacking


def left_before(patients: Patients, stage: int) -> Bools:
    """Who has neither a stage's treatment nor any later data."""
    treatment = patients.columns[patients.study.stages[stage].treatment]
    treated: Bools = ~treatment.missing & (patients.groups[:, stage] != NO_CHOICE)
    return ~treated & ~seen_after(patients, stage)


def lost_before(patients: Patients, stage: int) -> Bools:
    """Who dropped out before a stage's treatment, and had or may have had a choice to come."""
    choice_to_come: Bools = (patients.groups[:, stage:] != NO_CHOICE).any(axis=1)
    return left_before(patients, stage) & choice_to_come


def needed_conditions(patients: Patients, stage: int) -> dict[str, Bools]:
    """For each `when` column of a stage, the empty cells that leave a patient's group open."""
    design = patients.study.stages[stage]
    may_have_choice = patients.groups[:, stage] != NO_CHOICE
    needed = {name: np.zeros(len(patients), dtype=bool) for name in condition_columns(design)}
    for group in design.groups:
        may_be_member = membership(patients, group).possible & may_have_choice
        for name in group.when:
            needed[name] |= may_be_member & patients.columns[name].missing
    treatments = {other.treatment for other in patients.study.stages}
    return {name: cells for name, cells in needed.items() if name not in treatments}


def gap_counts(patients: Patients) -> dict[str, int]:
    """How many cells of each column are to be imputed, in time order."""
    gaps: dict[str, Bools] = {}
    for index, stage in enumerate(patients.study.stages):
        lost = lost_before(patients, index)
        for name, cells in needed_conditions(patients, index).items():
            _add_gaps(gaps, name, cells)
        for name in stage.covariates:
            _add_gaps(gaps, name, lost & patients.columns[name].missing)
        gaps[stage.treatment] = lost & (patients.groups[:, index] != NO_CHOICE)
    in_outcomes = outcome_gaps(patients)
    # The visits of patients who have every outcome are drawn only to fit the models.
    lacks_an_outcome = np.any([*in_outcomes.values()], axis=0)
    for name, cells in visit_gaps(patients, in_outcomes).items():
        gaps[name] = cells & lacks_an_outcome
    gaps |= in_outcomes
    return {name: int(cells.sum()) for name, cells in gaps.items() if cells.any()}


def require_imputable(patients: Patients) -> None:
    """Refuse gaps that drop-out cannot explain."""
    _require_statuses(patients, among=np.ones(len(patients), dtype=bool))
    for index, stage in enumerate(patients.study.stages):
        skipped = untreated(patients, index) & seen_after(patients, index)
        if skipped.any():
            raise _skipped_treatment_error(patients, index, skipped)
        if stage.probability is not None:
            _require_probabilities(patients, index, stage.probability)
    for name in outcome_columns(patients.study):
        if patients.columns[name].missing.all():
            cause = _empty_visits_text(patients, name)
            raise PrioError(f"The outcome {name!r} is empty in every row.{cause}")


def _empty_visits_text(patients: Patients, outcome: str) -> str:
    """A sentence on why nobody has an outcome that is made of visits. It is empty for any other."""
    visits = among_inputs(patients.study.derived, outcome, patients.study.auxiliary)
    empty = [name for name in visits if patients.columns[name].missing.all()]
    if empty:
        return f" Its formula needs {quoted(empty)}, which no patient has."
    return " Some patients must have all that its formula needs." if visits else ""


def complete_cases(patients: Patients) -> Ints:
    """The rows of the patients who lack no outcome, group or treatment.

    Raises:
        PrioError: If there are none, or if a time has no status. Some files mean "censored" by
            that, and leaving those patients out would bias survival.
    """
    has_every_time = np.ones(len(patients), dtype=bool)
    for outcome in timed_outcomes(patients.study):
        has_every_time &= ~patients.columns[outcome.column].missing
    _require_statuses(patients, among=has_every_time)
    kept = np.flatnonzero(~incomplete(patients))
    if not len(kept):
        raise PrioError("No patient is a complete case. Impute, or leave an outcome out.")
    return kept


def _require_statuses(patients: Patients, among: Bools) -> None:
    """Refuse an empty time or status of a timed outcome, in any patient marked in `among`."""
    for outcome in timed_outcomes(patients.study):
        for name in kind_of(outcome).columns:
            empty = patients.columns[name].missing & among
            if empty.any():
                raise PrioError(
                    f"Column {name!r} is empty in {patients.rows.name(empty)}, so the status of "
                    f"{outcome.name!r} is unknown. Times and statuses are never imputed. Mark such "
                    "a patient as censored when they were last known to be event-free, which may "
                    "be at 0."
                )


def _skipped_treatment_error(patients: Patients, stage: int, skipped: Bools) -> PrioError:
    """The refusal of patients who lack a stage's treatment, and yet have later data."""
    if stage > 0 and timed_outcomes(patients.study):
        reason = "neither a terminal event nor censoring accounts for it"
        remedy = "if an event came first, say terminal = true; or censor them when they left"
    else:
        reason = "they have later data, so they did not drop out"
        remedy = (
            'empty their later data to treat them as drop-outs; or set missing = "complete_cases"'
        )
    return PrioError(
        f"Column {patients.study.stages[stage].treatment!r} is empty in "
        f"{patients.rows.name(skipped)}. These patients should have been randomized at stage "
        f"{stage + 1}, and {reason}. Fill in their treatment; or, if they were not eligible, add a "
        f"`when` condition that says so; or {remedy}."
    )


def _require_probabilities(patients: Patients, stage: int, name: str) -> None:
    """Refuse a `probability` column unless it holds one for each patient who was given an arm."""
    values = patients.columns[name].values
    is_probability = (values > 0) & (values <= 1)
    wrong = (patients.arms[:, stage] != NO_ARM) & ~is_probability
    if wrong.any():
        raise PrioError(
            f"Column {name!r} is empty, or not above 0 and at most 1, in "
            f"{patients.rows.name(wrong)}. It must hold each randomized patient's probability of "
            "the arm that they received."
        )
