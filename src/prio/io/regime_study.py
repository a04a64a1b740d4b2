"""The study inside a regime file, as JSON and back.

It is written field by field from the classes' own definitions, so a new field cannot be left out.
Earlier releases call a file damaged if its study has a field that they do not know. So the fields
that matter only to an analysis, and change no regime's advice, are kept beside the study, under a
key that those releases never read. Fields that name further columns cannot be kept apart so, since
`labels`, `missing_codes` and `categorical` may name those too. They raise the file's format.
"""

from collections.abc import Mapping
from typing import Any, get_args, get_origin

import attrs
from attrs import evolve

from prio.data.study.design import Study, without_query
from prio.data.study.outcome import Outcome
from prio.learners.registry import find_dissimilarity

# Parsed JSON has no static shape. The constructors that it is passed to check it.
Parsed = Any

# Fields that the first regime files lacked. They are written only where a study uses them.
_LATER_FIELDS = frozenset(
    {"analysis", "censoring_strata", "if_event", "derived", "keep", "labels"}
    | {"event", "competing", "censored", "horizon", "terminal", "unit", "due"}
    | {"auxiliary", "time"}
)
# Fields that are kept beside the study: its rules, and those that `stage_extras` gathers.
_EXTRA_FIELDS = frozenset({"rules", "usual", "moderators"})


def earliest_format(study: Study) -> int:
    """The first format of regime file that can hold a study."""
    has_stage_times = any(stage.time is not None for stage in study.stages)
    return 3 if study.auxiliary or has_stage_times else 1


def packed_study(value: object) -> object:
    """Turn a study, or any part of one, into values that JSON can hold."""
    if isinstance(value, Study):
        value = without_query(value)
    if isinstance(value, Outcome):
        value = evolve(value, dissimilarity=find_dissimilarity(value.dissimilarity).name)
    kind = type(value)
    if attrs.has(kind):
        packed: dict[str, object] = {}
        for field in attrs.fields(kind):
            if field.init and _is_saved(value, field.name):
                item = getattr(value, field.name)
                as_pairs = _is_saved_as_pairs(field.type)
                packed[field.name] = list(item.items()) if as_pairs else packed_study(item)
        return packed
    if isinstance(value, Mapping):
        return {key: packed_study(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [packed_study(item) for item in value]
    return value


def _is_saved(part: object, field: str) -> bool:
    """Whether a field of some part of a study goes into a regime file.

    Later fields are left out where they are unused, so that every release can read such a study.
    """
    if field in ("data", "tables", "query"):
        return False  # Paths belong to one machine, and new patients come already joined.
    if field in ("scenario", "losses"):
        return False  # They plan a trial, and say nothing of a regime.
    if field in _EXTRA_FIELDS:
        return False
    if isinstance(part, Outcome) and field == "measure":
        return bool(part.event)
    if isinstance(part, Outcome) and field == "name":
        return bool(part.event) or part.name != part.column
    return field not in _LATER_FIELDS or bool(getattr(part, field))


def stage_extras(study: Study) -> list[dict[str, object]]:
    """Each stage's usual care and listed moderators for JSON; empty if the study names none."""
    groups = [group for stage in study.stages for group in stage.choices]
    names_usual_care = any(group.usual is not None for group in groups)
    lists_moderators = any(stage.moderators for stage in study.stages)
    if not names_usual_care and not lists_moderators:
        return []
    return [
        {
            "usual": stage.usual,
            "usual_by_group": [group.usual for group in stage.groups],
            "moderators": list(stage.moderators),
        }
        for stage in study.stages
    ]


def with_stage_extras(study: Study, content: Parsed) -> Study:
    """Give a loaded study back what `stage_extras` kept beside it."""
    if not content:
        return study
    stages = []
    for stage, extras in zip(study.stages, content, strict=True):
        pairs = zip(stage.groups, extras["usual_by_group"], strict=True)
        groups = [evolve(group, usual=usual) for group, usual in pairs]
        stages.append(
            evolve(stage, groups=groups, usual=extras["usual"], moderators=extras["moderators"])
        )
    return evolve(study, stages=stages)


def unpacked_study(kind: Parsed, content: Parsed) -> Parsed:
    """Rebuild a study, or any part of one, from its JSON. `kind` is that part's declared type."""
    if isinstance(kind, type) and attrs.has(kind):
        types = {field.name: field.type for field in attrs.fields(kind)}
        return kind(**{name: unpacked_study(types[name], item) for name, item in content.items()})
    if _is_saved_as_pairs(kind):
        return dict(content)
    if isinstance(content, list):
        return [unpacked_study(get_args(kind)[0], item) for item in content]
    return content


def _is_saved_as_pairs(kind: object) -> bool:
    """Whether a field's type is a mapping whose keys need not be text, such as arms or scores.

    It is saved as a list of pairs, since the keys of a JSON object would all become text.
    """
    return get_origin(kind) is Mapping and get_args(kind)[0] is not str
