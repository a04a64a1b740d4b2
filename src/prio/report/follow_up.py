"""What became of a timed study's patients, as the page and `prio check` both tell it."""

import math

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools
from prio.data.follow_up import follow_ups, plain_values
from prio.data.follow_up_counts import follow_up_counts
from prio.data.gaps import outcome_gaps
from prio.data.patients import Patients, interrupted
from prio.data.study.design import Study, timed_outcomes
from prio.data.study.outcome import Outcome, time_text, time_unit
from prio.report.text import Digits

FOLLOW_UP = (
    "First arm",
    "Patients",
    "Events",
    "Competing",
    "Censored",
    "Event-free at horizon",
    "Median follow-up",
)


def follow_up_rows(patients: Patients, outcome: Outcome) -> list[list[str]]:
    """A timed outcome's, under `FOLLOW_UP`."""
    rows = []
    for each in follow_up_counts(patients):
        if each.outcome == outcome.name:
            counts = (each.patients, each.events, each.competing, each.censored, each.event_free)
            median = f"{Digits.showing([each.median / 10]).number(each.median)} "
            median = "not reached" if math.isnan(each.median) else median + time_unit(outcome)
            rows.append([each.arm, *(f"{count:,}" for count in counts), median])
    return rows


def due_text(study: Study, outcome: Outcome) -> str:
    """When a plain outcome was to be measured, with its unit. Empty if the study does not say."""
    return time_text(timed_outcomes(study)[0], outcome.due) if outcome.due else ""


def stops_before(patients: Patients, stage: int) -> dict[str, Bools]:
    """Who had no choice at a stage because they had stopped, and not by design, for each reason."""
    left = interrupted(patients)[:, : stage + 1].any(axis=1)
    if not left.any():
        return {}
    timed = follow_ups(patients.study, patients.columns).values()
    terminal = left & np.any([each.event & each.outcome.terminal for each in timed], axis=0)
    competing = left & ~terminal & np.any([each.competing for each in timed], axis=0)
    censored = left & ~terminal & ~competing
    return {"terminal event": terminal, "competing event": competing, "censored": censored}


@frozen
class EmptyCells:
    """A plain outcome's: how many `if_event` fills, censoring explains, and neither does."""

    filled: int
    censored: int
    missing: int

    @staticmethod
    def of(patients: Patients, outcome: Outcome) -> "EmptyCells":
        columns = patients.columns
        unknown = np.isnan(plain_values(outcome, columns, follow_ups(patients.study, columns)))
        gaps = outcome_gaps(patients)[outcome.column]
        kinds = (columns[outcome.column].missing & ~unknown, unknown & ~gaps, unknown & gaps)
        return EmptyCells(*(int(each.sum()) for each in kinds))
