"""regime.prio: a ZIP archive of JSON and raw numbers, which docs/embedding.md describes.

Loading one runs no code from it.
"""

import io
import json
import os
import warnings
import zipfile
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from attrs import Factory, asdict, define
from numpy.typing import NDArray

from prio.core.arrays import Floats
from prio.core.errors import PrioError, PrioWarning, blamed_on
from prio.core.frozen_map import FrozenMap
from prio.data import limits
from prio.data.encoding import Categorical, Numeric, Term, feature_names
from prio.data.frames.parsing import history_names
from prio.data.study.design import FileOptions, Group, Outcome, Stage, Study
from prio.estimation.following import Strategy
from prio.estimation.policies import Prioritized, Weighted
from prio.estimation.priorities import Priorities
from prio.estimation.q.function import QFunction
from prio.estimation.regime import Regime, conditions_of, strategy_of
from prio.io.files import as_path, located, require_file, write_files
from prio.learners.protocol import Model, SavableModel, Saved
from prio.learners.registry import find_dissimilarity, installed

# Parsed JSON has no static shape. The constructors that it is passed to check it.
Parsed = Any

FORMAT = 1
_INDEX = "regime.json"
_MOST_INDEX_BYTES = 2**26
_FOREIGN = "This is not a regime file. `prio analyze` writes one as regime.prio."


def save_regime(regime: Regime, path: str | os.PathLike[str]) -> None:
    """Write a regime to a file. It warns if the models hold patients' covariates."""
    file = as_path(path)
    write_files(file.parent, {file.name: regime_bytes(regime)})


def regime_bytes(regime: Regime) -> bytes:
    packer = Packer()
    try:
        described = packer.regime(regime)
        size = sum(array.nbytes for array in packer.arrays)
        limits.require_at_most(size, limits.FILE_BYTES - _MOST_INDEX_BYTES, "bytes")
    except PrioError as error:
        raise PrioError(f"The regime cannot be saved. {error}") from error
    if packer.holds_covariates:
        warnings.warn(
            "The saved regime holds some patients' covariates, as every kernel model does. Guard "
            "the file as you would the trial's data, or use the learner `linear` or `forest`.",
            PrioWarning,
            stacklevel=3,
        )
    index = {
        "format": FORMAT,
        "prio": version("prio-dtr"),
        "holds_covariates": packer.holds_covariates,
        "arrays": [{"dtype": array.dtype.str, "shape": array.shape} for array in packer.arrays],
        "regime": described,
    }
    members = {_INDEX: json.dumps(index, indent=1, default=float).encode()}
    members |= {f"arrays/{number}": array.tobytes() for number, array in enumerate(packer.arrays)}
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            # A bare ZipInfo has a fixed date, so the same regime gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
    return stream.getvalue()


def load_regime(path: str | os.PathLike[str]) -> Regime:
    """Read a regime that `save_regime` or `prio analyze` wrote."""
    file = as_path(path)
    with located(file.name):
        require_file(file, limits.FILE_BYTES)
        with file.open("rb") as stream:
            if stream.read(2) != b"PK":
                raise PrioError(_FOREIGN)
        try:
            return _read(file)
        except (PrioError, MemoryError):
            raise
        # Loaders come from plugins, so damage can surface as any error at all.
        except Exception as error:
            raise PrioError(
                f"The regime file is truncated or damaged ({type(error).__name__}: {error}). Copy "
                "it again, or run the analysis again."
            ) from error


def _read(file: Path) -> Regime:
    with zipfile.ZipFile(file) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        limits.require_at_most(sum(sizes.values()), limits.FILE_BYTES, "bytes when unpacked")
        if _INDEX not in sizes:
            raise PrioError(_FOREIGN)
        limits.require_at_most(sizes[_INDEX], _MOST_INDEX_BYTES, f"bytes in {_INDEX}")
        index = json.loads(_member(archive, _INDEX))
        if index["format"] != FORMAT:
            raise PrioError(
                f"The file has format {index['format']!r}, and this prio reads format {FORMAT}. "
                "It comes from a newer release: upgrade prio-dtr."
            )
        arrays = [_array(archive, number, each) for number, each in enumerate(index["arrays"])]
    return unpack(index["regime"], arrays)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Never unpack more than the archive declares."""
    with archive.open(name) as stream:
        return stream.read(archive.getinfo(name).file_size)


def _array(archive: zipfile.ZipFile, number: int, layout: Parsed) -> NDArray[np.generic]:
    kind = np.dtype(str(layout["dtype"]))
    if kind.kind not in "biuf":
        raise ValueError("an array does not hold numbers")
    return np.frombuffer(_member(archive, f"arrays/{number}"), kind).reshape(layout["shape"])


_POLICIES: dict[str, type[Prioritized | Weighted]] = {
    "prioritized": Prioritized,
    "weighted": Weighted,
}
_STUDY_KEYS = (
    "id",
    "cluster",
    "categorical",
    "missing_codes",
    "missing",
    "imputation_column",
    "stage_column",
)
_STAGE_KEYS = ("treatment", "covariates", "exclude", "probability", "estimate_probabilities")


@define
class Packer:
    """Describes a regime, and collects its arrays, which the description names by number."""

    arrays: list[NDArray[np.generic]] = Factory(list)
    holds_covariates: bool = False

    def regime(self, regime: Regime) -> dict[str, object]:
        strategy = strategy_of(regime)
        if not isinstance(strategy.policy, Prioritized | Weighted):
            raise PrioError("It follows a function, and a regime file holds no code.")
        return {
            "name": regime.name,
            "kind": regime.kind,
            "study": _packed_study(regime.study),
            "conditions": dict(conditions_of(regime)),
            "means": strategy.priorities.means.tolist(),
            "scales": strategy.priorities.scales.tolist(),
            "policy": "prioritized" if isinstance(strategy.policy, Prioritized) else "weighted",
            "weights": self._array(strategy.policy.weights),
            "q": [[self._q(q) for q in stage] for stage in strategy.q],
        }

    def _q(self, q: QFunction) -> dict[str, object]:
        with blamed_on(f"Saving the model of {q.culprit[0].lower()}{q.culprit[1:]}"):
            model = None if q.model is None else self._model(q.model)
        return {
            "terms": [asdict(term) for term in q.terms],
            "model": model,
            "loadings": self._array(q.loadings),
            "probe": self._array(_probe(q)),
            "culprit": q.culprit,
            "summary": q.summary,
        }

    def _model(self, model: Model) -> dict[str, object]:
        if not isinstance(model, SavableModel):
            raise PrioError(f"{type(model).__name__} has no `save`, and prio uses no pickle.")
        saved = model.save()
        installed().find(installed().loaders, saved.kind, "model loader")
        self.holds_covariates |= saved.holds_covariates
        return {
            "kind": saved.kind,
            "arrays": {name: self._array(array) for name, array in saved.arrays.items()},
            "parts": [self._model(part) for part in saved.parts],
        }

    def _array(self, given: NDArray[np.generic]) -> int:
        array = np.asarray(given)
        if array.dtype.kind not in "biuf":
            raise PrioError(f"Only arrays of numbers can be saved, not {array.dtype}.")
        self.arrays.append(array)
        return len(self.arrays) - 1


def unpack(content: Parsed, arrays: Sequence[NDArray[np.generic]]) -> Regime:
    study = _unpacked_study(content["study"])
    priorities = Priorities(study, content["means"], content["scales"])
    policy = _POLICIES[content["policy"]](arrays[content["weights"]].astype(np.float64))
    table = tuple(
        tuple(_q(q, len(g.arms), arrays) for q, g in zip(fitted, stage.choices, strict=True))
        for fitted, stage in zip(content["q"], study.stages, strict=True)
    )
    strategy = Strategy(priorities, policy, table)
    _require_consistent(strategy, policy)
    conditions = {name: tuple(map(str, seen)) for name, seen in content["conditions"].items()}
    return Regime(str(content["name"]), str(content["kind"]), strategy, FrozenMap(conditions))


def _require_consistent(strategy: Strategy, policy: Prioritized | Weighted) -> None:
    priorities, (count, outcomes) = strategy.priorities, policy.weights.shape
    numbers = [policy.weights, priorities.means, priorities.scales]
    sound = priorities.means.shape == priorities.scales.shape == (outcomes,)
    sound &= len(priorities.dissimilarities) == outcomes and count > 0
    for stage, fitted in enumerate(strategy.q):
        for q in fitted:
            sound &= q.loadings.shape[1:] in ((outcomes, 1), (outcomes, count))
            sound &= {term.column for term in q.terms} <= {*history_names(priorities.study, stage)}
            sound &= _probe(q).shape[2] == len(q.loadings)
            numbers.append(q.loadings)
    if not sound or not all(np.isfinite(each).all() for each in numbers):
        raise ValueError("its parts do not fit together")


def _q(content: Parsed, arm_count: int, arrays: Sequence[NDArray[np.generic]]) -> QFunction:
    q = QFunction(
        tuple(_term(each) for each in content["terms"]),
        None if content["model"] is None else _model(content["model"], arrays),
        arm_count,
        arrays[content["loadings"]].astype(np.float64, copy=False),
        str(content["culprit"]),
        str(content["summary"]),
    )
    # An older XGBoost, for one, reads a newer one's model without complaint, and misreads it.
    then = arrays[content["probe"]].astype(np.float64)
    if not np.allclose(_probe(q), then, rtol=1e-5, atol=1e-6):
        raise PrioError(
            f"{q.culprit} predicts differently here than where it was saved. Install the version "
            "of its library or plugin that saved it, or a later one."
        )
    return q


def _probe(q: QFunction) -> Floats:
    """The predictions for three made-up histories."""
    width = len(feature_names(q.terms))
    return q.components((np.arange(3.0 * width).reshape(3, width) * 7 % 11 - 5) / 4.1)


def _term(content: Parsed) -> Term:
    column = str(content["column"])
    if "levels" in content:
        pairs = list(zip(content["levels"], content["shares"], strict=True))
        return Categorical(
            column, tuple(str(a) for a, _ in pairs), tuple(float(b) for _, b in pairs)
        )
    median, centre, scale = (float(content[key]) for key in ("median", "centre", "scale"))
    return Numeric(column, median, centre, scale, bool(content["flagged"]))


def _model(content: Parsed, arrays: Sequence[NDArray[np.generic]]) -> Model:
    loader = installed().find(installed().loaders, content["kind"], "model loader")
    own = {name: arrays[number] for name, number in content["arrays"].items()}
    parts = tuple(_model(part, arrays) for part in content["parts"])
    return loader(Saved(content["kind"], own, parts=parts))


def _packed_study(study: Study) -> dict[str, object]:
    """Labels go in lists, since the keys of a JSON object would all become text."""
    stages = [
        {key: getattr(stage, key) for key in _STAGE_KEYS}
        | {
            "learner": stage.learner and dict(stage.learner),
            "arms": list(stage.arms.items()),
            "groups": [{"when": dict(g.when), "arms": list(g.arms.items())} for g in stage.groups],
        }
        for stage in study.stages
    ]
    return {key: getattr(study, key) for key in _STUDY_KEYS} | {
        "stages": stages,
        "outcomes": [_packed_outcome(outcome) for outcome in study.outcomes],
        "composites": {name: dict(weights) for name, weights in study.composites.items()},
        "file": asdict(study.file),
    }


def _packed_outcome(outcome: Outcome) -> dict[str, object]:
    metric = find_dissimilarity(outcome.dissimilarity)
    if metric not in (offer.item for offer in installed().dissimilarities):
        raise PrioError(
            f"No plugin offers its dissimilarity {metric.name!r}, and a regime file holds no code."
        )
    plain = {key: getattr(outcome, key) for key in ("column", "margin", "better", "win_margin")}
    return plain | {"dissimilarity": metric.name, "scores": list(outcome.scores.items())}


def _unpacked_study(content: Parsed) -> Study:
    def changed(given: Parsed, **changes: object) -> dict[str, Parsed]:
        return {**given, **changes}

    def stage(given: Parsed) -> Stage:
        groups = [Group(**changed(each, arms=dict(each["arms"]))) for each in given["groups"]]
        return Stage(**changed(given, arms=dict(given["arms"]), groups=groups))

    outcomes = [
        Outcome(**changed(each, scores=dict(each["scores"]))) for each in content["outcomes"]
    ]
    stages, file = map(stage, content["stages"]), FileOptions(**content["file"])
    return Study(**changed(content, stages=stages, outcomes=outcomes, file=file))
