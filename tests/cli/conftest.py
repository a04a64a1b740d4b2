import importlib
import sys
from pathlib import Path

import pytest

from prio.learners.registry import installed


@pytest.fixture
def write_code(prio_cli, monkeypatch, tmp_path):
    """Write a module in the command's folder, as a plugin if it has a version, and start anew."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    sys.path.append(str(tmp_path))
    written = set()

    def forget():
        for name in [each for each in sys.modules if each.partition(".")[0] in written]:
            del sys.modules[name]
        importlib.invalidate_caches()
        installed.cache_clear()

    def write(path, text, version=None):
        name = Path(path).parts[0].removesuffix(".py")
        written.add(name)
        Path(path).parent.mkdir(exist_ok=True)
        Path(path).write_text(text)
        if version:
            (info := Path(f"{name}.dist-info")).mkdir(exist_ok=True)
            (info / "entry_points.txt").write_text(f"[prio]\n{name} = {name}\n")
            (info / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
        forget()

    yield write
    forget()
