"""An analysis as interval plots and bar charts."""

import math

from prio.analysis.result import Result, Rival, named_rival
from prio.core.dissimilarity import absolute, log_ratio
from prio.data.study.design import outcome_signs
from prio.data.study.outcome import Outcome, scale_text, time_unit
from prio.inference.composite import weight_columns
from prio.inference.contrasts import margin_edge
from prio.inference.evaluation import Evaluation
from prio.inference.variance import FEWEST_FOLLOWERS
from prio.inference.wins import WinStatistics
from prio.learners.registry import find_dissimilarity
from prio.report.charts.marks import Axis, Panel, Role, Row, Span, axis_for
from prio.report.text import Digits, counted, percent

MOST_VARIABLES = 6
MOST_FIXED = 12


def value_panels(result: Result) -> list[Panel]:
    """The band is within one margin of the prioritized regime's estimate."""
    regimes, panels = shown_regimes(result), []
    values, lowers, uppers = zip(*((e.value, e.lower, e.upper) for e in regimes), strict=True)
    for index, outcome in enumerate(result.study.outcomes):
        spans = [(float(a[index]), float(b[index])) for a, b in zip(lowers, uppers, strict=True)]
        digits, own = Digits.showing([b - a for a, b in spans]), float(values[0][index])
        band = margin_around(outcome, own)
        rows = [
            Row(
                label=regime.name,
                role=role_of(regime),
                value=float(value[index]),
                numbers=digits.interval(value[index], *span),
                remark=counted(regime.followers, "follower"),
                interval=span,
                margin=band,
            )
            for regime, value, span in zip(regimes, values, spans, strict=True)
        ]
        subtitle = f"{outcome.better.capitalize()} is better. Margin: {margin_text(outcome)}."
        panels.append(outcome_panel(index, outcome, subtitle, rows, own))
    return panels


def contrast_panels(result: Result) -> list[Panel]:
    """Each row's band holds the differences that are within one margin of that rival's estimate."""
    rivals, panels = shown_rivals(result), []
    for index, outcome in enumerate(result.study.outcomes):
        digits = Digits.showing([r.contrast.upper[index] - r.contrast.lower[index] for r in rivals])
        rows = [_contrast_row(result, rival, index, digits) for rival in rivals]
        side = "Above" if outcome.better == "higher" else "Below"
        subtitle = f"{side} 0 favours Prioritized. Margin:\u00a0{margin_text(outcome)}."
        panels.append(outcome_panel(index, outcome, subtitle, rows, 0.0))
    return panels


def deciding_panel(result: Result) -> Panel:
    total = sum(result.deciding)
    shares = [count / max(total, 1) for count in result.deciding]
    rows = [
        Row(
            label=ranked(i, outcome),
            role="learned",
            value=100 * s,
            numbers=f"{n:,} ({percent(s)})",
        )
        for i, (outcome, n, s) in enumerate(
            zip(result.study.outcomes, result.deciding, shares, strict=True)
        )
    ]
    return Panel(
        "Deciding outcome", f"% of {counted(total, 'patient')} with a choice.", rows, Axis(0, 100)
    )


def importance_panels(result: Result) -> list[Panel]:
    """For each stage, the variables that change the most recommendations, if any do."""
    frame = result.importance
    axis, panels = Axis(0, min(100, 110 * max([0.1, *frame["changed"].dropna()]))), []
    for stage in range(1, len(result.study.stages) + 1):
        own = frame[(frame["stage"] == stage) & (frame["changed"] > 0)].head(MOST_VARIABLES)
        rows = [
            Row(label=name, role="learned", value=100 * share, numbers=percent(share))
            for name, share in zip(own["variable"], own["changed"], strict=True)
        ]
        subtitle = "% of recommendations changed." if rows else "No variable changed any."
        panels.append(Panel(f"Stage {stage}", subtitle, rows, axis))
    return panels


def weight_panel(result: Result) -> Panel:
    columns = weight_columns(result.weights)
    rows = [
        Row(
            label=name,
            role="learned",
            value=weight,
            numbers=Digits(2).interval(weight, lower, upper),
            interval=(lower, upper),
        )
        for name, weight, lower, upper in zip(
            result.weights.features,
            columns["weight"],
            columns["lower"],
            columns["upper"],
            strict=True,
        )
    ]
    subtitle = "Per standard deviation." + " Not identified." * (not result.weights.identified)
    return Panel("Weight", subtitle, rows, Axis.around([-1, 1]), 0.0)


def win_panel(result: Result) -> Panel:
    rows = []
    for rival, wins in shown_wins(result):
        net = wins.net_benefit
        numbers = Digits(2).interval(net.value, net.lower, net.upper)
        span, role = (net.lower, net.upper), role_of(rival)
        rows.append(
            Row(label=rival.name, role=role, value=net.value, numbers=numbers, interval=span)
        )
    subtitle = "Wins minus losses. Above 0 favours Prioritized."
    return Panel(
        "Net benefit", subtitle if rows else "Too few followers.", rows, axis_for(rows, 0), 0
    )


def margin_around(outcome: Outcome, value: float) -> Span:
    """The means that are within the margin of `value`, with the edges that the verdicts use."""
    metric = find_dissimilarity(outcome.dissimilarity)
    low, high = (margin_edge(metric, outcome.margin, value, side)[0] for side in (-1, 1))
    return low, high


def margin_text(outcome: Outcome) -> str:
    metric = find_dissimilarity(outcome.dissimilarity)
    if metric is absolute:
        in_time = bool(outcome.event) and outcome.measure == "mean_time"
        unit = time_unit(outcome).removesuffix("s" * (outcome.margin == 1))
        return f"{outcome.margin:g}" + f" {unit}" * in_time
    if metric is log_ratio and outcome.margin < 100:
        return f"log ratio {outcome.margin:g}, a factor of {math.exp(outcome.margin):.4g}"
    return f"{outcome.margin:g} by “{metric.name}”"


def verdict_text(result: Result, rival: Rival, index: int) -> str:
    if min(result.own.followers, rival.evaluation.followers) < FEWEST_FOLLOWERS:
        return "no verdict: too few followers"
    verdict = rival.contrast.verdicts[index]
    # Beside a rival's name, a bare "better" would seem to be said of the rival.
    return verdict if verdict == "not distinguished" else f"Prioritized is {verdict}"


def difference(rival: Rival, index: int) -> list[float]:
    """The estimate, its interval and its simultaneous interval, with rounding error as 0."""
    contrast, base = rival.contrast, rival.evaluation.value[index]
    single = (contrast.value, contrast.lower, contrast.upper)
    found = [
        each[index] for each in (*single, contrast.simultaneous_lower, contrast.simultaneous_upper)
    ]
    return [0.0 if abs(each) < 1e-12 * abs(base) else float(each) for each in found]


def _contrast_row(result: Result, rival: Rival, index: int, digits: Digits) -> Row:
    contrast, base = rival.contrast, float(rival.evaluation.value[index])
    value, lower, upper, least, most = difference(rival, index)
    low, high = margin_around(result.study.outcomes[index], base)
    within = contrast.loss_ruled_out[index] and contrast.verdicts[index] != "better"
    return Row(
        label=rival.evaluation.name,
        role=role_of(rival.evaluation),
        value=value,
        numbers=digits.interval(value, least, most),
        remark=verdict_text(result, rival, index) + "; no loss beyond the margin" * within,
        interval=(lower, upper),
        wide=(least, most),
        margin=(low - base, high - base),
    )


def outcome_panel(
    index: int, outcome: Outcome, remark: str, rows: list[Row], reference: float
) -> Panel:
    if scale := scale_text(outcome):
        remark = f"{scale[0].upper()}{scale[1:]}. {remark}"
    return Panel(ranked(index, outcome), remark, rows, axis_for(rows, reference), reference)


def ranked(index: int, outcome: Outcome) -> str:
    return f"{index + 1}. {outcome.name}"


def shown_rivals(result: Result) -> list[Rival]:
    """In the analysis's order: every rival that is not fixed, and the best of those that are."""
    best = {rival.key for rival in best_fixed(result, MOST_FIXED)}
    return [each for each in result.rivals if each.key.kind != "embedded" or each.key in best]


def best_fixed(result: Result, most: int) -> list[Rival]:
    """In the analysis's order, and always with the conclusion's."""
    sign = outcome_signs(result.study)[0]

    def standing(rival: Rival) -> tuple[bool, bool, float]:
        # Otherwise the list would fill with wild estimates that rest on a patient or two.
        few = rival.evaluation.followers < FEWEST_FOLLOWERS
        return rival is not named_rival(result.conclusion), few, -sign * rival.evaluation.value[0]

    left_out = {rival.key for rival in sorted(result.fixed, key=standing)[most:]}
    return [rival for rival in result.fixed if rival.key not in left_out]


def shown_regimes(result: Result) -> list[Evaluation]:
    return [result.own, *(rival.evaluation for rival in shown_rivals(result))]


def shown_wins(result: Result) -> list[tuple[Evaluation, WinStatistics]]:
    return [(rival.evaluation, rival.wins) for rival in shown_rivals(result) if rival.wins]


def selection_note(result: Result, most: int = MOST_FIXED) -> str:
    """What `best_fixed` leaves out, if anything."""
    total = len(result.fixed)
    if total <= most:
        return ""
    return (
        f"Of the {total:,} fixed regimes, only {most} are shown: the conclusion’s, and "
        "those with the best estimates on the first outcome, preferring those with at least "
        f"{FEWEST_FOLLOWERS} followers. Being picked that way makes them look better than they are."
    )


def role_of(evaluation: Evaluation) -> Role:
    if evaluation.kind == "prioritized":
        return "learned"
    return "fixed" if evaluation.kind == "embedded" else "other"
