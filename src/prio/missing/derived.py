"""Keeping an imputed derived column true to its formula, where its inputs were imputed too."""

from collections.abc import Mapping

import numpy as np

from prio.core.arrays import Bools
from prio.data.columns import Column
from prio.data.formulas.evaluation import Scope, equal, evaluate
from prio.data.formulas.syntax import parse
from prio.data.patients import Patients
from prio.data.spelling import name_key
from prio.data.study.derived import formula_for, inputs_of, made_of


def rederived(
    columns: Mapping[str, Column], observed: Patients, gaps: Mapping[str, Bools]
) -> dict[str, Column]:
    """The columns, with each derived one recomputed in its `gaps` if the study holds its inputs.

    Otherwise it keeps its own draws, as it would had it been prepared beforehand.
    """
    derived, found = observed.study.derived, dict(columns)
    known = {name_key(name): column for name, column in columns.items()}
    nobody = np.zeros(len(observed), dtype=bool)
    scope = Scope(observed.rows, lambda name: known[name_key(name)], lambda _: {}, nobody)
    for name in made_of(derived, [*columns, *derived]) if derived else ():
        text = formula_for(derived, name)
        if not text or any(name_key(each) not in known for each in inputs_of(text)):
            continue
        if name not in columns:
            known[name_key(name)] = evaluate(parse(text), scope)
        elif name in gaps:
            result, own = evaluate(parse(text), scope), columns[name]
            values = _coded_like(own, result).values
            # Scores and value labels make a column other than what the formula read.
            if (values == own.values)[~observed.columns[name].missing].all():
                rows = np.flatnonzero(gaps[name] & ~own.missing & ~np.isnan(values))
                known[name_key(name)] = found[name] = own.replaced(rows, values[rows])
    return found


def _coded_like(own: Column, result: Column) -> Column:
    """Missing where the result is nothing that the column could hold."""
    count = len(own.values)
    if own.levels is None:
        return result if result.levels is None else Column(np.full(count, np.nan))
    matches = [equal(result, Column(np.zeros(count), (level,))) == 1 for level in own.levels]
    return Column(np.select(matches, list(range(len(matches))), np.nan), own.levels)
