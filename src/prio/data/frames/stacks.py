"""Completed data sets that were made elsewhere and stacked in one table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from attrs import evolve

from prio.core.errors import PrioError
from prio.data import limits
from prio.data.columns import Column
from prio.data.frames.cells import find_column, pick_columns, read_levels
from prio.data.frames.deriving import Derivation
from prio.data.frames.parsing import read_finished
from prio.data.frames.statuses import require_sound_follow_up
from prio.data.gaps import incomplete, outcome_gaps, require_imputable
from prio.data.patients import Patients, assign
from prio.data.spelling import as_number
from prio.data.study.design import Study, timed_outcomes

# What R's mice, SAS's PROC MI, SPSS and Stata call the number of a completed data set; then
# SAS's name as a transport file shortens it, and as R's read.csv changes it.
_IMPUTATION_COLUMNS = (".imp", "_Imputation_", "Imputation_", "_mi_m", "_Imputat", "X_Imputation_")


def usual_imputation_column(frame: pd.DataFrame) -> str | None:
    return next((n for n in _IMPUTATION_COLUMNS if find_column(frame, n) is not None), None)


def imputation_column(frame: pd.DataFrame, study: Study) -> str | None:
    return study.imputation_column or usual_imputation_column(frame)


def _unstack(frame: pd.DataFrame, name: str) -> dict[float, pd.DataFrame]:
    """The data sets in a stack, by number. Number 0 is the data before imputation."""
    column = read_levels(pick_columns(frame, [name])[name])
    numbers = [as_number(str(level)) for level in column.levels or ()]
    if column.missing.any() or None in numbers:
        raise PrioError(
            f"Column {name!r} must hold the number of a completed data set in each row."
        )
    limits.require_at_most(len(numbers), limits.IMPUTATIONS, "completed data sets")
    found = sorted((number, code) for code, number in enumerate(numbers) if number is not None)
    return {number: frame.iloc[np.flatnonzero(column.values == code)] for number, code in found}


def read_stack(
    frame: pd.DataFrame, study: Study, name: str
) -> tuple[Patients, tuple[Patients, ...], Derivation]:
    """The data before imputation, or what the data sets agree on, and the completed data sets."""
    parts = _unstack(frame, name)
    original = parts.pop(0, None)
    if len(parts) < 2:
        raise PrioError(
            f"Column {name!r} marks {len(parts)} completed data sets, and pooling needs at least "
            "two. To analyze a single data set as if nothing had been missing, remove the column."
        )
    read = [read_finished(part, study) for part in parts.values()]
    first, derivation = read[0]
    completed = [_aligned(imputation, first, name) for imputation, _ in read]
    for number, imputation in zip(parts, completed, strict=True):
        if incomplete(imputation).any():
            raise PrioError(
                f"Completed data set {number:g} still lacks an outcome, group or treatment in "
                f"{imputation.rows.name(incomplete(imputation))}. Impute those too, or let prio "
                "impute."
            )
        require_imputable(imputation)
    if original is not None:
        observed = _aligned(read_finished(original, study)[0], first, name)
    else:
        agreed = {n: _agreed([c.columns[n] for c in completed]) for n in completed[0].columns}
        require_sound_follow_up(study, completed[0].rows, agreed)
        observed = assign(study, completed[0].rows, agreed, len(study.stages))
    return observed, tuple(_as_left(each, observed) for each in completed), derivation


def _as_left(imputation: Patients, observed: Patients) -> Patients:
    """Without what was imputed after a death or a censoring, as though the patient had lived."""
    study, columns = observed.study, dict(imputation.columns)
    times = [(columns[o.column], observed.columns[o.column]) for o in timed_outcomes(study)]
    if not times:
        return imputation
    same = np.all([own.values == seen.values for own, seen in times], axis=0)
    gaps = outcome_gaps(observed)
    for name in (each.column for each in study.outcomes if not each.event):
        rows = np.flatnonzero(observed.columns[name].missing & ~gaps[name] & same)
        columns[name] = columns[name].replaced(rows, np.array(np.nan))
    return evolve(imputation, columns=columns)


def _aligned(imputation: Patients, first: Patients, name: str) -> Patients:
    order = np.arange(len(imputation))
    if imputation.rows.ids is not None and first.rows.ids is not None:
        order = imputation.rows.ids.get_indexer(first.rows.ids)
    if len(imputation) != len(first) or (order < 0).any():
        hint = " `keep` must not depend on what was imputed." * bool(first.study.keep)
        raise PrioError(
            f"The data sets that {name!r} marks do not all hold the same patients.{hint}"
        )
    return imputation.take(order)


def _agreed(versions: Sequence[Column]) -> Column:
    first = versions[0]
    if first.levels is None:
        same = [first.values == other.values for other in versions]
    else:
        keys = list(first.present())
        same = [first.positions(keys) == other.positions(keys) for other in versions]
    written = first.written and _agreed([each.written or each for each in versions])
    return Column(np.where(np.all(same, axis=0), first.values, np.nan), first.levels, written)
