"""A simulation's folder, format 1: its settings, and a line for each finished replication."""

import json
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import numpy as np
from attrs import asdict

from prio.core.errors import PrioError, PrioWarning
from prio.core.runtime import generator
from prio.data.trial import Trial, patients_of
from prio.io.files import located, prepare_folder, write_files
from prio.simulation.design import Design
from prio.simulation.paper import BUILT_IN
from prio.simulation.replications import SimulationPlan
from prio.simulation.summary import Replication

FORMAT = 1
_SETTINGS = "settings.json"
_REPLICATIONS = "replications.jsonl"


def settings_of(designs: Mapping[str, Design], plan: SimulationPlan) -> dict[str, object]:
    """The number of replications is no setting, so that a study can be extended."""
    prints = {name: _fingerprint(name, each, plan) for name, each in sorted(designs.items())}
    return {"designs": prints, **asdict(plan)}


def open_folder(folder: Path, settings: Mapping[str, object]) -> list[Replication]:
    """What an earlier run with the same settings finished there."""
    prepare_folder(folder)
    index, lines, current = folder / _SETTINGS, folder / _REPLICATIONS, version("prio-dtr")
    with located(str(folder)):
        if index.exists():
            _require_same(index, settings, current)
        elif lines.exists():
            raise PrioError(f"It has replications but no {_SETTINGS}. Choose another --out.")
        else:
            content = {"format": FORMAT, "prio": current, "settings": settings}
            write_files(folder, {_SETTINGS: json.dumps(content, indent=1).encode()})
        found = map(_parsed, lines.read_bytes().splitlines() if lines.exists() else ())
        return list({(each.design, each.number): each for each in found if each}.values())


def append(folder: Path, replication: Replication) -> None:
    with located(str(folder)), (folder / _REPLICATIONS).open("ab+") as file:
        # A killed run may have left half a line, which must not swallow this one.
        file.seek(max(0, file.tell() - 1))
        start = b"" if file.read(1) in (b"", b"\n") else b"\n"
        file.write(start + json.dumps(asdict(replication)).encode() + b"\n")


def _parsed(line: bytes) -> Replication | None:
    try:
        return Replication(**json.loads(line))
    except (ValueError, TypeError):
        return None


def _require_same(index: Path, settings: Mapping[str, object], current: str) -> None:
    try:
        content = json.loads(index.read_bytes())
        newer = content["format"] != FORMAT
        stored = {} if newer else dict(content["settings"])
    except (ValueError, TypeError, KeyError) as error:
        raise PrioError(f"Its {_SETTINGS} is not a simulation's. Choose another --out.") from error
    if newer:
        raise PrioError("It was written by a newer release: upgrade prio-dtr.")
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
    if content.get("prio") != current:
        note = f"The saved replications come from prio {content.get('prio')}; this is {current}."
        warnings.warn(note, PrioWarning, stacklevel=2)


def _fingerprint(name: str, design: Design, plan: SimulationPlan) -> list[object]:
    """Enough to notice that a design was edited: its priorities, and the means of one draw."""
    study = design.study
    priorities: list[object] = [[each.column, each.margin, each.better] for each in study.outcomes]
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
