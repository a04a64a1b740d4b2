"""A command's folder of results, in which no input is written over.

A file that has a result's name is kept by renaming it, until the command has written there once.
From then on it is taken for prio's and replaced, even if the user has edited it.
"""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from attrs import frozen

from prio.core.errors import PrioError
from prio.io.files import located, prepare_folder, reserved, set_aside
from prio.io.replacing import Changes, replace_together, require_replaceable

# Every release has written these in an analysis's or an evaluation's JSON, and in the two CSVs.
_RESULT_KEYS = {"format", "outcomes", "regimes"}
_SIMULATION_COLUMNS = {b"design", b"regime", b"outcome", b"replications"}
_POWER_COLUMNS = {b"patients", b"question", b"outcome", b"power", b"se"}


@frozen
class ResultsFolder:
    """Where one command writes its files.

    Attributes:
        main_file: The name of the JSON or CSV file among them. Unless prio wrote the one that is
            there, any files that have the results' names are taken for the user's.
        inputs: The files that the command reads.
        tell: Is given a sentence if another run keeps this one waiting.
    """

    path: Path
    main_file: str
    inputs: Sequence[Path]
    tell: Callable[[str], None]

    def prepare(self, names: Callable[[], Iterable[str]]) -> None:
        """Make the folder, clear up after any killed run, and refuse now what would fail later.

        Args:
            names: Lists the files that the command may replace, once the folder is cleared up.
        """
        prepare_folder(self.path)
        with reserved(self.path, self.tell):
            self._require_safe_to_change(names())

    def write(
        self, files: Mapping[str, bytes], other_changes: Callable[[], Changes] = dict
    ) -> list[str]:
        """Write all of the files and make the other changes, or do none of it.

        Args:
            other_changes: Is called once no other run can write, so it may look in the folder.

        Returns:
            The new names of the files that were kept by renaming them.
        """
        # The folder may have been removed during the work, which should not be lost for that.
        prepare_folder(self.path)
        with reserved(self.path, self.tell):
            changes = {**self._users_files_set_aside(files), **other_changes(), **files}
            self._require_safe_to_change(changes)
            replace_together(self.path, changes)
        return [name for name, content in changes.items() if isinstance(content, Path)]

    def _users_files_set_aside(self, files: Mapping[str, bytes]) -> Changes:
        """The changes that keep whatever is in the way of the files, if it is not prio's."""
        changes: dict[str, bytes | Path | None] = {}
        if not _is_a_result(self.path / self.main_file):
            for name in files:
                changes |= set_aside(self.path, name)
        return changes

    def _require_safe_to_change(self, names: Iterable[str]) -> None:
        """Refuse to replace, rename or remove an input, by whatever path or link it was named."""
        for name in names:
            file = self.path / name
            require_replaceable(file)
            for source in self.inputs:
                if _are_one_file(file, source):
                    raise PrioError(
                        f"{file} would be replaced by this run, but it is the input {source}. "
                        "Choose another --out, or move that file."
                    )


def _are_one_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to the same file. One that leads nowhere is like no other."""
    with suppress(OSError, ValueError):
        return os.path.samestat(first.stat(), second.stat())
    return False


def _is_a_result(file: Path) -> bool:
    """Whether a JSON or CSV file has the fields that prio gives its own."""
    if not file.is_file():
        return False
    with located(str(file)):
        content = file.read_bytes()
    if file.suffix == ".csv":
        header = content.partition(b"\n")[0]
        return any(
            all(column in header for column in columns)
            for columns in (_SIMULATION_COLUMNS, _POWER_COLUMNS)
        )
    try:
        fields = json.loads(content)
    except ValueError:
        return False
    return isinstance(fields, dict) and fields.keys() >= _RESULT_KEYS
