"""What a study needs from each column of a file."""

from collections.abc import Iterable
from typing import Literal

from attrs import frozen

from prio.data.labels import label_key, name_key
from prio.data.parsing import trial_names
from prio.data.study import Study, known_before, named_values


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
            endings.add(label_key(name_key(name)[len(source) + 1 :]))
        role = _role(study, name)
        earlier = by_key.get(source, role)
        by_key[source] = Role(earlier.kind, earlier.named | role.named)
    if study.stage_column:
        by_key[name_key(study.stage_column)] = Role("category", frozenset(endings - {""}))
    return {position: by_key[key] for position, key in enumerate(keys) if key in by_key}


def _role(study: Study, name: str) -> Role:
    for outcome in study.outcomes:
        if outcome.column == name:
            return Role("number", frozenset(map(label_key, outcome.scores)))
    if any(stage.probability == name for stage in study.stages):
        return Role("number")
    if name == study.cluster and name not in known_before(study, len(study.stages)):
        return Role("identifier")
    named = frozenset(map(label_key, named_values(study, name)))
    return Role("category" if name in study.categorical else "covariate", named)
