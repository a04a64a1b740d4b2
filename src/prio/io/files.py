"""Opening and writing the user's files. Errors say which, and leave earlier files whole."""

import io
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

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


def read_stream(stream: IO[bytes], most_bytes: int) -> bytes:
    """All that is left of it. A pipe gives its content a piece at a time."""
    content = bytearray()
    with _binary(stream, "read"):
        while piece := stream.read(2**20):
            content += piece
            limits.require_at_most(len(content), most_bytes, "bytes in the stream")
    return bytes(content)


def write_stream(stream: IO[bytes], content: bytes) -> None:
    with _binary(stream, "write"):
        written = stream.write(content)
        # Only an unbuffered stream takes part of what it is given.
        while isinstance(stream, io.RawIOBase) and (content := content[written or 0 :]):
            if not (written := stream.write(content)):
                raise OSError("it takes no more")


@contextmanager
def _binary(stream: object, method: str) -> Iterator[None]:
    if isinstance(stream, io.TextIOBase) or not hasattr(stream, method):
        raise PrioError(f"Expected a file's name or a binary stream, not {type(stream).__name__}.")
    try:
        yield
    except (OSError, ValueError, TypeError) as error:
        raise PrioError(f"prio cannot {method} the stream: {error}.") from error


def _not_found_hint(path: Path) -> str:
    if "\\" in repr(path.as_posix()):
        return " In a study file, write / between folders."
    neighbours = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
    nearest = get_close_matches(path.name, neighbours, n=1, cutoff=0.8)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def prepare_folder(folder: Path) -> None:
    """Fail now, and not after the work, if results cannot be written."""
    with located(str(folder)):
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".prio-", dir=folder):
            pass


def write_files(folder: Path, contents: Mapping[str, bytes | None]) -> None:
    """Replace all of the files, or none. One whose content is None is removed.

    They are staged in the folder itself, so that they inherit its permissions.
    """
    tag, done = secrets.token_hex(4), list[str]()
    staged, kept = (
        {n: folder / f".prio-{tag}-{i}.{e}" for i, n in enumerate(contents)} for e in ("new", "old")
    )
    try:
        for name, content in contents.items():
            with located(str(folder / name)):
                if (folder / name).is_dir():
                    raise PrioError(f"{name!r} is a folder. Move it, or write somewhere else.")
                staged[name].write_bytes(content or b"")
                if os.path.lexists(folder / name):
                    _keep_as(folder / name, kept[name])
        for name, content in contents.items():
            with _left_as_they_were(folder / name):
                (folder / name).unlink() if content is None else staged[name].replace(folder / name)
            done.append(name)
    except BaseException:
        for name in done:
            # If even this fails, the earlier file stays beside it under its hidden name.
            earlier, file = kept.pop(name), folder / name
            with suppress(OSError):
                earlier.replace(file) if os.path.lexists(earlier) else file.unlink()
        raise
    finally:
        for spare in (*staged.values(), *kept.values()):
            with suppress(OSError):
                spare.unlink()


def set_aside(folder: Path, name: str) -> dict[str, bytes | None]:
    """What `write_files` needs to give a file, if there is one, the name of an earlier run's."""
    file = Path(name)
    if not (folder / file).exists():
        return {}
    names = (file.with_stem(f"{file.stem}.earlier-{n}") for n in range(1, 10**6))
    free = next(each for each in names if not os.path.lexists(folder / each))
    with located(str(folder / file)):
        return {free.as_posix(): (folder / file).read_bytes(), name: None}


def _keep_as(file: Path, spare: Path) -> None:
    try:
        spare.hardlink_to(file)
    except OSError:
        shutil.copy2(file, spare, follow_symlinks=False)


@contextmanager
def _left_as_they_were(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise PrioError(
            f"{file}: The file cannot be replaced: {error.strerror or error}. Close it if another "
            "program has it open. The earlier files are as they were."
        ) from error
