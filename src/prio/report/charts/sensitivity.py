"""What a narrower or a wider first margin would cost and buy."""

from collections.abc import Sequence

from attrs import frozen

from prio.analysis.result import Result
from prio.analysis.sensitivity import Alternative
from prio.data.study.outcome import Outcome
from prio.inference.intervals import Intervals
from prio.report.charts.marks import Axis, Panel, Role, Row
from prio.report.charts.panels import margin_around, margin_text, outcome_panel
from prio.report.text import level_text


@frozen
class Sweep:
    """Panels that stand upright: each has a row for each of the `margins`, which run across."""

    x_title: str
    x_axis: Axis
    margins: Sequence[float]
    own: float
    panels: Sequence[Panel]


def sweep_chart(result: Result) -> Sweep | None:
    """Paired differences, since the values share most of their error, which would hide a trend."""
    if not (found := result.sensitivity.margins):
        return None
    first, margins = result.study.outcomes[0], [each.margin for each in found]
    panels = [_differences(result, *each) for each in enumerate(result.study.outcomes)]
    rows = [Row(role=_role(result, each), value=100 * each.changed) for each in found]
    # A few patients would otherwise fill the plot.
    axis = Axis.around([0, 10, *(row.value for row in rows)])
    changed = Panel("Treatment changes", "% of patients with a choice.", rows, axis)
    return Sweep(
        f"the margin of {first.name}. The study’s is {margin_text(first)}.",
        Axis.around(margins),
        margins,
        first.margin,
        [*panels, changed],
    )


def sweep_note(result: Result) -> tuple[str, str]:
    """How to read the chart, and what a guard does to it."""
    return (
        "Each difference is the mean under another first margin minus that under the study’s (the "
        f"diamond). The {level_text(result.plan.level)} intervals take one comparison at a time; "
        "where one holds 0, the difference may be noise. The shaded band is within that outcome’s "
        "margin. A treatment changes if it differs at any stage.",
        (
            "Under the guard, each alternative works with the same fraction of its first margin as "
            "the learned regime does. The guard’s share is not checked again for it."
        )
        * bool(result.plan.guard),
    )


def estimate_of(found: Intervals, index: int) -> tuple[float, float, float]:
    return float(found.value[index]), float(found.lower[index]), float(found.upper[index])


def is_own(result: Result, alternative: Alternative) -> bool:
    first = result.study.outcomes[0]
    return (alternative.order[0], alternative.margin) == (first.name, first.margin)


def _role(result: Result, alternative: Alternative) -> Role:
    return "learned" if is_own(result, alternative) else "other"


def _differences(result: Result, index: int, outcome: Outcome) -> Panel:
    base, rows = float(result.own.value[index]), []
    low, high = margin_around(outcome, base)
    for each in result.sensitivity.margins:
        value, lower, upper = estimate_of(each.difference, index)
        rows.append(
            Row(
                role=_role(result, each),
                value=value,
                interval=(lower, upper),
                margin=(low - base, high - base),
            )
        )
    side = "above" if outcome.better == "higher" else "below"
    return outcome_panel(index, outcome, f"Difference: {side} 0 is better.", rows, 0.0)
