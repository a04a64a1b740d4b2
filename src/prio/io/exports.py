"""The folder of exports, which never mixes two runs and never loses a user's work."""

from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path

from prio.io.files import located, set_aside

FOLDER = "export"
# In sha256sum's format. It tells prio's files from the user's, and from those that they edited.
_RECORD = f"{FOLDER}/prio-files.sha256"


def export_changes(out: Path, files: Mapping[str, bytes]) -> dict[str, bytes | None]:
    """For `write_files`: these files in place of an earlier run's, even if they are none.

    An earlier export that was edited is renamed, and so is a user's file that is in the way.
    """
    changes, written = dict[str, bytes | None](), dict[str, str]()
    with located(str(out / FOLDER)):
        if (out / _RECORD).is_file():
            lines = (out / _RECORD).read_text("utf-8", "replace").splitlines()
            written = {name: digest for digest, _, name in (each.partition("  ") for each in lines)}
            changes[_RECORD] = None
        for file in sorted((out / FOLDER).glob("*")) if written or files else ():
            if file.is_file() and (file.name in written or file.name in files):
                name, own = (
                    f"{FOLDER}/{file.name}",
                    written.get(file.name) == _digest(file.read_bytes()),
                )
                changes |= {name: None} if own else set_aside(out, name)
    if files:
        changes[_RECORD] = "".join(f"{_digest(v)}  {k}\n" for k, v in files.items()).encode()
    return changes | {f"{FOLDER}/{name}": content for name, content in files.items()}


def _digest(content: bytes) -> str:
    return sha256(content).hexdigest()
