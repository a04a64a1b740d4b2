"""Choices that lean towards a key's default."""

from collections.abc import Sequence
from typing import TypeVar

from hypothesis import strategies as st

_Value = TypeVar("_Value")


def mostly(usual: _Value, *others: _Value) -> st.SearchStrategy[_Value]:
    """Keys that are all set half of the time would leave almost no study plain."""
    return st.sampled_from([usual] * 2 * len(others) + [*others])


@st.composite
def some(draw: st.DrawFn, names: Sequence[str]) -> list[str]:
    return [name for name in names if draw(mostly(False, True))]
