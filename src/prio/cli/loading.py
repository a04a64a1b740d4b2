"""What a command is pointed at: a trial, or an object in the user's own module."""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from prio.core.errors import PrioError, blamed_on
from prio.data.diagnostics.design import FEWEST_TO_SPLIT
from prio.data.diagnostics.diagnostic import refuse
from prio.data.diagnostics.trial import diagnose_design
from prio.data.study.design import Study
from prio.data.trial import Trial
from prio.estimation.embedded import embedded_policies
from prio.io.files import located
from prio.io.study_file import read_study
from prio.io.trial_file import TableFiles, read_with_source
from prio.learners.registry import find_dissimilarity

if TYPE_CHECKING:
    from prio.simulation.scenario.design import Scenario


def load_trial(study_file: Path, data: Path | None) -> tuple[Trial, Path | TableFiles]:
    """Read a trial, refuse it if it cannot be analyzed, and give it with its file or files.

    Args:
        data: A file to read in place of the study's, or a folder that holds its tables.
    """
    trial, source = read_with_source(_load_study(study_file), data)
    with located(source.name):
        refuse(diagnose_design(trial, find_dissimilarity, FEWEST_TO_SPLIT))
    return trial, source


def load_scenario(study_file: Path) -> "Scenario":
    """The design that a study file's scenario describes, refused if it cannot be drawn."""
    # An analysis need not wait for the simulations to be imported.
    from prio.simulation.scenario.design import scenario_of

    study = _load_study(study_file)
    with located(study_file.name):
        return scenario_of(study)


def _load_study(study_file: Path) -> Study:
    """Read a study file, and refuse it if no data could be analyzed with it."""
    study = read_study(study_file)
    # These are called for their errors, which are the study file's and need no data.
    with located(study_file.name):
        embedded_policies(study)
        for outcome in study.outcomes:
            find_dissimilarity(outcome.dissimilarity)
    return study


def imported(reference: str) -> object:
    """Import the object `module:name`. The module may be a file in the current folder."""
    module, _, name = reference.partition(":")
    if not module or not name:
        raise PrioError(f"Expected module:name, such as my_code:rule, not {reference!r}.")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    with blamed_on(f"Importing {reference!r}"):
        return getattr(importlib.import_module(module.removesuffix(".py")), name)
