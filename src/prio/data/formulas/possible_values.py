"""Which numbers a scenario's formula can give, as far as its text shows.

A draw cannot tell an impossible value from a rare one, so nothing is drawn here. Every branch
counts as possible, so a list may hold too many numbers, but never too few.
"""

from collections.abc import Mapping
from graphlib import TopologicalSorter
from typing import TypeAlias

import numpy as np

from prio.data.formulas.operators import apply_to_numbers
from prio.data.formulas.syntax import Constant, Name, Node, choices_of, is_truth, names_in, parse
from prio.data.spelling import name_key

Possible: TypeAlias = frozenset[float] | None
"""All the numbers that something can be, or None if they cannot be listed."""

# Arithmetic is followed up to so many pairs of operands, which keeps a long sum quick.
_MOST_PAIRS = 10_000


def possible_by_column(
    formulas: Mapping[str, str], given: Mapping[str, Possible]
) -> dict[str, Possible]:
    """The numbers that each formula's column can hold, by its name's key.

    The formulas have no circle. `given` has the numbers of other columns that they may read.
    """
    texts = {name_key(name): text for name, text in formulas.items()}
    inputs = {key: [name_key(node.name) for node in names_in(text)] for key, text in texts.items()}
    by_column = dict(given)
    for key in TopologicalSorter(inputs).static_order():
        if key in texts:
            by_column[key] = possible_numbers(parse(texts[key], random=True), by_column)
    return by_column


def possible_numbers(node: Node, by_column: Mapping[str, Possible]) -> Possible:
    """The numbers that a part of a formula can give, with true as 1 and false as 0."""
    if isinstance(node, Name):
        return by_column.get(name_key(node.name))
    if isinstance(node, Constant):
        if node.value is None:
            return frozenset()
        return None if isinstance(node.value, str) else frozenset([float(node.value)])
    if is_truth(node):
        return frozenset([0.0, 1.0])
    if node.name in ("+", "-", "*", "/"):
        left, right = (possible_numbers(operand, by_column) for operand in node.operands)
        return _of_arithmetic(node.name, left, right)
    options = node.operands if node.name == "choice" else choices_of(node)
    if options:
        return _union([possible_numbers(option, by_column) for option in options])
    return None


def _of_arithmetic(operator: str, left: Possible, right: Possible) -> Possible:
    """The results of an operator on every pair of its operands' numbers."""
    if left is None or right is None or len(left) * len(right) > _MOST_PAIRS:
        return None
    lefts, rights = np.meshgrid(list(left), list(right))
    results = apply_to_numbers(operator, [lefts, rights])
    return frozenset(results[np.isfinite(results)].tolist())


def _union(options: list[Possible]) -> Possible:
    """The numbers that any of several options can be."""
    numbers: frozenset[float] = frozenset()
    for option in options:
        if option is None:
            return None
        numbers |= option
    return numbers
