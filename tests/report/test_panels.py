import math

import pytest
from attrs import evolve

from prio.analysis.analyze import result_of
from prio.report.charts import diagrams, panels, tradeoff
from prio.report.charts.marks import Axis
from prio.report.charts.panels import MOST_FIXED, shown_regimes
from prio.report.text import Digits, percent
from tests.report import examples


def test_values_are_drawn_where_the_analysis_puts_them():
    analysis = examples.plain()
    cost = panels.value_panels(result_of(analysis))[1]
    assert [row.label for row in cost.rows] == list(analysis.evaluations)
    for row, found in zip(cost.rows, analysis.evaluations.values(), strict=True):
        assert (row.value, *row.interval) == (found.value[1], found.lower[1], found.upper[1])


def test_a_contrast_prints_the_interval_that_its_verdict_comes_from():
    analysis = examples.plain()
    cost = panels.contrast_panels(result_of(analysis))[1]
    rows = {row.label: row for row in cost.rows}
    found = analysis.contrasts["Fixed: A"]
    lower, upper = found.simultaneous_lower[1], found.simultaneous_upper[1]
    assert rows["Fixed: A"].wide == (lower, upper)
    assert rows["Fixed: A"].numbers.endswith(f"(−{-lower:.0f} to −{-upper:.0f})")
    assert cost.subtitle.startswith("Below 0 favours Prioritized")
    assert rows["Fixed: A"].remark == "Prioritized is better"
    assert rows["Fixed: B"].remark == "Prioritized is worse"


def test_a_log_ratio_margin_scales_with_each_rival():
    analysis = examples.plain()
    gain, cost = panels.contrast_panels(result_of(analysis))
    assert all(row.margin == pytest.approx((-0.1, 0.1)) for row in gain.rows)
    for row in cost.rows:
        rival = analysis.evaluations[row.label].value[1]
        assert row.margin == pytest.approx((rival * math.expm1(-0.2), rival * math.expm1(0.2)))


def test_too_few_followers_get_no_verdict():
    rows = panels.contrast_panels(result_of(examples.sprawling()))[0].rows
    assert {row.remark for row in rows} == {"no verdict: too few followers"}


def test_rounding_error_in_a_constant_outcome_is_not_shown_as_a_difference():
    rows = panels.contrast_panels(result_of(examples.awkward()))[3].rows
    assert {row.numbers for row in rows} == {"0 (0 to 0)"}


def test_of_many_fixed_regimes_the_best_are_shown_even_when_lower_is_better():
    result = result_of(examples.sprawling())
    fixed = [e for e in result.evaluations if e.kind == "embedded"]
    assert max(e.followers for e in fixed) < 5
    shown = [e for e in shown_regimes(result) if e.kind == "embedded"]
    assert sorted(e.value[0] for e in shown) == sorted(e.value[0] for e in fixed)[:MOST_FIXED]


def test_a_well_followed_regime_is_shown_before_wild_estimates():
    result = result_of(examples.sprawling())
    worst = evolve(max(result.evaluations[-64:], key=lambda e: e.value[0]), followers=5)
    rivals = [
        evolve(r, evaluation=worst) if r.evaluation.name == worst.name else r for r in result.rivals
    ]
    assert worst in shown_regimes(evolve(result, rivals=tuple(rivals)))


@pytest.mark.parametrize("example", [examples.awkward, examples.sprawling])
def test_each_box_of_the_design_has_the_patients_of_its_branches(example):
    def count(box):
        own = int(box.detail.split()[-2])
        assert not box.children or own == sum(map(count, box.children))
        return own

    result = result_of(example())
    assert {count(each.root) for each in diagrams.design_diagrams(result)} == {len(result.trial)}


def test_the_yes_branch_of_a_tree_holds_the_arm_for_yes():
    root = diagrams.tree_diagrams(result_of(examples.plain()))[0].root
    assert root.text.startswith("x > ")
    assert [(box.edge, box.text) for box in root.children] == [
        ("yes", "Give “A”"),
        ("no", "Give “B”"),
    ]


def test_regimes_at_one_point_get_tags_in_different_places():
    points = tradeoff.scatters(result_of(examples.awkward()))[2].points
    assert len({round(point.x, 6) for point in points}) == 1
    assert len({point.place for point in points}) == len(points)


@pytest.mark.parametrize("values", [[0], [7, 7], [-3e-15, 1e-15], [1e12, 3e12], [1e6, 1e6 + 0.1]])
def test_an_axis_of_any_scale_has_distinct_ticks(values):
    labels = [label for _, label in Axis.around(values).ticks]
    assert len(set(labels)) == len(labels) >= 2


def test_rounding_never_hides_which_side_of_zero_an_interval_ends():
    assert Digits(2).interval(0.12, -0.0031, 0.24) == "0.12 (−0.003 to 0.24)"


def test_rounding_never_makes_most_into_all():
    assert [percent(x) for x in (0, 0.002, 0.998, 1, math.nan)] == [
        "0%",
        "<1%",
        ">99%",
        "100%",
        "n/a",
    ]
