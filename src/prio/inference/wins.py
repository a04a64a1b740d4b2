"""Win statistics: how often a patient under one regime fares better than one under another."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from attrs import asdict, evolve, field, frozen

from prio.core.arrays import Floats, Ints, blocks, frozen_floats
from prio.core.errors import PrioError
from prio.core.runtime import single_threaded
from prio.data.study.design import outcome_signs
from prio.inference.estimate import half_widths, titled
from prio.inference.evaluation import Evaluation, sample_of, weights_of
from prio.inference.spread import Influence, spread_of

STATISTICS = ("win", "loss", "tie", "win_ratio", "win_odds", "net_benefit")
_NONE = 1e-12


@frozen
class Statistic:
    """A number with its standard error and interval. NaN stands for what the data cannot give."""

    value: float
    se: float
    lower: float
    upper: float


@frozen(eq=False, repr=False, kw_only=True)
class WinStatistics:
    """One patient under `name` against one under `rival`; the first outcome that differs decides.

    Attributes:
        win: The probability of a win, which is the paper's WR; likewise `loss` and `tie`.
        win_ratio: Wins over losses.
        win_odds: The same, with half of the ties on each side.
        net_benefit: Wins minus losses.
        wins_by_outcome: Each outcome's part of `win`, and `losses_by_outcome` of `loss`.
    """

    name: str
    rival: str
    outcomes: tuple[str, ...]
    level: float
    win: Statistic
    loss: Statistic
    tie: Statistic
    win_ratio: Statistic
    win_odds: Statistic
    net_benefit: Statistic
    wins_by_outcome: Floats = field(converter=frozen_floats)
    losses_by_outcome: Floats = field(converter=frozen_floats)

    def to_frame(self) -> pd.DataFrame:
        rows = [asdict(getattr(self, name)) for name in STATISTICS]
        return pd.DataFrame(rows, index=pd.Index(STATISTICS, name="statistic"))

    def __repr__(self) -> str:
        return titled(f"{self.name} against {self.rival}", self.level, self.to_frame())


class Standings:
    """Patients' outcomes, with higher better, and the margins ϑ within which two patients tie."""

    def __init__(self, outcomes: Floats, margins: Floats) -> None:
        self._outcomes = outcomes
        # 0.4 - 0.3 is a little more than 0.1 in floating point.
        self._margins = margins * (1 + 1e-9)
        self._ranks: list[Ints] = []
        ranks = np.zeros(len(outcomes), dtype=np.intp)
        for column in outcomes.T if not margins.any() else ():
            own = np.unique(column, return_inverse=True)[1]
            ranks = np.unique(ranks * len(outcomes) + own, return_inverse=True)[1]
            self._ranks.append(ranks)

    def against(self, rows: Ints, weights: Floats) -> Floats:
        """(2, rows, outcomes): the weight that each row beats, and loses to, on each outcome."""
        return self._by_sorting(rows, weights) if self._ranks else self._by_blocks(rows, weights)

    def _by_sorting(self, rows: Ints, weights: Floats) -> Floats:
        decided = np.empty((2, len(rows), len(self._ranks)))
        for index, ranks in enumerate(self._ranks):
            level = np.bincount(ranks, weights)
            decided[0, :, index] = (np.cumsum(level) - level)[ranks[rows]]
            decided[1, :, index] = (np.cumsum(level[::-1])[::-1] - level)[ranks[rows]]
        return np.diff(decided, axis=2, prepend=0.0)

    def _by_blocks(self, rows: Ints, weights: Floats) -> Floats:
        """Ties within a margin are not transitive, so no order can stand in for the pairs."""
        mine, back = np.unique(self._outcomes[rows], axis=0, return_inverse=True)
        theirs, which = np.unique(self._outcomes[weights > 0], axis=0, return_inverse=True)
        totals = np.bincount(which.ravel(), weights[weights > 0], len(theirs))
        decided = np.empty((2, len(mine), len(self._margins)))
        for block in blocks(len(mine), len(theirs)):
            tied = np.ones((block.stop - block.start, len(theirs)), dtype=bool)
            for index, margin in enumerate(self._margins):
                gaps = mine[block, index, None] - theirs[:, index]
                wins, losses = tied & (gaps > margin), tied & (gaps < -margin)
                decided[:, block, index] = wins @ totals, losses @ totals
                tied ^= wins | losses
        return decided[:, back.ravel()]


def win_statistics(first: Evaluation, second: Evaluation) -> WinStatistics:
    """`first` against `second`, which were evaluated on the same patients."""
    with single_threaded():
        found = wins_against(first, [second])
    if not found:
        raise PrioError(
            f"Win statistics need two patients who followed each regime. {first.name!r} has "
            f"{first.followers}, and {second.name!r} has {second.followers}."
        )
    return found[0]


def wins_against(first: Evaluation, rivals: Sequence[Evaluation]) -> list[WinStatistics]:
    """Rivals that too few patients followed are left out."""
    samples = [sample_of(first, rival) for rival in rivals]
    study = samples[0].study
    margins = np.array([outcome.win_margin for outcome in study.outcomes])
    standings = [Standings(copy * outcome_signs(study), margins) for copy in samples[0].outcomes]
    return [
        _summarized(first, rival, *_influence(first, rival, standings))
        for rival in rivals
        if all((weights_of(e).final > 0).sum(axis=1).min() >= 2 for e in (first, rival))
    ]


def _influence(
    first: Evaluation, second: Evaluation, standings: list[Standings]
) -> tuple[Influence, Floats]:
    """Scores for the probabilities of a win and a loss, and those by outcome."""
    sides = (weights_of(first), weights_of(second))
    scores = np.zeros((*sides[0].final.shape, 2))
    unstable, shares = np.zeros_like(scores), []
    for copy, standing in enumerate(standings):
        weights = [side.final[copy] for side in sides]
        pairs = weights[0].sum() * weights[1].sum() - weights[0] @ weights[1]
        for index, side in enumerate(sides):
            own, other = weights[index], weights[1 - index]
            shift = np.zeros_like(own) if side.unstable is None else side.unstable[copy]
            rows = np.flatnonzero((own > 0) | (shift != 0))
            decided = standing.against(rows, other)[:: -1 if index else 1]
            if not index:
                shares.append(own[rows] @ decided / pairs)
            expected = shares[-1].sum(axis=1) * (other.sum() - other[rows, None])
            surplus = (decided.sum(axis=2).T - expected) * len(own) / pairs
            # Each patient is part of the mean that they are measured against.
            surplus /= np.sqrt(1 - own[rows, None] / own.sum())
            scores[copy, rows] += own[rows, None] * surplus
            unstable[copy, rows] += shift[rows, None] * surplus
        scores[copy] += shares[-1].sum(axis=1) - scores[copy].mean(axis=0)
    freedom = max(1.0, min(side.effective for side in sides) - 1)
    clusters = sample_of(first, second).clusters
    return Influence(scores, clusters, unstable, 0.0, freedom), np.mean(shares, axis=0)


def _summarized(
    first: Evaluation, second: Evaluation, influence: Influence, shares: Floats
) -> WinStatistics:
    win, loss = (float(np.clip(total, 0, 1)) for total in shares.sum(axis=1))

    def error(slopes: tuple[float, float]) -> tuple[float, float]:
        column = np.array(slopes)[:, None]
        unstable = None if influence.unstable is None else influence.unstable @ column
        spread = spread_of(evolve(influence, scores=influence.scores @ column, unstable=unstable))
        return math.sqrt(spread.covariance[0, 0]), float(half_widths(spread, first.level)[0])

    def probability(value: float, slopes: tuple[float, float]) -> Statistic:
        return _on_logit_scale(value, *error(slopes))

    even = probability((1 + win - loss) / 2, (0.5, -0.5))
    decided = max(win + loss, _NONE)
    won = probability(win / decided, (loss / decided**2, -win / decided**2))
    nothing = Statistic(*[math.nan] * 4)
    return WinStatistics(
        name=first.name,
        rival=second.name,
        outcomes=first.outcomes,
        level=first.level,
        win=probability(win, (1, 0)),
        loss=probability(loss, (0, 1)),
        tie=probability(1 - win - loss, (-1, -1)),
        win_ratio=_as_odds(won) if win + loss > _NONE else nothing,
        win_odds=_as_odds(even),
        net_benefit=_mapped(even, lambda p: 2 * p - 1, 2.0),
        wins_by_outcome=shares[0],
        losses_by_outcome=shares[1],
    )


def _on_logit_scale(value: float, se: float, width: float) -> Statistic:
    if not _NONE < value < 1 - _NONE:
        return Statistic(float(round(value)), math.nan, math.nan, math.nan)
    factor = math.exp(min(width / (value * (1 - value)), 30.0))
    lower, upper = (value / (value + (1 - value) * each) for each in (factor, 1 / factor))
    return Statistic(value, se, lower, upper)


def _as_odds(share: Statistic) -> Statistic:
    def odds(value: float) -> float:
        return math.inf if value >= 1 else value / (1 - value)

    return _mapped(share, odds, 1 / max(1 - share.value, _NONE) ** 2)


def _mapped(share: Statistic, rising: Callable[[float], float], slope: float) -> Statistic:
    return Statistic(
        rising(share.value), slope * share.se, rising(share.lower), rising(share.upper)
    )
