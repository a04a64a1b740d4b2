"""The tables of a power study."""

from collections.abc import Iterator, Mapping

import numpy as np

from prio.core.arrays import Floats
from prio.data.study.design import place
from prio.report.power.shown import (
    AIM_TITLES,
    NO_DIFFERENCE,
    Shown,
    chance_with_error,
    size_text,
)
from prio.report.tables import Table
from prio.report.text import NOT_AVAILABLE, Digits, capitalized, percent
from prio.simulation.chances import TARGET, Chance
from prio.simulation.planning.questions import AIMS
from prio.simulation.planning.trials import LARGE_TRIAL
from prio.simulation.planning.truth import Course

SIZE_HEADER = f"Reaches {TARGET:.0%} at"
NEAR_TARGET = (
    f"* The power at this size, or at the one before, is too near {TARGET:.0%} to be sure on which "
    "side it lies. Run more trials."
)
# A column with more values than this is no kind of response, and its rates are left out.
_MOST_LEVELS = 5


def fixed_regimes_table(shown: Shown) -> Table:
    """Each fixed regime's true means."""
    truth = shown.results.truth
    outcomes = range(len(shown.study.outcomes))
    rows = []
    for name, title in shown.regimes.items():
        means = truth.fixed[name]
        rank = "best" if name == truth.best else "as good" if name in truth.as_good else ""
        cells = [_with_error(shown, index, means.value, means.se) for index in outcomes]
        rows.append([title, *cells, rank])
    headers = ["Fixed regime", *(_outcome_header(shown, index) for index in outcomes), "Rank"]
    note = (
        f"These are the means of {truth.patients:,} simulated patients who follow each regime, "
        "with Monte Carlo errors in brackets. The best is the one that the priorities and margins "
        "select."
    )
    if len(truth.as_good) > 1:
        note += " One that is as good ties with it, or would be selected after a minute change."
    if len(rows) < len(truth.fixed):
        note += f" Of the {len(truth.fixed):,} regimes, only the leading {len(rows)} are shown."
    return Table("The fixed regimes’ true values", headers, rows, note, by_outcome=True)


def response_table(shown: Shown) -> Table | None:
    """After each first arm, the response rates and who comes to each later group; or None."""
    study, labels = shown.study, shown.labels
    courses = shown.results.truth.courses
    rows = []
    for column in courses[0].levels:
        levels = {level for course in courses for level in course.levels[column]}
        if len(levels) > _MOST_LEVELS:
            continue
        for level in sorted(levels, key=str, reverse=True):
            shares = [percent(course.levels[column].get(level, 0.0)) for course in courses]
            rows.append([f"{labels.name(column)} = {labels.level(column, level)}", *shares])
    for stage, index in courses[0].in_group:
        groups = study.stages[stage].groups
        which = f" ({labels.group(groups[index])})" if groups else ""
        shares = [percent(course.in_group[stage, index]) for course in courses]
        rows.append([f"Come to stage {stage + 1}{which}", *shares])
    if not rows:
        return None
    headers = ["Share of patients", *(_course_header(shown, course) for course in courses)]
    note = "These are before any losses, with later treatments as the trial gives them."
    return Table("Response rates", headers, rows, note, by_outcome=True)


def effects_table(shown: Shown) -> Table | None:
    """Each comparison's true difference and standardized effect, or None if there is none."""
    outcomes = range(len(shown.study.outcomes))
    rows = []
    for pair in shown.pairs:
        effect = shown.results.truth.effects[pair]
        cells = []
        for index in outcomes:
            difference = shown.digits(index).signed(effect.difference.value[index])
            standardized = Digits(2).signed(effect.standardized[index])
            differs = shown.differs(pair, index)
            cells.append(f"{difference} (d = {standardized})" if differs else "none")
        rows.append([shown.pair_title(pair), *cells])
    if not rows:
        return None
    headers = ["Comparison", *(shown.outcome_title(index) for index in outcomes)]
    note = (
        "The standardized effect d is the difference over the standard deviation within the two "
        "sides. Two arms are compared with the other stages’ treatments as the trial gives them. "
        "“None” means none beyond Monte Carlo error."
    )
    if len(rows) < len(shown.results.truth.effects):
        note += " Regimes are held against the best one alone; power.csv has every pair."
    return Table("True differences, and standardized effects", headers, rows, note, by_outcome=True)


def power_tables(shown: Shown) -> Iterator[Table]:
    """Each question's power and the size that it needs: a table for each outcome, and the aims."""
    results = shown.results
    headers = [*(f"{size:,}" for size in results.sizes), SIZE_HEADER]
    for index in range(len(shown.study.outcomes)):
        rows = [
            [shown.pair_title(pair), *power_cells(results.power(pair, index), differs)]
            for pair in shown.pairs
            for differs in [shown.differs(pair, index)]
        ]
        if rows:
            title = f"{index + 1}. {shown.outcome_title(index)}"
            yield Table(title, ["Patients", *headers], rows)
    rows = [[AIM_TITLES[aim], *power_cells(results.chance(aim), True)] for aim in AIMS]
    note = ""
    if len(results.truth.as_good) > 1:
        note = (
            f"To name any of {len(results.truth.as_good):,} fixed regimes that are as good as each "
            f"other, out of {len(results.truth.fixed):,}, counts as naming the best."
        )
    yield Table("What to give", ["Patients", *headers], rows, note)


def power_cells(chances: Mapping[int, Chance], is_real: bool) -> list[str]:
    """One question's chance at each size, and then the size that it needs."""
    needed = size_text(chances) if is_real else NO_DIFFERENCE
    return [*map(chance_with_error, chances.values()), needed]


def advice_table(shown: Shown) -> Table:
    """The true means under the advice, between the best fixed regime's and a very large trial's."""
    results = shown.results
    outcomes = range(len(shown.study.outcomes))
    best = results.truth.fixed[results.truth.best]

    def cells(value: Floats, se: Floats) -> list[str]:
        return [_with_error(shown, index, value, se) for index in outcomes]

    rows = [["The truly best fixed regime", *cells(best.value, best.se), ""]]
    for size in results.sizes:
        advice = results.advice(size)
        title = f"The advice from {size:,} patients"
        if advice is None:
            rows.append([title, *(NOT_AVAILABLE for _ in outcomes), NOT_AVAILABLE])
        else:
            rows.append([title, *cells(advice.value, advice.se), chance_with_error(advice.tailors)])
    gain = results.planned.large_trial_gain
    large_trial = cells(best.value + gain.value, np.hypot(best.se, gain.se))
    rows.append([f"The regime learned from {LARGE_TRIAL:,} patients", *large_trial, ""])

    headers = ["Following", *(_outcome_header(shown, index) for index in outcomes), "Tailors in"]
    note = (
        "A trial’s advice is the learned regime or a fixed one, and the last column says how often "
        "it is the learned one. Its means are averaged over the trials, and any one trial’s advice "
        "may do better or worse. The last row is one regime, learned with no losses; it may give "
        "up some of one outcome for another, as the margins allow."
    )
    return Table("True mean outcomes", headers, rows, note, by_outcome=True)


def _outcome_header(shown: Shown, index: int) -> str:
    """An outcome's title, with which way is better."""
    return f"{shown.outcome_title(index)}, {shown.study.outcomes[index].better} is better"


def _course_header(shown: Shown, course: Course) -> str:
    """The first arm that some patients start on, with their group if the stage has groups."""
    arm = f"After “{shown.arm_title(0, course.arm)}”"
    if not shown.study.stages[0].groups:
        return arm
    return f"{capitalized(place(shown.study, 0, course.group))}: {arm}"


def _with_error(shown: Shown, index: int, values: Floats, errors: Floats) -> str:
    """One outcome's mean, with its Monte Carlo error in brackets to one more decimal."""
    digits = shown.digits(index)
    return f"{digits.number(values[index])} ({Digits(digits.decimals + 1).number(errors[index])})"
