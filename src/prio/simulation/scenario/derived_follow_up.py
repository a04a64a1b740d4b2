"""Censoring a time or a status that the study derives, by changing the column that it is made of.

A formula cannot be inverted in general. So the usual cases are tried, and the result is checked: a
time that is a multiple of one column, and a status that is a test of one.
"""

import numpy as np

from prio.core.arrays import Bools
from prio.core.errors import PrioError
from prio.data.columns import Column, Columns
from prio.data.formulas.operators import equal
from prio.data.spelling import CellValue, name_key
from prio.data.study.derived import formula_for, sources_of
from prio.data.study.design import status_columns
from prio.simulation.scenario.drawing import Drawing
from prio.simulation.scenario.events import with_value
from prio.simulation.scenario.steps import steps_of_roles


def as_recorded(drawing: Drawing, follow_up: Columns) -> dict[str, Column]:
    """The data's own columns that give these times and statuses, by their names' keys.

    Raises:
        PrioError: If one is derived, differs from the drawn one, and is no usual case.
    """
    study = drawing.study
    with_roles = set(map(name_key, steps_of_roles(study)))
    recorded = {}
    derived = []
    for name, wanted in follow_up.items():
        if not formula_for(study.derived, name):
            recorded[name_key(name)] = wanted
            continue
        derived.append(name)
        changed = ~_agree(drawing.column(name), wanted)
        sources = sources_of(study.derived, [name])
        # An input that has a role of its own, such as a covariate, must stay as it was drawn.
        has_one_free_input = len(sources) == 1 and name_key(sources[0]) not in with_roles
        if changed.any() and has_one_free_input:
            invert = _status_input if name in status_columns(study) else _time_input
            recorded[name_key(sources[0])] = invert(drawing, name, sources[0], wanted, changed)

    for name in derived:
        if not _gives(drawing, recorded, name, follow_up[name]):
            raise PrioError(
                f"prio cannot tell how a censoring or a terminal event would show in the inputs of "
                f"the derived column {name!r}. While planning, take it off [derived], and give it "
                "a formula under [scenario]."
            )
    return recorded


def _time_input(drawing: Drawing, name: str, source: str, wanted: Column, changed: Bools) -> Column:
    """A time's input, shortened in the same proportion as the time is."""
    values = drawing.numbers(source).copy()
    values[changed] *= wanted.values[changed] / drawing.numbers(name)[changed]
    return Column(values)


def _status_input(
    drawing: Drawing, name: str, source: str, wanted: Column, changed: Bools
) -> Column:
    """A status's input, in which censored patients have a value that gives their status.

    Each drawn value is tried, and then the usual codes. If none serves, the input stays as drawn.
    """
    drawn = drawing.column(source)
    usual_codes: list[CellValue] = ["censored"] if drawn.levels else [0, 1]
    for value in (*drawn.present().values(), *usual_codes):
        censored = with_value(drawn, changed, value)
        if _gives(drawing, {source: censored}, name, wanted):
            return censored
    return drawn


def _gives(drawing: Drawing, inputs: Columns, name: str, wanted: Column) -> bool:
    """Whether a derived column comes out as wanted, when some of its inputs are replaced."""
    study = drawing.study
    drawn = {source: drawing.column(source) for source in sources_of(study.derived, [name])}
    replaced = Drawing(study, drawing.streams, {**drawn, **inputs})
    return bool(_agree(replaced.column(name), wanted).all())


def _agree(one: Column, other: Column) -> Bools:
    """Whose cells are the same in two columns, but for round-off."""
    if one.levels is None and other.levels is None:
        return np.isclose(one.values, other.values, rtol=1e-12, atol=0)
    return np.asarray(equal(one, other) == 1)
