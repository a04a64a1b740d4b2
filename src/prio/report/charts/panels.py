"""An analysis as interval plots and bar charts."""

import math

from prio.analysis.record import Record
from prio.core.dissimilarity import absolute, log_ratio
from prio.data.study.design import Outcome, outcome_signs
from prio.inference.contrasts import Contrast, margin_edge
from prio.inference.evaluation import FEWEST_FOLLOWERS, Evaluation
from prio.inference.wins import WinStatistics
from prio.learners.registry import find_dissimilarity
from prio.report.charts.marks import Axis, Panel, Role, Row, Span, axis_for
from prio.report.text import Digits, counted, percent

MOST_VARIABLES = 6


def value_panels(record: Record) -> list[Panel]:
    """The band is within one margin of the prioritized regime's estimate."""
    regimes, panels = shown_regimes(record), []
    values, lowers, uppers = zip(*((e.value, e.lower, e.upper) for e in regimes), strict=True)
    for index, outcome in enumerate(record.study.outcomes):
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
        panels.append(Panel(_ranked(index, outcome), subtitle, rows, axis_for(rows, own), own))
    return panels


def contrast_panels(record: Record) -> list[Panel]:
    """Each row's band holds the differences that are within one margin of that rival's estimate."""
    by_rival = {each.rival: each for each in record.contrasts}
    pairs = [(rival, by_rival[rival.name]) for rival in shown_regimes(record)[1:]]
    panels = []
    for index, outcome in enumerate(record.study.outcomes):
        digits = Digits.showing([c.upper[index] - c.lower[index] for _, c in pairs])
        rows = [_contrast_row(record, *pair, index, digits) for pair in pairs]
        side = "Above" if outcome.better == "higher" else "Below"
        subtitle = f"{side} 0 favours Prioritized. Margin:\u00a0{margin_text(outcome)}."
        panels.append(Panel(_ranked(index, outcome), subtitle, rows, axis_for(rows, 0.0), 0.0))
    return panels


def deciding_panel(record: Record) -> Panel:
    total = sum(record.deciding)
    shares = [count / max(total, 1) for count in record.deciding]
    rows = [
        Row(
            label=_ranked(i, outcome),
            role="learned",
            value=100 * s,
            numbers=f"{n:,} ({percent(s)})",
        )
        for i, (outcome, n, s) in enumerate(
            zip(record.study.outcomes, record.deciding, shares, strict=True)
        )
    ]
    return Panel(
        "Deciding outcome", f"% of {counted(total, 'patient')} with a choice.", rows, Axis(0, 100)
    )


def importance_panels(record: Record) -> list[Panel]:
    """For each stage, the variables that change the most recommendations, if any do."""
    frame = record.importance
    axis, panels = Axis(0, min(100, 110 * max([0.1, *frame["changed"].dropna()]))), []
    for stage in range(1, len(record.study.stages) + 1):
        own = frame[(frame["stage"] == stage) & (frame["changed"] > 0)].head(MOST_VARIABLES)
        rows = [
            Row(label=name, role="learned", value=100 * share, numbers=percent(share))
            for name, share in zip(own["variable"], own["changed"], strict=True)
        ]
        subtitle = "% of recommendations changed." if rows else "No variable changed any."
        panels.append(Panel(f"Stage {stage}", subtitle, rows, axis))
    return panels


def weight_panel(record: Record) -> Panel:
    frame = record.weights.to_frame()
    rows = [
        Row(
            label=name,
            role="learned",
            value=weight,
            numbers=Digits(2).interval(weight, lower, upper),
            interval=(lower, upper),
        )
        for name, weight, lower, upper in zip(
            record.weights.features, frame["weight"], frame["lower"], frame["upper"], strict=True
        )
    ]
    subtitle = "Per standard deviation." + " Not identified." * (not record.weights.identified)
    return Panel("Weight", subtitle, rows, Axis.around([-1, 1]), 0.0)


def win_panel(record: Record) -> Panel:
    rows = []
    for rival, wins in shown_wins(record):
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


def shown_wins(record: Record) -> list[tuple[Evaluation, WinStatistics]]:
    by_rival = {each.rival: each for each in record.wins}
    return [(each, by_rival[each.name]) for each in shown_regimes(record) if each.name in by_rival]


def margin_around(outcome: Outcome, value: float) -> Span:
    """The means that are within the margin of `value`, with the edges that the verdicts use."""
    metric = find_dissimilarity(outcome.dissimilarity)
    low, high = (margin_edge(metric, outcome.margin, value, side)[0] for side in (-1, 1))
    return low, high


def margin_text(outcome: Outcome) -> str:
    metric = find_dissimilarity(outcome.dissimilarity)
    if metric is absolute:
        return f"{outcome.margin:g}"
    if metric is log_ratio and outcome.margin < 100:
        return f"log ratio {outcome.margin:g}, a factor of {math.exp(outcome.margin):.4g}"
    return f"{outcome.margin:g} by “{metric.name}”"


def verdict_text(record: Record, rival: Evaluation, contrast: Contrast, index: int) -> str:
    if min(record.evaluations[0].followers, rival.followers) < FEWEST_FOLLOWERS:
        return "no verdict: too few followers"
    verdict = contrast.verdicts[index]
    # Beside a rival's name, a bare "better" would seem to be said of the rival.
    return verdict if verdict == "not distinguished" else f"Prioritized is {verdict}"


def difference(rival: Evaluation, contrast: Contrast, index: int) -> list[float]:
    """The estimate, its interval and its simultaneous interval, with rounding error as 0."""
    single = (contrast.value, contrast.lower, contrast.upper)
    found = [
        each[index] for each in (*single, contrast.simultaneous_lower, contrast.simultaneous_upper)
    ]
    return [0.0 if abs(each) < 1e-12 * abs(rival.value[index]) else float(each) for each in found]


def _contrast_row(
    record: Record, rival: Evaluation, contrast: Contrast, index: int, digits: Digits
) -> Row:
    base = float(rival.value[index])
    value, lower, upper, least, most = difference(rival, contrast, index)
    low, high = margin_around(record.study.outcomes[index], base)
    within = contrast.loss_ruled_out[index] and contrast.verdicts[index] != "better"
    return Row(
        label=rival.name,
        role=role_of(rival),
        value=value,
        numbers=digits.interval(value, least, most),
        remark=verdict_text(record, rival, contrast, index)
        + "; no loss beyond the margin" * within,
        interval=(lower, upper),
        wide=(least, most),
        margin=(low - base, high - base),
    )


def _ranked(index: int, outcome: Outcome) -> str:
    return f"{index + 1}. {outcome.column}"


MOST_FIXED = 12


def shown_regimes(record: Record) -> list[Evaluation]:
    """In the analysis's order: every regime that is not fixed, and the best of those that are."""
    sign = outcome_signs(record.study)[0]
    # Otherwise the list would fill with wild estimates that rest on a patient or two.
    ranked = sorted(
        _fixed(record), key=lambda e: (e.followers < FEWEST_FOLLOWERS, -sign * e.value[0])
    )
    left_out = {each.name for each in ranked[MOST_FIXED:]}
    return [each for each in record.evaluations if each.name not in left_out]


def selection_note(record: Record) -> str:
    """What `shown_regimes` leaves out, if anything."""
    total = len(_fixed(record))
    if total <= MOST_FIXED:
        return ""
    return (
        f"Of the {total:,} fixed regimes, only the {MOST_FIXED} with the best estimates on the "
        f"first outcome are shown, preferring those with at least {FEWEST_FOLLOWERS} followers. "
        "Being picked that way makes them look better than they are."
    )


def role_of(evaluation: Evaluation) -> Role:
    if evaluation.kind == "prioritized":
        return "learned"
    return "fixed" if evaluation.kind == "embedded" else "other"


def _fixed(record: Record) -> list[Evaluation]:
    return [each for each in record.evaluations if each.kind == "embedded"]
