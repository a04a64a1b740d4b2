import sys
from types import SimpleNamespace

import pytest

from prio.core import errors
from prio.core.errors import PrioError, quoted, require_library, suggestion


def test_a_list_in_a_message_is_cut_short():
    assert quoted(range(12)).endswith("'11'")
    assert quoted(range(13)).endswith("'11' and 1 more")
    assert quoted(["x" * 99]) == repr("x" * 60)


def test_a_misspelt_name_gets_the_nearest_choice_or_else_all():
    assert suggestion("forrest", ["forests", "Forest", "ols"]) == "Did you mean 'Forest'?"
    assert suggestion("x", map(str, range(31))).endswith("'29' and 1 more.")


@pytest.mark.parametrize(("platform", "hinted"), [("darwin", True), ("linux", False)])
def test_a_library_that_does_not_load_gets_a_hint_on_a_mac(platform, hinted, monkeypatch):
    def broken(_):
        raise OSError("no library")

    monkeypatch.setattr(errors, "import_module", broken)
    monkeypatch.setattr(sys, "platform", platform)
    with pytest.raises(PrioError, match="does not load") as caught:
        require_library("lightgbm", "lightgbm")
    assert ("libomp" in str(caught.value)) == hinted


def test_an_install_command_suits_windows_shells(monkeypatch):
    monkeypatch.setattr(errors, "os", SimpleNamespace(name="nt"))
    assert errors._as_typed([r"C:\py\python.exe", "x>=1"]) == r'C:\py\python.exe "x>=1"'
    assert (
        errors._as_typed([r"C:\A B\py.exe"]) == '"C:\\A B\\py.exe"\nIn PowerShell, put & before it.'
    )
    monkeypatch.setattr(errors, "os", SimpleNamespace(name="posix"))
    assert errors._as_typed(["python", "x>=1"]) == "python 'x>=1'"
