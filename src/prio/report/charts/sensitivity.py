"""What a narrower or a wider first margin would cost and buy."""

import math
from collections.abc import Sequence

from prio.analysis.result import Result
from prio.analysis.wording import PRESPECIFIED
from prio.report.charts.marks import (
    COLOURS,
    Axis,
    Band,
    Chart,
    Dot,
    Line,
    Mark,
    Panel,
    Role,
    Stroke,
    axis_for,
    level,
    segment,
)
from prio.report.shown import estimate_of, margin_around, margin_text, ranked, scaled
from prio.report.text import level_text


def sensitivity(result: Result) -> Chart | None:
    """Paired differences, since the values share most of their error, which would hide a trend."""
    if not (found := result.sensitivity.margins):
        return None
    first, panels = result.study.outcomes[0], []
    across = Axis.around(each.margin for each in found)
    x_title = f"Margin of {result.labels.name(first.name)}"
    for index, outcome in enumerate(result.study.outcomes):
        base = float(result.own.value[index])
        low, high = (edge - base for edge in margin_around(outcome, base))
        gaps = [estimate_of(each.difference, index) for each in found]
        side = "above" if outcome.better == "higher" else "below"
        subtitle = scaled(outcome, f"Difference: {side} 0 is better.")
        up = axis_for([0, *(end for gap in gaps for end in gap)], (low, high))
        marks = [Band(y=(low, high)), *_trend(result, gaps)]
        panels.append(Panel(ranked(result, index), subtitle, across, (), marks, up, x_title))
    changed = [(100 * each.changed, math.nan, math.nan) for each in found]
    # A few patients would otherwise fill the plot.
    up, marks = Axis.around([0, 10, *(each[0] for each in changed)]), _trend(result, changed)
    subtitle = "% of patients with a choice."
    return Chart(
        title="What other priorities would give",
        caution=PRESPECIFIED,
        panels=[*panels, Panel("Treatment changes", subtitle, across, (), marks, up, x_title)],
        notes=[
            "Each difference is the mean under another first margin minus that under the study’s "
            f"{margin_text(first)} (the diamond), from the same fit. The "
            f"{level_text(result.plan.level)} intervals take one comparison at a time; where one "
            "holds 0, the difference may be noise. The shaded band is within that outcome’s "
            "margin. A treatment changes if it differs at any stage.",
            "Under the guard, each alternative works with the same fraction of its first margin as "
            "the learned regime does. The guard’s share is not checked again for it."
            * bool(result.plan.guard),
        ],
    )


def _trend(result: Result, estimates: Sequence[tuple[float, float, float]]) -> list[Mark]:
    found = list(zip((each.margin for each in result.sensitivity.margins), estimates, strict=True))
    trend = Line([(x, value) for x, (value, *_) in found], Stroke(COLOURS["other"], 0.9))
    marks: list[Mark] = [level(0), trend]
    for x, (value, lower, upper) in found:
        role: Role = "learned" if x == result.study.outcomes[0].margin else "other"
        marks += [*segment((x, lower), (x, upper), role, 2.4), Dot(x, value, role)]
    return marks
