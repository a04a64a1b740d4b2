"""From a frame to patients."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from prio.core.errors import PrioError
from prio.data.columns import Column, Rows
from prio.data.frames.cells import (
    find_column,
    pick_columns,
    read_as_found,
    read_covariate,
    read_ids,
    read_levels,
    read_numbers,
    require_few_levels,
    require_no_stray_stops,
)
from prio.data.frames.deriving import Derivation, Deriver, Formulas, is_condition
from prio.data.frames.intake import Frame, as_pandas, stored_codebooks
from prio.data.frames.labels import Codebooks, respelled
from prio.data.frames.statuses import require_sound_follow_up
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
    formulas = Formulas.for_frame(frame, study, trial=False)
    return formulas.widened(frame, study, history_names(study, stage))


def read_history(
    frame: Frame, study: Study, stage: int, books: Codebooks
) -> tuple[Rows, dict[str, Column]]:
    """What is known of patients before a stage's treatment, spelled as the trial had it.

    The inputs of the formulas are among the columns.
    """
    names = history_names(study, stage)
    deriver = _new_patients(frame, study, books, names)
    columns = _read_columns(deriver.columns(names), study, deriver.scope.rows)
    return deriver.scope.rows, deriver.inputs | columns


def read_ineligible(frame: Frame, study: Study, books: Codebooks) -> Rows:
    """The new patients whom `keep` would have left out. They need not bring what it reads."""
    try:
        deriver = _new_patients(frame, study, books, inputs_of(study.keep))
        return deriver.scope.rows.take(np.flatnonzero(deriver.eligible() == 0))
    except PrioError:
        return Rows(pd.RangeIndex(0))


def _new_patients(frame: Frame, study: Study, books: Codebooks, names: Sequence[str]) -> Deriver:
    frame = as_pandas(frame)
    formulas = Formulas.for_frame(frame, study, trial=False)
    frame = formulas.widened(frame, study, names).copy(deep=False)
    needed = set(map(name_key, sources_of(formulas.derived, names)))
    for name in books:
        if name_key(name) in needed and (position := find_column(frame, name)) is not None:
            keep = set(map(value_key, missing_codes_for(study, name)))
            cells = respelled(pick_columns(frame, [name])[name], books[name], keep)
            frame.isetitem(position, cells.to_numpy())
    return Deriver(frame, study, formulas, books)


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
    needed = [*names, *inputs_of(formulas.keep)]
    sources = sources_of(formulas.derived, needed)
    books = stored_codebooks(frame, study, sources)
    if study.stage_column is not None:
        pick_columns(frame, filter(None, (study.id, study.stage_column)))
    frame = _without_idle_rows(formulas.widened(frame, study, needed), study, sources)
    deriver = Deriver(frame, study, formulas, books)
    eligible, picked = deriver.eligible(), deriver.columns(names)
    if picked.empty:
        raise PrioError("The data has no patients.")
    if not len(kept := np.flatnonzero(eligible == 1)):
        raise PrioError(f"`keep` leaves out all {len(picked):,} rows: {formulas.keep}")
    chosen = slice(None) if len(kept) == len(frame) else kept
    ids = None if study.id is None else read_ids(frame.iloc[chosen], study.id)
    picked, rows = picked.iloc[chosen], Rows(frame.index[chosen], ids)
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
        Rows(frame.index[np.isnan(eligible)]),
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
            columns[name] = read_as_found(cells, codes, keep)
        elif name in categories:
            columns[name] = read_levels(cells, codes, keep, as_written=True)
        else:
            columns[name] = read_covariate(cells, rows, codes, keep)
        if is_condition(study, name) and (levels := columns[name].levels):
            # A user's rule would take the text "False" for true.
            truths = tuple({"yes": True, "no": False}.get(value_key(x), x) for x in levels)
            columns[name] = Column(columns[name].values, truths)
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


def _without_idle_rows(frame: pd.DataFrame, study: Study, names: Sequence[str]) -> pd.DataFrame:
    """A patient's further rows, as REDCap's for a repeating form, may hold nothing to read."""
    if study.id is None or (position := find_column(frame, study.id)) is None:
        return frame
    ids = pd.Index(frame.iloc[:, position].astype(str))
    if not ids.has_duplicates:
        return frame
    read = (
        n for n in names if name_key(n) != name_key(study.id) and find_column(frame, n) is not None
    )
    cells = pick_columns(frame, read)
    idle = np.all([np.ones(len(ids), bool), *(read_levels(c).missing for _, c in cells.items())], 0)
    return frame.iloc[np.flatnonzero(~(idle & ids.isin(ids[~idle])))]
