"""What a study needs from each column of a file, and so whether it means codes or value labels."""

from collections.abc import Iterable, Mapping
from typing import Literal

import pandas as pd
from attrs import frozen

from prio.core.errors import PrioError, quoted
from prio.data.frames.labels import (
    Codebook,
    answer_in,
    listing,
    mapped,
    require_no_stray_codes,
    told_apart,
)
from prio.data.frames.parsing import source_names, trial_names
from prio.data.spelling import as_number, name_key, value_key, value_text
from prio.data.study.derived import formula_for, words_of
from prio.data.study.design import (
    Study,
    extra_columns,
    known_before,
    missing_codes_for,
    named_values,
)

_YES_NO = {"yes", "no"}


@frozen
class Role:
    """The kind of a column, and the keys of the values that the study names or calls missing."""

    kind: Literal["identifier", "number", "category", "covariate", "input"]
    named: frozenset[str] = frozenset()
    missing: frozenset[str] = frozenset()


def expected_names(study: Study) -> list[str]:
    """The headers that a file may have. In long format, `score_2` is read from `score`."""
    names = [*source_names(study), *filter(None, (study.id, study.stage_column))]
    stems = [name.rpartition("_")[0] for name in names] if study.stage_column else []
    return [*names, *filter(None, stems)]


def expected_labels(study: Study) -> list[str]:
    named = [value for name in trial_names(study) for value in named_values(study, name)]
    levels = [level for outcome in study.outcomes for level in outcome.scores]
    codes = [code for name in source_names(study) for code in missing_codes_for(study, name)]
    words = [word for text in (study.keep, *study.derived.values()) for word in words_of(text)]
    return [str(value) for value in (*named, *levels, *dict.fromkeys(codes), *words)]


def column_roles(study: Study, headers: Iterable[str]) -> dict[int, Role]:
    """The role of each column that the study reads, by its position."""
    keys = [name_key(header) for header in headers]
    by_key: dict[str, Role] = {}
    endings = set()
    # A derived column is here too, since new patients may bring it in place of its inputs.
    for name in dict.fromkeys((*source_names(study), *trial_names(study))):
        source = name_key(name)
        if study.stage_column and source not in keys and not formula_for(study.derived, name):
            stems = [key for key in keys if source.startswith(f"{key}_")]
            source = max(stems, key=len, default=source)
            endings.add(value_key(name_key(name)[len(source) + 1 :]))
        role = _role(study, name)
        earlier = by_key.get(source, role)
        kind = role.kind if earlier.kind == "input" else earlier.kind
        missing = frozenset(map(value_key, missing_codes_for(study, name)))
        by_key[source] = Role(kind, earlier.named | role.named, earlier.missing | missing)
    if study.id:
        by_key[name_key(study.id)] = Role("identifier")
    if study.stage_column:
        by_key[name_key(study.stage_column)] = Role("category", frozenset(endings - {""}))
    return {position: by_key[key] for position, key in enumerate(keys) if key in by_key}


def _role(study: Study, name: str) -> Role:
    if name not in trial_names(study):
        return Role("input")
    for outcome in study.outcomes:
        if outcome.column == name:
            return Role("number", frozenset(map(value_key, outcome.scores)))
    if any(stage.probability == name for stage in study.stages):
        return Role("number")
    if name == study.cluster and name not in known_before(study, len(study.stages)):
        return Role("identifier")
    named = frozenset(map(value_key, named_values(study, name)))
    strata = name in extra_columns(study) and name != study.cluster
    return Role("category" if strata or name in study.categorical else "covariate", named)


def codes_or_labels(
    cells: "pd.Series[str]", labels: Mapping[str, str], role: Role
) -> tuple["pd.Series[str]", Codebook]:
    """The column as its role needs it. `labels` has each code's label, by the code's key."""
    name = str(cells.name)
    keys = {cell: value_key(cell) for cell in cells.dropna().unique() if cell != ""}
    absent = role.missing - role.named
    known = {*keys.values(), *labels}
    gaps = {key for key in known if {key, value_key(labels.get(key, key))} & absent}
    present = set(keys.values()) - gaps
    real = {key: text for key, text in labels.items() if key not in gaps}
    shown = {key: value_text(cell) for cell, key in keys.items() if key in present}
    as_labels = _means_labels(name, present, real, role)
    if as_labels:
        shown |= real if role.named else told_apart(real)
    elif role.kind not in ("category", "input") and not role.named:
        require_no_stray_codes(name, present, real)
    book = Codebook({**labels, **shown} if as_labels else labels, as_labels, sorted(gaps))
    return mapped(cells, {cell: shown.get(key) for cell, key in keys.items()}), book


def _means_labels(name: str, present: set[str], labels: Mapping[str, str], role: Role) -> bool:
    if role.kind == "input":
        return False
    if role.named:
        return _study_names_labels(name, present, labels, role.named)
    if role.kind == "number":
        return _is_yes_or_no(name, present, labels)
    if role.kind == "category" or any(as_number(key) is None for key in present):
        return True
    return present <= labels.keys() and len(labels) > 1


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
        f"be its codes or its value labels ({listing(labels)}). Name only codes or only labels; "
        "if both are numbers, remove the labels from the file."
    )


def _is_yes_or_no(name: str, present: set[str], labels: Mapping[str, str]) -> bool:
    """An outcome is its codes, unless they are labelled yes and no."""
    said = {code: answer_in(labels.get(code, code)) for code in present}
    numbers = {code: n for code in present if (n := as_number(code)) is not None}
    answers = {said[code]: number for code, number in numbers.items()}
    if True in answers and False in answers:
        yes, no = answers[True], answers[False]
        third = [c for c, n in numbers.items() if said[c] is None and (n - yes) * (n - no) > 0]
        if third:
            raise PrioError(
                f"Column {name!r} is yes or no ({listing(labels)}), but also holds {min(third)}. "
                "List that in `missing_codes`, or give each value its `scores`."
            )
        if yes < no and _in_english(present, labels):
            raise PrioError(
                f"Column {name!r} codes yes below no ({listing(labels)}), so which is higher is "
                "ambiguous. Say it in the outcome: scores = { no = 0, yes = 1 }."
            )
    return bool(present) and _in_english(present, labels)


def _in_english(present: set[str], labels: Mapping[str, str]) -> bool:
    return {value_key(labels.get(code, code)) for code in present} <= _YES_NO
