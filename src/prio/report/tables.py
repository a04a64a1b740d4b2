"""The page's tables, as text."""

from collections.abc import Mapping, Sequence

from attrs import evolve, field, frozen

from prio.analysis.result import Result
from prio.analysis.rivals import TREES
from prio.analysis.wording import question_text, with_scale
from prio.data.study.design import timed_outcomes
from prio.data.study.outcome import time_text
from prio.data.trial import completed_patients
from prio.inference.wins import Statistic
from prio.report.charts.panels import (
    difference,
    margin_text,
    shown_regimes,
    shown_wins,
    verdict_text,
)
from prio.report.charts.sensitivity import estimate_of, is_own
from prio.report.follow_up import FOLLOW_UP, follow_up_rows
from prio.report.text import Digits, percent

_MOST_OUTCOMES = 5


@frozen
class Table:
    """The first cell of each row names it."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    by_outcome: bool = False
    """Whether the headers are users' names, which may be of any length."""
    notes: Mapping[tuple[int, int], str] = field(factory=dict)
    """A second line for a cell, by its row and column."""


def outcome_table(result: Result) -> Table:
    own = result.own
    rows = [
        (
            f"{rank}. {with_scale(outcome)}",
            outcome.better,
            margin_text(outcome),
            Digits.showing([upper - lower]).interval(value, lower, upper),
        )
        for rank, (outcome, value, lower, upper) in enumerate(
            zip(result.study.outcomes, own.value, own.lower, own.upper, strict=True), 1
        )
    ]
    return Table(
        ("Outcome, by priority", "Better", "Margin", "Mean under the learned regime"), rows
    )


def simplicity_table(result: Result) -> Table:
    """What following the trees costs against following the full regime."""
    trees = next(rival for rival in result.rivals if rival.key == TREES)
    own, rows = result.own, []
    for index, name in enumerate(map(with_scale, result.study.outcomes)):
        value, _, _, lower, upper = difference(trees, index)
        digits = Digits.showing([upper - lower or own.upper[index] - own.lower[index]])
        means = (digits.number(each.value[index]) for each in (own, trees.evaluation))
        gap = digits.interval(value, lower, upper)
        rows.append((name, *means, gap, verdict_text(result, trees, index)))
    return Table(("Outcome", "Prioritized", "Trees", "Prioritized minus trees", "Verdict"), rows)


def question_table(result: Result, *, by_arm: bool) -> Table:
    """The contrasts of arms within groups, or else those of the fixed regimes that are shown."""
    own, shown = result.own, {each.name for each in shown_regimes(result)}
    digits = [Digits.showing([width]) for width in own.upper - own.lower]
    rows = []
    for each in result.fixed_contrasts:
        if bool(each.stage) == by_arm and (by_arm or {each.first, each.second} <= shown):
            found = each.difference
            cells = map(Digits.interval, digits, found.value, found.lower, found.upper)
            rows.append((question_text(each), *cells))
    return Table(("Difference", *map(with_scale, result.study.outcomes)), rows, by_outcome=True)


def sensitivity_table(result: Result) -> Table:
    """Values over differences. With too many outcomes, the last column is each row's first one."""
    own, outcomes = result.own, result.study.outcomes
    found = (*result.sensitivity.margins, *result.sensitivity.orders)
    cut = len(outcomes) > _MOST_OUTCOMES
    shown = outcomes[: _MOST_OUTCOMES - cut]
    digits = [Digits.showing([width]) for width in own.upper - own.lower]
    widths = zip(*(each.difference.upper - each.difference.lower for each in found), strict=True)
    finer, rows, notes = list(map(Digits.showing, widths)), [], {}
    for row, each in enumerate(found):
        first, planned = own.outcomes.index(each.order[0]), is_own(result, each)
        name = each.order[0] if first < len(shown) else with_scale(outcomes[first])
        margin = margin_text(evolve(outcomes[first], margin=each.margin))
        label = f"{name} first" if first else f"Margin {margin}" + " (the study’s)" * planned
        cells = [label, percent(each.changed)]
        for index in [*range(len(shown)), *[first] * cut]:
            if not planned:
                gap = estimate_of(each.difference, index)
                notes[row, len(cells)] = finer[index].interval(*gap) if any(gap) else "the same"
            cells.append(digits[index].interval(*estimate_of(each.value, index)))
        rows.append(cells)
    headers = ("Priorities", "Treatment changes", *map(with_scale, shown))
    return Table([*headers, *["The outcome put first"] * cut], rows, by_outcome=True, notes=notes)


def win_table(result: Result) -> Table:
    def ratio(found: Statistic) -> str:
        return Digits(2).interval(found.value, found.lower, found.upper)

    rows = [
        (
            rival.name,
            *(percent(each.value) for each in (wins.win, wins.loss, wins.tie)),
            ratio(wins.win_ratio),
            ratio(wins.win_odds),
        )
        for rival, wins in shown_wins(result)
    ]
    return Table(("Against", "Wins", "Losses", "Ties", "Win ratio", "Win odds"), rows)


def follow_up_tables(result: Result) -> list[tuple[str, Table]]:
    """Each timed outcome's, with a heading."""
    patients = completed_patients(result.trial)
    return [
        (
            f"{each.name}, up to {time_text(each, each.horizon or 0)}",
            Table(FOLLOW_UP, follow_up_rows(patients, each)),
        )
        for each in timed_outcomes(result.study)
    ]


def gap_table(result: Result) -> Table:
    cells, single = result.missing.cells, result.missing.covariates
    rows = [
        (name, f"{cells.get(name, 0):,}", f"{single.get(name, 0):,}")
        for name in {**single, **cells}
    ]
    return Table(("Column", "Cells imputed", "Single gaps"), rows)


def information_table(result: Result) -> Table:
    own = result.own
    shares = zip(own.outcomes, own.missing_information, strict=True)
    rows = [(name, percent(share)) for name, share in shares if result.missing.imputations]
    return Table(("Outcome", "Share of the learned regime’s variance due to missing data"), rows)


def positivity_table(result: Result) -> Table:
    rows = [
        (
            f"Stage {each.stage}",
            "estimated" if each.source == "estimated" else "from a column",
            f"{each.smallest:.2g}",
            f"{each.rare:,} of {each.patients:,}",
            f"{each.mean_weight:.2f} ({each.mean_weight_se:.2f})",
        )
        for each in result.positivity
    ]
    return Table(("Stage", "Source", "Smallest", "Rare", "Mean weight (standard error)"), rows)
