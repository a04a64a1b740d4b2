"""Which questions a power study shows to people, what it calls them, and how it gives a chance."""

from collections.abc import Mapping

from attrs import frozen

from prio.analysis.regime_keys import RegimeKey, regime_titles
from prio.analysis.wording import with_scale
from prio.data.labels import Labels
from prio.data.spelling import CellValue
from prio.data.study.design import Study, outcome_signs
from prio.estimation.embedded import FIXED
from prio.report.shown import MOST_FIXED
from prio.report.text import Digits, percent
from prio.simulation.chances import (
    ERRORS_EACH_SIDE,
    TARGET,
    Chance,
    is_size_in_doubt,
    smallest_size,
)
from prio.simulation.planning.questions import AIMS, Aim, Pair, fixed_regimes
from prio.simulation.planning.results import PowerResults

AIM_TITLES: Mapping[Aim, str] = {
    "best_fixed": "Naming the truly best fixed regime",
    "moderators": "Showing that effects differ between patients",
    "tailoring": "Showing that tailoring beats every fixed regime",
}
NO_DIFFERENCE = "no true difference"
# With more fixed regimes than this, only the pairs that hold the best one are shown.
_MOST_FULLY_PAIRED = 4
# True means are given finely enough to show this share of a standard deviation, in two digits.
_SHARE_OF_SPREAD = 0.2


@frozen(eq=False)
class PowerView:
    """A power study as people see it.

    Attributes:
        regimes: The title of each fixed regime that is shown, by its name.
    """

    results: PowerResults
    labels: Labels
    regimes: Mapping[str, str]

    @staticmethod
    def of(results: PowerResults) -> "PowerView":
        """Give the study's labels to its results, and pick the regimes to show."""
        study = results.study
        labels = Labels.of(study, {}, {})
        policies = fixed_regimes(study)
        keys = [RegimeKey("embedded", policy) for policy in policies.values()]
        titles = zip(policies, regime_titles(keys, study, labels), strict=True)
        leading = _leading_regimes(results)
        regimes = {name: title.removeprefix(FIXED) for name, title in titles if name in leading}
        return PowerView(results, labels, regimes)

    @property
    def study(self) -> Study:
        return self.results.study

    @property
    def pairs(self) -> list[Pair]:
        """The classical comparisons: the arms, and then the regimes, with the best one's first."""
        truth = self.results.truth
        of_arms = [pair for pair in truth.effects if pair.stage]
        of_regimes = [
            pair
            for pair in truth.effects
            if not pair.stage and pair.first in self.regimes and pair.second in self.regimes
        ]
        with_best = [pair for pair in of_regimes if truth.best.name in (pair.first, pair.second)]
        others = [pair for pair in of_regimes if pair not in with_best]
        if len(truth.fixed) > _MOST_FULLY_PAIRED:
            return [*of_arms, *with_best]
        return [*of_arms, *with_best, *others]

    @property
    def aims(self) -> tuple[Aim, ...]:
        """The aims that a trial could miss. Any regime is the best if they are all as good."""
        truth = self.results.truth
        all_tie = len(truth.best.as_good) == len(truth.fixed)
        return tuple(aim for aim in AIMS if aim != "best_fixed" or not all_tie)

    def differs(self, pair: Pair, outcome: int) -> bool:
        """Whether the two sides truly differ on an outcome."""
        return bool(self.results.truth.effects[pair].signs[outcome])

    def outcome_title(self, outcome: int) -> str:
        """An outcome's label, and if it is timed, what its numbers are."""
        return with_scale(self.study.outcomes[outcome], self.labels)

    def arm_title(self, stage: int, arm: CellValue) -> str:
        """An arm of a stage that counts from 0. A bare number comes with its treatment's name."""
        treatment = self.study.stages[stage].treatment
        level = self.labels.level(treatment, arm)
        if isinstance(arm, str) or self.labels.has_level(treatment, arm):
            return level
        return f"{self.labels.name(treatment)} = {level}"

    def sides(self, pair: Pair) -> str:
        """What is compared, as in `“drug” minus “placebo”`."""
        if pair.stage:
            titles = [self.arm_title(pair.stage - 1, arm) for arm in (pair.first, pair.second)]
        else:
            titles = [self.regimes[str(name)] for name in (pair.first, pair.second)]
        return " minus ".join(f"“{title}”" for title in titles)

    def among(self, pair: Pair, word: str = "Stage") -> str:
        """The stage and any group in which two arms are compared. It is empty for two regimes."""
        if not pair.stage:
            return ""
        groups = self.study.stages[pair.stage - 1].groups
        named = [self.labels.group(group) for group in groups if str(group) == pair.group]
        return ", ".join([f"{word} {pair.stage}", *named])

    def pair_title(self, pair: Pair) -> str:
        """A comparison's whole name."""
        return f"{self.among(pair)}: {self.sides(pair)}" if pair.stage else self.sides(pair)

    def digits(self, outcome: int) -> Digits:
        """The precision for an outcome's true means and their differences."""
        spreads = [means.variance[outcome] ** 0.5 for means in self.results.truth.fixed.values()]
        return Digits.showing([_SHARE_OF_SPREAD * spread for spread in spreads])


def _leading_regimes(results: PowerResults) -> list[str]:
    """The fixed regimes that there is room for: the best, and the next on the first outcome."""
    truth = results.truth
    sign = outcome_signs(results.study)[0]
    by_rank = sorted(
        truth.fixed, key=lambda name: (name != truth.best.name, -sign * truth.fixed[name].value[0])
    )
    return by_rank[:MOST_FIXED]


def chance_text(chance: Chance) -> str:
    """A chance as a percentage. Rounding never lifts one that falls short to the target."""
    if chance.share < TARGET and percent(chance.share) == percent(TARGET):
        return f"{int(1000 * chance.share) / 10:.1f}%"
    return percent(chance.share)


def chance_with_error(chance: Chance) -> str:
    """A chance, with its Monte Carlo standard error in percentage points.

    Where all trials agree that would be 0, so the error that its interval implies stands in.
    """
    lower, upper = chance.interval
    se = chance.se or (upper - lower) / (2 * ERRORS_EACH_SIDE)
    return f"{chance_text(chance)} ({100 * se:.1f})"


def size_text(chances: Mapping[int, Chance]) -> str:
    """The smallest size tried that reaches the target, starred if more trials could change that."""
    size = smallest_size(chances)
    star = "*" if is_size_in_doubt(chances) else ""
    return f"not by {max(chances):,}{star}" if size is None else f"{size:,}{star}"
