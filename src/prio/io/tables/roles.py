"""What a study needs from each column of a file, and so whether it means codes or value labels."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.errors import PrioError, PrioWarning, quoted
from prio.data.frames.parsing import trial_names
from prio.data.spelling import CellValue, as_number, name_key, value_key, value_text
from prio.data.study.design import Study, known_before, named_values


@frozen
class Role:
    """The kind of a column, and the keys of the values that the study names in it."""

    kind: Literal["identifier", "number", "category", "covariate"]
    named: frozenset[str] = frozenset()


def expected_names(study: Study) -> list[str]:
    """The headers that a file may have. In long format, `score_2` is read from `score`."""
    names = [*trial_names(study), *filter(None, (study.id, study.stage_column))]
    stems = [name.rpartition("_")[0] for name in names] if study.stage_column else []
    return [*names, *filter(None, stems)]


def expected_labels(study: Study) -> list[str]:
    named = [value for name in trial_names(study) for value in named_values(study, name)]
    levels = [level for outcome in study.outcomes for level in outcome.scores]
    return [str(value) for value in (*named, *levels, *study.missing_codes)]


def column_roles(study: Study, headers: Iterable[str]) -> dict[int, Role]:
    """The role of each column that the study reads, by its position."""
    keys = [name_key(header) for header in headers]
    by_key: dict[str, Role] = {}
    endings = set()
    for name in trial_names(study):
        source = name_key(name)
        if study.stage_column and source not in keys:
            stems = [key for key in keys if source.startswith(f"{key}_")]
            source = max(stems, key=len, default=source)
            endings.add(value_key(name_key(name)[len(source) + 1 :]))
        role = _role(study, name)
        earlier = by_key.get(source, role)
        by_key[source] = Role(earlier.kind, earlier.named | role.named)
    if study.stage_column:
        by_key[name_key(study.stage_column)] = Role("category", frozenset(endings - {""}))
    return {position: by_key[key] for position, key in enumerate(keys) if key in by_key}


def _role(study: Study, name: str) -> Role:
    for outcome in study.outcomes:
        if outcome.column == name:
            return Role("number", frozenset(map(value_key, outcome.scores)))
    if any(stage.probability == name for stage in study.stages):
        return Role("number")
    if name == study.cluster and name not in known_before(study, len(study.stages)):
        return Role("identifier")
    named = frozenset(map(value_key, named_values(study, name)))
    return Role("category" if name in study.categorical else "covariate", named)


_MEANS_MISSING = re.compile(
    r"missing( data| value)?|unknown|refused|do(n.t| not) know|no answer|n/?a"
    r"|not (applicable|available|answered|assessed|done|known|recorded)"
)
_YES_NO = {"yes", "no"}


def codes_or_labels(
    cells: "pd.Series[str]",
    labels: Mapping[str, str],
    role: Role,
    missing_codes: Collection[CellValue],
) -> "pd.Series[str]":
    """The column as its role needs it. `labels` has each code's label, by the code's key."""
    if role.kind == "identifier":
        return cells
    name = str(cells.name)
    keys = {cell: value_key(cell) for cell in cells.dropna().unique() if cell != ""}
    absent = set(map(value_key, missing_codes)) - role.named
    gaps = {key for key in keys.values() if {key, value_key(labels.get(key, key))} & absent}
    present = set(keys.values()) - gaps
    labels = {key: text for key, text in labels.items() if key not in gaps}
    if not _means_labels(name, present, labels, role):
        if role.kind != "category" and not role.named:
            _require_no_labelled_gaps(name, present, labels)
        labels = {}
    elif not role.named:
        labels = _kept_apart(labels)
    shown = {cell: labels.get(key, value_text(cell)) for cell, key in keys.items()}
    column = [None if keys.get(cell) in gaps else shown.get(cell) for cell in cells]
    return pd.Series(np.array(column, dtype=object), index=cells.index, dtype=object)


def _means_labels(name: str, present: set[str], labels: Mapping[str, str], role: Role) -> bool:
    if role.named:
        return _study_names_labels(name, present, labels, role.named)
    if role.kind == "number":
        return _is_yes_or_no(name, present, labels)
    if role.kind == "category" or any(as_number(key) is None for key in present):
        return True
    unlabelled = present - labels.keys()
    if 0 < len(unlabelled) < len(present) / 2:
        warnings.warn(
            f"Column {name!r} has value labels, but none for {quoted(sorted(unlabelled), 3)}, so "
            "it is read as numbers. If its values are categories, list it in `categorical`.",
            PrioWarning,
            stacklevel=2,
        )
    return not unlabelled and len(labels) > 1


def _study_names_labels(
    name: str, present: set[str], labels: Mapping[str, str], named: frozenset[str]
) -> bool:
    code_of = {value_key(text): code for code, text in labels.items()}
    as_labels, as_codes = named & code_of.keys(), named & (present | labels.keys())
    if as_labels < as_codes:
        return False
    if as_labels > as_codes or (as_labels == as_codes and all(code_of[k] == k for k in as_labels)):
        # "yes" also stands for the 1 of a column of 0 and 1, whatever its label.
        return bool(as_labels) or not (named <= _YES_NO and present <= {"0", "1"})
    raise PrioError(
        f"The study names {quoted(sorted(as_labels | as_codes))} for column {name!r}, which could "
        f"be its codes or its value labels ({_listing(labels)}). Name only codes or only labels; "
        "if both are numbers, remove the labels from the file."
    )


def _is_yes_or_no(name: str, present: set[str], labels: Mapping[str, str]) -> bool:
    """An outcome is its codes, unless they are labelled yes and no."""
    answers = {value_key(labels.get(code, code)): as_number(code) for code in present}
    if not answers or not answers.keys() <= _YES_NO:
        return False
    yes, no = answers.get("yes"), answers.get("no")
    if yes is not None and no is not None and yes < no:
        raise PrioError(
            f"Column {name!r} codes yes below no ({_listing(labels)}), so which is higher is "
            "ambiguous. Say it in the outcome: scores = { no = 0, yes = 1 }."
        )
    return True


def _require_no_labelled_gaps(name: str, present: set[str], labels: Mapping[str, str]) -> None:
    for code in sorted(present & labels.keys()):
        if _MEANS_MISSING.fullmatch(labels[code].casefold()):
            raise PrioError(
                f"Column {name!r} holds numbers, but its value {code} is labelled "
                f"{labels[code]!r}. List {code} or that label in `missing_codes`."
            )


def _kept_apart(labels: Mapping[str, str]) -> dict[str, str]:
    """Two codes with one label are still two levels."""
    counts = Counter(map(value_key, labels.values()))
    return {
        k: f"{text} ({k})" if counts[value_key(text)] > 1 else text for k, text in labels.items()
    }


def _listing(labels: Mapping[str, str]) -> str:
    return ", ".join(f"{code} = {text!r}" for code, text in list(labels.items())[:6])
