"""The checks that hold well-formed data against its study, for every command and function."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from attrs import frozen

from prio.core.dissimilarity import DissimilarityFn
from prio.core.errors import PrioError, PrioWarning, quoted, suggestion
from prio.core.frozen_map import FrozenMap
from prio.data.encoding import Term, history_of, unseen_levels
from prio.data.gaps import seen_after
from prio.data.patients import NO_CHOICE, UNKNOWN, Patients, wanted_keys
from prio.data.probabilities import FLOOR, RARE, Positivity, arm_probabilities
from prio.data.study.design import condition_columns, place
from prio.data.trial import Trial, patients_of, supplied_imputations

# With one patient on an arm, nothing is left to learn from when that patient is held out.
FEWEST_ON_ARM = 2
FEWEST_TO_SPLIT = FEWEST_ON_ARM + 1
_FEW_ON_ARM = 10

# For each `when` column that is not a treatment, the values that occurred in it.
Conditions: TypeAlias = Mapping[str, tuple[str, ...]]
# The registry of dissimilarities is in a later layer, so callers bring the way to look one up.
_Lookup: TypeAlias = Callable[[str | DissimilarityFn], DissimilarityFn]


@frozen
class Diagnostic:
    """`code` names the check, whatever its wording. If `fatal`, nothing can be learned."""

    code: str
    message: str
    fatal: bool = False


def refuse(diagnostics: Iterable[Diagnostic]) -> None:
    for each in diagnostics:
        if each.fatal:
            raise PrioError(each.message)


def warn_of(diagnostics: Iterable[Diagnostic], stacklevel: int) -> None:
    """`stacklevel` counts from the caller, as in `warnings.warn`."""
    for each in diagnostics:
        message = "No regime could be learned from this trial. " * each.fatal + each.message
        warnings.warn(message, PrioWarning, stacklevel=stacklevel + 1)


def diagnose(
    trial: Trial, find: _Lookup, fewest: int, *, probabilities: bool = True
) -> list[Diagnostic]:
    """All that is amiss in a trial. Each arm needs `fewest` patients.

    An analysis leaves out `probabilities` here, and checks those that it really weights by.
    """
    patients = patients_of(trial)
    found = [*diagnose_arms(patients, fewest), *diagnose_outcomes(patients, find)]
    found += _ungrouped(patients, imputing=not supplied_imputations(trial))
    for stage in arm_probabilities(patients)[1] if probabilities else ():
        found += diagnose_probabilities(stage)
    return found


def scarce_arms(patients: Patients, fewest: int) -> list[str]:
    """A phrase for each arm that fewer than `fewest` patients received."""
    return [
        f"arm {arm!r} at {place(patients.study, index, number)} has {count}"
        for index, stage in enumerate(patients.study.stages)
        for number, group in enumerate(stage.choices)
        for arm, count in zip(group.arms, patients.arm_counts(index, number), strict=True)
        if count < fewest
    ]


def diagnose_arms(patients: Patients, fewest: int) -> Iterator[Diagnostic]:
    if scarce := scarce_arms(patients, fewest):
        yield from _unmet_conditions(patients)
        message = (
            f"Too few patients on an arm to learn from: {'; '.join(scarce[:4])}. Each needs at "
            f"least {fewest}. Check the study's arms and groups, or merge or leave out rare arms."
        )
        yield Diagnostic("too_few_on_arm", message, fatal=True)
    elif scarce := scarce_arms(patients, _FEW_ON_ARM):
        yield Diagnostic("few_on_arm", f"Few patients to learn from: {'; '.join(scarce[:6])}.")


def diagnose_outcomes(patients: Patients, find: _Lookup) -> Iterator[Diagnostic]:
    """An outcome may touch the edge of its dissimilarity's domain, but its mean may not."""
    for outcome, column in zip(patients.study.outcomes, patients.outcomes.T, strict=True):
        try:
            metric = find(outcome.dissimilarity)
        except PrioError as error:
            yield Diagnostic("unknown_dissimilarity", str(error), fatal=True)
            continue
        (low, high), known = metric.domain, column[~np.isnan(column)]
        outside = (column < low) | (column > high)
        if not len(known):
            message = f"The outcome {outcome.name!r} is empty in every row."
            yield Diagnostic("empty_outcome", message, fatal=True)
        elif outside.any() or not low < known.mean() < high:
            where = f"is outside in {patients.rows.name(outside)}"
            edge = f"has its mean on the edge, in the {len(patients):,} patients to learn from"
            message = (
                f"Dissimilarity {metric.name!r} needs data from {low:g} to {high:g}, with a mean "
                f"strictly inside. Outcome {outcome.name!r} {where if outside.any() else edge}. "
                'Use dissimilarity = "absolute".'
            )
            yield Diagnostic("outside_domain", message, fatal=True)
        elif known.min() == known.max():
            message = (
                f"Outcome {outcome.name!r} is the same for every patient, so it decides nothing."
            )
            yield Diagnostic("constant_outcome", message)


def diagnose_probabilities(found: Positivity) -> Iterator[Diagnostic]:
    if found.rare:
        raised = f" {found.raised:,} were raised to {FLOOR}." if found.raised else ""
        yield Diagnostic(
            "weak_positivity",
            f"Weak positivity at stage {found.stage}: {found.rare:,} of {found.patients:,} "
            f"patients had an arm with a probability below {RARE} (the smallest is "
            f"{found.smallest:.2g}). Values that depend on them are unreliable.{raised}",
        )
    if abs(found.mean_weight - 1) > max(0.1, 4 * found.mean_weight_se):
        yield Diagnostic(
            "wrong_probabilities",
            f"The probabilities at stage {found.stage} do not fit the treatments given: the "
            f"weights average {found.mean_weight:.2f}, not 1. Each must be the probability of "
            "the arm that the patient received.",
        )


def seen_conditions(patients: Patients) -> Conditions:
    stages = patients.study.stages
    names = {name for stage in stages for name in condition_columns(stage)}
    names -= {stage.treatment for stage in stages}
    return FrozenMap((name, tuple(patients.columns[name].present())) for name in sorted(names))


def diagnose_new_patients(
    patients: Patients, terms: Sequence[Sequence[tuple[Term, ...]]], conditions: Conditions
) -> Iterator[Diagnostic]:
    """Levels that the learning patients did not have. `terms` goes by stage and group."""
    unseen: dict[str, dict[str, None]] = {}
    for stage in range(patients.groups.shape[1]):
        history = history_of(patients, stage)
        for group, learned in enumerate(terms[stage]):
            for name, level in unseen_levels(learned, history, patients.members(stage, group)):
                unseen.setdefault(name, {})[level] = None
    for name, levels in unseen.items():
        yield Diagnostic(
            "unseen_level",
            f"Column {name!r} has {quoted(levels)}, which the regime never saw in that group. "
            "Those patients are treated as average on that column.",
        )
    for name in filter(patients.columns.__contains__, conditions):
        column, seen = patients.columns[name], conditions[name]
        known = wanted_keys(column, seen)
        if new := [level for key, level in column.present().items() if key not in known]:
            yield Diagnostic(
                "unseen_condition",
                f"Column {name!r} has {quoted(new)}, where the regime saw only {quoted(seen)}. "
                "It decides a patient's group, and those in none get no recommendation.",
            )


def _unmet_conditions(patients: Patients) -> Iterator[Diagnostic]:
    for number, stage in enumerate(patients.study.stages, 1):
        for name, wanted in (each for group in stage.groups for each in group.when.items()):
            column = patients.columns[name]
            if not (column.positions(wanted_keys(column, wanted)) >= 0).any():
                hint = suggestion(str(wanted[0]), map(str, column.present().values()))
                message = (
                    f"A group of stage {number} needs {quoted(wanted)} in column {name!r}, "
                    f"which no patient has. {hint}"
                )
                yield Diagnostic("unmet_condition", message, fatal=True)


def _ungrouped(patients: Patients, imputing: bool) -> Iterator[Diagnostic]:
    for index, stage in enumerate(patients.study.stages):
        groups, empty = patients.groups[:, index], patients.columns[stage.treatment].missing
        if ignored := ((groups == NO_CHOICE) & ~empty).sum():
            yield Diagnostic(
                "ignored_treatment",
                f"{ignored:,} patients are in no group at stage {index + 1}, yet have a value in "
                f"{stage.treatment!r}. It is ignored. If they were randomized, add their group.",
            )
        forced = ((groups == UNKNOWN) & empty & seen_after(patients, index)).sum()
        if forced and imputing:
            yield Diagnostic(
                "assumed_no_choice",
                f"{forced:,} patients have an unknown group and no treatment at stage {index + 1}, "
                "but do have later data, so they are taken to have had no choice there. If they "
                "dropped out before that stage, fill in their `when` cells or empty the later "
                "data.",
            )
