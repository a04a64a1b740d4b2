"""report.html: one file, with no scripts and nothing to fetch.

The charts are HTML and inline SVG, not pictures, so that they reflow on a phone and the reader's
own fonts set the user's text.
"""

import math
import os
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from prio.analysis.analyze import Analysis, result_of
from prio.analysis.result import Result
from prio.analysis.wording import (
    PRESPECIFIED,
    estimand,
    exploratory_note,
    guard_note,
    seed_note,
    summary,
    support_note,
)
from prio.core.errors import PrioError
from prio.data.probabilities import RARE
from prio.data.study.design import timed_outcomes
from prio.io.files import as_path, located, write_files
from prio.report import methods, tables
from prio.report.charts import curves, diagrams, marks, panels, sensitivity, tradeoff
from prio.report.charts.panels import selection_note, shown_regimes
from prio.report.text import counted, level_text, visible

_TITLE = "Treatment strategy for prioritized outcomes"


def write_report(
    analysis: Analysis, path: str | os.PathLike[str], *, title: str | None = None
) -> None:
    """Write an analysis as one HTML page, with no scripts and nothing to fetch.

    Args:
        analysis: From `prio.analyze`.
        path: The file. If writing fails, one already there is left as it was.
        title: The page's heading.

    Raises:
        PrioError: If the file cannot be written.
    """
    with located(visible(str(path))):
        target = _destination(as_path(path))
    write_files(target.parent, {target.name: render(analysis, title=title).encode()})


def render(
    analysis: Analysis,
    *,
    title: str | None = None,
    source: tuple[str, str] | None = None,
    note: str | None = None,
) -> str:
    """`source` is the data file's name and SHA-256, and `note` a line for the top of the page."""
    result = result_of(analysis)
    if not isinstance(title, str | None):
        raise PrioError(f"`title` must be text, not {type(title).__name__}.")
    template = _environment().get_template("page.html")
    return template.render(
        title=title or _TITLE,
        note=note,
        result=result,
        provenance=methods.provenance(result, source),
        **_words(result),
        **_charts(result),
        **_tables(result),
    )


def _words(result: Result) -> dict[str, object]:
    return {
        "finding": summary(result),
        "estimand": estimand(result),
        "seed_note": seed_note(result),
        "guard": guard_note(result),
        "support": support_note(result),
        "exploratory": exploratory_note(result),
        "level": level_text(result.plan.level),
        "selection": selection_note(result),
        "kinds": {each.kind for each in result.evaluations},
        "without_wins": len(shown_regimes(result)) - 1 - len(panels.shown_wins(result)),
        "timed": bool(timed_outcomes(result.study)),
        "curves_note": curves.curves_note(result),
        "sweep_note": sensitivity.sweep_note(result),
        "timed_wins": methods.timed_wins_text(result),
        "empty_cells": methods.empty_cells_text(result),
        "missing_data": methods.missing_data_text(result),
        "methods": methods.methods(result),
    }


def _charts(result: Result) -> dict[str, object]:
    return {
        "design": diagrams.design_diagrams(result),
        "values": panels.value_panels(result),
        "curves": curves.curve_charts(result),
        "contrasts": panels.contrast_panels(result),
        "scatters": tradeoff.scatters(result),
        "keys": tradeoff.keys(result),
        "sweep": sensitivity.sweep_chart(result),
        "trees": diagrams.tree_diagrams(result),
        "importance": panels.importance_panels(result),
        "deciding": panels.deciding_panel(result),
        "weights": panels.weight_panel(result),
        "wins": panels.win_panel(result),
    }


def _tables(result: Result) -> dict[str, object]:
    return {
        "outcome_table": tables.outcome_table(result),
        "question_table": tables.question_table(result, by_arm=True),
        "pair_table": tables.question_table(result, by_arm=False),
        "simplicity_table": tables.simplicity_table(result),
        "sensitivity_table": tables.sensitivity_table(result),
        "win_table": tables.win_table(result),
        "follow_up_tables": tables.follow_up_tables(result),
        "gap_table": tables.gap_table(result),
        "information_table": tables.information_table(result),
        "positivity_table": tables.positivity_table(result),
        "learner_table": methods.learner_table(result),
    }


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("prio.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printed,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.tests["finite"] = math.isfinite
    environment.globals.update(
        counted=counted,
        colours=marks.COLOURS,
        margin_colour=marks.MARGIN_COLOUR,
        plot_width=tradeoff.WIDTH,
        plot_height=tradeoff.HEIGHT,
        most_variables=panels.MOST_VARIABLES,
        prespecified=PRESPECIFIED,
        rare=f"{RARE:g}",
    )
    return environment


def _printed(value: object) -> object:
    """Every value that a template prints passes through here. Its only floats are coordinates."""
    if isinstance(value, float):
        return f"{value:.2f}"
    return visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _destination(path: Path) -> Path:
    if "\0" in str(path):
        raise PrioError("A file's name cannot hold a null character.")
    # A rename would put a plain file in the place of a device, or of a link.
    if path.exists() and not path.is_file():
        raise PrioError("This is a folder, a pipe or a device. Name a file, such as report.html.")
    return Path(os.path.realpath(path))
