"""How each first arm's follow-up ended, as results and reports give it."""

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools, Floats
from prio.data.follow_up import follow_ups
from prio.data.patients import Patients
from prio.data.study.design import arms_by_key


@frozen
class FollowUpCounts:
    """One timed outcome on one first arm. The counts are up to the horizon.

    Attributes:
        event_free: How many were seen to reach the horizon with no event.
        median: The median time to censoring, by the reverse Kaplan-Meier curve; NaN if not reached.
    """

    outcome: str
    arm: str
    patients: int
    events: int
    competing: int
    censored: int
    event_free: int
    median: float


def follow_up_counts(patients: Patients) -> list[FollowUpCounts]:
    found = []
    for name, each in follow_ups(patients.study, patients.columns).items():
        by_then = each.times <= each.horizon
        ends = (each.event & by_then, each.competing & by_then, each.censored)
        for arm, on in first_arms(patients).items():
            events, competing, censored = (int((end & on).sum()) for end in ends)
            times, followed = reverse_curve(each.times[on], ~each.ended[on])
            found.append(
                FollowUpCounts(
                    str(name),
                    arm,
                    int(on.sum()),
                    events,
                    competing,
                    censored,
                    event_free=int(on.sum()) - events - competing - censored,
                    median=float(next(iter(times[followed <= 0.5]), np.nan)),
                )
            )
    return found


def reverse_curve(times: Floats, censored: Bools) -> tuple[Floats, Floats]:
    """The censoring times, and G after each. Unlike the G that weights, it may fall to 0."""
    distinct, counts = np.unique(times[censored], return_counts=True)
    beyond = len(times) - np.searchsorted(np.sort(times), distinct, side="right")
    return distinct, np.cumprod(beyond / (beyond + counts), dtype=np.float64)


def first_arms(patients: Patients) -> dict[str, Bools]:
    first = patients.study.stages[0]
    column, arms = patients.columns[first.treatment], arms_by_key(first)
    found = {str(arm): column.positions([key]) == 0 for key, arm in arms.items()}
    return {arm: on for arm, on in found.items() if on.any()}
