"""Drawing the columns of a scenario, for patients who pass `keep`."""

import hashlib
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from prio.core.arrays import Bools, Floats
from prio.core.errors import PrioError
from prio.data import limits
from prio.data.columns import Column, Rows
from prio.data.formulas.evaluation import Scope, evaluate, truth
from prio.data.formulas.syntax import (
    COMPARISONS,
    RANDOM_FUNCTIONS,
    Name,
    Node,
    Operation,
    parse,
)
from prio.data.spelling import level_numbers, name_key
from prio.data.study.derived import formula_for, inputs_of, pointed_at
from prio.data.study.design import Study
from prio.data.study.scenario import pointed_in

# Patients are screened at least this many at a time.
_SMALLEST_BATCH = 2_000
# Screening gives up if, of at least so many patients, under this share pass.
_SCREENED_BEFORE_GIVING_UP = 100_000
_SMALLEST_SHARE_KEPT = 0.002


@frozen
class Streams:
    """Uniform numbers for some patients, with an independent stream for each purpose."""

    seed: int
    patients: int
    batch: int = 0

    def uniforms(self, *purpose: str | int) -> Floats:
        """Each patient's number between 0 and 1, the same whenever the purpose is."""
        digest = hashlib.sha256(repr((self.seed, self.batch, purpose)).encode()).digest()
        numbers = np.random.default_rng(int.from_bytes(digest)).random(self.patients)
        # At exactly 0, a normal quantile is infinite.
        return np.maximum(numbers, np.finfo(np.float64).tiny)


class Drawing:
    """Some patients' columns, each of which is drawn when it is first asked for, and then kept.

    The values are those that patients would have if they all lived and stayed. Treatments must be
    given before any column that depends on them is asked for.
    """

    def __init__(self, study: Study, streams: Streams, known: Mapping[str, Column]) -> None:
        self.study = study
        self.streams = streams
        self.rows = Rows(pd.RangeIndex(streams.patients))
        self._columns = {name_key(name): column for name, column in known.items()}

    @property
    def known(self) -> Mapping[str, Column]:
        """The columns so far, by their names' keys."""
        return self._columns

    def given(self, name: str, column: Column) -> "Drawing":
        """The same patients with one more column, such as a treatment."""
        return Drawing(self.study, self.streams, {**self._columns, name: column})

    def column(self, name: str) -> Column:
        """A column of the scenario, a derived one, or one that was given."""
        key = name_key(name)
        if key not in self._columns:
            self._columns[key] = self._make(name)
        return self._columns[key]

    def numbers(self, name: str) -> Floats:
        """A column that must hold numbers, such as a time."""
        return _as_numbers(self.column(name), name)

    def loss(self, key: str) -> Floats:
        """The value of a formula of the losses."""
        return _as_numbers(self._draw("losses", key, self.study.losses[key]), key)

    def eligible(self) -> Bools:
        """Who passes the study's `keep`."""
        text = self.study.keep or "true"
        with pointed_at(None, text):
            return np.asarray(truth(parse(text), self._scope()) == 1)

    def part(self, node: Node) -> Column:
        """The value of a part of a formula, with random numbers of its own."""
        return evaluate(node, self._scope_for(node, "part", ""))

    def _make(self, name: str) -> Column:
        """Work out a column that is not yet known."""
        if name_key(name) == name_key(self.study.id):
            return Column(np.arange(1.0, len(self.rows) + 1))
        derived = formula_for(self.study.derived, name)
        text = derived or formula_for(self.study.scenario, name) or ""
        # Inputs come first, so that a long chain of formulas does not exhaust Python's stack.
        for input_name in inputs_of(text):
            self.column(input_name)
        if derived is None:
            return self._draw("scenario", name, text)
        with pointed_at(name, text):
            return evaluate(parse(text), self._scope())

    def _draw(self, table: str, name: str, text: str) -> Column:
        """Evaluate a formula that may call random functions."""
        treatments = frozenset(name_key(stage.treatment) for stage in self.study.stages)
        tree = _scenario_tree(text, treatments)
        with pointed_in(table, name, text):
            return evaluate(tree, self._scope_for(tree, table, name))

    def _scope(self) -> Scope:
        """What a formula without random functions is evaluated on."""
        everyone = np.ones(len(self.rows), dtype=bool)
        return Scope(rows=self.rows, column=self.column, labels=lambda _: {}, asked=everyone)

    def _scope_for(self, tree: Node, table: str, name: str) -> Scope:
        """What a formula with random functions is evaluated on."""
        stream_by_position: dict[int, int] = {}
        _number_streams(tree, 0, stream_by_position)

        def uniforms(call: Operation) -> Floats:
            """The stream of one call."""
            return self.streams.uniforms(table, name_key(name), stream_by_position[call.at])

        return evolve(self._scope(), uniforms=uniforms)


def enrolled(study: Study, patients: int, rng: np.random.Generator) -> Drawing:
    """Patients who pass `keep`, before any treatment. Others are screened until there are enough.

    Raises:
        PrioError: If nearly nobody passes.
    """
    streams = Streams(int(rng.integers(2**63)), patients)
    if study.keep is None:
        return Drawing(study, streams, {})
    batch_size = max(patients, _SMALLEST_BATCH)
    batches: list[dict[str, Column]] = []
    passed = 0
    while passed < patients:
        screened = len(batches) * batch_size
        if screened >= _SCREENED_BEFORE_GIVING_UP and passed < _SMALLEST_SHARE_KEPT * screened:
            raise PrioError(
                f"Only {passed:,} of {screened:,} patients from the scenario pass `keep`: "
                f"{study.keep}. Draw its columns as they are among the eligible."
            )
        batch = Drawing(study, Streams(streams.seed, batch_size, len(batches) + 1), {})
        kept = np.flatnonzero(batch.eligible())[: patients - passed]
        batches.append({key: column.take(kept) for key, column in batch.known.items()})
        passed += len(kept)
    known = {key: Column.joined([batch[key] for batch in batches]) for key in batches[0]}
    known.pop(name_key(study.id), None)
    return Drawing(study, streams, known)


def _number_streams(node: Node, first_free: int, stream_by_position: dict[int, int]) -> int:
    """Give a stream to each random call within a node, and return the first that is still free.

    No patient takes both branches of an `if_else`, so those share their streams. A patient then
    keeps their luck whichever branch a treatment sends them to.
    """
    if not isinstance(node, Operation):
        return first_free
    if node.name == "if_else":
        condition, *branches = node.operands
        first_free = _number_streams(condition, first_free, stream_by_position)
        return max(_number_streams(branch, first_free, stream_by_position) for branch in branches)
    # The middle of a chained comparison is met twice.
    if node.name in RANDOM_FUNCTIONS and node.at not in stream_by_position:
        stream_by_position[node.at] = first_free
        first_free += 1
    for operand in node.operands:
        first_free = _number_streams(operand, first_free, stream_by_position)
    return first_free


def _as_numbers(column: Column, name: str) -> Floats:
    """A column's values, refused if any is a word."""
    if column.levels is None:
        return column.values
    numbers = column.by_level(level_numbers(column.levels))
    if (np.isnan(numbers) & ~column.missing).any():
        raise PrioError(f"{name!r} must be a number, but its formula gives words.")
    return numbers


@lru_cache(limits.FORMULAS)
def _scenario_tree(text: str, treatments: frozenset[str]) -> Node:
    """A scenario's formula as a tree, in which a treatment that was not given equals nothing."""
    return _with_no_choice_as_false(parse(text, random=True), treatments)


def _with_no_choice_as_false(node: Node, treatments: frozenset[str]) -> Node:
    """Make each comparison of a treatment false, and `!=` true, where a patient had no choice."""
    if not isinstance(node, Operation):
        return node
    operands = tuple(_with_no_choice_as_false(operand, treatments) for operand in node.operands)
    rewritten = Operation(node.at, node.name, operands)
    if node.name not in (*COMPARISONS, "in"):
        return rewritten
    for operand in operands:
        if isinstance(operand, Name) and name_key(operand.name) in treatments:
            no_choice = Operation(node.at, "is_missing", (operand,))
            if node.name == "!=":
                rewritten = Operation(node.at, "or", (no_choice, rewritten))
            else:
                had_choice = Operation(node.at, "not", (no_choice,))
                rewritten = Operation(node.at, "and", (had_choice, rewritten))
    return rewritten
