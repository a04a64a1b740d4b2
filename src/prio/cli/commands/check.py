"""`prio check`: the design as understood, and the patients who took each path."""

import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from prio.analysis.resampling import draw_repeats, with_folds
from prio.analysis.rule_checks import diagnose_rules, require_own_names
from prio.analysis.trial_summary import missing_data
from prio.analysis.wording import plan_text, with_scale
from prio.cli.commands.check_timed import show_follow_up, timed_means
from prio.cli.loading import load_scenario, load_trial
from prio.cli.terminal import counted_warnings, say, table, warn
from prio.core.arrays import Bools
from prio.core.errors import quoted
from prio.core.runtime import generator
from prio.data.columns import Column
from prio.data.diagnostics.design import FEWEST_TO_SPLIT
from prio.data.diagnostics.diagnostic import refuse
from prio.data.diagnostics.trial import diagnose, diagnose_design
from prio.data.frames.labels import listing
from prio.data.patients import NO_CHOICE, UNKNOWN, Patients
from prio.data.spelling import tidy
from prio.data.study.design import new_columns, outcome_columns, plan_for, timed_outcomes
from prio.data.study.plan import SIMULATED_PATIENTS
from prio.data.trial import Trial, patients_of
from prio.estimation.embedded import embedded_policies
from prio.io.files import located
from prio.io.study_file import read_study
from prio.io.trial_file import TableFiles, data_files
from prio.learners.registry import find_dissimilarity, learners_for
from prio.report.follow_up import stops_before

# The most paths that are listed, and levels of one column. Both are round conventions.
_MOST_PATHS = 60
_MOST_LEVELS = 6


def run_check(study_file: Path, data: Path | None) -> bool:
    """Check a study on its data, or on its scenario if it has none yet. Return whether it warns."""
    # The file is read again below, and warns then.
    with warnings.catch_warnings(action="ignore"):
        study = read_study(study_file)
    if study.scenario and data is None and not any(path.exists() for path in data_files(study)):
        return _check_scenario(study_file, data_files(study))
    with counted_warnings() as raised:
        trial, source = load_trial(study_file, data)
    return show_design(trial, source, warned_on_reading=bool(raised))


def _check_scenario(study_file: Path, absent: Sequence[Path]) -> bool:
    """Check a scenario, and show the design on one trial that is drawn from it.

    Args:
        absent: The data files that the study names, none of which exists.
    """
    with counted_warnings() as raised:
        scenario = load_scenario(study_file)
    frame = scenario.draw(SIMULATED_PATIENTS, generator(plan_for(scenario.study).seed, "check"))
    with located("a synthetic trial"):
        trial = Trial.from_frame(frame, scenario.study)
        refuse(diagnose_design(trial, find_dissimilarity, FEWEST_TO_SPLIT))
    if absent:
        warn(
            f"No data was checked, since there is no {' or '.join(map(str, absent))}. "
            "Correct the path, or leave it out of the study until the trial has data."
        )
    reason = f"There is no {absent[0].name} yet" if absent else "The study names no data"
    say(f"{reason}, so this is a synthetic trial, drawn from its [scenario].\n")
    has_warnings = show_design(trial, study_file, warned_on_reading=bool(raised or absent))
    say("These patients are synthetic. To find how many the trial needs, run `prio power`.")
    return has_warnings


def show_design(trial: Trial, source: Path | TableFiles, *, warned_on_reading: bool) -> bool:
    """Print how a trial was understood and what is amiss, and return whether it has warnings.

    Args:
        source: The file or files that it came from.
        warned_on_reading: Whether reading its files has already raised some.
    """
    study = trial.study
    patients = patients_of(trial)
    learners = learners_for(study, None)
    plan = with_folds(trial, plan_for(study))
    # This raises if the trial cannot be split as planned.
    draw_repeats(trial, plan)
    regimes = len(embedded_policies(study))
    require_own_names(study, study.rules)
    slips_in_rules = diagnose_rules(trial, study.rules)

    if isinstance(source, TableFiles):
        _show_tables(source)
    say(f"Patients: {len(trial):,}. Stages: {len(study.stages)}. Embedded regimes: {regimes:,}.")
    if_one_split = "" if plan.resampling.cross_fitted else " One split, with no repeats."
    say(f"Plan: {plan_text(plan)}.{if_one_split}")
    _show_formulas(trial)
    for index, stage in enumerate(study.stages):
        say(f"\nStage {index + 1}: treatment {stage.treatment}, learner {learners[index].name}\n")
        _show_arms(patients, index)
        _show_history(patients, index)
    _show_visits(patients)
    _show_outcomes(trial)
    _show_paths(patients)
    _show_rules(trial)
    _show_missing(trial)

    diagnostics = [*diagnose(trial, find_dissimilarity, FEWEST_TO_SPLIT), *slips_in_rules]
    for diagnostic in diagnostics:
        warn(str(diagnostic))
    has_warnings = bool(diagnostics) or warned_on_reading
    if has_warnings:
        say("\nThe trial can be analyzed; see the warnings.")
    else:
        say("\nThe trial can be analyzed. No problems found.")
    return has_warnings


def _show_tables(source: TableFiles) -> None:
    """Print the rows and patients of each table and of the result, and whom the query left out."""
    rows = [
        [count.name, f"{count.rows:,}", "" if count.patients is None else f"{count.patients:,}"]
        for count in source.counts
    ]
    table(["table", "rows", "patients"], rows)
    for count in source.counts:
        if count.absent:
            say(
                f"The result lacks {len(count.absent):,} of the patients in {count.name}: "
                f"{quoted(count.absent, 5)}."
            )
    say()


def _show_formulas(trial: Trial) -> None:
    """Print the rule for who is kept, the derived columns, and the columns that only they read."""
    study = trial.study
    if study.keep:
        left_out = trial._left_out
        say(
            f"Kept: those with {study.keep}. Left out: {left_out.ineligible:,} for whom that is "
            f"false, and {left_out.unknown:,} for whom it is missing."
        )
    if study.derived:
        say()
        table(["derived column", "formula"], study.derived.items())
    if trial._inputs:
        say()
        rows = [_column_row(name, column) for name, column in trial._inputs.items()]
        table(["only in formulas", "read as", "empty"], rows)


def _show_arms(patients: Patients, stage: int) -> None:
    """Print a stage's arms with their probabilities and patients, and who was on none of them."""
    design = patients.study.stages[stage]
    source = "estimated" if design.estimate_probabilities else design.probability
    rows = list[list[object]]()
    for index, group in enumerate(design.choices):
        counts = patients.arm_counts(stage, index)
        for (arm, probability), count in zip(group.arms.items(), counts, strict=True):
            rows.append([group, arm, source or f"{probability:.3g}", count])
    others = _without_choice(patients, stage)
    others["group unknown"] = patients.groups[:, stage] == UNKNOWN
    rows += [[reason, "", "", who.sum()] for reason, who in others.items() if who.any()]
    table(["group", "arm", "probability", "patients"], rows)


def _without_choice(patients: Patients, stage: int) -> dict[str, Bools]:
    """Who had no choice at a stage, for each reason: the design, or a way of stopping before it."""
    stops = {
        ("declined" if reason == "declined" else f"{reason} before this stage"): who
        for reason, who in stops_before(patients, stage).items()
    }
    stopped = np.any([*stops.values()], axis=0)
    by_design = (patients.groups[:, stage] == NO_CHOICE) & ~stopped
    return {"no choice": by_design, **stops}


def _show_history(patients: Patients, stage: int) -> None:
    """Print the columns that join the history at a stage, and those that it leaves out."""
    names = new_columns(patients.study, stage)
    if names:
        say()
        rows = [_column_row(name, patients.columns[name]) for name in names]
        table(["new in the history", "read as", "empty"], rows)
    excluded = patients.study.stages[stage].exclude
    if excluded:
        say(f"\nLeft out of this stage's history: {', '.join(excluded)}")


def _show_visits(patients: Patients) -> None:
    """Print the auxiliary visits, with how many patients missed each, and came to a later one."""
    rows = []
    came_back = np.zeros(len(patients), dtype=bool)
    for name in reversed(patients.study.auxiliary):
        column = patients.columns[name]
        rows.append([*_column_row(name, column), (column.missing & came_back).sum()])
        came_back |= ~column.missing
    if rows:
        say("\nAuxiliary visits, which inform the imputation and enter no regime\n")
        table(["visit", "read as", "empty", "of those, seen at a later one"], rows[::-1])


def _column_row(name: str, column: Column) -> list[object]:
    """A table's row for a column: its name, how it was read, and how many cells are empty."""
    known = column.values[~column.missing]
    if not len(known):
        read_as = "nothing"
    elif column.levels is None:
        read_as = f"numbers, {known.min():g} to {known.max():g}"
    else:
        levels = [str(level) for level in column.present().values()]
        read_as = "levels: " + ", ".join(levels[:_MOST_LEVELS])
        if len(levels) > _MOST_LEVELS:
            read_as += f" and {len(levels) - _MOST_LEVELS} more"
    return [name, read_as, column.missing.sum()]


def _show_outcomes(trial: Trial) -> None:
    """Print the outcomes with their margins and means, any codes, and any follow-up."""
    study = trial.study
    patients = patients_of(trial)
    if timed_outcomes(study):
        means = timed_means(trial)
    else:
        means = [f"{np.nanmean(values):.4g}" for values in patients.outcomes.T]
    rows = [
        [
            with_scale(outcome),
            outcome.better,
            f"{outcome.margin:g}",
            find_dissimilarity(outcome.dissimilarity).name,
            mean,
            patients.columns[outcome.column].missing.sum(),
        ]
        for outcome, mean in zip(study.outcomes, means, strict=True)
    ]
    say("\nOutcomes, most important first\n")
    table(["outcome", "better", "margin", "dissimilarity", "mean", "empty"], rows)
    for name, codebook in trial._codebooks.items():
        if name in outcome_columns(study) and not codebook.as_labels:
            say(f"{name} is read as its codes: {listing(codebook.labels)}")
    if timed_outcomes(study):
        show_follow_up(trial)


def _show_paths(patients: Patients) -> None:
    """Print how many patients took each sequence of treatments."""
    by_stage = [_treatment_texts(patients, stage) for stage in range(len(patients.study.stages))]
    paths = zip(*by_stage, strict=True)
    counts = Counter(paths)
    if len(counts) > _MOST_PATHS:
        say(f"\nPaths (the {_MOST_PATHS} commonest of {len(counts):,})\n")
    else:
        say("\nPaths\n")
    header = [*(stage.treatment for stage in patients.study.stages), "patients"]
    rows = [[*path, count] for path, count in sorted(counts.most_common(_MOST_PATHS))]
    table(header, rows)


def _treatment_texts(patients: Patients, stage: int) -> NDArray[np.str_]:
    """Each patient's treatment at a stage as text, or in brackets the reason that there is none."""
    reasons = _without_choice(patients, stage)
    bracketed = [f"({reason})" for reason in reasons]
    why_none = np.select([*reasons.values()], bracketed, default="(missing)")
    treatments = patients.path(stage)
    return np.where(treatments.missing, why_none, treatments.cells().to_numpy(dtype=str))


def _show_rules(trial: Trial) -> None:
    """Print the study's written rules, if it has any."""
    rows = [
        [name, treatment, tidy(text)]
        for name, rule in trial.study.rules.items()
        for treatment, text in rule.items()
    ]
    if rows:
        say("\nRules\n")
        table(["rule", "treatment", "formula"], rows)


def _show_missing(trial: Trial) -> None:
    """Print a sentence on what is missing, and what an analysis will do about it."""
    missing = missing_data(trial, len(trial._imputations))
    if missing.method == "imputed":
        cells = ", ".join(f"{name} ({count:,})" for name, count in missing.cells.items())
        say(f"\n{missing.patients:,} patients will have values imputed, in: {cells}.")
    elif missing.method == "supplied":
        say(f"\nYour {missing.imputations} completed data sets will be pooled.")
    elif missing.method == "complete_cases":
        say(f"\n{missing.patients:,} incomplete patients are left out.")
    elif timed_outcomes(trial.study):
        say(
            "\nNo outcome, group or treatment is missing, apart from what an event or censoring "
            "left empty."
        )
    else:
        say("\nNo outcome, group or treatment is missing.")
