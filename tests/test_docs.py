"""The examples in the docs run, and the docs name what exists."""

import importlib
import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.main import get_command

from prio.cli.main import app
from prio.simulation.demo import DEMO_STUDY

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))]
REFERENCE = (ROOT / "docs" / "reference.md").read_text("utf-8")


def with_a_small_plan(study):
    """The full plan takes the same steps, and minutes. `.ci/wheel` runs the demo as it is."""
    assert "repeats = 10" in study
    return study.replace("repeats = 10", "repeats = 2\nfolds = 2\ncandidates = 20\nimputations = 2")


def write_the_readers_own_data(text):
    """The README's example is about the reader's trial. The command's tests have one like it."""
    from tests.cli.examples import trial_frame

    frame = trial_frame().replace({"=drug": "drug", "[red]talk": "therapy"})
    frame["a2"] = frame["a2"].map({-1: "switch", 1: "augment"})
    names = {"x": "age", "z": "week8_score", "well": "remission", "harm": "side_effects"}
    frame.rename(columns=names).to_csv("trial.csv", index=False)
    shutil.copy("trial.csv", "new_patients.csv")
    Path("study.toml").write_text(with_a_small_plan(re.search(r"```toml\n(.*?)```", text, re.S)[1]))


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, prio_cli, monkeypatch):
    monkeypatch.setattr("prio.cli.commands.analyze.DEMO_STUDY", with_a_small_plan(DEMO_STUDY))
    monkeypatch.setattr("prio.analysis.support.HALVES", 2)
    text, namespace = page.read_text("utf-8"), {"__name__": "example"}
    if page.name == "README.md":
        write_the_readers_own_data(text)
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            if named := re.match(r"# (\w+\.py)\n", code):
                Path(named[1]).write_text(code)
        for command in re.findall(r"^\$ prio (.*)", code, re.MULTILINE):
            done = prio_cli(*shlex.split(command, comments=True))
            assert done.code == 0, done.err


@pytest.mark.parametrize("name", ["", ".core", ".learners", ".simulation", ".testing"])
def test_the_reference_lists_every_public_name(name):
    public = importlib.import_module("prio" + name).__all__
    assert [each for each in public if f"`{each}`" not in REFERENCE] == []


def test_the_reference_lists_every_option():
    for name, command in get_command(app).commands.items():
        row = next(line for line in REFERENCE.splitlines() if line.startswith(f"| `prio {name}"))
        options = {flag for each in command.params for flag in each.opts if flag.startswith("--")}
        assert set(re.findall(r"`(--[a-z-]+)`", row)) == options


def test_the_tests_that_the_method_page_names_exist():
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs" / "method.md").read_text("utf-8")))
    source = "".join(file.read_text("utf-8") for file in (ROOT / "tests").rglob("test_*.py"))
    assert named
    assert named - set(re.findall(r"def (test_\w+)", source)) == set()


def test_the_survival_pages_outcomes_can_be_analyzed(prio_cli):
    from tests.data.timed import timed_frame

    names = {"first": "months_to_first_event", "what": "first_event", "score": "quality_of_life"}
    frame = timed_frame(loss=0.02).rename(columns=names)
    frame[["months", "months_to_first_event"]] *= 3
    frame.assign(status=frame.dead.map({0: "alive", 1: "dead"})).to_csv("trial.csv")
    text = (ROOT / "docs" / "survival.md").read_text("utf-8")
    stage = 'data = "trial.csv"\n[[stage]]\ntreatment = "a"\narms = ["p", "q"]\n'
    Path("study.toml").write_text(stage + re.search(r"```toml\n(.*?)```", text, re.S)[1])
    assert prio_cli("check", "study.toml", "--strict").code == 0
