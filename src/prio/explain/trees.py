"""Decision trees in the user's own names and units. What is printed is what is evaluated."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools, Ints
from prio.data.cohort import NO_ARM, Cohort
from prio.data.columns import Column
from prio.data.encoding import history_of, numbers_in
from prio.data.labels import Label, label_key, label_text


@frozen
class Question:
    """Whether a column is above a threshold, is at a level, or (with neither) is missing."""

    column: str
    threshold: float | None = None
    level: str | None = None
    missing_is_yes: bool = False

    def answers(self, column: Column) -> Bools:
        if self.threshold is not None:
            above = numbers_in(column, self.column) > self.threshold
            return np.where(column.missing, self.missing_is_yes, above)
        if self.level is not None:
            return np.equal(column.positions([label_key(self.level)]), 0)
        return column.missing

    def __str__(self) -> str:
        if self.threshold is None:
            return f"{self.column} is {self.level or 'missing'}"
        return f"{self.column} > {label_text(self.threshold)}" + " or missing" * self.missing_is_yes


@frozen
class Leaf:
    """`arm` is an index into the group's arms; `share` is that of the learning patients."""

    arm: int
    label: Label
    share: float


@frozen
class Split:
    question: Question
    yes: "Node"
    no: "Node"


Node: TypeAlias = Leaf | Split


@frozen(repr=False)
class Tree:
    """One group's rule at one stage, simplified. Print it to read it.

    Attributes:
        stage: Counted from 1.
        group: The group's conditions, or `everyone`.
        agreement: The share of evaluation patients whom it gives the full rule's arm.
    """

    stage: int
    group: str
    agreement: float
    _root: Node

    def __repr__(self) -> str:
        heading = f"Stage {self.stage}, {self.group} (agrees for {self.agreement:.0%})"
        return "\n".join([heading, *_lines(self._root, "  ")])


def root_of(tree: Tree) -> Node:
    return tree._root


@frozen
class TreePolicy:
    """For each stage, each group's tree."""

    roots: tuple[tuple[Node, ...], ...]

    def arms(self, cohort: Cohort, stage: int) -> Ints:
        arms, history = np.full(len(cohort), NO_ARM), history_of(cohort, stage)
        pending = [(root, cohort.members(stage, g)) for g, root in enumerate(self.roots[stage])]
        while pending:
            node, rows = pending.pop()
            if isinstance(node, Leaf):
                arms[rows] = node.arm
            else:
                yes = node.question.answers(history[node.question.column].take(rows))
                pending += [(node.yes, rows[yes]), (node.no, rows[~yes])]
        return arms


def _lines(node: Node, indent: str) -> Iterator[str]:
    if isinstance(node, Leaf):
        yield f"{indent}give {node.label} ({node.share:.0%} of patients)"
        return
    yield f"{indent}if {node.question}:"
    yield from _lines(node.yes, indent + "  ")
    yield f"{indent}otherwise:"
    yield from _lines(node.no, indent + "  ")
