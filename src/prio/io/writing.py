"""Writing files so that a failure leaves earlier ones whole."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from prio.core.errors import PrioError
from prio.io.files import located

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
