import json

import pytest

from prio.io.tables import binary, binary_reader


@pytest.fixture
def reader_in_process(monkeypatch):
    """The same reader and the same JSON, for tests that are not about the separate process."""
    monkeypatch.setattr(
        binary, "_ask_reader", lambda request, _: json.loads(binary_reader.answer(request))
    )
