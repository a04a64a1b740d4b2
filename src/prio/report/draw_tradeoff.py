"""The trade-off plots in Matplotlib."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prio.report.lettering import LINE, wrapped, write
from prio.report.marks import COLOURS, Span
from prio.report.sheet import EDGE, GREY, PALE, Sheet, mark
from prio.report.tradeoff import HEIGHT, WIDTH, Key, Scatter

# At this many units an inch, the tags have the size that they were placed for.
_WIDTH, _HEIGHT = WIDTH / 86, HEIGHT / 86
_TICKS = 0.9
_COLUMN = _TICKS + _WIDTH + 0.3


def tradeoff_figure(title: str, plots: Sequence[Scatter], legend: str) -> Figure:
    sheet = Sheet(2 * (EDGE + _COLUMN))
    sheet.paragraph(title, bold=True)
    for start in range(0, len(plots), 2):
        sheet.top += 0.1
        sheet.top += max(
            _add_plot(sheet, plot, EDGE + index * _COLUMN + _TICKS)
            for index, plot in enumerate(plots[start : start + 2])
        )
    keys = [point.key for plot in plots[:1] for point in plot.points]
    half, top = (len(keys) + 1) // 2, sheet.top
    sheet.top = 0.1 + max(
        _add_keys(sheet, keys[:half], EDGE + 0.1, top),
        _add_keys(sheet, keys[half:], EDGE + 0.1 + _COLUMN, top),
    )
    sheet.paragraph(legend)
    return sheet.finished()


def _add_plot(sheet: Sheet, plot: Scatter, left: float) -> float:
    """Returns the height that it took."""
    above = sheet.block(f"Up: {plot.y_title}", left, sheet.top, _WIDTH, bold=False) + 0.05
    _draw(sheet.plot(left, sheet.top + above, _WIDTH, _HEIGHT, plot.x_axis), plot)
    used = above + _HEIGHT + 0.25
    below = sheet.block(f"Across: {plot.x_title}", left, sheet.top + used, _WIDTH, bold=False)
    return used + below + 0.15


def _draw(axes: Axes, plot: Scatter) -> None:
    across, up, own = plot.x_axis, plot.y_axis, plot.points[0]

    def at(shares: Span) -> Span:
        return across.low + shares[0] * (across.high - across.low), (
            up.low + shares[1] * (up.high - up.low)
        )

    axes.set_yticks([value for value, _ in up.ticks], [label for _, label in up.ticks])
    axes.set_ylim(up.low, up.high)
    axes.grid(axis="y", color=PALE)
    axes.spines["left"].set_visible(True)
    axes.plot(plot.x_interval, (own.y, own.y), color=COLOURS["learned"], linewidth=1)
    axes.plot((own.x, own.x), plot.y_interval, color=COLOURS["learned"], linewidth=1)
    for point in plot.points:
        mark(axes, point.x, point.y, point.key.role)
        write(axes, [point.key.tag], at(point.place), align=("center", "center"))
        if point.leader:
            x, y = at(point.leader)
            axes.plot((point.x, x), (point.y, y), color=GREY, linewidth=0.4)


def _add_keys(sheet: Sheet, keys: Sequence[Key], left: float, top: float) -> float:
    """Returns where they end."""
    for key in keys:
        lines = wrapped(key.name, 46, 3)
        mark(sheet.paper, left, top + 0.06, key.role)
        write(sheet.paper, [key.tag], (left + 0.12, top), align=("left", "top"), bold=True)
        write(sheet.paper, lines, (left + 0.55, top), align=("left", "top"))
        top += LINE * len(lines) + 0.03
    return top
