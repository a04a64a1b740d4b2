"""Simulated patients as a frame, spelt as a clean export would spell them."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from prio.core.arrays import Floats
from prio.core.errors import PrioError, quoted
from prio.data.columns import Column, Rows
from prio.data.formulas.syntax import is_truth, parse
from prio.data.frames.cell_table import CellTable
from prio.data.frames.column_readers import column_readers
from prio.data.frames.deriving import Deriver, Formulas
from prio.data.frames.tied_times import with_ties_settled
from prio.data.outcome_kinds import recorded_outcomes
from prio.data.spelling import BIT_OF, value_key
from prio.data.study.derived import formula_for
from prio.data.study.design import Study, named_values, outcome_columns, timed_outcomes

# Up to here, a float holds every whole number.
_LARGEST_WHOLE = 2**53


def frame_of(study: Study, columns: Mapping[str, Column], patients: int) -> pd.DataFrame:
    """Columns as a frame, with whole numbers, true and false as such."""
    cells = {name: _cells(study, name, column) for name, column in columns.items()}
    return pd.DataFrame(cells, index=pd.RangeIndex(patients))


def with_derived(frame: pd.DataFrame, study: Study, names: Iterable[str]) -> pd.DataFrame:
    """A frame with the derived columns among `names` added, as an analysis would derive them."""
    derived = [name for name in names if formula_for(study.derived, name)]
    if not derived:
        return frame
    cells = Deriver(frame, study, Formulas(study.derived, None), {}).columns(derived)
    return frame.assign(**{name: cells[name].values for name in derived})


def true_outcomes(frame: pd.DataFrame, study: Study) -> Floats:
    """(patients, outcomes) Y, from a frame with no losses that has its derived columns.

    Raises:
        PrioError: If a cell cannot be read, or a patient has no value.
    """
    table = CellTable.of(frame)
    readers = column_readers(study, outcome_columns(study))
    rows = Rows(frame.index)
    columns = {name: reader.read(table.cells(name), rows) for name, reader in readers.items()}
    if any(formula_for(study.derived, outcome.column) for outcome in timed_outcomes(study)):
        # A derived time that a death ended may differ from the death's by round-off.
        columns = with_ties_settled(study, columns)
    outcomes = recorded_outcomes(study, columns)
    for outcome, values in zip(study.outcomes, outcomes.T, strict=True):
        if np.isnan(values).any():
            raise missing_outcome_error(study, outcome.column)
    return outcomes


def missing_outcome_error(study: Study, name: str) -> PrioError:
    """The refusal of a scenario that leaves some patients without a true outcome."""
    # Not every patient is given these treatments.
    grouped = [stage.treatment for stage in study.stages if stage.groups or stage.time]
    remedy = "Give its missing inputs a value, as in coalesce(x, 0)."
    if grouped:
        remedy = (
            f"Arithmetic on {quoted(grouped)} is missing where a patient had no choice, so compare "
            f"it with an arm, or write coalesce({grouped[-1]}, 0). Likewise for any missing input."
        )
    return PrioError(
        f"The scenario leaves {name!r} missing for some patients, and everyone needs a true value. "
        f"{remedy} For patients who leave, give `drop_out` under [losses]."
    )


# The cells are numbers, words or truths, and pandas' stubs have no one type for such a Series.
def _cells(study: Study, name: str, column: Column) -> "pd.Series[float] | pd.Series[str]":
    """One column's cells. Whole numbers and truths with gaps get pandas' types that allow gaps."""
    if column.levels is not None:
        return column.cells()
    gaps = column.missing
    filled = np.where(gaps, 0.0, column.values)
    is_whole = (filled == np.rint(filled)) & (np.abs(filled) < _LARGEST_WHOLE)
    if not is_whole.all():
        return column.cells()
    if _is_true_or_false(study, name) and ((filled == 0) | (filled == 1)).all():
        truths = filled.astype(bool)
        return pd.Series(pd.arrays.BooleanArray(truths, gaps) if gaps.any() else truths)
    whole = filled.astype(np.int64)
    return pd.Series(pd.arrays.IntegerArray(whole, gaps) if gaps.any() else whole)


def _is_true_or_false(study: Study, name: str) -> bool:
    """Whether a column of 0 and 1 is a condition: by the study's words, or else by its formula."""
    scored = [
        level for outcome in study.outcomes if outcome.column == name for level in outcome.scores
    ]
    named = set(map(value_key, [*named_values(study, name), *scored]))
    if named:
        return named <= BIT_OF.keys()
    text = formula_for(study.scenario, name)
    return text is not None and is_truth(parse(text, random=True))
