"""From a frame to patients."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from prio.core.arrays import Bools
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
from prio.data.frames.deriving import Derivation, Deriver, Formulas
from prio.data.frames.intake import as_pandas, stored_codebooks
from prio.data.frames.labels import Codebooks, respelled
from prio.data.frames.long_format import widen
from prio.data.frames.statuses import read_status, require_sound_follow_up
from prio.data.patients import Patients, assign, require_known_history
from prio.data.spelling import CellValue, name_key, value_key
from prio.data.study.derived import inputs_of, sources_of
from prio.data.study.design import (
    Study,
    extra_columns,
    known_before,
    missing_codes_for,
    named_values,
    outcome_columns,
    status_columns,
    timed_outcomes,
)


def history_names(study: Study, stage: int) -> tuple[str, ...]:
    """The columns that are known when a stage's treatment is chosen."""
    return (*known_before(study, stage + 1), *(s.treatment for s in study.stages[:stage]))


def trial_names(study: Study) -> tuple[str, ...]:
    """Every column of a finished trial but the id."""
    last = len(study.stages) - 1
    names = (*history_names(study, last), study.stages[last].treatment, *outcome_columns(study))
    return tuple(dict.fromkeys((*names, *extra_columns(study))))


def source_names(study: Study) -> tuple[str, ...]:
    """The data's own columns that a trial's are made of, and those that `keep` reads."""
    return sources_of(study.derived, [*trial_names(study), *inputs_of(study.keep)])


def one_row_each(frame: pd.DataFrame, study: Study, stage: int) -> pd.DataFrame:
    """New patients in wide format. They may come wide even if the trial's data was long."""
    if study.stage_column is None or find_column(frame, study.stage_column) is None:
        return frame
    derived = Formulas.for_frame(frame, study, trial=False).derived
    return widen(frame, study, sources_of(derived, history_names(study, stage)))


def read_history(
    frame: pd.DataFrame, study: Study, stage: int, books: Codebooks
) -> tuple[Rows, dict[str, Column]]:
    """What is known of patients before a stage's treatment, spelled as the trial had it.

    The inputs of the formulas are among the columns.
    """
    frame = as_pandas(frame)
    formulas, frame = (
        Formulas.for_frame(frame, study, trial=False),
        one_row_each(frame, study, stage),
    )
    names, rows = history_names(study, stage), Rows(frame.index)
    spelled = _as_the_trial_had(frame, study, books, sources_of(formulas.derived, names))
    deriver = Deriver(spelled, study, formulas, books)
    columns = _read_columns(deriver.columns(names), study, rows)
    return rows, deriver.inputs | columns


def read_ineligible(frame: pd.DataFrame, study: Study, books: Codebooks) -> Rows:
    """The new patients whom `keep` would have left out. They need not bring what it reads."""
    frame = as_pandas(frame)
    formulas = Formulas.for_frame(frame, study, trial=False)
    names = sources_of(formulas.derived, inputs_of(formulas.keep))
    try:
        if study.stage_column and find_column(frame, study.stage_column) is not None:
            frame = widen(frame, study, names)
        deriver = Deriver(_as_the_trial_had(frame, study, books, names), study, formulas, books)
        return Rows(frame.index[deriver.eligible() == 0])
    except PrioError:
        return Rows(frame.index[:0])


def _as_the_trial_had(
    frame: pd.DataFrame, study: Study, books: Codebooks, names: Sequence[str]
) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for name in books:
        if (
            name_key(name) in map(name_key, names)
            and (position := find_column(frame, name)) is not None
        ):
            keep = set(map(value_key, missing_codes_for(study, name)))
            cells = respelled(pick_columns(frame, [name])[name], books[name], keep)
            frame.isetitem(position, cells.to_numpy())
    return frame


def awaiting(study: Study, rows: Rows, columns: Mapping[str, Column], stage: int) -> Patients:
    """Patients who await a stage's treatment."""
    patients = assign(study, rows, columns, stage + 1)
    require_known_history(patients)
    return patients


def read_patients(frame: pd.DataFrame, study: Study, stage: int) -> Patients:
    return awaiting(study, *read_history(frame, study, stage, {}), stage)


def read_finished(frame: pd.DataFrame, study: Study) -> tuple[Patients, Derivation]:
    """The eligible patients, with their treatments and outcomes. Gaps are allowed."""
    formulas, names = Formulas.for_frame(frame, study, trial=True), trial_names(study)
    sources = sources_of(formulas.derived, [*names, *inputs_of(formulas.keep)])
    books = stored_codebooks(frame, study, sources)
    if study.stage_column is not None:
        frame = widen(frame, study, sources)
    deriver = Deriver(frame, study, formulas, books)
    eligible = deriver.eligible()
    deriver.scope = deriver.scope.among(eligible == 1)
    picked = deriver.columns(names)
    if picked.empty:
        raise PrioError("The data has no patients.")
    kept = np.flatnonzero(eligible == 1)
    if not len(kept):
        raise PrioError(f"`keep` leaves out all {len(picked):,} rows: {formulas.keep}")
    unknown = np.flatnonzero(np.isnan(eligible))
    ids = None if study.id is None else read_ids(frame.iloc[kept], study.id)
    if ids is not None and (ids.has_duplicates or len(unknown)):
        idle = _idle(pick_columns(frame, [name for name in sources if name != study.id]))
        # A patient's further rows, as REDCap's for a repeating form, may hold nothing to read.
        further = idle[kept] & ids.isin(ids[~idle[kept]])
        kept, ids, unknown = kept[~further], ids[~further], unknown[~idle[unknown]]
    picked, rows = picked.iloc[kept], Rows(frame.index[kept], ids)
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
    require_sound_follow_up(study, rows, columns)
    own = set(map(name_key, (*names, study.id)))
    derivation = Derivation(
        {n: each.take(kept) for n, each in deriver.inputs.items() if name_key(n) not in own},
        int((eligible == 0).sum()),
        Rows(frame.index[unknown]),
        tuple(deriver.scope.unmatched),
    )
    return assign(study, rows, columns, len(study.stages)), derivation


def _read_columns(frame: pd.DataFrame, study: Study, rows: Rows) -> dict[str, Column]:
    scores = {outcome.column: outcome.scores for outcome in study.outcomes}
    scores |= {stage.probability: {} for stage in study.stages if stage.probability}
    categories = set(study.categorical)
    history = known_before(study, len(study.stages))
    categories |= {name for name in extra_columns(study) if name not in history}
    statuses = {name for name in status_columns(study) if name not in history}
    times = {outcome.column for outcome in timed_outcomes(study)}
    treatments, columns = {stage.treatment for stage in study.stages}, {}
    for name in map(str, frame.columns):
        cells, keep, codes = frame[name], named_values(study, name), missing_codes_for(study, name)
        if name in scores:
            columns[name] = read_numbers(cells, rows, codes, scores[name], timed=name in times)
        elif name in treatments:
            columns[name] = _as_arms(read_levels(cells, codes, keep), keep)
        elif name in statuses:
            columns[name] = read_status(cells, codes, keep)
        elif name in categories:
            columns[name] = read_levels(cells, codes, keep, as_written=True)
        else:
            columns[name] = read_covariate(cells, rows, codes, keep)
    return columns


def _as_arms(column: Column, arms: Sequence[CellValue]) -> Column:
    """True and false for the arms 1 and 0, and back. A lone 1 could be the first of other codes."""
    keys, present = set(map(value_key, arms)), column.present().keys()
    if keys == {"0", "1"} and present <= {"no", "yes"}:
        return Column(column.values, tuple(int(value_key(x) == "yes") for x in column.levels or ()))
    certain = "0" in present or all(isinstance(arm, bool) for arm in arms)
    if keys == {"no", "yes"} and present <= {"0", "1"} and certain:
        return Column(column.values, tuple(value_key(x) == "1" for x in column.levels or ()))
    return column


def _idle(cells: pd.DataFrame) -> Bools:
    return np.asarray(np.all([read_levels(each).missing for _, each in cells.items()], axis=0))
