import sys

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
