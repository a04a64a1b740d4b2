import os
import re
import tomllib
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

import pytest

import prio
from prio.testing import check_dissimilarity, check_learner
from tests.learners import examples
from tests.testing.analyses import assert_sound

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = ROOT / "plugins" / "example"


@pytest.fixture
def example_installed():
    try:
        distribution("prio-example")
    except PackageNotFoundError:
        stop = pytest.fail if "PRIO_REQUIRE_EXAMPLE" in os.environ else pytest.skip
        stop("the example plugin is not installed: pip install --no-deps ./plugins/example")


@pytest.mark.usefixtures("example_installed")
def test_a_study_file_can_name_the_examples_learner_and_dissimilarity(tmp_path):
    trial = examples.trial_from_files(tmp_path, '"neighbours"', '"neighbours"', "root")
    analysis = prio.analyze(trial, candidates=5)
    assert_sound(analysis, trial)
    assert "learners=['neighbours', 'neighbours']" in repr(analysis.regime)
    assert analysis.regime.study.outcomes[1].dissimilarity == "root"
    assert examples.share_right(analysis.regime) > 0.7


@pytest.mark.usefixtures("example_installed")
def test_the_example_conforms():
    check_learner("neighbours")
    check_dissimilarity("root")


def test_the_example_is_one_module_of_at_most_twenty_lines():
    [module] = EXAMPLE.glob("*.py")
    assert len(module.read_text("utf-8").splitlines()) <= 20


def test_the_example_depends_on_this_distribution_and_not_its_namesake():
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text("utf-8"))["project"]
    assert [name for name in project["dependencies"] if name.startswith("prio")] == ["prio-dtr"]


@pytest.mark.parametrize("name", ["prio_example.py", "pyproject.toml"])
def test_the_tutorial_lists_the_examples_files(name):
    page = (ROOT / "docs" / "plugins.md").read_text("utf-8")
    listings = re.findall(r"^```\w+\n(.*?)^```$", page, flags=re.DOTALL | re.MULTILINE)
    assert (EXAMPLE / name).read_text("utf-8") in listings
