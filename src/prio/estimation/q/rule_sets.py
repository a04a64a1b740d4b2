"""The three ways in which the recursion is told the arms that some policies give."""

from typing import Protocol

from attrs import frozen

from prio.core.arrays import Floats, Ints
from prio.estimation.candidates import Candidates
from prio.estimation.q.shared import EncodedGroup


class RuleSet(Protocol):
    """Some rules for treating the rows of a stack. One recursion fits Q under them all."""

    def __len__(self) -> int: ...

    def arms(self, encoded: EncodedGroup, rows: Ints, values: Floats, block: slice) -> Ints:
        """The arm that each rule in a block gives some `rows` of a group, as (rows or 1, rules).

        `values` is Q, as (rows, arms, outcomes, rules in the block or 1 for all). It may be off by
        an amount that is the same on every arm.
        """


@frozen(eq=False)
class ByCandidate:
    """Rules that choose by Q itself, as candidates do."""

    candidates: Candidates

    def __len__(self) -> int:
        return len(self.candidates)

    def arms(self, encoded: EncodedGroup, rows: Ints, values: Floats, block: slice) -> Ints:
        """(rows, rules) the arm that each candidate in the block picks, given Q as `values`."""
        return self.candidates.arms_under_all(values, encoded.stage, encoded.group, block)


@frozen(eq=False)
class ByGroup:
    """Rules that give one arm to a whole group. For each stage, `tables` has (groups, rules)."""

    tables: tuple[Ints, ...]

    def __len__(self) -> int:
        return int(self.tables[0].shape[1])

    def arms(self, encoded: EncodedGroup, rows: Ints, values: Floats, block: slice) -> Ints:
        """(1, rules) the arm that each rule in the block gives all of the group, whatever Q is."""
        return self.tables[encoded.stage][None, encoded.group, block]


@frozen(eq=False)
class ByPatient:
    """One rule, known by the arms that it gives the rows of the stack: (rows, stages)."""

    table: Ints

    def __len__(self) -> int:
        return 1

    def arms(self, encoded: EncodedGroup, rows: Ints, values: Floats, block: slice) -> Ints:
        """(rows, 1) the arm that the rule gives each of the rows, whatever Q is."""
        return self.table[rows, encoded.stage, None]
