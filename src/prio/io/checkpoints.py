"""A simulation's folder, format 1: its settings, and a line for each finished replication.

A comparison has such a folder inside it for each learner.
"""

import hashlib
import json
import re
import warnings
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
from attrs import asdict, evolve, frozen

from prio.core.errors import PrioError, PrioWarning
from prio.core.runtime import generator
from prio.data.trial import Trial, patients_of
from prio.io.files import located, prepare_folder, write_files
from prio.io.provenance import Code, Provenance, doubts_about
from prio.simulation.design import Design
from prio.simulation.paper import BUILT_IN
from prio.simulation.replications import SimulationPlan
from prio.simulation.summary import Replication

FORMAT = 1
_SETTINGS = "settings.json"
REPLICATIONS = "replications.jsonl"
_LEARNER_FOLDERS = "learner-*-" + "[0-9a-f]" * 8


@frozen
class _Index:
    """settings.json. `code` has an entry for each state of the code that added replications."""

    prio: str | None
    settings: Mapping[str, object]
    code: Sequence[Provenance]


def settings_of(designs: Mapping[str, Design], plan: SimulationPlan) -> dict[str, object]:
    """The number of replications is no setting, so that a study can be extended."""
    prints = {name: _fingerprint(name, each, plan) for name, each in sorted(designs.items())}
    return {"designs": prints, **asdict(plan)}


def default_folder(settings: Mapping[str, object], learners: Sequence[str]) -> Path:
    """Earlier releases' folders are found by this name, so what is hashed must not change."""
    named = {**settings, "learner": sorted(learners)} if len(learners) > 1 else settings
    return Path(f"prio-simulation-{_short_hash(named)}")


def folders_for(
    folder: Path, settings: Mapping[str, object], learners: Sequence[str]
) -> dict[str, Path]:
    """Where each learner's replications go. Those of a run that began alone stay where they are."""
    inner = sorted(folder.glob(_LEARNER_FOLDERS))
    if len(learners) == 1 and not inner:
        return {learners[0]: folder}
    taken = {}
    for place in (folder, *inner):
        if (place / _SETTINGS).exists():
            with located(str(place)):
                stored = _read_index(place).settings
                _require_same(stored, {**settings, "learner": stored.get("learner")})
            taken[str(stored.get("learner") or "")] = place
    return {each: taken.get(each, folder / _learner_folder(each)) for each in learners}


def open_folder(
    folder: Path, settings: Mapping[str, object], provenance: Provenance
) -> list[Replication]:
    """What an earlier run with the same settings, and the same code of the user's, finished."""
    prepare_folder(folder)
    lines, current = folder / REPLICATIONS, version("prio-dtr")
    with located(str(folder)):
        if (folder / _SETTINGS).exists():
            _require_same(_read_index(folder).settings, settings)
        elif lines.exists():
            raise PrioError(f"It has replications but no {_SETTINGS}. Choose another --out.")
        if not lines.exists():
            _write_index(folder, _Index(current, settings, [provenance]))
            return []
        index = _read_index(folder)
        try:
            doubts = doubts_about(index.code, provenance)
        except PrioError as error:
            raise PrioError(
                f"Its replications cannot be reused. {error} To run them again, delete its "
                f"{REPLICATIONS}, or choose another --out."
            ) from error
        if index.prio != current:
            doubts.append(f"They were begun with prio {index.prio}; this is {current}.")
        if doubts:
            note = f"The replications saved in {folder} are reused. {' '.join(doubts)}"
            warnings.warn(f"{note} To start afresh, choose another --out.", PrioWarning, 2)
        found = map(_parsed, lines.read_bytes().splitlines())
        return list({(each.design, each.number): each for each in found if each}.values())


def record_code(folder: Path, provenance: Provenance) -> None:
    """Before adding replications, so that a later run answers to this code too."""
    with located(str(folder)):
        index = _read_index(folder)
    if provenance not in index.code:
        _write_index(folder, evolve(index, code=[*index.code, provenance]))


def append(folder: Path, replication: Replication) -> None:
    with located(str(folder)), (folder / REPLICATIONS).open("ab+") as file:
        # A killed run may have left half a line, which must not swallow this one.
        file.seek(max(0, file.tell() - 1))
        start = b"" if file.read(1) in (b"", b"\n") else b"\n"
        file.write(start + json.dumps(asdict(replication)).encode() + b"\n")


def _parsed(line: bytes) -> Replication | None:
    try:
        return Replication(**json.loads(line))
    except (ValueError, TypeError):
        return None


def _short_hash(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:8]


def _learner_folder(learner: str) -> str:
    """A name that every system allows. The hash keeps apart labels that would then be alike."""
    return f"learner-{re.sub(r'[^A-Za-z0-9_]+', '-', learner)[:40]}-{_short_hash(learner)}"


def _write_index(folder: Path, index: _Index) -> None:
    content = {"format": FORMAT, **asdict(index)}
    write_files(folder, {_SETTINGS: json.dumps(content, indent=1).encode()})


def _read_index(folder: Path) -> _Index:
    try:
        content = json.loads((folder / _SETTINGS).read_bytes())
        if content["format"] != FORMAT:
            raise PrioError("It was written by a newer release: upgrade prio-dtr.")
        # The first folders have no `code`, so nothing is known of what made their replications.
        states = content.get("code", [{}])
        code = [{role: Code(**each) for role, each in dict(state).items()} for state in states]
        return _Index(content.get("prio"), dict(content["settings"]), code)
    except (ValueError, TypeError, KeyError) as error:
        raise PrioError(f"Its {_SETTINGS} is not a simulation's. Choose another --out.") from error


def _require_same(stored: Mapping[str, object], settings: Mapping[str, object]) -> None:
    changed = [
        "designs, or a design's code"
        if key == "designs"
        else f"{key} {stored.get(key)}, not {value}"
        for key, value in settings.items()
        if stored.get(key) != value
    ]
    if changed:
        raise PrioError(
            f"It holds a simulation with different settings ({'; '.join(changed)}). Repeat those "
            "settings to resume it, or choose another --out."
        )


def _fingerprint(name: str, design: Design, plan: SimulationPlan) -> list[object]:
    """Enough to notice that a design was edited: its priorities, and the means of one draw."""
    study = design.study
    priorities: list[object] = [[each.column, each.margin, each.better] for each in study.outcomes]
    priorities += [[each.measure, each.horizon] for each in study.outcomes if each.event]
    if name in BUILT_IN:
        return priorities
    try:
        trial = Trial.from_frame(design.draw(int(plan.patients), generator(0)), study)
    # Any failure of a user's design is counted when a replication meets it.
    except Exception:
        return priorities
    return [
        *priorities,
        *(f"{mean:.8g}" for mean in np.nanmean(patients_of(trial).outcomes, axis=0)),
    ]
