"""Checks and Hypothesis strategies for the authors of learners and dissimilarities.

Only the strategies need Hypothesis, which is the extra `testing`.
"""

from prio.testing.dissimilarity_checks import check_dissimilarity
from prio.testing.learner_checks import check_learner
from prio.testing.lemmas import ValueTable, check_lemma_1, check_lemma_2
from prio.testing.promises import ConformanceError
from prio.testing.strategies import dissimilarities, studies, trials, value_tables

__all__ = [
    "ConformanceError",
    "ValueTable",
    "check_dissimilarity",
    "check_learner",
    "check_lemma_1",
    "check_lemma_2",
    "dissimilarities",
    "studies",
    "trials",
    "value_tables",
]
