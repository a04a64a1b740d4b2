"""Long format: a row for each patient and stage."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from prio.core.arrays import Bools
from prio.core.errors import PrioError, quoted
from prio.data.columns import Column, Rows
from prio.data.frames.cells import find_column, pick_columns, read_ids, read_levels
from prio.data.spelling import as_number, name_key, value_key
from prio.data.study.derived import formula_for
from prio.data.study.design import Study, missing_codes_for, named_values


def widen(frame: pd.DataFrame, study: Study, names: Iterable[str]) -> pd.DataFrame:
    """A row for each patient. `score_2` is `score` where the stage column is 2.

    A name with no such ending must have one value for each patient.
    """
    if study.id is None or study.stage_column is None:
        return frame
    ids = read_ids(frame, study.id)
    rows = Rows(frame.index, ids)
    patient = pd.factorize(ids)[0]
    stages = read_levels(pick_columns(frame, [study.stage_column])[study.stage_column])
    visits = pd.DataFrame({"patient": patient, "stage": stages.values})
    repeated = visits[visits.duplicated(keep=False)]
    first_rows = np.unique(patient, return_index=True)[1]
    wide = {}
    for name in dict.fromkeys(names):
        source, usable = _source(frame, study, name, stages)
        cells = pick_columns(frame, [source])[source]
        values = read_levels(cells, missing_codes_for(study, name), named_values(study, name))
        _require_a_stage(stages.missing & ~values.missing, study.stage_column, rows)
        usable &= ~values.missing
        filled = repeated.assign(value=values.values[repeated.index])[usable[repeated.index]]
        clashing = filled.drop_duplicates().duplicated(["patient", "stage"], keep=False)
        _require_a_stage(
            np.isin(np.arange(len(frame)), clashing.index[clashing]), study.stage_column, rows
        )
        counts = pd.Series(values.values[usable]).groupby(patient[usable]).nunique()
        varying = np.isin(patient, counts.index[counts > 1])
        if varying.any():
            raise PrioError(
                f"Column {name!r} changes within a patient, in {rows.name(varying)}. Say which "
                f"stage's value is meant: {quoted(f'{name}_{s}' for s in stages.levels or ())}."
            )
        kept = cells[usable].set_axis(patient[usable])
        wide[name] = kept[~kept.index.duplicated()].reindex(range(len(first_rows)))
    wide[study.id] = pd.Series(ids[first_rows])
    return pd.DataFrame(wide).set_axis(frame.index[first_rows])


def source_of(frame: pd.DataFrame, study: Study, name: str) -> str:
    """The column that a study's name is read from: itself, or in long format its longest stem."""
    stems = [name[:end] for end in range(len(name), 0, -1) if name[end : end + 1] in ("", "_")]
    found = (stem for stem in stems if find_column(frame, stem) is not None)
    return (
        next(found, name) if study.stage_column and not formula_for(study.derived, name) else name
    )


def _require_a_stage(wrong: Bools, stage_column: str, rows: Rows) -> None:
    """Further rows that add nothing, as REDCap's for a repeating form, are let through."""
    if wrong.any():
        raise PrioError(
            f"In long format a patient has one row for each stage, but {stage_column!r} is empty "
            f"or repeated in {rows.name(wrong)}. Correct or remove those rows."
        )


def _source(frame: pd.DataFrame, study: Study, name: str, stages: Column) -> tuple[str, Bools]:
    everywhere = np.ones(len(frame), dtype=bool)
    if find_column(frame, name) is not None:
        return name, everywhere
    for level in stages.levels or ():
        ending = "_" + (value_key(level) if as_number(str(level)) is not None else name_key(level))
        if name_key(name).endswith(ending) and find_column(frame, name[: -len(ending)]) is not None:
            return name[: -len(ending)], stages.positions([value_key(level)]) == 0
    source = source_of(frame, study, name)
    if find_column(frame, source) is not None:
        raise PrioError(
            f"The study names {name!r}, but no row is for that stage. The stage column holds "
            f"{quoted(stages.levels or ())}."
        )
    return name, everywhere
