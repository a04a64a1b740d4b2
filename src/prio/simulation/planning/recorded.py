"""What a trial gets to see of each outcome, after its losses."""

import numpy as np
from attrs import frozen

from prio.core.runtime import generator
from prio.data.follow_up import follow_ups
from prio.data.frames.parsing import read_finished
from prio.simulation.scenario.design import Scenario

# So many patients give a share to within half a point.
_PATIENTS = 20_000


@frozen
class Recorded:
    """Shares of the patients in a randomized trial, for one outcome.

    Attributes:
        unknown: Whose value is missing, or was censored before the horizon.
        events: For a timed outcome, whose event is seen by the horizon. Otherwise None.
    """

    unknown: float
    events: float | None


def recorded_shares(scenario: Scenario, seed: int) -> tuple[Recorded, ...]:
    """Draw one very large trial with its losses, and count what it records of each outcome."""
    study = scenario.study
    patients, _ = read_finished(scenario.draw(_PATIENTS, generator(seed, "losses")), study)
    timed = follow_ups(study, patients.columns)
    shares = []
    for outcome, values in zip(study.outcomes, patients.outcomes.T, strict=True):
        events = None
        if follow_up := timed.get(outcome.name):
            events = float(np.mean(follow_up.event & (follow_up.times <= follow_up.horizon)))
        shares.append(Recorded(float(np.isnan(values).mean()), events))
    return tuple(shares)
