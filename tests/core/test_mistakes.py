"""The property tests can fail: each plausible misreading of the method is caught."""

import operator
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
from hypothesis import Phase, given, settings

from prio.core import Selection, absolute
from prio.testing import ConformanceError, check_lemma_1, check_lemma_2, lemmas, value_tables
from tests.core import reference
from tests.core.tables import assert_follows_the_definition, plain_metrics


def select_one(values, margins, metrics, *, within=operator.le, filtering=False, tau=None):
    """The definition for one patient, unless an option changes it."""
    alive, depth, near = np.ones(len(values), dtype=bool), 0, []
    for k, (column, d) in enumerate(zip(values.T, metrics, strict=True)):
        best = column[alive].max() if filtering else column.max()
        near.append([v == best or within(d(best, v), margins[k]) for v in column])
        if depth == k and (alive & near[k]).any():
            alive, depth = alive & near[k], depth + 1
    deciding = tau(depth, len(margins)) if tau else depth % len(margins)
    choice = max(np.flatnonzero(alive), key=lambda c: (values[c, deciding], *values[c], -c))
    return choice, depth, deciding, np.transpose(near), alive


def select_with(values, margins, *, dissimilarities, **mistake):
    metrics = plain_metrics(dissimilarities)
    patients = [select_one(each, margins, metrics, **mistake) for each in values]
    return Selection(*zip(*patients, strict=True))


def printed_utility(regrets, margins, *, weights, bounds):
    """The paper takes the empty product as 0, and the regret after the last as the last."""

    def one(regret):
        depth, _ = reference.depth_and_next(regret, margins)
        last = min(depth, len(margins) - 1)
        return sum(weights[:depth]) - [0, *weights][depth] * regret[last] / bounds[last]

    return np.apply_along_axis(one, 2, regrets)


def printed_preference(regrets, margins):
    """The paper's clause (ii) favours the shallower candidate."""

    def prefers(first, second):
        (depth, t), (other, _) = (reference.depth_and_next(r, margins) for r in (first, second))
        return depth < other or (depth == other and first[t] <= second[t])

    return np.array([[[prefers(a, b) for b in rows] for a in rows] for rows in regrets])


def run(check):
    """A mistake shows in about one table in fifteen, and the run ends there without shrinking."""

    @settings(max_examples=300, phases=[Phase.generate], report_multiple_bugs=False)
    @given(value_tables())
    def on_tables(table):
        check(table)

    on_tables()


MISTAKES = {
    "lexicographic filtering": {"filtering": True},
    "strict margin": {"within": operator.lt},
    "tau is j": {"tau": lambda depth, count: depth - 1},
    "tau stops at the last outcome": {"tau": lambda depth, count: min(depth, count - 1)},
    "tau is always the first outcome": {"tau": lambda depth, count: 0},
}


@pytest.mark.parametrize("name", [*MISTAKES, "none"])
def test_a_wrong_selection_is_caught_by_the_definition(name):
    select = partial(select_with, **MISTAKES.get(name, {}))
    with pytest.raises(AssertionError) if name in MISTAKES else nullcontext():
        run(partial(assert_follows_the_definition, select=select))


@pytest.mark.parametrize("name", MISTAKES)
def test_a_wrong_selection_is_caught_by_lemma_2(name, monkeypatch):
    monkeypatch.setattr(lemmas, "select", partial(select_with, **MISTAKES[name]))
    with pytest.raises(ConformanceError, match="is preferred to the choice"):
        run(check_lemma_2)


def test_a_tau_past_the_deciding_outcome_is_caught_by_lemma_1(monkeypatch):
    monkeypatch.setattr(lemmas, "select", partial(select_with, tau=lambda _, count: count - 1))
    with pytest.raises(ConformanceError, match="Lemma 1 fails"):
        run(check_lemma_1)


def test_the_printed_utility_is_caught(monkeypatch):
    monkeypatch.setattr(lemmas, "utility", printed_utility)
    with pytest.raises(ConformanceError, match="⪰ and U disagree"):
        run(check_lemma_2)


def test_the_printed_preference_is_caught(monkeypatch):
    monkeypatch.setattr(lemmas, "preference", printed_preference)
    with pytest.raises(ConformanceError, match="is preferred to the choice"):
        run(check_lemma_2)


@pytest.mark.parametrize(
    ("relation", "message"),
    [
        (lambda r, s: (r <= s).all(axis=3), "cannot be compared"),
        (lambda r, s: (r <= s).any(axis=3), "not transitive"),
    ],
    ids=["Pareto order", "not worse on everything"],
)
def test_a_preference_that_is_no_total_preorder_is_caught(relation, message, monkeypatch):
    monkeypatch.setattr(lemmas, "preference", lambda r, _: relation(r[:, :, None], r[:, None]))
    values = [[[0, 3], [2, 2], [1, 1]]]
    table = lemmas.ValueTable(values=values, margins=[0, 0], dissimilarities=(absolute, absolute))
    with pytest.raises(ConformanceError, match=message):
        check_lemma_2(table)
