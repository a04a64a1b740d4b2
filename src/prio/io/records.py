"""Files with a line of JSON for each finished piece of a long run. They survive being killed."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from prio.io.files import located

_Record = TypeVar("_Record")


def append_record(file: Path, fields: Mapping[str, object]) -> None:
    """Save a record, as a line at the end of the file."""
    line = json.dumps(fields).encode() + b"\n"
    with located(str(file.parent)), file.open("ab+") as stream:
        # A killed run may have left half a line, which must not swallow this one.
        stream.seek(max(0, stream.tell() - 1))
        last_byte = stream.read(1)
        if last_byte not in (b"", b"\n"):
            line = b"\n" + line
        stream.write(line)


def read_records(file: Path, make: Callable[..., _Record]) -> list[_Record]:
    """The saved records, each made from its fields, without any line that is unfinished."""
    records = []
    for line in file.read_bytes().splitlines():
        try:
            records.append(make(**json.loads(line)))
        except (ValueError, TypeError):
            continue
    return records
