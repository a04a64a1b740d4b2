"""From a frame to patients."""

import pandas as pd

from prio.core.errors import PrioError
from prio.data.columns import Column, Rows
from prio.data.frames.cells import (
    find_column,
    pick_columns,
    read_covariate,
    read_ids,
    read_levels,
    read_numbers,
    require_few_levels,
    require_no_stray_stops,
)
from prio.data.frames.long_format import widen
from prio.data.patients import Patients, assign, require_known_history
from prio.data.study.design import Study, known_before, named_values, outcome_columns


def history_names(study: Study, stage: int) -> tuple[str, ...]:
    """The columns that are known when a stage's treatment is chosen."""
    return (*known_before(study, stage + 1), *(s.treatment for s in study.stages[:stage]))


def trial_names(study: Study) -> tuple[str, ...]:
    """Every column of a finished trial but the id."""
    last = len(study.stages) - 1
    extras = (*(stage.probability for stage in study.stages), study.cluster)
    names = (*history_names(study, last), study.stages[last].treatment, *outcome_columns(study))
    return tuple(dict.fromkeys((*names, *filter(None, extras))))


def one_row_each(frame: pd.DataFrame, study: Study, stage: int) -> pd.DataFrame:
    """New patients in wide format. They may come wide even if the trial's data was long."""
    if study.stage_column is None or find_column(frame, study.stage_column) is None:
        return frame
    return widen(frame, study, history_names(study, stage))


def read_patients(frame: pd.DataFrame, study: Study, stage: int) -> Patients:
    """Patients who await a stage's treatment."""
    frame = one_row_each(frame, study, stage)
    picked = pick_columns(frame, history_names(study, stage))
    rows = Rows(frame.index)
    patients = assign(study, rows, _read_columns(picked, study, rows), stage + 1)
    require_known_history(patients)
    return patients


def read_finished(frame: pd.DataFrame, study: Study) -> Patients:
    """Patients with their treatments and outcomes. Gaps are allowed."""
    if study.stage_column is not None:
        frame = widen(frame, study, trial_names(study))
    picked = pick_columns(frame, trial_names(study))
    if picked.empty:
        raise PrioError("The data has no patients.")
    rows = Rows(frame.index, None if study.id is None else read_ids(frame, study.id))
    if rows.ids is not None and rows.ids.has_duplicates:
        raise PrioError(
            f"The id column {study.id!r} repeats in {rows.name(rows.ids.duplicated(keep=False))}. "
            "Each patient needs one row. For a row a stage, set `stage_column`; for stacked "
            "imputations, set `imputation_column`."
        )
    columns = _read_columns(picked, study, rows)
    for name in known_before(study, len(study.stages)):
        require_few_levels(columns[name], name, declared=name in study.categorical)
        require_no_stray_stops(columns[name], name, rows)
    if study.cluster is not None and columns[study.cluster].missing.any():
        empty = rows.name(columns[study.cluster].missing)
        raise PrioError(f"The cluster column {study.cluster!r} is empty in {empty}. Fill it in.")
    return assign(study, rows, columns, len(study.stages))


def _read_columns(frame: pd.DataFrame, study: Study, rows: Rows) -> dict[str, Column]:
    scores = {outcome.column: outcome.scores for outcome in study.outcomes}
    scores |= {stage.probability: {} for stage in study.stages if stage.probability}
    labelled = {*study.categorical, *(stage.treatment for stage in study.stages)}
    if study.cluster and study.cluster not in known_before(study, len(study.stages)):
        labelled.add(study.cluster)
    columns = {}
    for name in map(str, frame.columns):
        cells, keep = frame[name], named_values(study, name)
        if name in scores:
            columns[name] = read_numbers(cells, rows, study.missing_codes, scores[name])
        elif name in labelled:
            columns[name] = read_levels(cells, study.missing_codes, keep)
        else:
            columns[name] = read_covariate(cells, rows, study.missing_codes, keep)
    return columns
