"""Imputing several columns that were measured together, each from the others.

This is sequential regression imputation (Raghunathan et al. 2001), also called chained equations.
The first pass goes from the fullest column to the emptiest. That is all that a monotone pattern of
gaps needs, such as pure drop-out. Any other pattern gets further sweeps.

Visits have an order of their own. Their sweeps are in the manner of monotone data augmentation
(Schafer 1997). The gaps that come before a recorded value are drawn from all the other columns,
and what follows a patient's last recorded value is then drawn again in time order.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools
from prio.data.columns import Column
from prio.data.patients import Patients
from prio.missing.draws import GapModel, Imputer
from prio.missing.predictors import Predictors

# How many more times each column is drawn if the gaps are not monotone. A round convention: each
# sweep refits every model, and the first pass has already given it a good start.
_SWEEPS = 3


@frozen(eq=False)
class FilledColumns:
    """Columns whose gaps have been filled, in two ways.

    Attributes:
        drawn: Every column, with a random draw in each gap.
        predicted: Each column that had gaps, with the model's predicted mean in each.
    """

    drawn: dict[str, Column]
    predicted: dict[str, Column]


def impute_together(
    patients: Patients, gaps: Mapping[str, Bools], history: Predictors, imputer: Imputer
) -> FilledColumns:
    """Fill the `gaps` in some of the patients' columns, from the history and from one another."""
    names = sorted(gaps, key=lambda name: int(gaps[name].sum()))
    drawn = {name: patients.columns[name] for name in names}
    predicted: dict[str, Column] = {}
    first_alike = _first_with_same_gaps(patients, gaps)

    def fill(name: str, others: Sequence[str]) -> None:
        """Draw one column's gaps afresh, from the history and the `others` as they are."""
        column = patients.columns[name]
        gap_rows = np.flatnonzero(gaps[name])
        observed_rows = np.flatnonzero(~column.missing)
        so_far = {other: drawn[other] for other in others}
        predictors, gap_model = _models_of(name, history, so_far, first_alike, Predictors.plus)
        sampler = imputer.sampler(name, column, observed_rows, gap_rows, predictors, gap_model)
        drawn[name] = column.replaced(gap_rows, sampler.draw(gap_rows))
        predicted[name] = column.replaced(gap_rows, sampler.means[gap_rows])

    for place, name in enumerate(names):
        if gaps[name].any():
            fill(name, names[:place])

    if not _is_monotone(patients, gaps, names):
        incomplete = [name for name in names if gaps[name].any()]
        for _ in range(_SWEEPS):
            for name in incomplete:
                fill(name, [other for other in names if other != name])
    return FilledColumns(drawn, predicted)


def impute_in_order(
    patients: Patients, gaps: Mapping[str, Bools], history: Predictors, imputer: Imputer
) -> FilledColumns:
    """Fill the `gaps` in columns that were measured one after another, in the order given."""
    names = list(gaps)
    drawn = {name: patients.columns[name] for name in names}
    predicted = dict(drawn)
    first_alike = _first_with_same_gaps(patients, gaps)

    def fill(name: str, cells: Bools, others: Sequence[str]) -> None:
        """Draw some of one column's gaps afresh, from the history and the `others` as they are."""
        if not cells.any():
            return
        column = patients.columns[name]
        gap_rows = np.flatnonzero(cells)
        observed_rows = np.flatnonzero(~column.missing)
        so_far = {other: drawn[other] for other in others}
        plus = Predictors.plus_visits
        predictors, gap_model = _models_of(name, history, so_far, first_alike, plus)
        sampler = imputer.sampler(name, column, observed_rows, gap_rows, predictors, gap_model)
        drawn[name] = drawn[name].replaced(gap_rows, sampler.draw(gap_rows))
        predicted[name] = predicted[name].replaced(gap_rows, sampler.means[gap_rows])

    for place, name in enumerate(names):
        fill(name, gaps[name], names[:place])

    intermittent = _intermittent_gaps(patients, gaps)
    if any(cells.any() for cells in intermittent.values()):
        for _ in range(_SWEEPS):
            for name in names:
                fill(name, intermittent[name], [other for other in names if other != name])
            for place, name in enumerate(names):
                fill(name, gaps[name] & ~intermittent[name], names[:place])
    return FilledColumns(drawn, {name: predicted[name] for name in names if gaps[name].any()})


def _first_with_same_gaps(patients: Patients, gaps: Mapping[str, Bools]) -> dict[str, str]:
    """For each column, the first that is empty, and is to be imputed, in just the same patients."""
    first_by_pattern: dict[tuple[bytes, bytes], str] = {}
    first_alike = {}
    for name, cells in gaps.items():
        pattern = (patients.columns[name].missing.tobytes(), cells.tobytes())
        first_alike[name] = first_by_pattern.setdefault(pattern, name)
    return first_alike


def _models_of(
    name: str,
    history: Predictors,
    others: Mapping[str, Column],
    first_alike: Mapping[str, str],
    plus: Callable[[Predictors, Mapping[str, Column]], Predictors],
) -> tuple[Predictors, GapModel]:
    """The predictors of a column's values, and the model of who lacks them.

    Another column with the same gaps predicts the values. But it was itself drawn for everyone who
    lacks them, so it cannot tell who does. Without it, all such columns share one model of a gap.

    Args:
        name: The column to impute.
        history: What was known before all these columns.
        others: The other columns that predict it, with their gaps filled.
        first_alike: What `_first_with_same_gaps` gives.
        plus: Adds some columns' terms to the predictors.
    """
    alike = {other: others[other] for other in others if first_alike[other] == first_alike[name]}
    unlike = {other: others[other] for other in others if other not in alike}
    gap_predictors = plus(history, unlike)
    return plus(gap_predictors, alike), GapModel(first_alike[name], gap_predictors)


def _intermittent_gaps(patients: Patients, gaps: Mapping[str, Bools]) -> dict[str, Bools]:
    """Those of the `gaps` that are followed by a recorded value, in the columns' order."""
    intermittent = {}
    came_back = np.zeros(len(patients), dtype=bool)
    for name in reversed(list(gaps)):
        intermittent[name] = gaps[name] & came_back
        came_back = came_back | ~patients.columns[name].missing
    return intermittent


def _is_monotone(patients: Patients, gaps: Mapping[str, Bools], names: Sequence[str]) -> bool:
    """Whether every patient with a gap in one column also lacks all those after it in `names`.

    If not, a later column knows something about the gap, and one pass in that order ignores it.
    """
    for place, name in enumerate(names):
        for later in names[place + 1 :]:
            if (gaps[name] & ~patients.columns[later].missing).any():
                return False
    return True
