"""The paper's two lemmas, checked on one table of values."""

from collections.abc import Iterator

import numpy as np
from attrs import field, frozen

from prio.core.arrays import Bools, Floats, frozen_floats
from prio.core.dissimilarity import DissimilarityFn
from prio.core.errors import PrioError
from prio.core.preference import preference, utility
from prio.core.selection import Selection, regrets, select
from prio.testing.promises import ConformanceError

_ROUNDING = 1e-9


@frozen(eq=False, kw_only=True)
class ValueTable:
    """The arguments of `prio.core.select`.

    Attributes:
        values: (patients, candidates, outcomes) V, on which higher is better.
        margins: (outcomes,) δ.
        dissimilarities: d, for each outcome.
    """

    values: Floats = field(converter=frozen_floats)
    margins: Floats = field(converter=frozen_floats)
    dissimilarities: tuple[DissimilarityFn, ...]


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
    """
    choice = _selection(table).choice
    regret = regrets(table.values, dissimilarities=table.dissimilarities)
    prefers = preference(regret, table.margins)
    _require(prefers | prefers.mT, "Lemma 2", "candidates {1} and {2} cannot be compared")
    _require(prefers | ~(prefers @ prefers), "Lemma 2", "⪰ is not transitive from {1} to {2}")
    on_top = prefers[np.arange(len(choice)), choice]
    _require(on_top, "Lemma 2", "candidate {1} is preferred to the choice")
    for weights, bounds in _utility_settings(regret):
        worth = utility(regret, table.margins, weights=weights, bounds=bounds)
        gain = worth[:, :, None] - worth[:, None, :]
        agrees = np.where(prefers, gain >= -_ROUNDING, gain < 0)
        # A regret that is tiny beside its bound is lost when U is rounded.
        agrees |= (np.abs(gain) <= _ROUNDING) & _differ_by_a_hair(regret / bounds)
        disagreement = f"⪰ and U disagree on candidates {{1}} and {{2}} for ω = {weights.tolist()}"
        _require(agrees, "Lemma 2", disagreement)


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


def _differ_by_a_hair(shares: Floats) -> Bools:
    """(patients, candidates, candidates): on some outcome, a pair's regrets barely differ."""
    gaps = np.abs(shares[:, :, None] - shares[:, None, :])
    return np.asarray(((gaps > 0) & (gaps <= _ROUNDING)).any(axis=3))


def _require(holds: Bools, lemma: str, template: str) -> None:
    """The axes of `holds` are the patient, then candidates, which `template` takes by position."""
    if not holds.all():
        case = np.argwhere(~holds)[0]
        raise ConformanceError(
            f"{lemma} fails for patient {case[0]}: {template.format(*case)} (counting from 0)."
        )
