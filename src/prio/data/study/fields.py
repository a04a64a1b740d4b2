"""Converters for the fields of a study. Each says what it expected and what came."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias, TypeVar

import numpy as np

from prio.core.errors import PrioError, suggestion
from prio.core.frozen_map import FrozenMap
from prio.data import limits
from prio.data.spelling import CellValue, tidy, value_key

_Item = TypeVar("_Item")
# Any: Mapping is invariant in its keys, which may be any mixture of cell values.
Numbered: TypeAlias = Mapping[Any, float]
# A column's label, or a table with its `label` and its `levels`.
Labelled: TypeAlias = str | Mapping[str, str | Mapping[str, str]]


def column_name(name: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise PrioError(f"A column's name must be text in quotes, not {name!r}.")
    return name.strip()


def optional_name(name: str | None) -> str | None:
    return None if name is None else column_name(name)


def as_tuple(items: Iterable[_Item], what: str) -> tuple[_Item, ...]:
    if isinstance(items, str | Mapping) or not isinstance(items, Iterable):
        raise PrioError(f"Expected a list of {what} in square brackets, not {items!r}.")
    return tuple(items)


def instances(items: Iterable[_Item], kind: type[_Item]) -> tuple[_Item, ...]:
    checked = as_tuple(items, f"{kind.__name__} values")
    for item in checked:
        if not isinstance(item, kind):
            raise PrioError(f"Expected a prio.{kind.__name__}, not {item!r}.")
    return checked


def column_names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(column_name(name) for name in as_tuple(names, "column names"))


def cell_value(value: object) -> CellValue:
    plain = value.item() if isinstance(value, np.generic) else value
    if not isinstance(plain, str | int | float):
        raise PrioError(f"A label must be text, a number, true or false, not {value!r}.")
    return plain


def cell_values(values: Iterable[CellValue]) -> tuple[CellValue, ...]:
    return tuple(cell_value(value) for value in as_tuple(values, "values"))


def formula(text: str | None) -> str | None:
    if not isinstance(text, str | None):
        raise PrioError(f'A formula must be in quotes, as in "age >= 18", not {text!r}.')
    return text


def formulas(given: Mapping[str, str]) -> Mapping[str, str]:
    table(given, "derived")
    limits.require_at_most(len(given), limits.FORMULAS, "derived columns")
    return FrozenMap((column_name(name), formula(text) or "") for name, text in given.items())


def labels(given: Mapping[str, Labelled]) -> Mapping[str, Labelled]:
    table(given, "labels")
    return FrozenMap((column_name(name), _labelled(name, each)) for name, each in given.items())


def _labelled(name: str, given: Labelled) -> Labelled:
    if not isinstance(given, Mapping):
        return _label(name, given)
    for key in given:
        one_of(key, f"labels.{name}", ("label", "levels"))
    found: dict[str, str | Mapping[str, str]] = {}
    if "label" in given:
        found["label"] = _label(name, given["label"])
    if isinstance(levels := given.get("levels", {}), Mapping):
        _require_distinct(tuple(levels), "level")
        found["levels"] = FrozenMap((str(k), _label(f"{name} = {k}", v)) for k, v in levels.items())
        _require_distinct(tuple(levels.values()), "label")
        return FrozenMap(found)
    raise PrioError(f'The `levels` of {name!r} must be a table such as {{ "1" = "Exercise" }}.')


def _label(name: str, text: object) -> str:
    if not isinstance(text, str) or not tidy(text):
        raise PrioError(f"The label of {name!r} must be text in quotes, not {text!r}.")
    return tidy(text)


def missing_codes(
    given: Iterable[CellValue] | Mapping[str, Iterable[CellValue]],
) -> tuple[CellValue, ...] | Mapping[str, tuple[CellValue, ...]]:
    if not isinstance(given, Mapping):
        return cell_values(given)
    return FrozenMap((column_name(name), cell_values(codes)) for name, codes in given.items())


def number(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not _is_finite(value):
        raise PrioError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def _is_finite(value: Real) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def margin(value: float) -> float:
    checked = number(value, "A margin")
    if checked < 0:
        raise PrioError(
            f"A margin cannot be negative, but is {value}. It is the size of a difference; "
            'if lower values are better, say better = "lower".'
        )
    return checked


def table(value: Mapping[_Item, object], what: str) -> None:
    if not isinstance(value, Mapping):
        raise PrioError(f"`{what}` must be a table such as {{ name = value }}, not {value!r}.")


def one_of(value: str, name: str, choices: Iterable[str]) -> None:
    if value not in choices:
        raise PrioError(f"`{name}` cannot be {value!r}. {suggestion(str(value), choices)}")


def _numbered(given: Numbered, what: str) -> FrozenMap[CellValue, float]:
    return FrozenMap((cell_value(k), number(v, f"The {what} of {k!r}")) for k, v in given.items())


def scores(given: Numbered) -> Mapping[CellValue, float]:
    if not isinstance(given, Mapping):
        raise PrioError(f"`scores` must be a table such as {{ mild = 1 }}, not {given!r}.")
    _require_distinct(tuple(given), "level")
    return _numbered(given, "score")


def arms(given: Iterable[CellValue] | Numbered) -> Mapping[CellValue, float]:
    """Arms with their probabilities. A list means equal probabilities."""
    names = cell_values(tuple(given) if isinstance(given, Mapping) else given)
    _require_distinct(names, "arm")
    limits.require_at_most(len(names), limits.ARMS, "arms")
    if not isinstance(given, Mapping) or not given:
        return FrozenMap((name, 1 / len(names)) for name in names)
    chances = _numbered(given, "probability")
    for name, chance in chances.items():
        if chance <= 0:
            raise PrioError(
                f"Arm {name!r} has probability {chance:g}. Every probability must be above zero; "
                "leave out an arm that nobody could receive."
            )
    total = math.fsum(chances.values())
    # Thirds written as 0.333 pass, and are rescaled.
    if abs(total - 1) > 1.5e-3:
        raise PrioError(
            f"The arms' probabilities sum to {total:g}, not 1: {chances}. Correct them, or give "
            "the arms as a list for equal probabilities."
        )
    if math.isclose(total, 1, abs_tol=1e-12):
        return chances
    return FrozenMap((name, chance / total) for name, chance in chances.items())


def conditions(
    given: Mapping[str, CellValue | Iterable[CellValue]],
) -> Mapping[str, tuple[CellValue, ...]]:
    return _values_by_column(given, "when")


def status(
    given: Mapping[str, CellValue | Iterable[CellValue]],
) -> Mapping[str, tuple[CellValue, ...]]:
    if not isinstance(given, Mapping) or len(given) > 1:
        raise PrioError(
            'Expected one status column and its value or values, such as { status = "dead" } or '
            f"{{ cause = [1, 2] }}, not {given!r}."
        )
    return _values_by_column(given, "status")


def time(value: float | None) -> float | None:
    if value is not None and number(value, "A time") <= 0:
        raise PrioError(f"A time must be above zero, not {value}.")
    return None if value is None else float(value)


def values_by_name(given: Mapping[str, float]) -> Mapping[str, float]:
    table(given, "if_event")
    return FrozenMap((str(k), number(v, f"The value after {k!r}")) for k, v in given.items())


def _values_by_column(
    given: Mapping[str, CellValue | Iterable[CellValue]], key: str
) -> Mapping[str, tuple[CellValue, ...]]:
    table(given, key)
    listed: dict[str, tuple[CellValue, ...]] = {}
    for column, wanted in given.items():
        if isinstance(wanted, Iterable) and not isinstance(wanted, str):
            listed[column_name(column)] = cell_values(wanted)
        else:
            listed[column_name(column)] = (cell_value(wanted),)
        if not listed[column_name(column)]:
            raise PrioError(f"`{key}` lists no values for {column!r}, so nobody could match.")
    return FrozenMap(listed)


def _require_distinct(names: tuple[CellValue, ...], what: str) -> None:
    keys = [value_key(name) for name in names]
    for name, key in zip(names, keys, strict=True):
        if not key or keys.count(key) > 1:
            raise PrioError(
                f"The {what} {name!r} is empty or repeated. Letter case and spaces are ignored."
            )
