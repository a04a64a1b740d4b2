"""The page of a power study, drawn with the report's own marks and styles."""

from collections.abc import Sequence

from prio.analysis.wording import plan_text
from prio.report.fine_print import versions_entry
from prio.report.page import environment_for_pages
from prio.report.power.curves import power_curves
from prio.report.power.proposal import proposal
from prio.report.power.tables import (
    STAR_NOTE,
    advice_table,
    effects_table,
    fixed_regimes_table,
    power_tables,
    recorded_table,
    response_table,
)
from prio.report.power.view import PowerView
from prio.report.text import level_text
from prio.simulation.chances import TARGET
from prio.simulation.planning.cautions import cautions, repeats_note
from prio.simulation.planning.results import PowerResults


def render_power(results: PowerResults, files: Sequence[tuple[str, str]]) -> str:
    """A power study as the text of an HTML page.

    Args:
        files: Headings and text that identify the files that were read.
    """
    view = PowerView.of(results)
    study = results.study
    settings = results.setup.simulator.settings()
    implied = [
        fixed_regimes_table(view),
        response_table(view),
        effects_table(view),
        recorded_table(view),
    ]
    provenance = [
        *files,
        ("Plan", plan_text(settings.plan)),
        ("Learner at each stage", ", ".join(learner.name for learner in settings.learners)),
        versions_entry(),
    ]
    template = environment_for_pages().get_template("power.html")
    return template.render(
        title="How many patients?",
        trials=results.trial_count,
        warnings=list(cautions(results)),
        best=view.regimes[results.truth.best.name],
        all_as_good="best_fixed" not in view.aims,
        implied=[table for table in implied if table],
        curves=power_curves(view),
        target=f"{TARGET:.0%}",
        alpha=level_text(1 - settings.plan.level),
        tables=list(power_tables(view)),
        star_note=STAR_NOTE,
        advice=advice_table(view),
        proposal=proposal(view),
        repeats=repeats_note(results.setup),
        formulas={"Scenario": study.scenario, "Losses": study.losses, "Derived": study.derived},
        provenance=provenance,
    )
