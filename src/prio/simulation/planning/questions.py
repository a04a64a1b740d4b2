"""The questions whose power is asked for: the classical ones, and three about what to give."""

from collections.abc import Iterator
from itertools import combinations
from typing import Literal, TypeAlias, get_args

from attrs import frozen

from prio.analysis.regime_keys import RegimeKey, regime_names
from prio.data.spelling import CellValue
from prio.data.study.design import Study
from prio.estimation.embedded import embedded_policies
from prio.estimation.policies import Fixed
from prio.inference.fixed_contrasts import MOST_PAIRED, Question, arms_are_regimes

# Naming the truly best fixed regime, showing moderators, and showing that tailoring helps.
Aim: TypeAlias = Literal["best_fixed", "moderators", "tailoring"]
AIMS: tuple[Aim, ...] = get_args(Aim)


@frozen
class Pair:
    """The two sides of a classical question, named as an analysis's `fixed_contrasts` names them.

    Attributes:
        stage: For two arms, counted from 1. It is None for two fixed regimes.
        group: For two arms, the description of the group that is randomized between them.
    """

    question: Question
    stage: int | None
    group: str | None
    first: CellValue
    second: CellValue


def fixed_regimes(study: Study) -> dict[str, Fixed]:
    """The design's fixed regimes, by the names that an analysis gives them."""
    policies = embedded_policies(study)
    keys = [RegimeKey("embedded", policy) for policy in policies]
    return dict(zip(regime_names(keys, study), policies, strict=True))


def classical_pairs(study: Study) -> tuple[Pair, ...]:
    """Every comparison that an analysis of the study makes, whatever its data."""
    return (*_pairs_of_arms(study), *_pairs_of_regimes(study))


def _pairs_of_arms(study: Study) -> Iterator[Pair]:
    """Each two arms that a group is randomized between."""
    if arms_are_regimes(study):
        return
    for number, stage in enumerate(study.stages, 1):
        question: Question = "first_treatments" if number == 1 else "later_treatments"
        for group in stage.choices:
            for first, second in combinations(group.arms, 2):
                yield Pair(question, number, str(group), first, second)


def _pairs_of_regimes(study: Study) -> Iterator[Pair]:
    """Each two fixed regimes; or none if they are so many that the data pick which to compare."""
    names = fixed_regimes(study)
    if len(names) <= MOST_PAIRED:
        for first, second in combinations(names, 2):
            yield Pair("regimes", None, None, first, second)
