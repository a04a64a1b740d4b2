"""What the page and the figure say of other priorities, and of the guard."""

import re
from functools import cache

import numpy as np
import pytest
from attrs import evolve

from prio.analysis.analyze import result_of
from prio.analysis.wording import PRESPECIFIED, guard_note
from prio.report.charts.sensitivity import sweep_chart
from prio.report.page import render
from prio.report.tables import sensitivity_table
from tests.report import examples, test_figures
from tests.report.test_page import words

DIFFERENCE = ["difference", "difference_lower", "difference_upper"]


@cache
def sections(example):
    return dict(re.findall(r'<section id="(.*?)">(.*?)</section>', render(example()), re.S))


def by_margin(analysis):
    """Each outcome's rows of `Analysis.sensitivity`, with the study's first outcome first."""
    frame = analysis.sensitivity
    frame = frame[frame["first"] == frame["first"][0]]
    return [rows for _, rows in frame.groupby("outcome", sort=False)]


def assert_prints(text, numbers):
    printed = re.findall(r"-?[\d.]+", text.replace("−", "-").replace(",", ""))
    for each, number in zip(printed, numbers, strict=True):
        assert float(each) == pytest.approx(number, abs=0.51 * 0.1 ** len(each.partition(".")[2]))


def test_the_page_draws_the_differences_and_marks_the_studys_margin():
    chart, outcomes = sweep_chart(result_of(examples.plain())), by_margin(examples.plain())
    expected = [rows[DIFFERENCE].to_numpy() for rows in outcomes]
    expected.append(100 * outcomes[0][["changed"]].to_numpy())
    across = [chart.x_axis.share(margin) for margin in outcomes[0]["margin"]]
    plots = sections(examples.plain)["sensitivity"].split("<figure>")[1:]
    for plot, panel, numbers in zip(plots, chart.panels, expected, strict=True):
        points = re.findall(r'<svg x="(.*?)%" y="(.*?)%"><\w+ class="(\w+)"', plot)
        ends = re.findall(r'class="thick.*? y1="(.*?)%" y2="(.*?)%"', plot)
        places = np.array([point[:2] for point in points], float)
        drawn = np.hstack([places, np.array(ends, float).reshape(len(points), -1)])
        down = (panel.axis.high - numbers) / (panel.axis.high - panel.axis.low)
        assert np.allclose(drawn, 100 * np.column_stack([across, down]), atol=0.006)
        assert [role == "learned" for *_, role in points] == list(outcomes[0]["margin"] == 0.1)


def test_the_figure_draws_the_same_numbers():
    figure = test_figures.figures_of(examples.awkward)["sensitivity"]
    *plots, changed = figure.axes[1:]
    for axes, rows in zip(plots, by_margin(examples.awkward()), strict=True):
        _, own, trend, *marks = axes.lines
        assert list(own.get_xdata()) == [0.1, 0.1]
        assert np.array_equal(trend.get_xydata(), rows[["margin", "difference"]])
        assert np.array_equal([line.get_ydata() for line in marks[::2]], rows[DIFFERENCE[1:]])
    assert np.array_equal(changed.lines[2].get_ydata(), 100 * rows["changed"])
    assert PRESPECIFIED in test_figures.words(figure)


@pytest.mark.parametrize("example", [examples.plain, examples.timed, examples.sprawling])
def test_the_table_has_each_alternatives_values_and_differences(example):
    table = sensitivity_table(result_of(example()))
    alternatives = example().sensitivity.groupby(["first", "margin"], sort=False)
    for row, (cells, (key, rows)) in enumerate(zip(table.rows, alternatives, strict=True)):
        (first, margin), planned = key, cells[0].endswith("(the study’s)")
        assert cells[0].startswith(f"Margin {margin:g}" if row < 6 else f"{first} first")
        assert planned == (row == 3)
        assert float(cells[1].strip("<>%")) == pytest.approx(100 * rows["changed"].max(), abs=1)
        rows = rows.set_index("outcome")
        names = [*rows.index[:4], first] if len(rows) > 5 else rows.index
        for column, (cell, name) in enumerate(zip(cells[2:], names, strict=True), 2):
            assert_prints(cell, rows.loc[name, ["value", "lower", "upper"]])
            if rows.loc[name, DIFFERENCE].any():
                assert_prints(table.notes[row, column], rows.loc[name, DIFFERENCE])
            else:
                assert table.notes.get((row, column)) == (None if planned else "the same")


def test_the_section_gives_the_warning_the_directions_and_the_differences():
    text = sections(examples.plain)["sensitivity"]
    assert PRESPECIFIED in text
    assert re.findall(r"(\w+) 0 is better", text) == ["above", "below"]
    notes = sensitivity_table(result_of(examples.plain())).notes
    assert re.findall("<small>(.*?)</small>", text) == list(notes.values())
    assert "have a column" not in text
    assert "Not all 6 outcomes have a column" in sections(examples.sprawling)["sensitivity"]


def test_one_outcome_has_no_other_priorities():
    assert "sensitivity" not in sections(examples.constant)


def test_a_margin_of_0_that_changes_nothing_is_flat_in_the_middle_of_its_plot():
    study = examples.one_stage_study()
    study = evolve(study, outcomes=[evolve(each, margin=0) for each in study.outcomes])
    frame = examples.one_stage_frame().assign(gain=lambda each: 1.0 * (each["arm"] == "B"))
    chart = sweep_chart(result_of(examples.analyzed(frame, study)))
    assert chart.own == chart.margins[0] == 0
    assert {chart.panels[0].axis.share(row.value) for row in chart.panels[0].rows} == {0.5}
    assert chart.panels[-1].axis.high >= 10


def test_a_guard_is_described_only_where_it_was_used():
    frame, study = examples.one_stage_frame(), examples.one_stage_study()
    analysis = examples.analyzed(frame, study, guard=0.9, folds=2)
    found = sections(lambda: analysis)
    assert guard_note(result_of(analysis)) in found["finding"]
    assert "the guard’s working margin" in found["deciding"]
    assert "the same fraction of its first margin" in found["sensitivity"]
    for phrase in ("reaches 90%", "Each fold chose its own", "the study’s whole margin"):
        assert phrase in found["methods"]
    assert "guard" not in words(render(examples.plain()))
