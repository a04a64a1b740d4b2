"""Hypothesis strategies. The rest of `prio.testing` works without Hypothesis."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, SupportsIndex

from prio.core.dissimilarity import DissimilarityFn, absolute, log_ratio
from prio.core.errors import require_library
from prio.core.runtime import whole_number
from prio.data.study.design import Study
from prio.data.trial import Trial
from prio.testing.dissimilarity_checks import resolved
from prio.testing.lemmas import ValueTable

try:
    from hypothesis.strategies import SearchStrategy
except ImportError:
    # Without the extra, the annotations below must still mean something.
    if not TYPE_CHECKING:
        SearchStrategy = Iterable


def dissimilarities() -> SearchStrategy[DissimilarityFn]:
    """Returns a strategy for prio's own: the absolute difference and the log ratio.

    Raises:
        PrioError: If Hypothesis is not installed.
    """
    return _metrics(None)


def value_tables(
    *,
    dissimilarity: str | DissimilarityFn | None = None,
    max_candidates: SupportsIndex = 6,
    max_outcomes: SupportsIndex = 4,
) -> SearchStrategy[ValueTable]:
    """Returns a strategy for small tables, rich in ties and in regrets exactly on a margin.

    Args:
        dissimilarity: For every outcome. By default each has one of prio's own.
        max_candidates: The most candidates in a table.
        max_outcomes: The most outcomes.

    Raises:
        PrioError: If Hypothesis is not installed, or an argument is invalid.
    """
    metrics = _metrics(dissimilarity)
    from prio.testing.drawing import tables

    candidates = whole_number(max_candidates, "max_candidates", 1)
    return tables(metrics, candidates, whole_number(max_outcomes, "max_outcomes", 1))


def studies(
    *,
    dissimilarity: str | DissimilarityFn | None = None,
    max_stages: SupportsIndex = 3,
    max_outcomes: SupportsIndex = 3,
) -> SearchStrategy[Study]:
    """Returns a strategy for designs with one to three arms, unequal probabilities and groups.

    Args:
        dissimilarity: As for `value_tables`.
        max_stages: The most stages in a design.
        max_outcomes: The most outcomes.

    Raises:
        PrioError: If Hypothesis is not installed, or an argument is invalid.
    """
    metrics = _metrics(dissimilarity)
    from prio.testing.drawing import designs

    stages = whole_number(max_stages, "max_stages", 1)
    return designs(metrics, stages, whole_number(max_outcomes, "max_outcomes", 1))


def trials(
    *,
    dissimilarity: str | DissimilarityFn | None = None,
    max_stages: SupportsIndex = 3,
    max_outcomes: SupportsIndex = 3,
    missing: bool = True,
) -> SearchStrategy[Trial]:
    """Returns a strategy for trials of `studies`, large enough for `prio.analyze`.

    Args:
        dissimilarity: As for `value_tables`.
        max_stages: As for `studies`.
        max_outcomes: As for `studies`.
        missing: Whether some have missing covariates, missing outcomes and patients who drop out.

    Raises:
        PrioError: If Hypothesis is not installed, or an argument is invalid.
    """
    designs = studies(dissimilarity=dissimilarity, max_stages=max_stages, max_outcomes=max_outcomes)
    from prio.testing.drawing import trials_of

    return designs.flatmap(lambda study: trials_of(study, missing))


def _metrics(given: str | DissimilarityFn | None) -> SearchStrategy[DissimilarityFn]:
    require_library("hypothesis", "hypothesis")
    from hypothesis.strategies import sampled_from

    return sampled_from([absolute, log_ratio] if given is None else [resolved(given)])
