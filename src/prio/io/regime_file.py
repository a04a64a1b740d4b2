"""regime.prio: a ZIP archive of JSON and raw numbers, which docs/embedding.md describes.

Loading one runs no code from it.
"""

import io
import json
import math
import os
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, get_args, get_origin

import attrs
import numpy as np
from attrs import Factory, asdict, define, evolve
from numpy.typing import NDArray

from prio.core.arrays import Floats
from prio.core.errors import PrioError, PrioWarning, blamed_on
from prio.core.frozen_map import FrozenMap
from prio.data import limits
from prio.data.encoding import Categorical, Numeric, Term, feature_names
from prio.data.frames.labels import Codebook, plain_book
from prio.data.frames.parsing import history_names
from prio.data.ranges import possible_ranges
from prio.data.study import fields
from prio.data.study.design import Outcome, Study, place
from prio.estimation.policies import FittedPolicy, Prioritized, Weighted
from prio.estimation.priorities import Priorities
from prio.estimation.q.function import QFunction
from prio.estimation.regime import Regime, RegimeKind, fitted_policy
from prio.io.files import as_path, located, require_file, write_files
from prio.learners.protocol import Model, SavableModel, Saved
from prio.learners.registry import find_dissimilarity, installed

# Parsed JSON has no static shape. The constructors that it is passed to check it.
Parsed = Any

FORMAT = 1
_INDEX = "regime.json"
_MOST_INDEX_BYTES = 2**26
_UNBOUNDED = (-math.inf, math.inf)
_FOREIGN = "This is not a regime file. `prio analyze` writes one as regime.prio."
_POLICIES: dict[str, type[Prioritized | Weighted]] = {
    "prioritized": Prioritized,
    "weighted": Weighted,
}


def save_regime(regime: Regime, path: str | os.PathLike[str]) -> None:
    """Write a regime to a file. It warns if the models hold patients' covariates.

    Args:
        regime: A prioritized, Q-learning or composite regime.
        path: The file. If writing fails, one already there is left as it was.

    Raises:
        PrioError: If the regime, a model or a dissimilarity cannot be saved, or writing fails.
    """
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
    """Read a regime. No code from the file is run.

    Args:
        path: A file that `save_regime` or `prio analyze` wrote.

    Returns:
        The regime, which advises as it did when it was saved.

    Raises:
        PrioError: If the file is damaged or too new, or its learner is absent or has changed.
    """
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


@define
class Packer:
    """Describes a regime, and collects its arrays, which the description names by number."""

    arrays: list[NDArray[np.generic]] = Factory(list)
    holds_covariates: bool = False

    def regime(self, regime: Regime) -> dict[str, object]:
        fitted = fitted_policy(regime)
        if not isinstance(fitted.policy, Prioritized | Weighted):
            coded = regime.kind in ("rule", "tuned_composite")
            raise PrioError(
                "It follows a function, and a regime file holds no code."
                if coded
                else "A regime file holds a prioritized, Q-learning or composite regime."
            )
        return {
            "name": regime.name,
            "kind": regime.kind,
            "study": _packed(regime.study),
            "conditions": dict(fitted.conditions),
            "labels": {name: plain_book(book) for name, book in fitted.codebooks.items()},
            "bounds": [
                [b if math.isfinite(b) else None for b in side]
                for side in fitted.priorities.bounds.tolist()
            ],
            "means": fitted.priorities.means.tolist(),
            "scales": fitted.priorities.scales.tolist(),
            "policy": "prioritized" if isinstance(fitted.policy, Prioritized) else "weighted",
            "weights": self._array(fitted.policy.weights),
            "q": [
                [self._q(q, place(regime.study, s, g)) for g, q in enumerate(groups)]
                for s, groups in enumerate(fitted.q)
            ],
        }

    def _q(self, q: QFunction, where: str) -> dict[str, object]:
        with blamed_on(f"Saving the model of learner {q.learner!r} at {where}"):
            model = None if q.model is None else self._model(q.model)
        return {
            "terms": [asdict(term, filter=lambda _, v: v not in _UNBOUNDED) for term in q.terms],
            "model": model,
            "loadings": self._array(q.loadings),
            "probe": self._array(_probe(q)),
            "learner": q.learner,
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
    study: Study = _unpacked(Study, content["study"])
    priorities = Priorities(study, content["means"], content["scales"], _bounds(study, content))
    policy = _POLICIES[content["policy"]](arrays[content["weights"]].astype(np.float64))
    table = tuple(
        tuple(_q(q, len(g.arms), arrays) for q, g in zip(groups, stage.choices, strict=True))
        for groups, stage in zip(content["q"], study.stages, strict=True)
    )
    conditions = {name: tuple(map(str, seen)) for name, seen in content["conditions"].items()}
    books = FrozenMap((name, Codebook(**book)) for name, book in content.get("labels", {}).items())
    fitted = FittedPolicy(policy, table, priorities, FrozenMap(conditions), books)
    _require_consistent(fitted, policy)
    fields.one_of(content["kind"], "kind", get_args(RegimeKind))
    return Regime(str(content["name"]), content["kind"], fitted)


def _bounds(study: Study, content: Parsed) -> Floats:
    """The first files have none. Scores tell them, and so do the mean and spread of 0 and 1."""
    if "bounds" in content:
        stored = np.array(content["bounds"], dtype=np.float64).reshape(2, len(study.outcomes))
        return np.where(np.isnan(stored), np.array(_UNBOUNDED)[:, None], stored)
    means, scales = np.array(content["means"]), np.array(content["scales"])
    binary = np.isclose(scales**2, means * (1 - means), rtol=1e-9, atol=0)
    return possible_ranges(study, np.where(binary, [[0.0], [1.0]], np.nan))


def _require_consistent(fitted: FittedPolicy, policy: Prioritized | Weighted) -> None:
    priorities, (count, outcomes) = fitted.priorities, policy.weights.shape
    numbers = [policy.weights, priorities.means, priorities.scales]
    sound = priorities.means.shape == priorities.scales.shape == (outcomes,)
    sound &= len(priorities.dissimilarities) == outcomes and count > 0
    for stage, groups in enumerate(fitted.q):
        for q in groups:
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
        # The first files have no `learner`. Their summaries start with it.
        str(content.get("learner", content["summary"].partition(":")[0])),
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
    low, high = float(content.get("low", -math.inf)), float(content.get("high", math.inf))
    if not (scale > 0 and low <= high and math.isfinite(median + centre)):
        raise ValueError(f"the encoding of {column!r} is impossible")
    return Numeric(column, median, centre, scale, bool(content["flagged"]), low, high)


def _model(content: Parsed, arrays: Sequence[NDArray[np.generic]]) -> Model:
    loader = installed().find(installed().loaders, content["kind"], "model loader")
    own = {name: arrays[number] for name, number in content["arrays"].items()}
    parts = tuple(_model(part, arrays) for part in content["parts"])
    return loader(Saved(content["kind"], own, parts=parts))


def _packed(value: object) -> object:
    """A study or any part of one, field by field, so that a new field cannot be left out."""
    if isinstance(value, Outcome):
        metric = find_dissimilarity(value.dissimilarity)
        if metric not in (offer.item for offer in installed().dissimilarities):
            raise PrioError(
                f"No plugin offers its dissimilarity {metric.name!r}, and a regime file holds no "
                "code."
            )
        value = evolve(value, dissimilarity=metric.name)
    if attrs.has(kind := type(value)):
        # The data's path belongs to one machine.
        saved = [f for f in attrs.fields(kind) if f.init and f.name != "data"]
        # Without a plan, the file stays one that every release reads.
        saved = [f for f in saved if f.name != "analysis" or getattr(value, f.name)]
        items = ((each, getattr(value, each.name)) for each in saved)
        return {f.name: list(v.items()) if _by_cell(f.type) else _packed(v) for f, v in items}
    if isinstance(value, Mapping):
        return {key: _packed(item) for key, item in value.items()}
    return [_packed(item) for item in value] if isinstance(value, tuple) else value


def _unpacked(kind: Parsed, content: Parsed) -> Parsed:
    if isinstance(kind, type) and attrs.has(kind):
        types = {each.name: each.type for each in attrs.fields(kind)}
        return kind(**{name: _unpacked(types[name], item) for name, item in content.items()})
    if isinstance(content, list) and not _by_cell(kind):
        return [_unpacked(get_args(kind)[0], item) for item in content]
    return dict(content) if _by_cell(kind) else content


def _by_cell(kind: object) -> bool:
    """Such a mapping is saved as pairs, since the keys of a JSON object would all become text."""
    return get_origin(kind) is Mapping and get_args(kind)[0] is not str
