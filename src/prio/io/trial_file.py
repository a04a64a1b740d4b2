"""A trial from its file or files, and new patients from theirs."""

import hashlib
import os
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from prio.core.errors import PrioError
from prio.core.frozen_map import FrozenMap
from prio.data import limits
from prio.data.frames.durations import with_time_units
from prio.data.frames.intake import with_codebooks, with_variable_labels
from prio.data.frames.labels import Codebook, Codebooks, mapped
from prio.data.frames.long_format import source_of
from prio.data.spelling import name_key, value_key
from prio.data.study.derived import formula_for
from prio.data.study.design import Study, without_query
from prio.data.study.file_options import FileOptions
from prio.data.study.tables import path_of, with_path
from prio.data.trial import Trial, patients_of
from prio.io.files import as_path, located, require_file
from prio.io.query.joined_file import warn_of_codes_for_tables
from prio.io.query.joining import RowCount, join_tables
from prio.io.study_file import read_study
from prio.io.tables.binary import binary_kind
from prio.io.tables.roles import (
    codes_or_labels,
    column_roles,
    expected_labels,
    expected_names,
)
from prio.io.tables.table import Table, read_table
from prio.io.used_columns import require_usable_columns, with_plain_decimals


@frozen
class TableFiles:
    """Where a trial of several tables came from.

    Attributes:
        paths: The tables' files, once each.
        counts: The rows of each table, and last those of the query's result.
    """

    paths: tuple[Path, ...]
    query: str
    counts: tuple[RowCount, ...]

    @property
    def name(self) -> str:
        """The files' names, for wherever a single file's name would stand."""
        return ", ".join(path.name for path in self.paths)


def read_trial(
    study: Study | str | os.PathLike[str], data: str | os.PathLike[str] | None = None
) -> Trial:
    """Read a trial's data and check it against its study.

    Args:
        study: A study, or a study file.
        data: The data file, in place of the one that the study names. For a study with a query,
            it is a folder that holds the tables' files, or one file that is already joined.

    Returns:
        The trial.

    Raises:
        PrioError: If a file cannot be read, or the data does not fit the study.
    """
    design = study if isinstance(study, Study) else read_study(study)
    return read_with_source(design, data)[0]


def read_with_source(
    study: Study, data: str | os.PathLike[str] | None = None
) -> tuple[Trial, Path | TableFiles]:
    """Read a trial as `read_trial` does, and give it with the file or files that it came from."""
    as_written = study
    if study.query is not None and data is not None:
        # A folder leaves the study its query, and a file does not.
        study = _reading_from(study, data)
    if study.query is not None:
        joined = join_tables(study)
        with located("the query's result"):
            trial = _checked_trial(_frame_for(joined.table, joined.study, None), joined.study)
        paths = tuple(dict.fromkeys(map(path_of, study.tables.values())))
        return trial, TableFiles(paths, study.query, joined.counts)
    path = study.data if data is None else as_path(data)
    if path is None and study.scenario:
        raise PrioError(
            'The study has a [scenario], but no data to analyze. Put data = "trial.csv" at the top '
            "of the study file, or give the data file separately. To plan the trial, run "
            "`prio power`."
        )
    if path is None:
        raise PrioError(
            'The study names no data file. Put data = "trial.csv" at the top of the study file, '
            "or give the data file separately."
        )
    with located(path.name):
        table = _read_table_for(path, study, study.file)
        if as_written.query is not None:
            warn_of_codes_for_tables(table, as_written)
        return _checked_trial(_frame_for(table, study, study.file.decimal), study), path


def data_files(study: Study, data: str | os.PathLike[str] | None = None) -> tuple[Path, ...]:
    """Every file that a study names as data, and those that `data` puts in their place."""
    paths: list[Path] = []
    for design in (study, _reading_from(study, data)):
        paths += [design.data] if design.data is not None else map(path_of, design.tables.values())
    return tuple(dict.fromkeys(paths))


def _reading_from(study: Study, data: str | os.PathLike[str] | None) -> Study:
    """A study that names `data`, if that is given, in place of its own file or files."""
    if data is None:
        return study
    path = as_path(data)
    if study.query is None or not path.is_dir():
        return evolve(without_query(study), data=path)
    files = set(map(path_of, study.tables.values()))
    if len({file.name for file in files}) < len(files):
        raise PrioError(
            "Some of the tables' files have the same name, so one folder cannot hold them. Give "
            "their paths under [tables]."
        )
    tables = {
        name: with_path(entry, path / path_of(entry).name) for name, entry in study.tables.items()
    }
    return evolve(study, tables=tables)


def _checked_trial(frame: pd.DataFrame, study: Study) -> Trial:
    """The trial in a frame that was read from files, where a row may also be a note or a total."""
    trial = Trial.from_frame(frame, study)
    _require_only_patients(trial)
    return trial


def read_patients_table(
    path: str | os.PathLike[str],
    study: Study,
    *,
    numeric: Collection[str] = (),
    books: Codebooks = FrozenMap(),
) -> pd.DataFrame:
    """Read a file of new patients, with as much of the history as is known so far.

    Args:
        numeric: Covariates that a regime learned as numbers. A few rows may not show that a
            column with value labels is one.
        books: The trial's value labels.
    """
    file = as_path(path)
    with located(file.name):
        options = _options_for_new_patients(file, study.file)
        table = _read_table_for(file, study, options)
        frame = _frame_for(table, study, options.decimal, numeric, books, new_patients=True)
        if not len(frame):
            raise PrioError("The file has column names, but no patients.")
    return frame


def checksum(path: str | os.PathLike[str] | TableFiles) -> str:
    """A file's SHA-256, in hexadecimal. For several tables, each file's and the query's."""
    if isinstance(path, TableFiles):
        of_files = [f"{file.name}: {checksum(file)}" for file in path.paths]
        of_query = hashlib.sha256(path.query.encode()).hexdigest()
        return "; ".join([*of_files, f"query: {of_query}"])
    file = as_path(path)
    with located(file.name):
        require_file(file, limits.FILE_BYTES)
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()


def _options_for_new_patients(path: Path, trial_options: FileOptions) -> FileOptions:
    """The options for reading a file of new patients, given those for the trial's file.

    Only the trial's code page is a fair guess at another text file's, so the rest are dropped.
    """
    require_file(path, limits.FILE_BYTES)
    is_unicode = "utf" in (trial_options.encoding or "").lower()
    if is_unicode or binary_kind(path) is not None:
        return FileOptions()
    return FileOptions(encoding=trial_options.encoding)


def _read_table_for(path: Path, study: Study, options: FileOptions) -> Table:
    """Read a data file, letting the study's names settle what the file leaves open."""
    return read_table(path, options, expected_names(study), expected_labels(study))


def _frame_for(
    table: Table,
    study: Study,
    decimal: str | None,
    numeric: Collection[str] = (),
    books: Codebooks = FrozenMap(),
    *,
    new_patients: bool = False,
) -> pd.DataFrame:
    """A table as a frame, with decimal marks and value labels as the study needs them.

    `numeric` and `books` are for new patients, and are as in `read_patients_table`.
    """
    roles = column_roles(study, table.frame.columns)
    require_usable_columns(table, roles)
    frame = with_plain_decimals(table, roles, decimal)
    trial_books = {name_key(source_of(frame, study, name)): book for name, book in books.items()}
    numeric_keys = {name_key(source_of(frame, study, name)) for name in numeric}
    file_books = {}
    for position, role in roles.items():
        name = frame.columns[position]
        labels = table.value_labels.get(name)
        if role.kind == "identifier" or not labels:
            continue
        cells = frame.iloc[:, position]
        trial_book = trial_books.get(name_key(name))
        if trial_book is not None:
            cells = _recoded_as_in_trial(cells, labels, trial_book)
        else:
            if name_key(name) in numeric_keys:
                role = evolve(role, kind="number")
            elif new_patients and role.kind == "input":
                # New patients' codes need not be the trial's, so it is read as a covariate is.
                role = evolve(role, kind="covariate")
            cells, file_books[name] = codes_or_labels(cells, labels, role)
        frame.isetitem(position, cells.to_numpy())
    with_time_units(frame, table.time_units)
    return with_variable_labels(with_codebooks(frame, file_books), table.variable_labels)


def _recoded_as_in_trial(
    cells: "pd.Series[str]", labels: Mapping[str, str], trial_book: Codebook
) -> "pd.Series[str]":
    """Turn new patients' codes into the labels, or the codes, that the trial's column held.

    The two files are matched by their labels, since they may give one label different codes.
    """
    if trial_book.as_labels:
        translation = labels
    else:
        trial_codes = trial_book.codes
        translation = {
            code: trial_codes.get(value_key(label), code) for code, label in labels.items()
        }
    distinct = cells.dropna().unique()
    return mapped(cells, {cell: translation.get(value_key(cell), cell) for cell in distinct})


def _require_only_patients(trial: Trial) -> None:
    """Refuse rows in which every column that the study reads from the file is empty.

    A note under the table would otherwise pass for a patient who dropped out, and be imputed.
    """
    patients = patients_of(trial)
    from_file = [
        column
        for name, column in patients.columns.items()
        if not formula_for(trial.study.derived, name)
    ]
    from_file += trial._inputs.values()
    empty = np.logical_and.reduce([column.missing for column in from_file])
    if empty.any():
        raise PrioError(
            f"There is no covariate, treatment or outcome in {patients.rows.name(empty)}. Remove "
            "notes and totals, and patients of whom nothing is known."
        )
