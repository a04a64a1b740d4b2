"""Opening and writing the user's files. Errors say which, and leave earlier files whole."""

import csv
import io
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from prio.core.errors import PrioError
from prio.data import limits


def as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise PrioError(f"Expected a file's name, not {type(path).__name__}.")
    return Path(path)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a file's name, or a place in it, before the message of any error."""
    try:
        yield
    except PrioError as error:
        raise PrioError(f"{place}: {error}") from error
    except OSError as error:
        raise PrioError(f"{place}: The file cannot be used: {error.strerror or error}.") from error
    except MemoryError as error:
        raise PrioError(f"{place}: The file does not fit in this computer's memory.") from error


def require_file(path: Path, most_bytes: int) -> None:
    if path.is_dir():
        raise PrioError(f"{str(path)!r} is a folder. Name the file in it.")
    if not path.exists():
        raise PrioError(f"There is no file {str(path)!r}.{_not_found_hint(path)}")
    # A pipe or a device may never end, and cannot be read twice.
    if not path.is_file():
        raise PrioError("This is a pipe or a device. Save its content as a file.")
    limits.require_at_most(path.stat().st_size, most_bytes, "bytes in the file")


def _not_found_hint(path: Path) -> str:
    if "\\" in repr(path.as_posix()):
        return " In a study file, write / between folders."
    neighbours = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
    nearest = get_close_matches(path.name, neighbours, n=1, cutoff=0.8)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@")


def prepare_folder(folder: Path) -> None:
    """Fail now, and not after the work, if results cannot be written."""
    with located(str(folder)):
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".prio-", dir=folder):
            pass


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write all the files aside, and only then move them into place."""
    with located(str(folder)), TemporaryDirectory(prefix=".prio-", dir=folder) as staging:
        for name, content in contents.items():
            if (folder / name).is_dir():
                raise PrioError(f"{name!r} is a folder. Move it, or write somewhere else.")
            (Path(staging) / name).write_bytes(content)
        for name in contents:
            (Path(staging) / name).replace(folder / name)


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which no text can run as a spreadsheet's formula. Numbers stay numbers."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, frame.columns))
    cells = frame.astype(object).where(frame.notna(), None)
    writer.writerows(map(_cell, row) for row in cells.itertuples(index=False, name=None))
    return stream.getvalue()


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.10g}"
    text = " | ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    formula = text.lstrip().startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text)
    return "'" + text if formula else text
