import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prio import PrioError
from prio.core import preference, utility
from prio.testing import check_lemma_1, check_lemma_2, value_tables
from tests.core import reference
from tests.core.tables import regrets_of, selected


def draw_weights_and_bounds(data, regret):
    each = st.lists(st.floats(0.01, 100), min_size=regret.shape[2], max_size=regret.shape[2])
    largest = regret.max(axis=(0, 1))
    slack = np.array(data.draw(each)) * data.draw(st.sampled_from([0, 1]))
    return 1 + np.cumsum(data.draw(each))[::-1], np.where(largest > 0, largest, 1) * (1 + slack)


@settings(max_examples=200)
@given(value_tables())
def test_lemma_1_a_large_gain_has_an_earlier_price(table):
    check_lemma_1(table)


@settings(max_examples=200)
@given(value_tables())
def test_lemma_2_the_choice_tops_a_total_preorder_that_utility_expresses(table):
    check_lemma_2(table)


@given(value_tables(), st.data())
def test_lemma_2_holds_for_any_valid_weights(table, data):
    regret = regrets_of(table)
    weights, bounds = draw_weights_and_bounds(data, regret)
    worth = utility(regret, table.margins, weights=weights, bounds=bounds)
    at_least = worth[:, :, None] >= worth[:, None, :]
    assert np.array_equal(at_least, preference(regret, table.margins))
    assert np.array_equal(worth[np.arange(len(worth)), selected(table).choice], worth.max(axis=1))


@given(value_tables())
def test_preference_equals_the_definition(table):
    regret = regrets_of(table)
    expected = [
        [[reference.prefers(first, second, table.margins) for second in rows] for first in rows]
        for rows in regret
    ]
    assert preference(regret, table.margins).tolist() == expected


@given(value_tables(), st.data())
def test_utility_equals_the_definition(table, data):
    regret = regrets_of(table)
    weights, bounds = draw_weights_and_bounds(data, regret)
    expected = [[reference.utility(r, table.margins, weights, bounds) for r in p] for p in regret]
    found = utility(regret, table.margins, weights=weights, bounds=bounds)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_utility_on_a_worked_example():
    regret = [[[2, 0], [0, 3], [1, 1]]]
    found = utility(regret, [1, 1], weights=[3, 2], bounds=[4, 6])
    assert found.tolist() == [[-2 / 4, 3 - 3 * 3 / 6, 3 + 2 - 2 * 1 / 4]]


@pytest.mark.parametrize("weights", [[2, 3], [2, 2], [2, 1], [3], [np.inf, 2], [np.nan, 2]])
def test_weights_must_fall_and_stay_above_one(weights):
    with pytest.raises(PrioError, match="`weights` must be 2 numbers above 1"):
        utility([[[0, 1]]], [0, 0], weights=weights, bounds=[1, 1])


@pytest.mark.parametrize("bounds", [[0, 1], [1, 0.5], [1], [1, np.inf]])
def test_bounds_must_be_finite_and_cover_every_regret(bounds):
    with pytest.raises(PrioError, match="`bounds` must be 2 positive numbers"):
        utility([[[0, 1]]], [0, 0], weights=[3, 2], bounds=bounds)


def test_negative_regrets_are_refused():
    with pytest.raises(PrioError, match="cannot be negative"):
        preference([[[0, -1]]], [0, 0])
