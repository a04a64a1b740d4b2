"""The study file: TOML, read into a Study. Its keys are the names of the values' fields."""

import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TypeAlias, TypeVar

import attrs

from prio.core.errors import PrioError, suggestion
from prio.data import limits
from prio.data.study.design import Study
from prio.data.study.file_options import FileOptions
from prio.data.study.outcome import Outcome
from prio.data.study.plan import Plan, plan_options
from prio.data.study.scenario import LOSSES
from prio.data.study.stage import Group, Stage
from prio.data.study.tables import path_of, with_path
from prio.io.files import as_path, located, require_file
from prio.io.tables.decoding import decode

FORMAT = 1

_Section: TypeAlias = Mapping[str, object]
_Part = TypeVar("_Part", Study, Stage, Group, Outcome, FileOptions)

# A repeated section is named in the singular.
_KEY_OF_FIELD = {"stages": "stage", "groups": "group", "outcomes": "outcome"}
# Where each class's keys go, for the message about a key in the wrong section.
_HOMES: dict[type, str] = {
    Study: "at the top of the file, before any [section]",
    Stage: "under [[stage]], before its groups",
    Group: "under [[stage.group]]",
    Outcome: "under [[outcome]]",
    FileOptions: "under [file]",
    Plan: "under [analysis]",
}
# The required keys whose absence needs more advice than "is missing".
_IF_ABSENT = {
    "stage": "There is no [[stage]] yet. Add one for each decision, in time order, with its "
    "`treatment` column and its `arms`.",
    "outcome": "There is no [[outcome]] yet. Add one for each outcome, the most important first, "
    "with its `column` and its `margin`: the largest difference in means that does not matter.",
    "margin": "`margin` is missing. Give the largest difference in means that does not matter, "
    "in the outcome's units, such as margin = 0.05.",
}


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file.

    Args:
        path: A TOML file. Its `data` and `tables` are relative to it.

    Returns:
        The study.

    Raises:
        PrioError: If the file cannot be read, or a key is unknown, absent or invalid.
    """
    file = as_path(path)
    with located(file.name):
        require_file(file, limits.STUDY_BYTES)
        text = decode(file.read_bytes())
        study = _build_study(_parse_toml(text, file))
    tables = {
        name: with_path(entry, _beside(file, path_of(entry)))
        for name, entry in study.tables.items()
    }
    data = None if study.data is None else _beside(file, study.data)
    return attrs.evolve(study, data=data, tables=tables)


def _beside(study_file: Path, path: Path) -> Path:
    """The file that a study file means by a path, which may be relative to it or start with ~."""
    # Path.expanduser would raise on a file whose name merely starts with ~.
    return study_file.parent / os.path.expanduser(path)  # noqa: PTH111


def _parse_toml(text: str, file: Path) -> _Section:
    """Parse a study file's text. A syntax error quotes its line, with a hint at the cause."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        position = re.search(r"at line ([0-9]+)", str(error))
        line = text.split("\n")[int(position[1]) - 1].strip() if position else ""
        shown = f" The line is: {line[:100]}" if line.isprintable() and line else ""
        message = f"This is not valid TOML: {error}. {_syntax_hint(line, file)}"
        raise PrioError(message.strip() + shown) from error


def _syntax_hint(line: str, file: Path) -> str:
    """Advice on the likeliest mistake in a line that is not valid TOML, or "" if none fits."""
    if file.suffix.lower() != ".toml":
        return "If this is the data, `prio init` writes a study file for it."
    if re.search("[“”‘’„]", line):
        return 'Use straight quotes (").'
    if "\u00a0" in line:
        return "The line has a no-break space. Type an ordinary one."
    if "\\" in line:
        return "Write / between folders."
    if re.search(r"=\s*([0-9]+,[0-9]|\.[0-9])", line):
        return "Write a number as 0.05."
    if re.search(r"=\s*\[?\s*[^\W\d]", line):
        return "Text needs quotes; true and false are in lower case."
    return ""


def _build_study(document: _Section) -> Study:
    """Check a whole study file's keys and values, and make the `Study` that they describe."""
    _require_known_format(document.get("format", FORMAT))
    settings = {key: value for key, value in document.items() if key != "format"}
    _require_known_keys(Study, settings)
    # Absent stages or outcomes must stay absent, so that `_build` can say how to add them.
    if "stage" in document:
        sections = _numbered_sections(document, "stage", "[[stage]]")
        settings["stage"] = [_build_stage(section, number) for number, section in sections]
    if "outcome" in document:
        sections = _numbered_sections(document, "outcome", "[[outcome]]")
        settings["outcome"] = [_build_outcome(section, number) for number, section in sections]
    file_options = document.get("file", {})
    with located("[file]"):
        if not isinstance(file_options, Mapping):
            raise PrioError('This is a section of options. The data is named by data = "…".')
        settings["file"] = _build(FileOptions, file_options)
    with located("[analysis]"):
        plan_options(document.get("analysis", {}))  # type: ignore[arg-type]  # It checks the type.
    return _build(Study, settings)


def _require_known_format(version: object) -> None:
    """Refuse a study file whose `format` is no version number, or is newer than this prio reads."""
    if type(version) is not int or version < 1:
        raise PrioError(f"`format` must be {FORMAT}, or be left out, not {version!r}.")
    if version > FORMAT:
        raise PrioError(
            f"This study file has format {version}, and this prio reads only format {FORMAT}. "
            "Upgrade prio-dtr."
        )


def _build_stage(section: _Section, number: int) -> Stage:
    """Make a `Stage`, with its groups, from a [[stage]] section. Errors give its `number`."""
    with located(f"stage {number}"):
        groups = []
        for index, group in _numbered_sections(section, "group", "[[stage.group]]"):
            with located(f"group {index}"):
                groups.append(_build(Group, group))
        return _build(Stage, {**section, "group": groups})


def _build_outcome(section: _Section, number: int) -> Outcome:
    """Make an `Outcome` from an [[outcome]] section. Errors give its `number` and its column."""
    column = section.get("column")
    place = f"outcome {number} ({column})" if isinstance(column, str) else f"outcome {number}"
    with located(place):
        return _build(Outcome, section)


def _numbered_sections(parent: _Section, key: str, heading: str) -> list[tuple[int, _Section]]:
    """The sections that a repeated `heading` such as [[stage]] starts, numbered from 1."""
    sections = parent.get(key, [])
    if not isinstance(sections, list) or not all(isinstance(item, dict) for item in sections):
        raise PrioError(f"Start each {key} with the line {heading}, in double brackets.")
    return list(enumerate(sections, 1))


def _fields_by_key(kind: type) -> dict[str, "attrs.Attribute[object]"]:
    """The fields of an attrs class that a study file may set, by their keys in the file."""
    settable = [field for field in attrs.fields(kind) if field.init]
    return {_KEY_OF_FIELD.get(field.name, field.name): field for field in settable}


def _build(kind: type[_Part], section: _Section) -> _Part:
    """Make an instance of `kind` from a section, naming any key that is unknown, absent or bad."""
    _require_known_keys(kind, section)
    fields = _fields_by_key(kind)
    for key, field in fields.items():
        # Some versions of attrs declare a type here that prio's plain functions do not have.
        converter: object = field.converter
        if key in section and callable(converter):
            # The constructor would refuse the same value, but could not name its key.
            with located(f"`{key}`"):
                converter(section[key])
        elif key not in section and field.default is attrs.NOTHING:
            raise PrioError(_IF_ABSENT.get(key, f"`{key}` is missing."))
    arguments = {fields[key].name: value for key, value in section.items()}
    # The values come from a file, so only the constructor can check their types.
    return kind(**arguments)  # type: ignore[arg-type]


def _require_known_keys(kind: type, section: _Section) -> None:
    """Refuse a key that does not belong in this kind of section, with a hint at what was meant."""
    known = list(_fields_by_key(kind))
    if kind is Study:
        known.append("format")
    for key in section:
        if key not in known:
            raise PrioError(f"Unknown key {key!r}. {_key_hint(key, known)}")


def _key_hint(key: str, known: Collection[str]) -> str:
    """Advice on an unknown key: the section where it belongs, or else the nearest known key."""
    if key in LOSSES:
        return "It belongs under [losses]."
    if key == "group":
        return "A group starts with the line [[stage.group]]."
    for kind, home in _HOMES.items():
        if key in _fields_by_key(kind) or (key == "format" and kind is Study):
            return f"It belongs {home}."
    return suggestion(key, known)
