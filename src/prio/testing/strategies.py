"""Hypothesis strategies. Hypothesis is imported only when one of them is asked for."""

from typing import TYPE_CHECKING

from prio.core.dissimilarity import DissimilarityFn, absolute, log_ratio
from prio.core.errors import require_library
from prio.core.runtime import whole_number
from prio.data.study.design import Study
from prio.data.trial import Trial
from prio.testing.dissimilarity_checks import resolved
from prio.testing.lemmas import ValueTable

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy


def dissimilarities() -> "SearchStrategy[DissimilarityFn]":
    """prio's own dissimilarities: the absolute difference and the log ratio."""
    return _metrics(None)


def value_tables(
    *,
    dissimilarity: str | DissimilarityFn | None = None,
    max_candidates: int = 6,
    max_outcomes: int = 4,
) -> "SearchStrategy[ValueTable]":
    """Tables for a few patients, rich in ties and in regrets that lie exactly on a margin.

    Every outcome has `dissimilarity` if it is given, and otherwise one of prio's own.
    """
    metrics = _metrics(dissimilarity)
    from prio.testing.drawing import tables

    candidates = whole_number(max_candidates, "max_candidates", 1)
    return tables(metrics, candidates, whole_number(max_outcomes, "max_outcomes", 1))


def studies(
    *,
    dissimilarity: str | DissimilarityFn | None = None,
    max_stages: int = 3,
    max_outcomes: int = 3,
) -> "SearchStrategy[Study]":
    """Designs with one to three arms, unequal probabilities, and groups at any stage."""
    metrics = _metrics(dissimilarity)
    from prio.testing.drawing import designs

    stages = whole_number(max_stages, "max_stages", 1)
    return designs(metrics, stages, whole_number(max_outcomes, "max_outcomes", 1))


def trials(
    *,
    dissimilarity: str | DissimilarityFn | None = None,
    max_stages: int = 3,
    max_outcomes: int = 3,
    missing: bool = True,
) -> "SearchStrategy[Trial]":
    """Trials of `studies`, with enough patients on each arm for `prio.analyze`.

    With `missing`, some have missing covariates, missing outcomes and patients who drop out.
    """
    designs = studies(dissimilarity=dissimilarity, max_stages=max_stages, max_outcomes=max_outcomes)
    from prio.testing.drawing import trials_of

    return designs.flatmap(lambda study: trials_of(study, missing))


def _metrics(given: str | DissimilarityFn | None) -> "SearchStrategy[DissimilarityFn]":
    require_library("hypothesis", "hypothesis")
    from hypothesis.strategies import sampled_from

    return sampled_from([absolute, log_ratio] if given is None else [resolved(given)])
