"""What only the frame can show: columns that the study leaves out, and cells that it empties."""

import re
from collections.abc import Iterator

import pandas as pd

from prio.data.columns import Rows
from prio.data.diagnostics.diagnostic import Diagnostic, some
from prio.data.frames.cells import numeric_codes, pick_columns
from prio.data.frames.long_format import source_of
from prio.data.frames.time_pairs import pairs_with
from prio.data.patients import Patients
from prio.data.spelling import name_key, value_text, words_in
from prio.data.study.design import known_before, missing_codes_for

BEFORE_ID = "u?subj(ect)?|pat(ient)?|participant|person|record|pt|p"
# The whole name must fit, since `site_id` and `STUDYID` rightly repeat.
_ID = re.compile(f"({BEFORE_ID})?id|patient|subject")


def diagnose_frame(frame: pd.DataFrame, patients: Patients, *, stacked: bool) -> list[Diagnostic]:
    found = [*_codes_in_range(frame, patients), *_censored_times(frame, patients)]
    return found + ([] if stacked or patients.study.id else list(_repeated_ids(frame, patients)))


def _codes_in_range(frame: pd.DataFrame, patients: Patients) -> Iterator[Diagnostic]:
    for name, column in patients.columns.items():
        codes = numeric_codes(missing_codes_for(patients.study, name))
        if not codes or column.levels is not None or column.written or not column.missing.any():
            continue
        (low, high), source = column.usual_range, source_of(frame, patients.study, name)
        cells = pd.to_numeric(pick_columns(frame, [source])[source].astype(object), errors="coerce")
        emptied = (cells.isin(codes) & (cells > low) & (cells < high)).to_numpy()
        if emptied.any():
            rows = Rows(frame.index)
            yield Diagnostic(
                "missing_code_in_range",
                f"The missing code {value_text(cells[emptied].iloc[0])} empties {name!r} in "
                f"{rows.name(emptied)}, but lies among its values, which run from {low:g} to "
                f"{high:g}. If it is meant for other columns, give the codes by column, as in "
                "missing_codes = { age = [99] }.",
                name,
                some(rows, emptied),
            )


def _repeated_ids(frame: pd.DataFrame, patients: Patients) -> Iterator[Diagnostic]:
    used, rows = set(map(name_key, patients.columns)), Rows(frame.index)
    for name, cells in frame.items():
        if name_key(name) in used or not _ID.fullmatch("".join(words_in(str(name)))):
            continue
        texts = cells.astype(object).where(cells.notna(), "").astype(str)
        repeated = (texts.duplicated(keep=False) & (texts != "")).to_numpy()
        if repeated.any() and texts.nunique() > 1:
            yield Diagnostic(
                "repeated_id",
                f"Column {name!r} looks like an id, and repeats in {rows.name(repeated)}. Each row "
                "counts as a patient. If they are one patient's, set `id`, with `stage_column` or "
                "`imputation_column`; if they belong together, set `cluster`.",
                str(name),
                some(rows, repeated),
            )


def _censored_times(frame: pd.DataFrame, patients: Patients) -> Iterator[Diagnostic]:
    study = patients.study
    history = set(map(name_key, known_before(study, len(study.stages))))
    for outcome in (each for each in study.outcomes if not each.event):
        column = patients.columns[outcome.column]
        statuses = (pair.status for pair in pairs_with(outcome.column, column, frame))
        if name := next((name for name in statuses if name_key(name) not in history), None):
            yield Diagnostic(
                "censored_time",
                f"Outcome {outcome.name!r} looks like a time to the event in {name!r}. As a "
                "plain number, a censored time counts as an event, which biases its mean. Say "
                f'which value is the event, with event = {{ "{name}" = … }}, and a `horizon`.',
                outcome.column,
                some(patients.rows, ~column.missing),
            )
