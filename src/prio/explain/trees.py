"""A regime projected onto small trees, in the user's own names and units.

What is printed is what is evaluated.
"""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from attrs import evolve, frozen

from prio.core.arrays import Bools, Floats, Ints
from prio.data.columns import Column
from prio.data.encoding import Numeric, Term, history_of, learn_terms, numbers_in
from prio.data.patients import NO_ARM, Patients, wanted_keys
from prio.data.spelling import CellValue, value_text

_DEPTH = 3
# A split stays only if it corrects this share of the group's recommendations.
_WORTHWHILE = 0.015
_SMALLEST_LEAF = 0.03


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
            return column.positions(wanted_keys(column, (self.level,))) >= 0
        return column.missing

    def __str__(self) -> str:
        if self.threshold is None:
            return f"{self.column} is {self.level or 'missing'}"
        return f"{self.column} > {value_text(self.threshold)}" + " or missing" * self.missing_is_yes


@frozen
class Leaf:
    """`arm` is an index into the group's arms; `share` is that of the learning patients."""

    arm: int
    label: CellValue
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

    def arms(self, patients: Patients, stage: int) -> Ints:
        arms, history = np.full(len(patients), NO_ARM), history_of(patients, stage)
        pending = [(root, patients.members(stage, g)) for g, root in enumerate(self.roots[stage])]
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


@frozen(eq=False)
class _Variable:
    """A column of the table that a tree is grown on, and the question that a split on it asks."""

    question: Question
    values: Floats
    median: float | None = None


def project(patients: Patients, recommended: Ints) -> TreePolicy:
    """Trees for `recommended`, which is (patients, stages)."""
    roots = []
    for stage, design in enumerate(patients.study.stages):
        history, trees = history_of(patients, stage), []
        for index, group in enumerate(design.choices):
            rows = patients.members(stage, index)
            terms = learn_terms(history, rows)
            variables = [v for t in terms for v in _variables(t, history[t.column].take(rows))]
            trees.append(_tree(variables, recommended[rows, stage], list(group.arms)))
        roots.append(tuple(trees))
    return TreePolicy(tuple(roots))


def _variables(term: Term, column: Column) -> list[_Variable]:
    if isinstance(term, Numeric):
        filled = np.where(column.missing, term.median, column.values)
        number = Question(term.column, threshold=0.0, missing_is_yes=term.flagged)
        questions = [Question(term.column)][: term.flagged]
        found = [_Variable(number, filled, term.median)]
    else:
        shown = term.levels[len(term.levels) == 2 :]
        questions, found = [Question(term.column, level=level or None) for level in shown], []
    return found + [_Variable(each, each.answers(column).astype(float)) for each in questions]


def _tree(variables: list[_Variable], arms: Ints, labels: list[CellValue]) -> Node:
    from sklearn.tree import DecisionTreeClassifier

    def leaf(rows: Ints) -> tuple[Node, int]:
        counts = np.bincount(arms[rows])
        best = int(counts.argmax())
        return Leaf(best, labels[best], len(rows) / len(arms)), int(counts[best])

    if not variables:
        return leaf(np.arange(len(arms)))[0]
    # Ranks, because scikit-learn would merge values that differ only past single precision.
    ranks = np.column_stack([np.unique(v.values, return_inverse=True)[1] for v in variables])
    smallest = max(2, round(_SMALLEST_LEAF * len(arms)))
    model = DecisionTreeClassifier(max_depth=_DEPTH, min_samples_leaf=smallest, random_state=0)
    grown = model.fit(ranks, arms).tree_

    def pruned(node: int, rows: Ints) -> tuple[Node, float]:
        """The best subtree, and how many patients it gets right, less the cost of its splits."""
        stump = leaf(rows)
        if grown.children_left[node] < 0:
            return stump
        above = ranks[rows, grown.feature[node]] > grown.threshold[node]
        yes = pruned(grown.children_right[node], rows[above])
        no = pruned(grown.children_left[node], rows[~above])
        worth = yes[1] + no[1] - _WORTHWHILE * len(arms)
        if worth <= stump[1]:
            return stump
        question = _question(variables[grown.feature[node]], rows[~above], rows[above])
        return Split(question, yes[0], no[0]), worth

    return pruned(0, np.arange(len(arms)))[0]


def _question(variable: _Variable, below: Ints, above: Ints) -> Question:
    if variable.median is None:
        return variable.question
    threshold = _roundest(float(variable.values[below].max()), float(variable.values[above].min()))
    follows = variable.question.missing_is_yes and variable.median > threshold
    return evolve(variable.question, threshold=threshold, missing_is_yes=follows)


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits that is at least `low` and below `high`."""
    coarsest = -math.ceil(math.log10(max(abs(low), abs(high))))
    options = (round(x, d) for d in range(coarsest, coarsest + 16) for x in ((low + high) / 2, low))
    return next((option + 0.0 for option in options if low <= option < high), low)
