"""Finding a study's columns in a frame."""

from collections.abc import Iterable, Mapping

import pandas as pd

from prio.core.errors import PrioError, quoted, suggestion
from prio.data.labels import name_key


def find_column(frame: pd.DataFrame, name: str) -> int | None:
    """Where a column is, ignoring letter case and stray spaces."""
    return _one_match(frame, name, _positions_by_key(frame))


def pick_columns(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The named columns, under the study's spelling."""
    by_key, picked = _positions_by_key(frame), {}
    for name in names:
        position = _one_match(frame, name, by_key)
        if position is None:
            hint = suggestion(name, map(str, frame.columns))
            raise PrioError(f"The data has no column {name!r}. {hint}")
        picked[name] = position
    return frame.iloc[:, list(picked.values())].set_axis(list(picked), axis=1)


def _positions_by_key(frame: pd.DataFrame) -> dict[str, list[int]]:
    if not isinstance(frame, pd.DataFrame):
        raise PrioError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    positions: dict[str, list[int]] = {}
    for position, header in enumerate(frame.columns):
        positions.setdefault(name_key(header), []).append(position)
    return positions


def _one_match(frame: pd.DataFrame, name: str, by_key: Mapping[str, list[int]]) -> int | None:
    matches = by_key.get(name_key(name), [])
    if len(matches) > 1:
        raise PrioError(
            f"Columns {quoted(frame.columns[matches])} are the same name, or differ only in letter "
            f"case or spaces, so {name!r} is ambiguous. Rename or remove one."
        )
    return matches[0] if matches else None
