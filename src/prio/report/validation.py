"""evaluation.html: a validation as one short page, drawn with the report's own marks and styles."""

from collections.abc import Sequence

from prio.analysis.validation.as_json import settings_used
from prio.analysis.validation.result import FixedRival, Validation
from prio.analysis.validation.wording import (
    compared_shifts,
    findings,
    method_sentences,
    origin_sentence,
    population_sentences,
    shift_cells,
    shift_title,
    subject,
)
from prio.data.study.design import outcome_signs
from prio.inference.contrasts import can_judge
from prio.inference.variance import FEWEST_FOLLOWERS
from prio.report.charts.marks import Band, Chart, Key, Panel, Row, estimate_marks, forest
from prio.report.fine_print import versions_entry
from prio.report.page import environment_for_pages
from prio.report.shown import (
    MOST_FIXED,
    difference_from,
    estimate_of,
    interval_width,
    margin_around,
    margin_text,
    outcome_subtitle,
    ranked_name,
)
from prio.report.tables import Table
from prio.report.text import Digits, counted, level_text, percent

# The page lists at most this round number of covariates. The JSON has them all.
_MOST_SHIFTS = 8


def render_validation(validation: Validation, files: Sequence[tuple[str, str]]) -> str:
    """A validation as the text of an HTML page.

    Args:
        files: Headings and text that identify the files that were read.
    """
    settings = ", ".join(f"{name} = {value}" for name, value in settings_used(validation).items())
    provenance = [
        *files,
        ("SHA-256 of the data as understood", validation.checksum),
        ("Plan", settings),
        versions_entry(),
    ]
    template = environment_for_pages().get_template("validation.html")
    return template.render(
        title="A saved regime on a trial",
        subject=subject(validation),
        headline=" ".join(findings(validation)),
        warnings=validation.alarms,
        assumptions=validation.assumptions,
        contrasts=_contrasts(validation) if validation.rivals else None,
        values=_values(validation),
        origin=origin_sentence(validation),
        populations=" ".join(population_sentences(validation)),
        shifts=_shifts(validation) if validation.shifts else None,
        method=" ".join(method_sentences(validation)),
        provenance=provenance,
    )


def leading_rivals(validation: Validation, most: int) -> list[FixedRival]:
    """The rivals to show if there is room for `most`: usual care, and then the strongest.

    Those are any that beat the saved regime, and then the best estimates on the first outcome.
    """
    sign = outcome_signs(validation.study)[0]

    def rank(rival: FixedRival) -> tuple[bool, bool, bool, float]:
        """Sorts the rivals, leaving until last those whose estimates rest on a few patients."""
        has_few_followers = rival.evaluation.followers < FEWEST_FOLLOWERS
        estimate = sign * rival.evaluation.value[0]
        return not rival.is_usual, not rival.wins, has_few_followers, -estimate

    kept = sorted(validation.rivals, key=rank)[:most]
    return [rival for rival in validation.rivals if rival in kept]


def rival_title(validation: Validation, rival: FixedRival) -> str:
    """What a rival is called, with a remark if it is usual care."""
    title = validation.titles[rival.evaluation.name]
    return f"{title} (usual care)" if rival.is_usual else title


def verdict_on(validation: Validation, rival: FixedRival, index: int) -> str:
    """The verdict on the saved regime against a rival, on the outcome at `index`."""
    if not can_judge(validation.own, rival.evaluation):
        return "too few followers"
    return rival.contrast.verdicts[index]


def _selection_note(validation: Validation) -> str:
    """The note that only some fixed regimes are shown. Empty if all of them are."""
    if len(validation.rivals) <= MOST_FIXED:
        return ""
    return (
        f"Of {len(validation.rivals):,} fixed regimes, the {MOST_FIXED} shown are any usual care, "
        "any that beat the saved regime, and the best on the first outcome. evaluation.json has "
        "them all."
    )


def _contrasts(validation: Validation) -> Chart:
    """The chart of the saved regime's differences from the fixed regimes, with their verdicts."""
    rivals = leading_rivals(validation, MOST_FIXED)
    panels = []
    for index, outcome in enumerate(validation.study.outcomes):
        digits = Digits.showing([interval_width(rival.contrast, index) for rival in rivals])
        rows = [_contrast_row(validation, rival, index, digits) for rival in rivals]
        side = "Above" if outcome.better == "higher" else "Below"
        remark = f"{side} 0 favours the saved regime. Margin: {margin_text(outcome)}."
        subtitle = outcome_subtitle(outcome, remark)
        panels.append(forest(ranked_name(validation, index), subtitle, rows, reference=0))
    level = level_text(validation.plan.level)
    return Chart(
        title="The saved regime minus each fixed regime",
        panels=panels,
        notes=[
            f"The thin lines and the brackets are simultaneous {level} intervals: they hold for "
            "all the fixed regimes and outcomes at once, and the verdicts come from them. A thick "
            f"line is the {level} interval for that difference alone. Shaded: within the margin. "
            "“Not distinguished” does not mean equal.",
            "To beat a regime is to be shown better on an outcome, with a loss beyond the margin "
            "ruled out on every outcome that ranks higher (on all, if the gain may lie within its "
            "margin).",
            _selection_note(validation),
        ],
    )


def _contrast_row(validation: Validation, rival: FixedRival, index: int, digits: Digits) -> Row:
    """A forest plot's row for the saved regime minus a rival, on the outcome at `index`."""
    difference = difference_from(rival, index)
    single = (difference.lower, difference.upper)
    simultaneous = (difference.simultaneous_lower, difference.simultaneous_upper)
    rival_mean = float(rival.evaluation.value[index])
    low, high = margin_around(validation.study.outcomes[index], rival_mean)
    within_margin = Band((low - rival_mean, high - rival_mean))

    verdict = rival.contrast.verdicts[index]
    # Beside a rival's name, a bare "better" would seem to be said of the rival.
    is_decided = verdict != "not distinguished"
    remark = f"saved regime is {verdict}" if is_decided else verdict_on(validation, rival, index)
    if rival.contrast.loss_ruled_out[index] and verdict != "better":
        remark += "; no loss beyond the margin"
    return Row(
        label=rival_title(validation, rival),
        marks=[within_margin, *estimate_marks("fixed", difference.value, single, simultaneous)],
        numbers=difference.text(digits),
        remark=remark,
        bold=is_decided,
    )


def _values(validation: Validation) -> Chart:
    """The chart of the mean outcomes under the saved regime and the fixed ones."""
    rivals = leading_rivals(validation, MOST_FIXED)
    outcomes = range(len(validation.study.outcomes))
    return Chart(
        title="Mean outcomes under each regime",
        panels=[_values_panel(validation, rivals, index) for index in outcomes],
        keys=[
            Key("learned", "The saved regime."),
            Key("fixed", "Fixed regimes. A slash separates the arms of a stage’s groups."),
        ],
        notes=[
            f"Each {level_text(validation.plan.level)} interval is for that mean alone, so compare "
            "regimes by the differences above. Followers are the patients who had a choice, and "
            "whose treatments all matched the regime. “Alike” is the estimated share of patients "
            "with a choice whom the saved regime would treat in the same way at every stage."
        ],
    )


def _values_panel(validation: Validation, rivals: Sequence[FixedRival], index: int) -> Panel:
    """The regimes' means on the outcome at `index`."""
    own = validation.own
    shown = [own, *(rival.evaluation for rival in rivals)]
    digits = Digits.showing([interval_width(evaluation, index) for evaluation in shown])

    value, lower, upper = estimate_of(own, index)
    rows = [
        Row(
            label=f"Saved: {validation.titles[own.name]}",
            marks=estimate_marks("learned", value, (lower, upper)),
            numbers=digits.interval(value, lower, upper),
            remark=counted(own.followers, "follower"),
            bold=True,
        )
    ]
    for rival in rivals:
        value, lower, upper = estimate_of(rival.evaluation, index)
        followers = counted(rival.evaluation.followers, "follower")
        rows.append(
            Row(
                label=rival_title(validation, rival),
                marks=estimate_marks("fixed", value, (lower, upper)),
                numbers=digits.interval(value, lower, upper),
                remark=f"{followers}; {percent(rival.alike)} alike",
            )
        )
    outcome = validation.study.outcomes[index]
    subtitle = outcome_subtitle(outcome, f"{outcome.better.capitalize()} is better.")
    return forest(ranked_name(validation, index), subtitle, rows, float(own.value[index]))


def _shifts(validation: Validation) -> Table:
    """The table of the covariates on which the two trials differ most."""
    shifts = compared_shifts(validation)
    rows = [
        [
            shift_title(validation, shift),
            *shift_cells(shift),
            Digits(2).signed(shift.standardized),
            percent(shift.outside),
            percent(shift.empty),
            f"{shift.patients:,}",
        ]
        for shift in shifts[:_MOST_SHIFTS]
    ]
    title = "Means and shares in the two trials"
    if len(shifts) > _MOST_SHIFTS:
        title = f"The {_MOST_SHIFTS} largest of {len(shifts):,} differences"
    return Table(
        title,
        ["Covariate", "Before", "Here", "Standardized difference", "Outside", "Empty", "Patients"],
        rows,
        note=(
            "“Before” is the patients that the regime was fitted to. Each row is of those who were "
            "randomized at the stage where the covariate is first known, and of a category’s "
            "levels it has the one that differs most. “Outside” is this trial’s share beyond the "
            "earlier one’s usual range, or at a level that it lacked. These are descriptions, not "
            "tests: between two groups of 100, chance alone gives a standardized difference over "
            "0.25 about one time in 13. A later covariate can also differ because the earlier "
            "treatments were given in other proportions."
        ),
    )
