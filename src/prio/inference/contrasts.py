"""Differences between regimes on the same patients, and what they allow one to say.

A contrast is the mean difference between two regimes' scores. Its verdicts come from intervals that
hold together for all outcomes and rivals (see `simultaneous`), and from tests against the margins
(see `margins`). The rule for when one regime beats another is prio's own.
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from attrs import field, frozen

from prio.core.arrays import Floats, frozen_floats
from prio.core.runtime import single_threaded
from prio.data.study.design import outcome_signs, timed_outcomes
from prio.data.study.outcome import Outcome
from prio.inference.evaluation import Evaluation, difference_of
from prio.inference.intervals import Intervals, clipped, difference_bounds, titled
from prio.inference.margins import clears_margin
from prio.inference.pairing import paired
from prio.inference.scores import Scores
from prio.inference.simultaneous import level_for_each
from prio.inference.variance import FEWEST_FOLLOWERS, estimate

Verdict: TypeAlias = Literal["better", "worse", "not distinguished"]
"""How a regime does against a rival on one outcome."""


@frozen(eq=False, repr=False, kw_only=True)
class Contrast(Intervals):
    """One regime's value minus another's, on the same patients.

    Attributes:
        name: The first regime.
        rival: The one that is subtracted.
        outcomes: The outcomes' names, in the order of every array here.
        level: The confidence level.
        simultaneous_lower: The lower ends of intervals that hold together for every outcome, and
            in an analysis for every rival too.
        simultaneous_upper: Their upper ends.
        verdicts: From those intervals: how `name` does on each outcome.
        loss_ruled_out: Whether, at the same level, a loss beyond the margin is ruled out.
    """

    name: str
    rival: str
    simultaneous_lower: Floats = field(converter=frozen_floats)
    simultaneous_upper: Floats = field(converter=frozen_floats)
    verdicts: tuple[Verdict, ...]
    loss_ruled_out: tuple[bool, ...]
    # For each outcome, whether a gain beyond the margin is shown.
    _large_gains: tuple[bool, ...]
    _timed: tuple[Outcome, ...]

    def to_frame(self) -> pd.DataFrame:
        """Returns a row for each outcome, with both intervals and the verdict."""
        return Intervals.to_frame(self).assign(
            simultaneous_lower=self.simultaneous_lower,
            simultaneous_upper=self.simultaneous_upper,
            verdict=list(self.verdicts),
            loss_ruled_out=list(self.loss_ruled_out),
        )

    def __repr__(self) -> str:
        return titled(f"{self.name} minus {self.rival}", self.level, self.to_frame(), self._timed)


def compare(first: Evaluation, second: Evaluation) -> Contrast:
    """The difference between two regimes' values.

    Args:
        first: An evaluation, whose level is used.
        second: Another, on the same patients in any order.

    Returns:
        `first` minus `second`.

    Raises:
        PrioError: If their studies, patients or imputations differ.

    Examples:
        >>> import numpy as np, prio
        >>> design = prio.simulation.S1
        >>> trial = prio.Trial.from_frame(design.draw(200, np.random.default_rng(0)), design.study)
        >>> values = prio.analyze(trial, learner="linear", candidates=50).evaluations
        >>> prio.compare(values["Tuned composite"], values["Decision trees"]).rival
        'Decision trees'
    """
    with single_threaded():
        return contrasts_with(first, [paired(first, second)])[0]


def contrasts_with(first: Evaluation, rivals: Sequence[Evaluation]) -> list[Contrast]:
    """`first` minus each rival, with intervals that hold together for every rival and outcome."""
    differences = [difference_of(first, rival) for rival in rivals]
    single_level = level_for_each(differences, first.level)
    return [
        _contrast(first, rival, scores, single_level)
        for rival, scores in zip(rivals, differences, strict=True)
    ]


def contrast_at(first: Evaluation, rival: Evaluation, single_level: float) -> Contrast:
    """`first` minus `rival`, as one of a family in which each interval has `single_level`."""
    return _contrast(first, rival, difference_of(first, rival), single_level)


def improved_outcome(contrast: Contrast) -> int | None:
    """The first outcome that is better, with a loss beyond the margin ruled out on all above it.

    None if there is no such outcome. Unlike `beats`, this asks nothing of those that rank lower.
    """
    for rank, verdict in enumerate(contrast.verdicts):
        if verdict == "better" and all(contrast.loss_ruled_out[:rank]):
            return rank
    return None


def beats(contrast: Contrast) -> bool:
    """Whether the priorities are shown to favour the regime over its rival.

    It must be better on an outcome, with a loss beyond the margin ruled out on all that rank
    higher. A gain that may lie within the margin counts only if a loss beyond the margin is ruled
    out on every outcome, and none that ranks higher is shown to be worse.
    """
    for rank, verdict in enumerate(contrast.verdicts):
        if verdict != "better" or not all(contrast.loss_ruled_out[:rank]):
            continue
        costs_nothing = all(contrast.loss_ruled_out) and "worse" not in contrast.verdicts[:rank]
        if contrast._large_gains[rank] or costs_nothing:
            return True
    return False


def can_judge(first: Evaluation, rival: Evaluation) -> bool:
    """Whether both have the followers that a verdict needs."""
    return min(first.followers, rival.followers) >= FEWEST_FOLLOWERS


def _contrast(
    first: Evaluation, rival: Evaluation, scores: Scores, single_level: float
) -> Contrast:
    """The contrast of `first` with one rival, with its verdicts.

    Args:
        first: The regime that is judged.
        rival: The one that is subtracted.
        scores: Those of their difference.
        single_level: The level of each simultaneous interval, taken singly.
    """
    study = first._held_out.study
    difference = estimate(scores)
    half_widths = difference.half_widths(single_level)
    gains = np.array(outcome_signs(study)) * difference.mean

    verdicts: list[Verdict] = ["not distinguished"] * len(gains)
    loss_ruled_out = np.zeros(len(gains), dtype=bool)
    if can_judge(first, rival):
        verdicts = [
            _verdict(gain, half_width) for gain, half_width in zip(gains, half_widths, strict=True)
        ]
        is_better = np.array(verdicts) == "better"
        loss_ruled_out = is_better | clears_margin(first, rival, difference, single_level, "worse")
    large_gains = clears_margin(first, rival, difference, single_level, "better")

    bounds = difference_bounds(first._held_out.bounds)
    centre = clipped(difference.mean, bounds)
    return Contrast(
        name=first.name,
        rival=rival.name,
        outcomes=first.outcomes,
        level=first.level,
        scores=scores.averaged(),
        estimate=difference,
        bounds=bounds,
        simultaneous_lower=clipped(centre - half_widths, bounds),
        simultaneous_upper=clipped(centre + half_widths, bounds),
        verdicts=tuple(verdicts),
        loss_ruled_out=tuple(loss_ruled_out.tolist()),
        large_gains=tuple(large_gains.tolist()),
        timed=timed_outcomes(study),
    )


def _verdict(gain: float, half_width: float) -> Verdict:
    """Which side of zero the interval for a gain lies on, if either. A positive gain is good."""
    if gain > half_width:
        return "better"
    if gain < -half_width:
        return "worse"
    return "not distinguished"
