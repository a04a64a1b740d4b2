"""Holding new patients against those that a regime was learned from."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from prio.core.arrays import Bools
from prio.core.errors import quoted
from prio.core.frozen_map import FrozenMap
from prio.data.columns import Column, Rows, wanted_keys
from prio.data.diagnostics.diagnostic import FEW_ROWS, Diagnostic, every, some
from prio.data.encoding import Categorical, Numeric, Term, history_of, learn_terms, numbers_in
from prio.data.frames.labels import Codebooks, listing, two_faced
from prio.data.patients import Patients
from prio.data.spelling import as_number, name_key, value_key, value_text
from prio.data.study.derived import inputs_of, sources_of
from prio.data.study.design import Study, condition_columns, known_before

# For each `when` column that is not a treatment, the values that occurred in it.
Conditions: TypeAlias = Mapping[str, tuple[str, ...]]
# By stage and group.
Terms: TypeAlias = Sequence[Sequence[tuple[Term, ...]]]

_ANSWERS, _BITS = {"no", "yes"}, {"0", "1"}
_MOST_VALUES = 5
_MOST_LEVELS = 20


def seen_conditions(patients: Patients) -> Conditions:
    stages = patients.study.stages
    names = {name for stage in stages for name in condition_columns(stage)}
    names -= {stage.treatment for stage in stages}
    return FrozenMap((name, tuple(patients.columns[name].present())) for name in sorted(names))


def seen_inputs(study: Study, inputs: Mapping[str, Column]) -> tuple[Term, ...]:
    """What is usual in the formulas' inputs. Dates and free text have nothing usual."""
    names = (*known_before(study, len(study.stages)), *inputs_of(study.keep))
    history = set(map(name_key, sources_of(study.derived, names)))
    columns = {
        name: column
        for name, column in inputs.items()
        if name_key(name) in history and len(column.levels or ()) <= _MOST_LEVELS
    }
    return learn_terms(columns, np.arange(max((len(c.values) for c in inputs.values()), default=0)))


def diagnose_inputs(
    rows: Rows, columns: Mapping[str, Column], inputs: Sequence[Term]
) -> Iterator[Diagnostic]:
    """A condition such as `score < 10` would pass any code or other unit without a sign."""
    by_key = {name_key(name): column for name, column in columns.items()}
    for term in inputs:
        if (column := by_key.get(name_key(term.column))) is None:
            continue
        yield from diagnose_answers({term.column: column}, [[(term,)]], {}, {})
        for code, cells in _doubts(term, column).items():
            if code != "empty_covariate" and cells.any():
                odd, where = column.take(np.flatnonzero(cells)), every(rows, cells)
                found = (
                    f"has {quoted(odd.present().values())} in {where}, where the trial had only "
                    f"{quoted(filter(None, term.levels))}. A formula reads it. Check the spelling."
                    if isinstance(term, Categorical)
                    else _wording(code, term, odd, where)
                )
                message = f"Column {term.column!r} {found}"
                yield Diagnostic(code, message, term.column, some(rows, cells))


def diagnose_answers(
    columns: Mapping[str, Column], terms: Terms, conditions: Conditions, books: Codebooks
) -> Iterator[Diagnostic]:
    """Yes and no stand for 1 and 0, and back. For any other pair of codes that would be a guess."""
    for name in filter(columns.__contains__, books):
        book, twins = books[name], two_faced(books[name])
        now = columns[name].present().keys() if twins else {}.keys()
        if book.as_labels and now & twins and now <= book.labels.keys():
            message = (
                f"Column {name!r} has {quoted(sorted(now & twins), 3)}, which could be a code or a "
                f"label ({listing(book.labels)}). It is taken for a label."
            )
            yield Diagnostic("unknown_coding", message, name)
    seen = {name: set(keys) for name, keys in conditions.items()}
    for term in (term for stage in terms for group in stage for term in group):
        if isinstance(term, Categorical):
            seen.setdefault(term.column, set()).update(map(value_key, filter(None, term.levels)))
        elif term.column not in conditions:
            seen.setdefault(term.column, set()).update(_BITS if term.is_binary else {"inf"})
    for name in filter(columns.__contains__, seen):
        if columns[name].levels is None and not seen[name] <= _ANSWERS:
            continue
        now = columns[name].present().keys()
        numbers = {key for key in now if as_number(key) is not None}
        were_codes = None not in map(as_number, seen[name])
        if now & _ANSWERS and were_codes and not seen[name] <= _BITS:
            message = (
                f"Column {name!r} has yes or no, but the regime was learned from numbers other "
                "than 0 and 1, and which of them means yes is unknown. Give the trial's codes."
            )
            yield Diagnostic("unknown_coding", message, name, fatal=True)
        elif seen[name] <= _ANSWERS and numbers not in (set(), {"0"}, _BITS):
            message = (
                f"Column {name!r} has {quoted(sorted(numbers), 3)}, but the regime was learned "
                f"from yes and no{', so 1 is taken for yes' * (numbers == {'1'})}. Codes come in "
                "either order: give yes and no."
            )
            yield Diagnostic("unknown_coding", message, name, fatal=numbers != {"1"})


def diagnose_new_patients(
    patients: Patients, terms: Terms, conditions: Conditions, advised: Bools | None = None
) -> Iterator[Diagnostic]:
    """With `advised`, the doubts about those patients; otherwise those about a trial."""
    doubts: dict[tuple[str, str], tuple[Term, Column, Bools]] = {}
    for stage in range(patients.groups.shape[1]):
        history = history_of(patients, stage)
        for group, learned in enumerate(terms[stage]):
            inside = (patients.groups[:, stage] == group) & (True if advised is None else advised)
            for term in learned:
                for code, cells in _doubts(term, history[term.column]).items():
                    fresh = term, history[term.column], np.zeros(len(patients), dtype=bool)
                    doubts.setdefault((code, term.column), fresh)[2][cells & inside] = True
    covariates = {name for stage in patients.study.stages for name in stage.covariates}
    for (code, name), (term, column, cells) in doubts.items():
        if code == "empty_covariate" and (advised is None or name not in covariates):
            continue
        rows = np.flatnonzero(cells)
        singly = advised is not None and len(rows) <= FEW_ROWS
        for part in filter(len, rows[:, None] if singly else [rows]):
            concerned = np.isin(np.arange(len(cells)), part)
            where = (Rows.name if advised is None else every)(patients.rows, concerned)
            message = f"Column {name!r} {_wording(code, term, column.take(part), where)}"
            yield Diagnostic(code, message, name, some(patients.rows, concerned))
    for name in filter(patients.columns.__contains__, conditions):
        column, seen = patients.columns[name], conditions[name]
        if (new := (column.positions(wanted_keys(column, seen)) < 0) & ~column.missing).any():
            yield Diagnostic(
                "unseen_condition",
                f"Column {name!r} has {quoted(column.take(np.flatnonzero(new)).present().values())}"
                f" in {every(patients.rows, new)}, where the regime saw only "
                f"{quoted(seen)}. It decides a patient's group, and those in none get no "
                "recommendation.",
                name,
                some(patients.rows, new),
            )


def _doubts(term: Term, column: Column) -> dict[str, Bools]:
    if isinstance(term, Numeric):
        far = term.beyond(numbers_in(column, term.column), 0.5)
        return {"outside_trial": far, "empty_covariate": column.missing}
    unseen = (column.positions(term.keys_in(column)) < 0) & ~column.missing
    return {"unseen_level": unseen, "empty_covariate": column.missing}


def _wording(code: str, term: Term, column: Column, where: str) -> str:
    if code == "empty_covariate":
        return f"is empty in {where}, so the advice does without it. Fill it in if it is known."
    if isinstance(term, Numeric):
        odd = np.unique(numbers_in(column, term.column))
        values = ", ".join(map(value_text, odd[:_MOST_VALUES]))
        values += " and others" * (len(odd) > _MOST_VALUES)
        return (
            f"has {values} in {where}, far outside the trial's {term.low:g} to {term.high:g}. The "
            "trial says nothing of such a patient. Check for another unit or a missing code."
        )
    return (
        f"has {quoted(column.present().values())} in {where}, which the regime never saw in that "
        "group. Such a patient is treated as average on that column. Check the spelling."
    )
