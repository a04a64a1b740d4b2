"""Cells and rows that are unlikely to mean what they would be taken for."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from prio.core.errors import quoted
from prio.data.columns import Column
from prio.data.diagnostics.diagnostic import FALSE_ALARM, Diagnostic, some
from prio.data.frames.labels import Codebook, Codebooks, answer_in, listing, stray_codes
from prio.data.outliers import far_out, looks_like_code
from prio.data.patients import Patients
from prio.data.spelling import value_key, value_text
from prio.data.study.derived import formula_for
from prio.data.study.design import known_before
from prio.data.study.outcome import Outcome

# Common values go together, as all the zeros of a healthy patient do. Only rarer ones are evidence.
_TELLING_SHARE = 0.2
# So many different rows do not all occur a multiple of some number of times by chance.
_MANY_PATTERNS = 12


def diagnose_far_out(patients: Patients, inputs: Mapping[str, Column]) -> Iterator[Diagnostic]:
    study = patients.study
    outcomes = [each.column for each in study.outcomes if not each.scores]
    names = (*known_before(study, len(study.stages)), *outcomes)
    columns = {**inputs, **{name: patients.columns[name] for name in names}}
    numeric = {name: column.values for name, column in columns.items() if column.levels is None}
    for name, values in numeric.items():
        far = far_out(values, FALSE_ALARM / len(numeric))
        if not far.any():
            continue
        odd, rest = np.unique(values[far]), values[~far]
        found = (
            f"Column {name!r} has {', '.join(f'{each:.7g}' for each in odd[:5])} in "
            f"{patients.rows.name(far)}, far from its other values, which run from "
            f"{np.nanmin(rest):g} to {np.nanmax(rest):g}."
        )
        codes = ", ".join(map(value_text, filter(looks_like_code, odd)))
        remedy = (
            f'If that means missing, say missing_codes = {{ "{name}" = [{codes}] }}.'
            if codes
            else "Check for a slip or another unit; if it means missing, use `missing_codes`."
        )
        if formula := formula_for(study.derived, name):
            codes, remedy = "", f"Check its inputs for a slip or a missing code: {formula}."
        code = "likely_missing_code" if codes else "far_out"
        yield Diagnostic(code, f"{found} {remedy}", name, some(patients.rows, far))


def diagnose_spellings(patients: Patients) -> Iterator[Diagnostic]:
    for name in patients.study.categorical:
        column = patients.columns[name]
        keys = pd.Series([value_key(level) for level in column.levels or ()])
        if len(twins := np.flatnonzero(keys.duplicated(keep=False))):
            where, levels = np.isin(column.values, twins), np.array(column.levels)[twins]
            yield Diagnostic(
                "merged_levels",
                f"Column {name!r} has {quoted(levels, 4)} in {patients.rows.name(where)}. Equal "
                "numbers are one level of a covariate. If they differ, put a letter before each.",
                name,
                some(patients.rows, where),
            )


def diagnose_repeats(patients: Patients) -> Iterator[Diagnostic]:
    """Rows that agree in every column that the study reads, where chance would not do that."""
    cells = pd.DataFrame({name: column.values for name, column in patients.columns.items()})
    if not cells.duplicated().any():
        return
    patterns = cells.groupby(list(cells), dropna=False, sort=False).ngroup().to_numpy()
    _, firsts, counts = np.unique(patterns, return_index=True, return_counts=True)
    distinct = cells.iloc[firsts]
    shares = distinct.apply(lambda column: column.map(column.value_counts()) / len(distinct))
    chances = shares.where(shares < _TELLING_SHARE, 1.0).prod(axis=1).to_numpy()
    unlikely = chances * len(distinct) ** 2 / 2 < FALSE_ALARM
    stacked = len(counts) >= _MANY_PATTERNS and np.gcd.reduce(counts) > 1
    copied = (counts > 1) & (unlikely | stacked)
    if copied.any():
        first = patterns == np.flatnonzero(copied)[0]
        yield Diagnostic(
            "repeated_rows",
            f"{(counts[copied] - 1).sum():,} rows repeat another in every column of the study, as "
            f"{patients.rows.name(first)} do. Each counts as a patient, which makes intervals too "
            "narrow. Remove the copies; for stacked imputations, set `imputation_column`.",
            rows=some(patients.rows, copied[patterns]),
        )


def diagnose_labels(patients: Patients, books: Codebooks) -> Iterator[Diagnostic]:
    """Columns that are computed with as numbers, though their labels say more."""
    outcomes = {each.column: each for each in patients.study.outcomes}
    for name in filter(patients.columns.__contains__, books):
        book, column = books[name], patients.columns[name]
        if book.as_labels or column.levels is not None or column.written is not None:
            continue
        present = column.present()
        if stray := list(stray_codes(present, book.labels)):
            where = column.positions(stray) >= 0
            yield Diagnostic(
                "labelled_number",
                f"Column {name!r} is read as numbers, with "
                f"{listing({code: book.labels[code] for code in stray})} in "
                f"{patients.rows.name(where)}. If that is no measurement, list it in "
                "`missing_codes`.",
                name,
                some(patients.rows, where),
            )
        elif name in outcomes and _order_in_doubt(book, list(present)):
            yield _coded_outcome(patients, outcomes[name], book)
        elif 0 < len(unlabelled := present.keys() - book.labels.keys()) < len(present) / 2:
            where = column.positions(list(unlabelled)) >= 0
            yield Diagnostic(
                "unlabelled_code",
                f"Column {name!r} has value labels, but none for {quoted(sorted(unlabelled), 3)} "
                f"in {patients.rows.name(where)}, so it is read as numbers. Correct the cells; or "
                "if it is a covariate whose values are categories, list it in `categorical`.",
                name,
                some(patients.rows, where),
            )


def _order_in_doubt(book: Codebook, present: list[str]) -> bool:
    """In a column of 0 and 1, the event is 1. Other pairs of codes come in either order."""
    if not set(present) <= book.labels.keys():
        return False
    answers = [answer_in(book.labels[code]) for code in sorted(present, key=float)]
    reversed_ = answers[0] is True or False in answers[1:]
    return len(present) > 1 and (reversed_ or (len(present) == 2 and set(present) != {"0", "1"}))


def _coded_outcome(patients: Patients, outcome: Outcome, book: Codebook) -> Diagnostic:
    column = patients.columns[outcome.column]
    best = (np.nanmax if outcome.better == "higher" else np.nanmin)(column.values)
    label = book.labels[value_key(best)]
    example = ", ".join(f'"{book.labels[code]}" = …' for code in column.present())
    return Diagnostic(
        "coded_outcome",
        f"Outcome {outcome.name!r} is read as its codes ({listing(book.labels)}), and "
        f"{outcome.better} is better, so {label!r} counts as the best result. Say what each is "
        f"worth: scores = {{ {example} }}.",
        outcome.column,
        some(patients.rows, column.values == best),
    )
