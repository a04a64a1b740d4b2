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
)
from prio.simulation.scenario.steps import last_step, steps_of_sources
from prio.simulation.scenario.treating import Course


def recorded_with_losses(course: Course, usual_times: Sequence[float]) -> dict[str, Column]:
    """A trial's data, less what its losses hide. `usual_times` are the stages' median times."""
    drawing = course.drawing
    study = drawing.study
    leaves = _leaves(drawing)
    if timed_outcomes(study):
        leaving_times = np.where(leaves, _leaving_times(course, usual_times), np.inf)
        return recorded_until_time(course, np.minimum(leaving_times, follow_up_times(drawing)))
    first = min(_last_step_read(study), last_step(study) - 1)
    shares = drawing.streams.uniforms("leaving")
    leaving_steps = first + (shares * (last_step(study) - first)).astype(np.intp)
    return recorded_until_step(course, np.where(leaves, leaving_steps, last_step(study)))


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


def _last_step_read(study: Study) -> int:
    """The step of the latest recorded column that `drop_out` reads, directly or through others."""
    steps = {name_key(name): step for name, step in steps_of_sources(study).items()}
    formulas = {**study.derived, **study.scenario}
    unrecorded = {name: text for name, text in formulas.items() if name_key(name) not in steps}
    read = made_of(unrecorded, inputs_of(study.losses.get("drop_out")))
    return max((steps.get(name_key(name), 0) for name in read), default=0)


def _leaving_times(course: Course, usual_times: Sequence[float]) -> Floats:
    """When each patient would leave: in any span between stages alike, and evenly within it.

    The spans end at the stages' usual times, and not at the patient's own. Those are still to come,
    and to leave before them would be censoring that depends on prognosis.
    """
    study = course.drawing.study
    horizon = last_horizon(study)
    first = min(_last_step_read(study), len(study.stages) - 1)
    later_stages = {time for time in usual_times if usual_times[first] < time < horizon}
    bounds = np.array([0.0, *sorted(later_stages), horizon])

    places = course.drawing.streams.uniforms("leaving") * (len(bounds) - 1)
    spans, shares = np.divmod(places, 1)
    earliest = course.times[:, first]
    starts = np.maximum(bounds[spans.astype(np.intp)], earliest)
    ends = np.maximum(bounds[spans.astype(np.intp) + 1], earliest)
    return np.where(earliest < horizon, starts + shares * (ends - starts), np.inf)
