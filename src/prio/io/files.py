"""Opening the user's files, with errors that say which file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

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
