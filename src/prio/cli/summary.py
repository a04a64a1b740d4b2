"""An analysis as tables for the terminal."""

import math
from collections.abc import Sequence

from prio.analysis.finding import estimand, finding
from prio.analysis.record import Record
from prio.analysis.results_format import learners_used
from prio.cli.terminal import say, table
from prio.inference.estimate import Estimate

_OUTCOMES_ACROSS = 3
_MOST_REGIMES = 40


def print_summary(record: Record) -> None:
    say("\n".join([*finding(record), estimand(record)]))
    level, outcomes = f"{100 * record.settings.level:g}%", record.study.outcomes
    titles = [each.column + " (lower is better)" * (each.better == "lower") for each in outcomes]
    digits = [_digits(se) for se in record.evaluations[0].se]
    evaluations = record.evaluations[:_MOST_REGIMES]
    contrasts = record.contrasts[: _MOST_REGIMES - 1]
    for start in range(0, len(titles), _OUTCOMES_ACROSS):
        across = slice(start, start + _OUTCOMES_ACROSS)
        say(f"\nMean outcomes, with {level} intervals\n")
        rows = ([each.name, each.followers, *_cells(each, digits)[across]] for each in evaluations)
        table(["regime", "followers", *titles[across]], rows)
        say("\nThe prioritized regime minus each rival, with verdicts that hold together\n")
        verdicts = (
            [
                f"{value:+.{places}f} {verdict}" + " *" * (not safe)
                for value, places, verdict, safe in zip(
                    each.value, digits, each.verdicts, each.loss_ruled_out, strict=True
                )
            ]
            for each in contrasts
        )
        pairs = zip(contrasts, verdicts, strict=True)
        table(["rival", *titles[across]], ([each.rival, *cells[across]] for each, cells in pairs))
        say("* A loss beyond the margin is not ruled out.")
    if len(record.evaluations) > _MOST_REGIMES:
        say(f"\nShown: {_MOST_REGIMES} of {len(record.evaluations):,} regimes; see results.json.")
    say("\nThe regime as decision trees\n")
    say("\n".join(map(repr, record.trees)))
    say()
    table(["stage", "group", "learner"], (list(each.values()) for each in learners_used(record)))


def _cells(estimate: Estimate, digits: Sequence[int]) -> list[str]:
    numbers = zip(estimate.value, estimate.lower, estimate.upper, digits, strict=True)
    return [f"{v:.{d}f} ({low:.{d}f}, {high:.{d}f})" for v, low, high, d in numbers]


def _digits(se: float) -> int:
    """Enough decimals to show two digits of the standard error."""
    return max(0, 1 - math.floor(math.log10(se))) if se > 0 else 3
