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


def recorded_with_losses(course: Course, median_times: Sequence[float]) -> dict[str, Column]:
    """A trial's data, less what its losses hide. `median_times` has one for each step."""
    drawing = course.drawing
    study = drawing.study
    leaves = _leaves(drawing)
    if timed_outcomes(study):
        leaving_times = np.where(leaves, _leaving_times(course, median_times), np.inf)
        return recorded_until_time(course, np.minimum(leaving_times, follow_up_times(drawing)))
    # A leaver's last step is any from the first possible to the one before the outcomes, alike.
    first_step = _first_leaving_step(study)
    step_count = last_step(study) - first_step
    uniforms = drawing.streams.uniforms("leaving")
    leaving_steps = first_step + np.floor(uniforms * step_count).astype(np.intp)
    return recorded_until_step(course, np.where(leaves, leaving_steps, last_step(study)))


def median_step_times(course: Course) -> tuple[float, ...]:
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


def _leaving_times(course: Course, median_times: Sequence[float]) -> Floats:
    """When each patient would leave: in any span between steps alike, and evenly within it.

    The spans end at the steps' median times, and not at the patient's own. Those are still to come,
    and to leave before them would be censoring that depends on prognosis.
    """
    study = course.drawing.study
    horizon = last_horizon(study)
    first_step = _first_leaving_step(study)
    later_times = {time for time in median_times if median_times[first_step] < time < horizon}
    bounds = np.array([0.0, *sorted(later_times), horizon])

    # One uniform number makes two independent draws. Times the number of spans, its whole part
    # picks the span, and its fractional part, which is uniform again, the place within it.
    span_count = len(bounds) - 1
    scaled_uniforms = course.drawing.streams.uniforms("leaving") * span_count
    spans = np.floor(scaled_uniforms).astype(np.intp)
    fractions_of_span = scaled_uniforms - spans

    # Nobody leaves before their own time of the first step.
    earliest = step_times(course)[:, first_step]
    starts = np.maximum(bounds[spans], earliest)
    ends = np.maximum(bounds[spans + 1], earliest)
    return np.where(earliest < horizon, starts + fractions_of_span * (ends - starts), np.inf)
