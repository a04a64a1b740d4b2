"""Drawing a study's trials, with their gaps, and its patients and regimes."""

import random
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from attrs import evolve
from hypothesis import strategies as st

from prio.analysis.fitting import fit
from prio.core.arrays import Bools
from prio.core.errors import PrioError, PrioWarning
from prio.data.diagnostics.design import diagnose_outcomes
from prio.data.diagnostics.diagnostic import refuse
from prio.data.frames.cells import numeric_codes
from prio.data.frames.deriving import as_prepared
from prio.data.spelling import CellValue, value_key
from prio.data.study.design import (
    Study,
    known_before,
    missing_codes_for,
    named_values,
    new_columns,
    outcome_columns,
    timed_outcomes,
)
from prio.data.trial import Trajectory, Trial, from_record, patients_of, to_record
from prio.estimation.regime import Regime
from prio.learners.registry import LearnerChoice, find_dissimilarity
from prio.testing.drawing.cohort import KINDS, cohort, levels_of
from prio.testing.drawing.follow_up import cut_short, follow_up_columns, must_have

_MISSING_SHARE = 0.2
# A study is tried within this size. Its draws may go further, so that none fails by bad luck.
_MOST_PATIENTS = 20_000
_QUICK_PLAN: Mapping[str, CellValue] = {"candidates": 20, "imputations": 2}


def plain_trial(study: Study, least: int) -> Trial:
    """A trial with no gaps. It refuses, before any example is drawn, a study that can have none."""
    if not isinstance(study, Study):
        raise PrioError(f"Expected a prio.Study, not {type(study).__name__}.")
    kinds, rng = dict.fromkeys(_measured(study), "continuous"), np.random.default_rng(0)
    frame, _ = cohort(study, kinds, least, _MOST_PATIENTS, rng)
    trial = _as_trial(study, frame, frame, rng)
    refuse(diagnose_outcomes(patients_of(trial), find_dissimilarity))
    return trial


@st.composite
def trials_of(draw: st.DrawFn, study: Study, missing: bool) -> Trial:
    kinds = {name: draw(st.sampled_from(list(KINDS))) for name in _measured(study)}
    gaps, drop_out = (missing and draw(st.booleans()) for _ in range(2))
    gappy = [name for name in kinds if gaps and draw(st.booleans())]
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    complete, needed = cohort(study, kinds, draw(st.integers(30, 120)), 10 * _MOST_PATIENTS, rng)
    if timed_outcomes(study):
        # Here drop-out is censoring, and no imputation fills what it leaves empty.
        complete = cut_short(study, complete, ~needed) if drop_out else complete
        seen = complete.copy()
    else:
        seen = _with_drop_out(study, complete, ~needed, rng) if drop_out else complete.copy()
    for name in gappy:
        at_risk = ~needed & ~must_have(study, complete, name)
        seen[name] = seen[name].mask(at_risk & (rng.random(len(seen)) < _MISSING_SHARE))
    return _as_trial(study, seen, complete, rng)


@st.composite
def trajectories_like(
    draw: st.DrawFn, study: Study, patients: st.SearchStrategy[Trajectory]
) -> Trajectory:
    """One of `patients`, with a new id and with numeric covariates that can shrink."""
    record, levels = to_record(draw(patients), study), levels_of(study)
    for name in known_before(study, len(study.stages)):
        if name not in levels:
            number = draw(st.floats(-3, 3, allow_subnormal=False))
            if number not in numeric_codes(missing_codes_for(study, name)):
                record[name] = number
    # Hypothesis never repeats a UUID within an example, so any list of these makes a trial.
    return evolve(from_record(record, study), id=str(draw(st.uuids())) if study.id else None)


def regime_of(trial: Trial, learner: LearnerChoice | Sequence[LearnerChoice] | None) -> Regime:
    plan = {**_QUICK_PLAN, **trial.study.analysis}
    candidates, imputations = int(plan["candidates"]), int(plan["imputations"])
    # Importing scikit-learn draws from `random`, for which Hypothesis would blame the strategy.
    state = random.getstate()
    # Drawn trials are small and odd on purpose.
    with warnings.catch_warnings(action="ignore", category=PrioWarning):
        regime = fit(trial, learner=learner, candidates=candidates, imputations=imputations)
    random.setstate(state)
    return regime


def _measured(study: Study) -> list[str]:
    """The covariates and outcomes that decide nobody's group, cluster, stratum or follow-up."""
    names = (*known_before(study, len(study.stages)), *outcome_columns(study))
    settled = {study.cluster, *study.censoring_strata, *follow_up_columns(study)}
    return [name for name in names if name not in settled and not named_values(study, name)]


def _columns_by_stage(study: Study) -> list[list[str]]:
    """What each stage adds, and then the outcomes."""
    stages = [
        [*new_columns(study, index), *filter(None, (stage.treatment, stage.probability))]
        for index, stage in enumerate(study.stages)
    ]
    return [*stages, list(outcome_columns(study))]


def _with_drop_out(
    study: Study, frame: pd.DataFrame, at_risk: Bools, rng: np.random.Generator
) -> pd.DataFrame:
    """After each treatment, a few patients are never seen again."""
    seen, columns = frame.copy(), _columns_by_stage(study)
    for stage in range(1, len(columns)):
        lost = at_risk & (rng.random(len(frame)) < _MISSING_SHARE / len(study.stages))
        later = [name for names in columns[stage:] for name in names]
        # Everyone needs a cluster, even if it is a later stage's covariate.
        for name in later if study.cluster not in later else ():
            seen[name] = seen[name].mask(lost)
    return seen


def _as_trial(
    study: Study, seen: pd.DataFrame, complete: pd.DataFrame, rng: np.random.Generator
) -> Trial:
    """The patients are written as the study says that its data is, and read like anyone's."""
    frame = _with_codes(study, seen)
    if study.imputation_column:
        other = complete.copy()
        for name in _measured(study):
            known = complete[name].notna()
            donors = rng.choice(complete[name][known].to_numpy(), len(known))
            other[name] = other[name].mask(seen[name].isna() & known, donors)
        stack = enumerate([frame, complete, other])
        frame = pd.concat(each.assign(**{study.imputation_column: n}) for n, each in stack)
    if study.stage_column:
        columns = _columns_by_stage(study)
        always = frame.drop(columns=[name for names in columns for name in names])
        frame = pd.concat(
            pd.concat([always, frame[names]], axis=1).assign(**{study.stage_column: visit})
            for visit, names in enumerate(columns, 1)
        )
    # Derived columns are drawn like any other, since no draw of their inputs need fill every group.
    return Trial.from_frame(as_prepared(frame, study, wholly=True), study)


def _with_codes(study: Study, frame: pd.DataFrame) -> pd.DataFrame:
    coded, scores = frame.copy(), {outcome.column: outcome.scores for outcome in study.outcomes}
    for name in _measured(study):
        grades = set(map(value_key, scores.get(name, ())))
        codes = [code for code in missing_codes_for(study, name) if value_key(code) not in grades]
        if codes:
            coded[name] = frame[name].astype(object).mask(frame[name].isna(), codes[-1])
    return coded
