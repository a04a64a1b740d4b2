"""The tables of a power study."""

from collections.abc import Iterator

from prio.core.arrays import Floats
from prio.data.study.design import place
from prio.report.power.view import (
    AIM_TITLES,
    NO_DIFFERENCE,
    PowerView,
    chance_with_error,
    size_text,
)
from prio.report.tables import Table
from prio.report.text import NOT_AVAILABLE, Digits, capitalized, percent
from prio.simulation.chances import TARGET
from prio.simulation.planning.questions import AIMS
from prio.simulation.planning.trials import LARGE_TRIAL
from prio.simulation.planning.truth import ResponseRates

_SIZE_HEADER = f"Reaches {TARGET:.0%} at"
STAR_NOTE = "A star marks a size that Monte Carlo error leaves in doubt. More trials may change it."
# A column with more values than this is no kind of response, and its rates are left out.
_MOST_LEVELS = 5


def fixed_regimes_table(view: PowerView) -> Table:
    """Each fixed regime's true means."""
    truth = view.results.truth
    outcomes = range(len(view.study.outcomes))
    rows = []
    for name, title in view.regimes.items():
        means = truth.fixed[name]
        rank = (
            "best" if name == truth.best.name else "as good" if name in truth.best.as_good else ""
        )
        cells = [_with_error(view, index, means.value, means.se) for index in outcomes]
        rows.append([title, *cells, rank])
    headers = ["Fixed regime", *(_outcome_header(view, index) for index in outcomes), "Rank"]
    note = (
        f"These are the means of {truth.patients:,} simulated patients who follow each regime, "
        "with Monte Carlo errors in brackets. The best is the one that the priorities and margins "
        "select."
    )
    if len(truth.best.as_good) > 1:
        note += " One that is as good differs from it on no outcome."
    if len(rows) < len(truth.fixed):
        note += f" Of the {len(truth.fixed):,} regimes, only the leading {len(rows)} are shown."
    return Table("The fixed regimes’ true values", headers, rows, note, by_outcome=True)


def response_table(view: PowerView) -> Table | None:
    """After each first arm, the response rates and who comes to each later group; or None."""
    study, labels = view.study, view.labels
    by_arm = view.results.truth.response_rates
    rows = []
    for column in by_arm[0].levels:
        levels = {level for rates in by_arm for level in rates.levels[column]}
        if len(levels) > _MOST_LEVELS:
            continue
        for level in sorted(levels, key=str, reverse=True):
            shares = [percent(rates.levels[column].get(level, 0.0)) for rates in by_arm]
            rows.append([f"{labels.name(column)} = {labels.level(column, level)}", *shares])
        lacking = [percent(max(0.0, 1 - sum(rates.levels[column].values()))) for rates in by_arm]
        if set(lacking) != {percent(0)}:
            rows.append([f"No {labels.name(column)}, as after an earlier event", *lacking])
    for stage, index in by_arm[0].in_group:
        groups = study.stages[stage].groups
        which = f" ({labels.group(groups[index])})" if groups else ""
        shares = [percent(rates.in_group[stage, index]) for rates in by_arm]
        rows.append([f"Come to stage {stage + 1}{which}", *shares])
    if not rows:
        return None
    headers = ["Share of patients", *(_first_arm_header(view, rates) for rates in by_arm)]
    note = "These are before any losses, with later treatments as the trial gives them."
    return Table("Response rates", headers, rows, note, by_outcome=True)


def recorded_table(view: PowerView) -> Table | None:
    """What a trial gets to see of each outcome, or None if that is all of it, and none is timed."""
    recorded = view.results.truth.recorded
    rows = [["Value is missing or censored", *(percent(shares.unknown) for shares in recorded)]]
    if any(shares.events is not None for shares in recorded):
        events = ["" if shares.events is None else percent(shares.events) for shares in recorded]
        rows.append(["Event is seen by the horizon", *events])
    elif not any(shares.unknown for shares in recorded):
        return None
    headers = ["Share of patients whose", *map(view.outcome_title, range(len(recorded)))]
    note = "A patient who would leave only after an outcome is settled loses nothing of it."
    return Table("What the trial records", headers, rows, note, by_outcome=True)


def effects_table(view: PowerView) -> Table | None:
    """Each comparison's true difference and standardized effect, or None if there is none."""
    outcomes = range(len(view.study.outcomes))
    rows = []
    for pair in view.pairs:
        effect = view.results.truth.effects[pair]
        cells = []
        for index in outcomes:
            difference = _with_error(view, index, effect.value, effect.se)
            standardized = Digits(2).number(effect.standardized[index])
            differs = view.differs(pair, index)
            cells.append(f"{difference}, d = {standardized}" if differs else "none")
        rows.append([view.pair_title(pair), *cells])
    if not rows:
        return None
    headers = ["Comparison", *(view.outcome_title(index) for index in outcomes)]
    note = (
        "Monte Carlo errors are in brackets. The standardized effect d is the difference over the "
        "standard deviation within the two sides. "
        "Two arms are compared with the other stages’ treatments as the trial gives them. "
        "“None” means none beyond Monte Carlo error."
    )
    if len(rows) < len(view.results.truth.effects):
        note += " Regimes are held against the best one alone; power.csv has every pair."
    return Table("True differences, and standardized effects", headers, rows, note, by_outcome=True)


def power_tables(view: PowerView, most_pairs: int | None = None) -> Iterator[Table]:
    """Each question's power and the size that it needs: a table for each outcome, and the aims.

    Args:
        most_pairs: If given, an outcome's table stops after so many comparisons.
    """
    results = view.results
    headers = ["Patients", *(f"{size:,}" for size in results.sizes), _SIZE_HEADER]
    pairs = view.pairs[:most_pairs]
    for index in range(len(view.study.outcomes) if pairs else 0):
        rows = []
        for pair in pairs:
            chances = results.power_of_pair(pair, index)
            needed = size_text(chances) if view.differs(pair, index) else NO_DIFFERENCE
            rows.append([view.pair_title(pair), *map(chance_with_error, chances.values()), needed])
        yield Table(f"{index + 1}. {view.outcome_title(index)}", headers, rows)

    rows = []
    for aim in AIMS:
        chances = results.power_of_aim(aim)
        needed = size_text(chances) if aim in view.aims else NO_DIFFERENCE
        rows.append([AIM_TITLES[aim], *map(chance_with_error, chances.values()), needed])
    note = ""
    tied, total = len(results.truth.best.as_good), len(results.truth.fixed)
    if tied > 1:
        note = f"Of the {total:,} fixed regimes, {tied:,} tie for best. To name any of them counts."
    yield Table("What to give", headers, rows, note)


def advice_table(view: PowerView) -> Table:
    """The true means under the advice, between the best fixed regime's and a very large trial's."""
    results = view.results
    outcomes = range(len(view.study.outcomes))
    best = results.truth.best_means

    def cells(value: Floats, se: Floats) -> list[str]:
        return [_with_error(view, index, value, se) for index in outcomes]

    rows = [["The truly best fixed regime", *cells(best.value, best.se), ""]]
    for size in results.sizes:
        advice = results.advice(size)
        title = f"The advice from {size:,} patients"
        if advice is None:
            rows.append([title, *(NOT_AVAILABLE for _ in outcomes), NOT_AVAILABLE])
        else:
            rows.append([title, *cells(advice.value, advice.se), chance_with_error(advice.tailors)])
    large_trial = cells(*results.setup.large_trial)
    rows.append([f"The regime learned from {LARGE_TRIAL:,} patients", *large_trial, ""])

    headers = ["Following", *(_outcome_header(view, index) for index in outcomes), "Tailors in"]
    note = (
        "A trial’s advice is the learned regime or a fixed one, and the last column says how often "
        "it is the learned one. Its means are averaged over the trials, and any one trial’s advice "
        "may do better or worse. The last row is one regime, learned with no losses; it may give "
        "up some of one outcome for another, as the margins allow."
    )
    return Table("True mean outcomes", headers, rows, note, by_outcome=True)


def _outcome_header(view: PowerView, index: int) -> str:
    """An outcome's title, with which way is better."""
    return f"{view.outcome_title(index)}, {view.study.outcomes[index].better} is better"


def _first_arm_header(view: PowerView, rates: ResponseRates) -> str:
    """The first arm that some patients start on, with their group if the stage has groups."""
    arm = f"After “{view.arm_title(0, rates.arm)}”"
    if not view.study.stages[0].groups:
        return arm
    return f"{capitalized(place(view.study, 0, rates.group))}: {arm}"


def _with_error(view: PowerView, index: int, values: Floats, errors: Floats) -> str:
    """One outcome's mean, with its Monte Carlo error in brackets to one more decimal."""
    digits = view.digits(index)
    return f"{digits.number(values[index])} ({Digits(digits.decimals + 1).number(errors[index])})"
