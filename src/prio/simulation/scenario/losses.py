"""Who leaves a simulated trial and when, and when the others are censored.

The rules are prio's own. When a patient leaves never depends on what would have happened to them
afterwards, unless the formula says so.
"""

from collections.abc import Sequence

import numpy as np

from prio.core.arrays import Bools, Floats
from prio.core.errors import PrioError
from prio.data.columns import Column
from prio.data.spelling import name_key
from prio.data.study.derived import inputs_of, made_of
from prio.data.study.design import Study, timed_outcomes
from prio.simulation.scenario.drawing import Drawing
from prio.simulation.scenario.recording import (
    last_horizon,
    recorded_until_step,
    recorded_until_time,
    step_times,
)
from prio.simulation.scenario.steps import last_step, steps_of_sources
from prio.simulation.scenario.treating import Course


def recorded_with_losses(course: Course, usual_times: Sequence[float]) -> dict[str, Column]:
    """A trial's data, less what its losses hide. `usual_times` are those of `median_times`."""
    drawing = course.drawing
    study = drawing.study
    leaves = _leaves(drawing)
    if timed_outcomes(study):
        leaving_times = np.where(leaves, _leaving_times(course, usual_times), np.inf)
        return recorded_until_time(course, np.minimum(leaving_times, follow_up_times(drawing)))
    first = _first_leaving_step(study)
    shares = drawing.streams.uniforms("leaving")
    leaving_steps = first + (shares * (last_step(study) - first)).astype(np.intp)
    return recorded_until_step(course, np.where(leaves, leaving_steps, last_step(study)))


def median_times(course: Course) -> tuple[float, ...]:
    """Each stage's and each visit's median time, among the patients who have one."""
    medians = []
    for times in step_times(course).T:
        known = times[~np.isnan(times)]
        medians.append(float(np.median(known)) if len(known) else 0.0)
    return tuple(medians)


def follow_up_times(drawing: Drawing) -> Floats:
    """When each patient's follow-up ends if they stay, which without `follow_up` is never."""
    if "follow_up" not in drawing.study.losses:
        return np.full(len(drawing.rows), np.inf)
    times = drawing.loss("follow_up")
    _require_valid("follow_up", times, times >= 0, 'a time of 0 or more, as in "uniform(24, 48)"')
    return times


def _leaves(drawing: Drawing) -> Bools:
    """Who leaves before the end, unless they die first."""
    if "drop_out" not in drawing.study.losses:
        return np.zeros(len(drawing.rows), dtype=bool)
    chances = drawing.loss("drop_out")
    is_chance = (chances >= 0) & (chances <= 1)
    _require_valid("drop_out", chances, is_chance, "a share from 0 to 1, as in 0.15")
    return drawing.streams.uniforms("drop_out") < chances


def _require_valid(key: str, values: Floats, valid: Bools, wanted: str) -> None:
    """Refuse a formula of the losses whose value is not `valid` for every patient."""
    if not valid.all():
        value = values[valid.argmin()]
        given = "missing" if np.isnan(value) else f"{value:.4g}"
        raise PrioError(f"`{key}` under [losses] must be {wanted}, but comes to {given}.")


def _first_leaving_step(study: Study) -> int:
    """The step after which patients may leave: that of the last recorded column `drop_out` reads.

    No leaver's outcomes are seen, so a formula that reads one gives the step before them.
    """
    steps = {name_key(name): step for name, step in steps_of_sources(study).items()}
    formulas = {**study.derived, **study.scenario}
    unrecorded = {name: text for name, text in formulas.items() if name_key(name) not in steps}
    read = made_of(unrecorded, inputs_of(study.losses.get("drop_out")))
    latest = max((steps.get(name_key(name), 0) for name in read), default=0)
    return min(latest, last_step(study) - 1)


def _leaving_times(course: Course, usual_times: Sequence[float]) -> Floats:
    """When each patient would leave: in any span between steps alike, and evenly within it.

    The spans end at the steps' usual times, and not at the patient's own. Those are still to come,
    and to leave before them would be censoring that depends on prognosis.
    """
    study = course.drawing.study
    horizon = last_horizon(study)
    first = _first_leaving_step(study)
    later_steps = {time for time in usual_times if usual_times[first] < time < horizon}
    bounds = np.array([0.0, *sorted(later_steps), horizon])

    places = course.drawing.streams.uniforms("leaving") * (len(bounds) - 1)
    spans, shares = np.divmod(places, 1)
    earliest = step_times(course)[:, first]
    starts = np.maximum(bounds[spans.astype(np.intp)], earliest)
    ends = np.maximum(bounds[spans.astype(np.intp) + 1], earliest)
    return np.where(earliest < horizon, starts + shares * (ends - starts), np.inf)
