"""Power against the number of patients."""

from collections.abc import Mapping, Sequence

from attrs import evolve

from prio.report.charts.marks import (
    COLOURS,
    Axis,
    Chart,
    Line,
    Mark,
    Panel,
    Row,
    Stroke,
    horizontal_line,
)
from prio.report.power.view import AIM_TITLES, PowerView
from prio.simulation.chances import TARGET, Chance

# From Okabe and Ito's palette. The dashes tell the curves apart without colour too.
_STROKES = (
    Stroke(COLOURS["fixed"], 1.8),
    Stroke(COLOURS["learned"], 1.8, (6, 2.5)),
    Stroke("#009E73", 1.8, (1.6, 2)),
    Stroke("#CC79A7", 1.8, (8, 2, 1.6, 2)),
    Stroke("#1C1C1C", 1.8, (3, 1.5)),
)
_POWER_AXIS = Axis(0, 1, [(tenths / 10, f"{10 * tenths}%") for tenths in range(0, 11, 2)])
# Curves are set apart by this share of the axis, so that their intervals do not hide each other.
_NUDGE = 0.015
# With more sizes than this, their labels would run together, so round ticks are used.
_MOST_MARKED_SIZES = 5


def power_curves(view: PowerView) -> Chart:
    """The chart with a panel of curves for each outcome, and one for what to give."""
    results = view.results
    panels = []
    is_cut_short = False
    for index in range(len(view.study.outcomes)):
        real = [pair for pair in view.pairs if view.differs(pair, index)]
        is_cut_short |= len(real) > len(_STROKES)
        curves = [(view.pair_title(pair), results.power_of_pair(pair, index)) for pair in real]
        if curves:
            title = f"{index + 1}. {view.outcome_title(index)}"
            panels.append(_panel(title, "Power to show each difference.", curves, results.sizes))
    aims = [(AIM_TITLES[aim], results.power_of_aim(aim)) for aim in view.aims]
    panels.append(_panel("What to give", "The chance of each.", aims, results.sizes))
    first_few = f", and only the first {len(_STROKES)} of them" if is_cut_short else ""
    return Chart(
        title="Power curves",
        panels=panels,
        notes=[
            f"The horizontal line is at {TARGET:.0%}. Each upright line is a 95% interval for the "
            f"Monte Carlo error. Only comparisons with a true difference are drawn{first_few}."
        ],
    )


def _panel(
    title: str,
    subtitle: str,
    curves: Sequence[tuple[str, Mapping[int, Chance]]],
    sizes: Sequence[int],
) -> Panel:
    """Some named curves in one plot, over a key to their lines."""
    x = Axis.around(sizes)
    if len(sizes) <= _MOST_MARKED_SIZES:
        x = evolve(x, marked=[(size, f"{size:,}") for size in sizes])
    drawn = list(zip(curves, _STROKES, strict=False))
    marks: list[Mark] = [horizontal_line(TARGET)]
    rows = []
    nudge_unit = _NUDGE * (x.high - x.low)
    for position, ((label, chances), stroke) in enumerate(drawn):
        nudge = (position - (len(drawn) - 1) / 2) * nudge_unit
        points = [(size + nudge, chance.share) for size, chance in chances.items()]
        if len(points) == 1:
            # One size makes no curve, so a short level line stands for it.
            ((centre, share),) = points
            points = [(centre - nudge_unit, share), (centre + nudge_unit, share)]
        marks.append(Line(points, stroke))
        for size, chance in chances.items():
            ends = [(size + nudge, end) for end in chance.interval]
            marks.append(Line(ends, Stroke(stroke.colour, stroke.width)))
        rows.append(Row(label, [], swatch=stroke))
    return Panel(title, subtitle, x, rows, marks, y=_POWER_AXIS, x_title="Patients")
