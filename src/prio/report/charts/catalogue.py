"""Every chart of an analysis. One that is listed here is on the page, in `figures` and exported."""

from collections.abc import Callable

from prio.analysis.result import Result
from prio.report.charts import curves, diagrams, panels, sensitivity, tradeoff
from prio.report.charts.marks import Chart

# A function's name is its key in `prio.figures`, which is public. It gives None for no chart.
_CHARTS: tuple[Callable[[Result], Chart | None], ...] = (
    diagrams.advice,
    panels.conclusion,
    diagrams.design,
    panels.values,
    curves.curves,
    panels.contrasts,
    tradeoff.tradeoff,
    sensitivity.sensitivity,
    diagrams.trees,
    panels.importance,
    panels.deciding,
    panels.weights,
    panels.wins,
)


def charts_of(result: Result) -> dict[str, Chart]:
    return {make.__name__: chart for make in _CHARTS if (chart := make(result))}
