"""Refusing a scenario whose faults only a draw can show."""

from collections.abc import Iterator

import numpy as np

from prio.core.errors import PrioError, quoted, suggestion
from prio.data.columns import Column
from prio.data.follow_up import last_seen
from prio.data.formulas.operators import equal
from prio.data.formulas.possible_values import Possible, possible_by_column, possible_numbers
from prio.data.formulas.syntax import Constant, FormulaError, Name, Node, Operation, nodes, parse
from prio.data.spelling import BIT_OF, CellValue, as_number, name_key, value_key, value_text
from prio.data.study.design import missing_codes_for, named_values, timed_outcomes
from prio.data.study.scenario import pointed_in
from prio.data.study.stage import Stage, arms_by_key
from prio.simulation.scenario.drawing import Drawing
from prio.simulation.scenario.events import drawn_follow_ups
from prio.simulation.scenario.losses import follow_up_times
from prio.simulation.scenario.recording import last_horizon, recorded_in_full
from prio.simulation.scenario.steps import steps_of_sources
from prio.simulation.scenario.structure import written_formulas
from prio.simulation.scenario.treating import Course


def require_sound_course(course: Course) -> None:
    """Refuse a scenario, given many patients who were randomized under it."""
    _require_possible_comparisons(course.drawing)
    _require_members(course)
    _require_no_missing_codes(course.drawing)
    if timed_outcomes(course.drawing.study):
        # This refuses censoring in the scenario, which the next check would misread.
        recorded_in_full(course)
        _require_stages_within_follow_up(course)
        _require_horizon_reached(course.drawing)


def _require_possible_comparisons(drawing: Drawing) -> None:
    """Refuse a comparison that can never hold, and so would pass for an effect of zero."""
    study = drawing.study
    treatments = {name_key(stage.treatment): _arms_as_numbers(stage) for stage in study.stages}
    by_column = possible_by_column({**study.derived, **study.scenario}, treatments)
    for table, name, text in written_formulas(study):
        with pointed_in(table, name, text):
            for compared, constant, value in _comparisons(parse(text, random=True)):
                try:
                    column = drawing.part(compared)
                except FormulaError:
                    continue  # It has a value only within its branch.
                numbers = possible_numbers(compared, by_column)
                if _may_hold(column, numbers, value):
                    continue
                subject = repr(compared.name) if isinstance(compared, Name) else "what it meets"
                is_treatment = isinstance(compared, Name) and name_key(compared.name) in treatments
                cause = f"{value_text(value)!r} is no {'arm' if is_treatment else 'value'} of"
                hint = _what_it_holds(column, numbers, value)
                raise FormulaError(constant.at, f"{cause} {subject}. {hint}")


def _arms_as_numbers(stage: Stage) -> Possible:
    """The numbers that a treatment can be, or None if its arms are words."""
    numbers = [as_number(key) for key in arms_by_key(stage)]
    if None in numbers:
        return None
    return frozenset(number for number in numbers if number is not None)


def _comparisons(tree: Node) -> Iterator[tuple[Node, Constant, CellValue]]:
    """Each test of equality with a constant: what is tested, the constant, and its value."""
    for node in nodes(tree):
        if isinstance(node, Operation) and node.name in ("==", "!=", "in"):
            first, *others = node.operands
            for other in others:
                compared, constant = first, other
                if isinstance(first, Constant):
                    compared, constant = other, first
                if isinstance(constant, Constant) and constant.value is not None:
                    yield compared, constant, constant.value


def _may_hold(column: Column, numbers: Possible, value: CellValue) -> bool:
    """Whether a column could hold a value: as one of its levels, or of its possible `numbers`."""
    if column.levels is None:
        key = value_key(value)
        number = as_number(BIT_OF.get(key, key))
        return number is not None and (numbers is None or number in numbers)
    count = len(column.levels)
    every_level = Column(np.arange(count, dtype=np.float64), column.levels)
    value_in_every_row = Column(np.zeros(count), (value,))
    return bool(equal(every_level, value_in_every_row).any())


def _what_it_holds(column: Column, numbers: Possible, value: CellValue) -> str:
    """A hint at what a column could be compared with, in place of a value that it never holds."""
    if column.levels:
        return suggestion(value_text(value), map(value_text, column.levels))
    if numbers:
        return f"That can only be {quoted(map(value_text, sorted(numbers)))}."
    return "That holds numbers."


def _require_members(course: Course) -> None:
    """Refuse a scenario in which nobody comes to be in one of the groups."""
    drawing = course.drawing
    for index, stage in enumerate(drawing.study.stages):
        if not course.reached[:, index].any():
            raise PrioError(
                f"In the scenario, nobody reaches stage {index + 1}. Its `time` and the outcomes' "
                "times must be in one unit."
            )
        for place, group in enumerate(stage.groups):
            if not (course.groups[:, index] == place).any():
                drawn = "; ".join(
                    f"{name} has {quoted(drawing.column(name).present().values(), 4)}"
                    for name in group.when
                )
                raise PrioError(
                    f"None of {len(course.groups):,} patients from the scenario is in the group "
                    f"({group}) of stage {index + 1}: {drawn}. Draw the values that `when` names."
                )


def _require_no_missing_codes(drawing: Drawing) -> None:
    """Refuse drawn values that the study would read as missing."""
    study = drawing.study
    for name in steps_of_sources(study):
        named = set(map(value_key, named_values(study, name)))
        for code in missing_codes_for(study, name):
            if value_key(code) in named or name == study.id:
                continue
            if value_key(code) in drawing.column(name).present():
                raise PrioError(
                    f"The scenario draws {code!r} for {name!r}, which is one of the "
                    "`missing_codes`. For a gap, write `missing`. Otherwise list codes by column."
                )


def _require_stages_within_follow_up(course: Course) -> None:
    """Refuse a scenario that treats patients after all of their follow-up has ended."""
    timed = drawn_follow_ups(course.drawing)
    too_late = (course.arms >= 0) & (course.times > last_seen(timed)[:, None])
    if too_late.any():
        stage_number = too_late.any(axis=0).argmax() + 1
        raise PrioError(
            f"In the scenario, some patients are treated at stage {stage_number} after their "
            f"follow-up for {quoted(timed)} has ended. If no stage follows the event, give its "
            "outcome terminal = true. Otherwise keep those patients out of the stage's groups."
        )


def _require_horizon_reached(drawing: Drawing) -> None:
    """Refuse follow-up that is too short for any analysis."""
    longest = follow_up_times(drawing).max()
    horizon = last_horizon(drawing.study)
    if longest < horizon:
        raise PrioError(
            f"`follow_up` under [losses] is at most {longest:.4g}, so nobody is followed to the "
            f"horizon of {horizon:g}. Follow patients for longer, or choose an earlier horizon."
        )
