import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st

from prio import PrioError
from prio.core import DissimilarityFn, absolute, log_ratio, regrets, select
from prio.core.preference import utility
from prio.testing import value_tables
from tests.core import reference
from tests.core.tables import assert_follows_the_definition, plain_metrics, regrets_of, selected


def chosen_values(table):
    return table.values[np.arange(len(table.values)), selected(table).choice]


@settings(max_examples=300)
@given(value_tables())
def test_select_equals_the_definition(table):
    assert_follows_the_definition(table)


@given(value_tables())
def test_regrets_equal_the_definition(table):
    metrics = plain_metrics(table.dissimilarities)
    expected = [reference.regrets(values, metrics) for values in table.values.tolist()]
    assert regrets_of(table).tolist() == expected


def test_regret_is_measured_from_the_best_of_all_candidates():
    # The last is out on outcome 1, yet its 10 puts the others outside ξ on outcome 2.
    found = select([[[5, 1.5, 0], [5, 1, 9], [0, 10, 0]]], [1, 1, 1])
    assert (found.choice[0], found.depth[0], found.deciding[0]) == (0, 1, 1)


def test_a_regret_exactly_on_the_margin_is_near_optimal():
    values = [[[1.0, 0.0], [0.5, 3.0]]]
    assert select(values, [0.5, 0]).near_optimal[0, :, 0].tolist() == [True, True]
    assert select(values, [np.nextafter(0.5, 0), 0]).near_optimal[0, :, 0].tolist() == [True, False]


def test_the_admissible_set_stops_at_the_first_empty_intersection():
    found = select([[[1, 0, 1], [1, 1, 0], [0, 5, 0]]], [0, 0, 0])
    assert found.depth[0] == 1
    assert found.admissible[0].tolist() == [True, True, False]


def test_the_first_outcome_decides_at_full_depth():
    found = select([[[0.9, 1.0], [1.0, 0.9]]], [0.5, 0.5])
    assert (found.choice[0], found.depth[0], found.deciding[0]) == (1, 2, 0)


def test_ties_go_to_each_outcome_in_turn_and_then_to_the_lowest_index():
    assert select([[[1, 0, 9], [1, 1, 0], [1, 1, 1], [1, 1, 1]]], [9, 9, 9]).choice[0] == 2


@given(value_tables())
def test_the_choice_is_never_dominated(table):
    for values, choice in zip(table.values.tolist(), selected(table).choice, strict=True):
        assert not reference.dominated(values, choice)


@given(value_tables(), st.data())
def test_reordering_or_repeating_candidates_changes_nothing(table, data):
    each = list(range(table.values.shape[1]))
    order = data.draw(st.permutations(each + data.draw(st.lists(st.sampled_from(each)))))
    other = evolve(table, values=table.values[:, order])
    assert np.array_equal(chosen_values(other), chosen_values(table))
    assert np.array_equal(selected(other).depth, selected(table).depth)
    assert np.array_equal(selected(other).admissible, selected(table).admissible[:, order])


@given(value_tables(), st.data())
def test_rescaling_an_outcome_with_its_margin_changes_nothing(table, data):
    # Powers of two scale without rounding, so a regret on the margin stays on it.
    factors = np.array([2.0 ** data.draw(st.integers(-20, 20)) for _ in table.margins])
    in_units = [each is absolute for each in table.dissimilarities]
    margins = table.margins * np.where(in_units, factors, 1)
    other = evolve(table, values=table.values * factors, margins=margins)
    assert np.array_equal(selected(other).choice, selected(table).choice)
    assert np.array_equal(selected(other).near_optimal, selected(table).near_optimal)


@given(value_tables())
def test_a_zero_first_margin_gives_the_best_on_the_first_outcome(table):
    strict = evolve(table, margins=[0, *table.margins[1:]])
    assert np.array_equal(chosen_values(strict)[:, 0], table.values[:, :, 0].max(axis=1))


@given(value_tables(), st.sampled_from([1e12, np.inf]))
def test_a_huge_first_margin_passes_the_decision_to_the_second_outcome(table, huge):
    second = min(1, len(table.margins) - 1)
    lax = evolve(table, margins=[huge, *np.zeros(len(table.margins) - 1)])
    assert np.array_equal(chosen_values(lax)[:, second], table.values[:, :, second].max(axis=1))


@given(value_tables())
def test_huge_margins_throughout_give_the_best_on_the_first_outcome(table):
    lax = evolve(table, margins=np.full(len(table.margins), 1e12))
    assert np.array_equal(chosen_values(lax)[:, 0], table.values[:, :, 0].max(axis=1))


def test_no_patients_give_an_empty_selection():
    found = select(np.ones((0, 3, 2)), [0, 0], dissimilarities=[absolute, log_ratio])
    assert found.choice.shape == (0,)
    assert found.near_optimal.shape == (0, 3, 2)


def test_the_selection_is_read_only():
    with pytest.raises(ValueError, match="read-only"):
        select([[[1.0]]], [0]).choice[0] = 1


@pytest.mark.parametrize(
    ("values", "margins", "message"),
    [
        ([[1, 2]], [0, 0], r"shape \(patients, candidates, outcomes\)"),
        (np.ones((1, 0, 2)), [0, 0], "at least one candidate"),
        ([[[1, np.nan]]], [0, 0], "must be finite"),
        ([[[1, np.inf]]], [0, 0], "must be finite"),
        ([[["a", "b"]]], [0, 0], "`values` must be an array of numbers"),
        ([[[1, 2], [3]]], [0, 0], "`values` must be an array of numbers"),
        ([[[1, 2]]], [0], "`margins` must hold 2 numbers"),
        ([[[1, 2]]], 0.5, "`margins` must hold 2 numbers"),
        ([[[1, 2]]], [0, -1], "at least 0"),
        ([[[1, 2]]], [0, np.nan], "at least 0"),
    ],
)
def test_bad_values_and_margins_are_refused(values, margins, message):
    with pytest.raises(PrioError, match=message):
        select(values, margins)


@pytest.mark.parametrize("metrics", [[absolute], absolute, ["absolute", "absolute"]])
def test_dissimilarities_must_come_one_an_outcome(metrics):
    with pytest.raises(PrioError, match="must hold 2 DissimilarityFn"):
        regrets([[[1, 2]]], dissimilarities=metrics)


def test_a_dissimilarity_that_leaves_nothing_near_optimal_is_refused():
    ratio = DissimilarityFn("ratio", lambda u, v: u / v)
    with pytest.raises(PrioError, match="'ratio' must be 0 for equal values"):
        select([[[1.0], [2.0]]], [0.1], dissimilarities=[ratio])


def test_every_dissimilarity_must_be_one():
    with pytest.raises(PrioError, match="DissimilarityFn"):
        select([[[1, 2]]], [0, 0], dissimilarities=[absolute, "absolute"])


def test_arrays_may_be_passed_by_name():
    found = regrets(values=[[[1.0], [3.0]]])
    assert select(values=[[[1.0], [3.0]]], margins=[0]).choice == 1
    assert utility(regrets=found, margins=[0], weights=[2], bounds=[4]).tolist() == [[-0.5, 2]]
