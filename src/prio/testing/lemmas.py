"""The paper's two lemmas, checked on one table of values."""

from collections.abc import Iterator

import numpy as np
from attrs import field, frozen

from prio.core.arrays import Bools, Floats, HoldsArrays, Ints, frozen_floats
from prio.core.dissimilarity import DissimilarityFn
from prio.core.errors import PrioError
from prio.core.preference import preference, utility
from prio.core.selection import Selection, regrets, select
from prio.data.limits import require_at_most
from prio.data.spelling import CellValue
from prio.testing.promises import ConformanceError

_ROUNDING = 1e-9
# ⪰ takes a few bytes for each pair of candidates.
_MOST_CANDIDATES = 20_000


@frozen(eq=False, kw_only=True)
class ValueTable(HoldsArrays):
    """The arguments of `prio.core.select`.

    Attributes:
        values: (patients, candidates, outcomes) V, on which higher is better.
        margins: (outcomes,) δ.
        dissimilarities: d, for each outcome.
        arms: The arm that each candidate starts with, in a table from `value_tables_of`.
    """

    values: Floats = field(converter=frozen_floats)
    margins: Floats = field(converter=frozen_floats)
    dissimilarities: tuple[DissimilarityFn, ...]
    arms: tuple[CellValue, ...] = field(default=(), repr=False)


def check_lemma_1(table: ValueTable) -> None:
    """Check that every large gain over the choice has an earlier price.

    Args:
        table: The candidates to choose among.

    Raises:
        ConformanceError: If a candidate beats the choice by more than the margin on an outcome up
            to τ, and is inside ξ on every earlier outcome where the choice is.
    """
    found = _selection(table)
    patients = np.arange(len(found.choice))
    pays = found.near_optimal[patients, found.choice, None] & ~found.near_optimal
    for outcome, metric in enumerate(table.dissimilarities):
        values = table.values[:, :, outcome]
        chosen = values[patients, found.choice, None]
        large = metric(values, chosen) > table.margins[outcome] * (1 + _ROUNDING)
        beats = (values > chosen) & large & (outcome <= found.deciding[:, None])
        _require(
            ~beats | pays[:, :, :outcome].any(axis=2),
            "Lemma 1",
            f"candidate {{1}} beats the choice by more than the margin on outcome {outcome}, and "
            "is near-optimal on every earlier outcome where the choice is",
        )


def check_lemma_2(table: ValueTable) -> None:
    """Check that ⪰ is a total preorder, which the choice tops and U expresses.

    Args:
        table: The candidates. U is tried with flat and steep weights, and tight and loose bounds.

    Raises:
        ConformanceError: It names the first patient and candidates for which the lemma fails.
        PrioError: If the table has more than 20,000 candidates.
    """
    choice = _selection(table).choice
    require_at_most(table.values.shape[1], _MOST_CANDIDATES, "candidates to compare in pairs")
    regret = regrets(table.values, dissimilarities=table.dissimilarities)
    prefers = preference(regret, table.margins)
    _require(prefers | prefers.mT, "Lemma 2", "candidates {1} and {2} cannot be compared")
    # A total relation is transitive exactly when it orders candidates by how many each is ⪰.
    ranks = prefers.sum(axis=2, dtype=np.int32)
    by_rank = ranks[:, :, None] >= ranks[:, None, :]
    _require(prefers == by_rank, "Lemma 2", "⪰ is not transitive through candidates {1} and {2}")
    on_top = prefers[np.arange(len(choice)), choice]
    _require(on_top, "Lemma 2", "candidate {1} is preferred to the choice")
    # So U agrees with ⪰ on every pair if it does on neighbours in that order.
    patients, order = np.arange(len(choice))[:, None], ranks.argsort(axis=1, kind="stable")
    tied = np.diff(ranks[patients, order], axis=1) == 0
    for weights, bounds in _utility_settings(regret):
        worth = utility(regret, table.margins, weights=weights, bounds=bounds)
        gain = np.diff(worth[patients, order], axis=1)
        # A regret that is tiny beside its bound is lost when U is rounded.
        gaps = np.abs(np.diff(regret[patients, order], axis=1)) / bounds
        level = tied | ((gaps > 0) & (gaps <= _ROUNDING)).any(axis=2)
        agrees = (~tied & (gain > 0)) | (level & (np.abs(gain) <= _ROUNDING))
        disagreement = f"⪰ and U disagree on candidates {{1}} and {{2}} for ω = {weights.tolist()}"
        _require(agrees, "Lemma 2", disagreement, order)


def _selection(table: ValueTable) -> Selection:
    if not isinstance(table, ValueTable):
        raise PrioError(f"Expected a prio.testing.ValueTable, not {type(table).__name__}.")
    return select(table.values, table.margins, dissimilarities=table.dissimilarities)


def _utility_settings(regret: Floats) -> Iterator[tuple[Floats, Floats]]:
    ranks = np.arange(regret.shape[2], 0, -1.0)
    largest = regret.max(axis=(0, 1), initial=0)
    tight = np.where(largest > 0, largest, 1.0)
    yield 1 + ranks / 100, tight
    yield 1 + ranks**2, tight
    yield 1 + ranks, tight * (1 + ranks)


def _require(holds: Bools, lemma: str, template: str, order: Ints | None = None) -> None:
    """The axes of `holds` are the patient, then candidates, which `template` takes by position.

    With `order`, the second axis runs over pairs of neighbours in it.
    """
    if not holds.all():
        case = list(np.unravel_index(holds.argmin(), holds.shape))
        if order is not None:
            case[1:] = order[case[0], case[1] : case[1] + 2]
        raise ConformanceError(
            f"{lemma} fails for patient {case[0]}: {template.format(*case)} (counting from 0)."
        )
