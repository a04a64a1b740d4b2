"""The report's charts as Matplotlib figures."""

from matplotlib.figure import Figure

from prio.analysis.analyze import Analysis, result_of
from prio.analysis.result import Result
from prio.analysis.wording import PRESPECIFIED, exploratory_note
from prio.data.study.design import timed_outcomes
from prio.report.charts import diagrams, panels
from prio.report.charts.curves import curve_charts, curves_note
from prio.report.charts.panels import selection_note
from prio.report.charts.sensitivity import sweep_chart, sweep_note
from prio.report.charts.tradeoff import MOST_PLOTS, scatters
from prio.report.drawing.charts import diagram_figure, panel_figure, tradeoff_figure
from prio.report.drawing.curves import curve_figure
from prio.report.drawing.sensitivity import sweep_figure
from prio.report.methods import timed_wins_text
from prio.report.text import level_text

# Each is a sheet's worth of drawing, and a design may have hundreds of groups.
_MOST_TREES = 24


def figures(analysis: Analysis) -> dict[str, Figure]:
    """The report's charts, as new figures that pyplot does not know of. Save one with `savefig`.

    A figure with nothing to show says so. A character that no installed font can draw is spelt as
    an escape, such as `\\u75db`.

    Args:
        analysis: From `prio.analyze`.

    Returns:
        Always `design`, `values`, `contrasts`, `tradeoff`, `trees`, `importance`, `deciding`,
            `weights` and `wins`; `curves` if any outcome is timed; and `sensitivity` if there are
            several outcomes.

    Raises:
        PrioError: If it is given anything but an analysis.
    """
    result = result_of(analysis)
    level, selection = level_text(result.plan.level), selection_note(result)
    followers = "uncensored followers" if timed_outcomes(result.study) else "followers"
    return {
        "design": diagram_figure(
            "The trial", diagrams.design_diagrams(result), "Shaded: treatments received."
        ),
        "values": panel_figure(
            "Mean outcomes under each regime",
            panels.value_panels(result),
            f"Lines: {level} intervals. Band: within one margin of Prioritized. {selection}",
        ),
        **_curves(result),
        "contrasts": panel_figure(
            "Prioritized minus each rival",
            panels.contrast_panels(result),
            f"Thick lines: {level} intervals. Thin lines: simultaneous over all rivals and "
            f"outcomes. Band: within one margin of the rival. {selection}",
        ),
        "tradeoff": _tradeoff(result, f"Cross: {level} intervals for Prioritized. {selection}"),
        **_sensitivity(result),
        "trees": _trees(result),
        "importance": panel_figure(
            "What drives the recommendations",
            panels.importance_panels(result),
            f"Each variable is shuffled in turn. Up to {panels.MOST_VARIABLES} a stage are shown. "
            + exploratory_note(result),
        ),
        "deciding": panel_figure(
            "Which outcome decided each patient’s first choice", [panels.deciding_panel(result)], ""
        ),
        "weights": panel_figure(
            "Composite weights",
            [panels.weight_panel(result)],
            f"Lines: ranges over the {level} confidence set.",
        ),
        "wins": panel_figure(
            "Win statistics of Prioritized against each rival",
            [panels.win_panel(result)],
            f"Lines: {level} intervals, one at a time. Rivals with fewer than two {followers} are "
            f"left out. {selection}",
            timed_wins_text(result),
        ),
    }


def _curves(result: Result) -> dict[str, Figure]:
    charts, title = curve_charts(result), "Outcomes over time"
    return {"curves": curve_figure(title, charts, *curves_note(result))} if charts else {}


def _sensitivity(result: Result) -> dict[str, Figure]:
    chart, title = sweep_chart(result), "What another first margin would give"
    legend = (*sweep_note(result), PRESPECIFIED)
    return {"sensitivity": sweep_figure(title, chart, *legend)} if chart else {}


def _tradeoff(result: Result, legend: str) -> Figure:
    outcomes = len(result.study.outcomes)
    if outcomes == 1:
        legend = "With one outcome there is nothing to trade."
    elif outcomes > MOST_PLOTS + 1:
        legend = f"Only the first {MOST_PLOTS + 1} of the {outcomes} outcomes are drawn. {legend}"
    return tradeoff_figure("The trade-off between outcomes", scatters(result), legend)


def _trees(result: Result) -> Figure:
    trees = diagrams.tree_diagrams(result)
    legend = "Where a value is missing, answer “no” unless the question mentions it."
    if len(trees) > _MOST_TREES:
        legend += f" Only the first {_MOST_TREES} of the {len(trees)} trees are drawn."
    legend = f"{legend} {exploratory_note(result)}".strip()
    return diagram_figure("The regime as decision trees", trees[:_MOST_TREES], legend)
