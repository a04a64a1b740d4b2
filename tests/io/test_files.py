from pathlib import Path

import pandas as pd
import pytest

from prio.core.errors import PrioError
from prio.io.csv_output import csv_file
from prio.io.files import write_files
from tests.cli.examples import contents

OLD = {"a": b"1", "b": b"2", "c": b"3"}
NEW = {"fresh": b"0", "a": b"4", "b": None, "c": b"6"}


def failing_at(name, error, monkeypatch):
    replace = Path.replace

    def fail(self, target):
        if Path(target).name == name:
            raise error
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", fail)


def test_files_are_replaced_added_and_removed_with_nothing_left_over(tmp_path):
    write_files(tmp_path, OLD)
    write_files(tmp_path, NEW)
    assert contents(tmp_path) == {"fresh": b"0", "a": b"4", "c": b"6"}


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("name", ["fresh", "a", "c"])
def test_a_file_that_cannot_be_replaced_is_named_and_none_changes(
    tmp_path, monkeypatch, name, links
):
    write_files(tmp_path, OLD)
    failing_at(name, PermissionError(13, "Permission denied"), monkeypatch)
    if not links:
        monkeypatch.setattr(Path, "hardlink_to", lambda *_: (tmp_path / "absent").stat())
    with pytest.raises(PrioError, match=f"{name}: The file cannot be replaced"):
        write_files(tmp_path, NEW)
    assert contents(tmp_path) == OLD


def test_ctrl_c_between_two_files_changes_none(tmp_path, monkeypatch):
    write_files(tmp_path, OLD)
    failing_at("c", KeyboardInterrupt(), monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, NEW)
    assert contents(tmp_path) == OLD


def test_only_a_table_with_accents_gets_the_mark_that_excel_needs():
    assert csv_file(pd.DataFrame({"arm": ["drug"]})) == b"arm\ndrug\n"
    assert csv_file(pd.DataFrame({"arm": ["é"]})) == b"\xef\xbb\xbfarm\n\xc3\xa9\n"
