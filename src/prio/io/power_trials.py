"""The trials that `prio power` has finished, kept so that an interrupted or larger run resumes.

A file holds those of one study, plan, learner and state of the code, and is named for them. So an
edited study starts afresh in the same folder, and loses nothing of the earlier one's.
"""

import hashlib
import json
from pathlib import Path

from attrs import asdict

from prio.analysis.results_json import versions
from prio.data.study.design import plan_for
from prio.io.checkpoints import study_digest
from prio.io.files import prepare_folder
from prio.io.provenance import provenance_of
from prio.io.records import append_record, read_records
from prio.simulation.planning.trials import SimulatedTrial, Simulator

FOLDER = "power-trials"
# Enough that two studies in one folder never share a name.
_HASH_DIGITS = 16


def trials_file(folder: Path, simulator: Simulator, learner: str | None, options: str) -> Path:
    """The file in a results folder for this simulator's trials. Its own folder is made ready.

    Args:
        learner: The name of one that was chosen in place of the study's.
        options: That choice in full, with its parameters.
    """
    scenario = simulator.scenario
    plan = asdict(plan_for(scenario.study))
    provenance = provenance_of({"the study": scenario}, learner)
    code = {role: asdict(state) for role, state in provenance.items()}
    identity = [study_digest(scenario.study), plan, options, code, dict(versions())]
    prepare_folder(folder / FOLDER)
    name = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:_HASH_DIGITS]
    return folder / FOLDER / f"{name}.jsonl"


def saved_trials(file: Path) -> dict[tuple[int, int], SimulatedTrial]:
    """The trials that earlier runs finished, by their size and number."""
    if not file.exists():
        return {}
    return {(trial.patients, trial.number): trial for trial in read_records(file, SimulatedTrial)}


def save_trial(file: Path, trial: SimulatedTrial) -> None:
    """Keep a finished trial."""
    append_record(file, asdict(trial))
