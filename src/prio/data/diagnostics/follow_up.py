"""Whether times, statuses and the cells that they leave empty tell one story."""

from collections.abc import Iterator, Mapping

import numpy as np

from prio.core.arrays import Bools
from prio.data.diagnostics.diagnostic import Diagnostic, some
from prio.data.follow_up import FollowUp, follow_ups, measuring_time, watched_by
from prio.data.gaps import outcome_gaps
from prio.data.patients import NO_ARM, Patients, interrupted, match_groups
from prio.data.study.design import condition_columns, new_columns
from prio.data.study.outcome import Outcome, time_text

# Fewer patients than this, or than this share of the trial, make no pattern.
_SEVERAL, _SHARE = 3, 0.01
_NEARLY_ALL = 0.9


def diagnose_follow_up(patients: Patients, dropped: int) -> Iterator[Diagnostic]:
    if not (timed := follow_ups(patients.study, patients.columns)):
        return
    for each in timed.values():
        for end in (other for other in timed.values() if other.outcome.terminal):
            yield from _against_terminal(patients, each, end)
        outcome = each.outcome
        if outcome.measure != "risk" and outcome.better == "lower" and each.competing.any():
            yield Diagnostic(
                "competing_counts_as_good",
                f"Lower is better for {outcome.name!r}, and a competing event ends its time, so an "
                'early one counts as a good result. Use measure = "risk" with better = "higher".',
                outcome.column,
            )
    for outcome in (each for each in patients.study.outcomes if not each.event):
        yield from _late_events(patients, outcome, timed)
        yield from _imputed_after_leaving(patients, outcome, timed)
    yield from _late_stops(patients, timed)
    if dropped:
        yield Diagnostic(
            "survivors_dropped",
            f"{dropped:,} incomplete patients were left out. Those who die or are censored early "
            "have less to be missing, so this biases the timed outcomes even if the gaps are "
            'completely random. Use missing = "impute".',
        )


def _is_pattern(concerned: Bools) -> bool:
    return bool(concerned.sum() >= max(_SEVERAL, _SHARE * len(concerned)))


def _against_terminal(patients: Patients, timed: FollowUp, end: FollowUp) -> Iterator[Diagnostic]:
    outcome = timed.outcome
    if (late := end.event & (timed.times > end.times)).any():
        yield Diagnostic(
            "after_terminal_event",
            f"Column {outcome.column!r} runs past the terminal event of {end.outcome.name!r} in "
            f"{patients.rows.name(late)}. All times must be in one unit, and from the first "
            "randomization. Correct the cells.",
            outcome.column,
            some(patients.rows, late),
        )
    early = timed.censored & end.event & (timed.times < end.times) & (end.times <= timed.horizon)
    if _is_pattern(early):
        gap = float(f"{np.median((end.times - timed.times)[early]):.2g}")
        yield Diagnostic(
            "censored_before_death",
            f"{early.sum():,} patients are censored for {outcome.name!r}, and have the terminal "
            f"event of {end.outcome.name!r} a median of {time_text(outcome, gap)} later: "
            f"{patients.rows.name(early)}. They count as though they lived on, which biases that "
            "outcome and the win statistics. If they were event-free until then, as after a last "
            f"scan, give {outcome.column!r} the time of the terminal event.",
            outcome.column,
            some(patients.rows, early),
        )


def _late_events(
    patients: Patients, outcome: Outcome, timed: Mapping[str, FollowUp]
) -> Iterator[Diagnostic]:
    empty = patients.columns[outcome.column].missing
    remedy = "Make its `due` earlier:" if outcome.due else "Give the outcome `due`:"
    for name, value in outcome.if_event.items():
        event, times = timed[name].by_due(outcome).event, timed[name].times
        late = empty & event & (times > measuring_time(times[event], empty[event]))
        # Others were measured and then had the event, so for these too there was time.
        measured = (event & ~empty).sum()
        # Visits come a little before their `due`, so that takes more to be doubted.
        telling = _is_pattern(late) and measured > late.sum() if outcome.due else measured > 0
        if late.any() and telling:
            yield Diagnostic(
                "late_event",
                f"`if_event` sets {outcome.name!r} to {value:g} in {patients.rows.name(late)}, "
                "whose event came after the time by which most patients have a value. If they "
                f"merely missed its measurement, that biases it. {remedy} the time at which it "
                "was to be measured. Such cells are then imputed.",
                outcome.column,
                some(patients.rows, late),
            )


def _imputed_after_leaving(
    patients: Patients, outcome: Outcome, timed: Mapping[str, FollowUp]
) -> Iterator[Diagnostic]:
    gaps, empty = outcome_gaps(patients)[outcome.column], patients.columns[outcome.column].missing
    watched, too_early = watched_by(outcome, timed), "make `due` later, or " * bool(outcome.due)
    leavers = [
        (each, each.ended, f"had an event of {name!r}", "say terminal = true, and give `if_event`")
        for name, each in timed.items()
    ]
    leavers.append((watched, ~watched.ended, "were censored", "use a horizon as late as it is due"))
    for each, left, how, remedy in leavers if gaps.any() else ():
        # Everyone else shows how often a value is missing for no such reason.
        times, telling = np.where(left, each.times, np.inf), left | gaps | ~empty
        early = left & (times <= measuring_time(times[telling], empty[telling]))
        if _is_pattern(found := early & gaps) and empty[early].mean() >= _NEARLY_ALL:
            yield Diagnostic(
                "imputed_after_leaving",
                f"Outcome {outcome.name!r} is empty for nearly all who {how} early, as in "
                f"{patients.rows.name(found)}. They are imputed from those who stayed, as though "
                f"they had lived. To prevent that, {too_early}{remedy}.",
                outcome.column,
                some(patients.rows, found),
            )
            return


def _late_stops(patients: Patients, timed: Mapping[str, FollowUp]) -> Iterator[Diagnostic]:
    """An empty treatment passes for an early death, though the patient was there long enough."""
    study, times = patients.study, np.max([each.times for each in timed.values()], axis=0)
    for stage, stopped in enumerate(interrupted(patients).T):
        design, treated = study.stages[stage], times[patients.arms[:, stage] != NO_ARM]
        if not stopped.any() or not len(treated):
            continue
        late = stopped & (times > np.median(treated))
        if set(condition_columns(design)) & set(new_columns(study, stage)):
            # Where the stage comes at varying times, only its conditions show who reached it.
            late = stopped & match_groups(patients, stage)[0].any(axis=1) & (times > treated.min())
        if _is_pattern(late):
            yield Diagnostic(
                "untreated_at_stage",
                f"{late.sum():,} patients seem to have reached stage {stage + 1}, and have no "
                f"{design.treatment!r}: {patients.rows.name(late)}. They are taken to have died or "
                "been censored first, and count for every regime, which hides differences. If they "
                "were randomized, fill in their treatment.",
                design.treatment,
                some(patients.rows, late),
            )
