import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prio import PrioError
from prio.core import DissimilarityFn, absolute, log_ratio, select
from prio.core.dissimilarity import for_predictions
from prio.testing import value_tables
from tests.core import reference


def test_the_absolute_difference_ignores_the_order():
    assert absolute([1, 5], [4, 2]).tolist() == [3, 3]


def test_the_log_ratio_is_an_absolute_value():
    assert log_ratio([1, 4], [4, 1]) == pytest.approx([math.log(4)] * 2)


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf])
def test_the_log_ratio_refuses_values_outside_its_domain(value):
    with pytest.raises(PrioError, match="'log_ratio' needs values strictly between 0 and inf"):
        log_ratio([1, 2], [1, value])


@given(value_tables(dissimilarity=absolute), st.sampled_from([1, -1]), st.sampled_from([0.01, 0.6]))
def test_clipping_never_selects_a_dominated_candidate(table, sign, floor):
    clipped = [for_predictions(log_ratio, sign, (floor, math.inf))] * len(table.margins)
    choices = select(table.values, table.margins, dissimilarities=clipped).choice
    for values, choice in zip(table.values.tolist(), choices, strict=True):
        assert not reference.dominated(values, choice)


def test_a_stray_prediction_does_not_overtake_a_small_one():
    # Moving only -0.2 to the floor would put it ahead of 0.001.
    clipped = for_predictions(log_ratio, 1, (0.01, math.inf))
    found = select([[[-0.2], [0.001]]], [0], dissimilarities=[clipped])
    assert found.near_optimal.all()
    assert found.choice[0] == 1


def test_an_outcome_where_lower_is_better_is_compared_on_its_own_scale():
    assert for_predictions(log_ratio, -1, (0.01, math.inf))(-2, -8) == pytest.approx(math.log(4))


@pytest.mark.parametrize(
    "distance", [lambda u, v: u - v, lambda u, v: u * np.nan, lambda u, v: 1.0]
)
def test_a_negative_or_missing_or_misshapen_distance_is_refused(distance):
    with pytest.raises(PrioError, match="'mine' must return a number of at least 0 for each pair"):
        DissimilarityFn("mine", distance)([1, 2], [2, 1])


def test_an_error_inside_a_distance_is_reported_with_its_name():
    with pytest.raises(PrioError, match="'mine' failed: TypeError"):
        DissimilarityFn("mine", lambda u, v: math.fabs(u - v))([1, 2], [2, 1])


@pytest.mark.parametrize("domain", [(1, 1), (1, 0), (np.nan, 1)])
def test_an_empty_domain_is_refused(domain):
    with pytest.raises(PrioError, match="domain of dissimilarity 'mine' is empty"):
        DissimilarityFn("mine", absolute.distance, domain=domain)
