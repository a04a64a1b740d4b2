"""Which code makes a simulation's replications, and whether saved ones may be reused."""

import ast
import hashlib
import json
import re
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import TypeAlias

from attrs import evolve, frozen

from prio.core.errors import PrioError
from prio.learners.registry import DEFAULT_LEARNER, find_dissimilarity, installed
from prio.simulation.design import Design

# These differ from the learners of the same names in the release that recorded no code.
_REBUILT = ("the learner 'auto'", "the learner 'lightgbm'", "the learner 'xgboost'")
_CODE_SUFFIXES = (".py", ".so", ".pyd")


@frozen
class Code:
    """What stands behind a learner, a dissimilarity or prio itself.

    Attributes:
        name: For messages.
        source: The module, with its distribution and version if it is a plugin.
        digest: Of its files, since an edit need not change the version.
        own: Whether it comes with prio.
        choice: What the design's study asked for, which a folder's settings do not hold.
    """

    name: str
    source: str
    digest: str
    own: bool
    choice: str = ""


# By role, such as "the learner of S1 at stage 2".
Provenance: TypeAlias = Mapping[str, Code]


def provenance_of(designs: Mapping[str, Design], learner: str | None) -> Provenance:
    """`learner` is a registered name, `module:name`, or None for each stage's own."""
    registry, code = installed(), cache(_code)
    sources = {offer.name: offer.source for offer in registry.learners}
    found = {"prio": evolve(code("prio", "prio"), source=f"prio {version('prio-dtr')}")}

    def of_learner(name: str) -> Code:
        return code(f"the learner {name!r}", sources.get(name, name))

    if learner is not None:
        found["the learner"] = of_learner(learner)
    for name, design in designs.items():
        for number, stage in enumerate(design.study.stages if learner is None else (), 1):
            asked = dict(stage.learner or {})
            found[f"the learner of {name} at stage {number}"] = evolve(
                of_learner(str(asked.get("name", DEFAULT_LEARNER))),
                choice=json.dumps(asked, sort_keys=True) if asked else "the default",
            )
        for number, outcome in enumerate(design.study.outcomes, 1):
            metric = find_dissimilarity(outcome.dissimilarity)
            # One that no plugin offers is part of the design's own module.
            source = next((o.source for o in registry.dissimilarities if o.item == metric), name)
            title = "prio" if source == "prio" else f"the dissimilarity {metric.name!r}"
            found[f"the dissimilarity of {name} for outcome {number}"] = evolve(
                code(title, source), choice=repr(metric.name)
            )
    return found


def doubts_about(earlier: Sequence[Provenance], now: Provenance) -> list[str]:
    """Warnings on reusing what `earlier` made. Only a change that is not prio's is an error."""
    changed, unknown = set[str](), set[str]()
    for provenance in earlier:
        for role, code in now.items():
            if (then := provenance.get(role)) is None:
                unknown.add(code.name)
            elif then.choice != code.choice:
                raise PrioError(f"For them, {role} was {then.choice}, not {code.choice}.")
            elif (then.source, then.digest) != (code.source, code.digest):
                if not then.own:
                    raise PrioError(_difference(then, code))
                changed.add(code.name)
    doubts = [
        f"They come from before {name} was rebuilt, so they are not its results, and a table that "
        "adds to them mixes two different learners."
        for name in sorted(unknown.intersection(_REBUILT))
    ]
    if unknown:
        doubts.append(f"The code that made them cannot be verified, for {_listed(unknown)}.")
    if changed:
        doubts.append(
            f"The code of {_listed(changed)} has changed since some were made, so the table may "
            "mix the results of two versions."
        )
    return doubts


def _difference(then: Code, now: Code) -> str:
    if then.source == now.source:
        return f"The code of {now.name} has been edited since they were made."
    return f"For them, {now.name} came from {then.source}. Now it comes from {now.source}."


def _listed(names: set[str]) -> str:
    return " and ".join(sorted(names, reverse=True))


def _code(name: str, source: str) -> Code:
    """The digest covers the source's package, and those it imports that are not libraries."""
    built_in = {_package(o.source) for o in installed().learners if "(prio-dtr " in o.source}
    root = _package(source)
    own = root == "prio" or root in built_in

    def followed(package: str) -> bool:
        # An upgrade of prio must not look like an edit to a plugin that imports it.
        return own if package in built_in else package != "prio" and not _is_library(package)

    packages, digest = [root], hashlib.sha256()
    for package in packages:
        imports = set[str]()
        for place, file in sorted(_files(package).items()):
            # A checkout on Windows has other line endings, and the same code.
            content = file.read_bytes().replace(b"\r\n", b"\n")
            digest.update(f"{place} {len(content)} ".encode() + content)
            imports |= _imports(content) if file.suffix == ".py" and followed(package) else set()
        packages += sorted(filter(followed, imports.difference(packages)))
    return Code(name, source, digest.hexdigest(), own)


def _package(source: str) -> str:
    return re.split(r"[.: ]", source)[0]


def _places(package: str) -> list[Path]:
    """A top-level package's folders, or a module's file. Nothing is imported."""
    try:
        spec = find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    return list(map(Path, spec.submodule_search_locations or filter(None, [spec.origin])))


def _is_library(package: str) -> bool:
    folders = {part for place in _places(package) for part in place.parts}
    return package in sys.stdlib_module_names or bool(folders & {"site-packages", "dist-packages"})


def _files(package: str) -> dict[str, Path]:
    """By their paths from the package's parent, so that moving it changes nothing."""
    found = {
        file.relative_to(place.parent).as_posix(): file
        for place in _places(package)
        for file in (place, *place.rglob("*"))
        if file.suffix in _CODE_SUFFIXES and file.is_file()
    }
    # Editors keep their copies under hidden names.
    return {place: file for place, file in found.items() if "/." not in place}


def _imports(content: bytes) -> set[str]:
    """Top-level names, including those that are imported only inside a function."""
    try:
        nodes = list(ast.walk(ast.parse(content)))
    except (SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    return set(map(_package, names))
