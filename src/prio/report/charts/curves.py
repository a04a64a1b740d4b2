"""Each timed outcome over time, under the learned regime and the fixed ones."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from prio.analysis.result import Result
from prio.core.arrays import Floats
from prio.data.follow_up import FollowUp
from prio.data.study.outcome import time_text, time_unit
from prio.inference.curves import curve_of
from prio.inference.evaluation import Evaluation, held_out_of
from prio.report.charts.marks import COLOURS, Axis, Span
from prio.report.charts.panels import best_fixed, ranked, selection_note


@frozen
class Stroke:
    """In points. `dashes` are the lengths drawn and skipped in turn; with none it is solid."""

    colour: str
    width: float
    dashes: tuple[float, ...] = ()


# The dashes tell curves apart without colour, and let the wide one show where two coincide.
_LEARNED = Stroke(COLOURS["learned"], 3.2)
_FIXED = (
    Stroke(COLOURS["fixed"], 1.4, (6, 2.5)),
    Stroke("#1C1C1C", 1.4, (1.4, 2)),
    Stroke("#56B4E9", 1.4, (8, 2, 1.4, 2)),
    Stroke("#CC79A7", 1.4, (3, 1.5)),
)
# No screen shows finer steps, and a large trial would otherwise swell the page.
_MOST_STEPS = 1000


@frozen
class Steps:
    """Each point's share holds until the next point's time. `at_risk` goes with the ticks."""

    label: str
    stroke: Stroke
    points: Sequence[Span]
    at_risk: Sequence[str]


@frozen
class Curves:
    """The first is the learned regime's. The last of the time axis's `ticks` is the horizon."""

    title: str
    subtitle: str
    x_title: str
    horizon_label: str
    x_axis: Axis
    y_axis: Axis
    ticks: Sequence[tuple[float, str]]
    lines: Sequence[Steps]


def curve_charts(result: Result) -> list[Curves]:
    censored = held_out_of(result.own).censored
    timed = censored[0, 0].timed.values() if censored else ()
    return [_chart(result, each) for each in timed]


def curves_note(result: Result) -> tuple[str, str]:
    """How the curves were made, and which regimes they leave out."""
    return (
        "Each curve is of the evaluation patients whose treatments matched the regime, weighted by "
        "their inverse probabilities. It uses no covariates, so it agrees with the regime’s "
        "value only roughly. The numbers at risk are unweighted"
        + ", and averaged over repeats" * ((result.plan.repeats or 1) > 1)
        + "; a patient may count under several regimes.",
        selection_note(result, len(_FIXED)),
    )


def _chart(result: Result, timed: FollowUp) -> Curves:
    outcome, ticks = timed.outcome, _ticks(timed.horizon)
    fixed = (rival.evaluation for rival in best_fixed(result, len(_FIXED)))
    regimes = [(result.own, _LEARNED), *zip(fixed, _FIXED, strict=False)]
    lines = [_steps(regime, stroke, timed, ticks) for regime, stroke in regimes]
    shares = [share for line in lines for _, share in line.points]
    if outcome.measure == "risk":
        subtitle, ends = "Cumulative incidence: the share who have had the event.", [0, 0.01]
    else:
        subtitle = "Share event-free." + " A competing event counts too." * any(timed.competing)
        subtitle += " The mean time is the area under a curve." * (outcome.measure == "mean_time")
        # Rare events would be lost on the whole scale.
        ends = [1, 0.99 if min(shares, default=0) > 0.7 else 0]
    return Curves(
        ranked(result.study.outcomes.index(outcome), outcome),
        f"{subtitle} {outcome.better.capitalize()} is better.",
        f"Time from the first randomization, in {time_unit(outcome)}",
        f"Horizon: {time_text(outcome, timed.horizon)}",
        Axis(0, 1.03 * timed.horizon),
        Axis.around([*ends, *shares]),
        ticks,
        lines,
    )


def _ticks(horizon: float) -> list[tuple[float, str]]:
    """Equal parts of the horizon if those are round, as for 36 months."""
    for parts in (6, 5, 4):
        if (step := horizon / parts) == float(f"{step:.1g}"):
            times = [float(f"{step * part:.2g}") for part in range(parts)]
            break
    else:
        times = [time for time, _ in Axis(0, horizon).ticks if time < 0.85 * horizon]
    return [(time, f"{time:,.10g}") for time in (*times, horizon)]


def _steps(
    regime: Evaluation, stroke: Stroke, timed: FollowUp, ticks: Sequence[tuple[float, str]]
) -> Steps:
    marked = [time for time, _ in ticks]
    times = np.unique([*marked, *timed.capped])
    curve = curve_of(regime, timed.outcome.name, times)
    # Nothing is known of the time after the last follower left.
    known = curve.at_risk > 0
    start = [(0.0, float(timed.outcome.measure != "risk"))] * any(known)
    points = [*start, *_corners(times[known], curve.shares[known], timed.horizon)]
    counts = curve.at_risk[np.searchsorted(times, marked)]
    return Steps(regime.name, stroke, points, [f"{count:,.0f}" for count in counts])


def _corners(times: Floats, shares: Floats, horizon: float) -> list[Span]:
    """The points at which the curve moves, and its end."""
    last_in_bin = np.diff(np.ceil(_MOST_STEPS * times / horizon), append=np.inf) > 0
    times, shares = times[last_in_bin], shares[last_in_bin]
    kept = (np.diff(shares, prepend=np.inf) != 0) | (times == times.max(initial=0))
    return list(zip(times[kept].tolist(), shares[kept].tolist(), strict=True))
