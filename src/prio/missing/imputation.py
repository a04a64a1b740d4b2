"""Completing a cohort in time order: groups, covariates and treatments by stage, then outcomes."""

from collections.abc import Iterator, Mapping

import numpy as np
from attrs import evolve

from prio.core.arrays import Bools, Ints
from prio.data.cohort import NO_CHOICE, UNKNOWN, Cohort, assign
from prio.data.columns import Column
from prio.data.gaps import left_before, untreated
from prio.data.labels import label_key
from prio.data.parts import arm_labels, condition_columns
from prio.data.study import outcome_names
from prio.missing.draws import Drawer
from prio.missing.groups import with_groups
from prio.missing.predictors import Predictors, before

_SWEEPS = 3


def imputations(cohort: Cohort, count: int, rng: np.random.Generator) -> Iterator[Cohort]:
    drawer = Drawer(rng)
    for _ in range(count):
        yield _completed(cohort, drawer)


def _completed(observed: Cohort, drawer: Drawer) -> Cohort:
    cohort, study = observed, observed.study
    for stage in range(len(study.stages)):
        if (cohort.groups[:, stage] == UNKNOWN).any() or left_before(cohort, stage).any():
            earlier = before(cohort, stage)
            cohort = with_groups(cohort, observed, stage, earlier, drawer)
            cohort = _with_covariates(cohort, stage, earlier, drawer)
            cohort = _with_treatments(cohort, stage, earlier, drawer)
    gaps = {name: cohort.columns[name].missing for name in outcome_names(study)}
    columns = dict(cohort.columns)
    if any(cells.any() for cells in gaps.values()):
        columns |= _chained(cohort, gaps, before(cohort, len(study.stages)), drawer)
    # Covariates with no choice to come were drawn only so that the outcomes would be right.
    conditions = {name for design in study.stages for name in condition_columns(design)}
    for stage, design in enumerate(study.stages):
        unused = (cohort.groups[:, stage:] == NO_CHOICE).all(axis=1)
        for name in set(design.covariates) - conditions:
            rows = np.flatnonzero(unused & observed.columns[name].missing)
            columns[name] = columns[name].replaced(rows, np.array(np.nan))
    return evolve(cohort, columns=columns)


def _with_covariates(cohort: Cohort, stage: int, earlier: Predictors, drawer: Drawer) -> Cohort:
    design, left = cohort.study.stages[stage], left_before(cohort, stage)
    unused, gaps = (cohort.groups[:, stage:] == NO_CHOICE).all(axis=1), {}
    for name in design.covariates:
        empty = cohort.columns[name].missing
        # Patients with no choice to come get a value only if their like were measured.
        measured = 2 * (unused & ~left & ~empty).sum() > (unused & ~left).sum()
        if not empty.all():
            gaps[name] = left & empty & (measured | ~unused)
    others = {name: cohort.columns[name] for name in condition_columns(design) if name not in gaps}
    filled = _chained(cohort, gaps, earlier.plus(others), drawer)
    return assign(cohort.study, cohort.rows, {**cohort.columns, **filled}, len(cohort.study.stages))


def _chained(
    cohort: Cohort, gaps: Mapping[str, Bools], earlier: Predictors, drawer: Drawer
) -> dict[str, Column]:
    """Fill columns measured together, the fullest first. One pass is exact for pure drop-out."""
    names = sorted(gaps, key=lambda name: int(gaps[name].sum()))
    filled: dict[str, Column] = {}

    def fill(name: str, rows: Ints, predictors: Predictors) -> None:
        original = cohort.columns[name]
        filled.setdefault(name, original)
        if len(rows):
            sample = drawer.sampler(name, original, np.flatnonzero(~original.missing), predictors)
            filled[name] = filled[name].replaced(rows, sample(rows))

    predictors, out_of_turn = earlier, False
    for index, name in enumerate(names):
        fill(name, np.flatnonzero(gaps[name]), predictors)
        predictors = predictors.plus({name: filled[name]})
        later = [~cohort.columns[other].missing for other in names[index + 1 :]]
        out_of_turn |= bool((gaps[name] & np.any(later, axis=0)).any())
    # A patient who lacks one column and has a later one needs the later one as a predictor.
    for _ in range(_SWEEPS if out_of_turn else 0):
        for name in names:
            rows = np.flatnonzero(gaps[name])
            if len(rows):
                fill(name, rows, earlier.plus({k: v for k, v in filled.items() if k != name}))
    return filled


def _with_treatments(cohort: Cohort, stage: int, earlier: Predictors, drawer: Drawer) -> Cohort:
    design, missed = cohort.study.stages[stage], untreated(cohort, stage)
    if not missed.any():
        return cohort
    columns, labels = dict(cohort.columns), arm_labels(design)
    codes = columns[design.treatment].positions(list(labels))
    treatment = Column(np.where(codes >= 0, codes, np.nan), tuple(labels.values()))
    for index, group in enumerate(design.choices):
        inside = cohort.groups[:, stage] == index
        rows, known = np.flatnonzero(inside & missed), np.flatnonzero(inside & ~missed)
        chances = np.array(list(group.arms.values()))
        if design.estimate_probabilities and len(rows) and len(known):
            history = earlier.plus({name: columns[name] for name in design.covariates})
            drawn = drawer.sampler(f"{design.treatment} ({group})", treatment, known, history)(rows)
        else:
            places = np.array([list(labels).index(label_key(arm)) for arm in group.arms], float)
            drawn = drawer.rng.choice(places, len(rows), p=chances)
        treatment = treatment.replaced(rows, drawn)
        if design.probability is not None:
            columns[design.probability] = columns[design.probability].replaced(rows, chances[:1])
    columns[design.treatment] = treatment
    return assign(cohort.study, cohort.rows, columns, len(cohort.study.stages))
