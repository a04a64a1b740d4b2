"""A simulation's folder, format 1: its settings, and a line for each finished replication.

A comparison has such a folder inside it for each learner.
"""

import hashlib
import json
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import numpy as np
from attrs import asdict, evolve, frozen

from prio.core.errors import PrioError, PrioWarning
from prio.core.runtime import generator
from prio.data.study.design import Study
from prio.data.study.file_options import FileOptions
from prio.data.trial import Trial, patients_of
from prio.io.files import located, prepare_folder, recover, write_files
from prio.io.locks import locked
from prio.io.provenance import Code, Provenance, warnings_on_reuse
from prio.io.records import append_record, read_records
from prio.io.regime_study import packed_study, stage_extras
from prio.simulation.design import Design
from prio.simulation.paper import BUILT_IN
from prio.simulation.replications import SimulationPlan
from prio.simulation.scenario.design import Scenario
from prio.simulation.summary import Replication

FORMAT = 1
_SETTINGS = "settings.json"
_LOCK = ".prio-simulating"
REPLICATIONS = "replications.jsonl"
# These two lengths are part of the names of folders that users have stored.
_HASH_DIGITS = 8
_LABEL_CHARACTERS = 40
_LEARNER_FOLDERS = "learner-*-" + "[0-9a-f]" * _HASH_DIGITS


@frozen
class _SettingsFile:
    """The content of a folder's `settings.json`.

    Attributes:
        prio: The version that began the simulation.
        settings: What a run must repeat in order to resume it.
        code: An entry for each state of the code that added replications.
    """

    prio: str | None
    settings: Mapping[str, object]
    code: Sequence[Provenance]


def settings_of(designs: Mapping[str, Design], plan: SimulationPlan) -> dict[str, object]:
    """What two runs must agree on to share a folder: their designs and their plan.

    The number of replications is no setting, so that a simulation can be extended.
    """
    fingerprints = {
        name: _fingerprint(name, design, plan) for name, design in sorted(designs.items())
    }
    return {"designs": fingerprints, **asdict(plan)}


def study_digest(study: Study) -> str:
    """Text that changes with any edit to a study that could move its scenario's trials or results.

    The plan under `analysis` is left to the caller, who may not use it.
    """
    essentials = evolve(study, analysis={}, labels={}, file=FileOptions())
    extras = [stage_extras(study), study.rules, study.scenario, study.losses]
    # The order of a table's keys means nothing. Arms, whose order does, are packed as lists.
    packed = [packed_study(essentials), *map(packed_study, extras)]
    return hashlib.sha256(json.dumps(packed, sort_keys=True).encode()).hexdigest()


def default_folder(settings: Mapping[str, object], learners: Sequence[str]) -> Path:
    """The folder for a run with no `--out`, named so that the same command finds it again.

    Earlier releases' folders are found by this name, so what is hashed must not change.
    """
    if len(learners) > 1:
        settings = {**settings, "learner": sorted(learners)}
    return Path(f"prio-simulation-{_short_hash(settings)}")


@contextmanager
def one_at_a_time(folder: Path, tell: Callable[[str], None]) -> Iterator[None]:
    """Keep other simulations out of a folder, after waiting for any that is running there.

    Each checks its settings and code against the saved replications only as it starts.

    Args:
        tell: Is given a sentence if there is a wait.
    """
    prepare_folder(folder)
    sentence = f"Another simulation is running in {folder}. Waiting for it to end, or for Ctrl-C."
    with locked(folder / _LOCK, lambda: tell(sentence)):
        yield


def folders_for(
    folder: Path, settings: Mapping[str, object], learners: Sequence[str]
) -> dict[str, Path]:
    """Where each learner's replications go. Those of a run that began alone stay where they are."""
    inner_folders = sorted(folder.glob(_LEARNER_FOLDERS))
    if len(learners) == 1 and not inner_folders:
        return {learners[0]: folder}
    existing = {}
    for place in (folder, *inner_folders):
        if (place / _SETTINGS).exists():
            with located(str(place)):
                stored = _read_settings_file(place).settings
                _require_same_settings(stored, {**settings, "learner": stored.get("learner")})
            existing[str(stored.get("learner") or "")] = place
    return {
        learner: existing.get(learner, folder / _learner_folder_name(learner))
        for learner in learners
    }


def open_folder(
    folder: Path, settings: Mapping[str, object], provenance: Provenance
) -> list[Replication]:
    """Make a folder ready for a run, and give the replications that earlier runs finished in it.

    Raises:
        PrioError: If those had other settings, or other code of the user's.
    """
    prepare_folder(folder)
    recover(folder)
    replications_file = folder / REPLICATIONS
    with located(str(folder)):
        if (folder / _SETTINGS).exists():
            _require_same_settings(_read_settings_file(folder).settings, settings)
        elif replications_file.exists():
            raise PrioError(f"It has replications but no {_SETTINGS}. Choose another --out.")
        if not replications_file.exists():
            _write_settings_file(folder, _SettingsFile(version("prio-dtr"), settings, [provenance]))
            return []
        cautions = _check_reuse(_read_settings_file(folder), provenance)
        if cautions:
            warnings.warn(
                PrioWarning(
                    f"The replications saved in {folder} are reused. {' '.join(cautions)} "
                    "To start afresh, choose another --out.",
                    code="reused_replications",
                ),
                stacklevel=2,
            )
        return _read_replications(replications_file)


def record_code(folder: Path, provenance: Provenance) -> None:
    """Note the code that is about to add replications, for later runs to be checked against."""
    with located(str(folder)):
        stored = _read_settings_file(folder)
    if provenance not in stored.code:
        _write_settings_file(folder, evolve(stored, code=[*stored.code, provenance]))


def append(folder: Path, replication: Replication) -> None:
    """Save a finished replication, as a line at the end of the folder's file."""
    append_record(folder / REPLICATIONS, asdict(replication))


def _check_reuse(stored: _SettingsFile, provenance: Provenance) -> list[str]:
    """Refuse saved replications that other code of the user's made, or list what to warn of."""
    try:
        cautions = warnings_on_reuse(stored.code, provenance)
    except PrioError as error:
        raise PrioError(
            f"Its replications cannot be reused. {error} To run them again, delete its "
            f"{REPLICATIONS}, or choose another --out."
        ) from error
    current = version("prio-dtr")
    if stored.prio != current:
        cautions.append(f"They were begun with prio {stored.prio}; this is {current}.")
    return cautions


def _read_replications(file: Path) -> list[Replication]:
    """The saved replications, each once, without any line that a killed run left unfinished."""
    saved = read_records(file, Replication)
    return list({(run.design, run.number): run for run in saved}.values())


def _short_hash(content: object) -> str:
    """A few hexadecimal digits that stand for `content` in a folder's name."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:_HASH_DIGITS]


def _learner_folder_name(learner: str) -> str:
    """The name of one learner's folder in a comparison, in characters that every system allows.

    The hash keeps apart labels that differ only in other characters.
    """
    safe_label = re.sub(r"[^A-Za-z0-9_]+", "-", learner)[:_LABEL_CHARACTERS]
    return f"learner-{safe_label}-{_short_hash(learner)}"


def _write_settings_file(folder: Path, settings_file: _SettingsFile) -> None:
    content = {"format": FORMAT, **asdict(settings_file)}
    write_files(folder, {_SETTINGS: json.dumps(content, indent=1).encode()})


def _read_settings_file(folder: Path) -> _SettingsFile:
    """Read a folder's `settings.json`, as this release or an earlier one wrote it."""
    try:
        content = json.loads((folder / _SETTINGS).read_bytes())
        if content["format"] != FORMAT:
            raise PrioError("It was written by a newer release: upgrade prio-dtr.")
        code = []
        # The first folders have no `code`, so nothing is known of what made their replications.
        for state in content.get("code", [{}]):
            code.append({role: Code(**fields) for role, fields in dict(state).items()})
        return _SettingsFile(content.get("prio"), dict(content["settings"]), code)
    except (ValueError, TypeError, KeyError) as error:
        raise PrioError(f"Its {_SETTINGS} is not a simulation's. Choose another --out.") from error


def _require_same_settings(stored: Mapping[str, object], settings: Mapping[str, object]) -> None:
    """Refuse to resume a simulation with other settings, and name those that differ."""
    differences = []
    for key, value in settings.items():
        if stored.get(key) == value:
            continue
        if key == "designs":
            differences.append("designs, or a design's code or study file")
        else:
            differences.append(f"{key} {stored.get(key)}, not {value}")
    if differences:
        raise PrioError(
            f"It holds a simulation with different settings ({'; '.join(differences)}). Repeat "
            "those settings to resume it, or choose another --out."
        )


def _fingerprint(name: str, design: Design, plan: SimulationPlan) -> list[object]:
    """Enough to notice that a design was edited: its priorities, and the means of one draw.

    A scenario is no code, so its whole study can be compared.
    """
    study = design.study
    priorities: list[object] = [
        [outcome.column, outcome.margin, outcome.better] for outcome in study.outcomes
    ]
    priorities += [
        [outcome.measure, outcome.horizon] for outcome in study.outcomes if outcome.event
    ]
    if isinstance(design, Scenario):
        return [*priorities, study_digest(study)]
    if name in BUILT_IN:
        return priorities
    try:
        frame = design.draw(int(plan.patients), generator(0))
        trial = Trial.from_frame(frame, study)
    # Any failure of a user's design is counted when a replication meets it.
    except Exception:
        return priorities
    means = np.nanmean(patients_of(trial).outcomes, axis=0)
    return [*priorities, *(f"{mean:.8g}" for mean in means)]
