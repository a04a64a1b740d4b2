import subprocess
import sys
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.stats import binomtest, norm

import prio
from prio.report.drawing.sheet import wrapped
from prio.report.drawing.simulation import simulation_figure
from prio.simulation.summary import COLUMNS
from tests.report import examples

pytestmark = pytest.mark.filterwarnings("error")

KEYS = "design values contrasts tradeoff trees importance deciding weights wins"


@cache
def figures_of(example):
    return prio.figures(example())


def texts(figure):
    return [text for axes in figure.axes for text in axes.texts]


def words(figure):
    return " ".join(" ".join(text.get_text().split()) for text in texts(figure))


def misplaced(figure):
    """Draw a figure, and list the texts that leave it or cover each other."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    ticks = [label for axes in figure.axes[1:] for label in axes.get_xticklabels()]
    boxes = [(t, t.get_window_extent(canvas.get_renderer())) for t in texts(figure) + ticks]
    inner = [box.padded(-1) for _, box in boxes]
    return [
        text.get_text()
        for (text, _), box in zip(boxes, inner, strict=True)
        if figure.bbox.count_contains(box.corners()) < 4 or box.count_overlaps(inner) > 1
    ]


@pytest.mark.parametrize("example", [examples.awkward, examples.constant])
def test_every_figure_draws_with_no_warning_and_no_text_clipped_or_overlapping(example):
    found = {key: misplaced(figure) for key, figure in figures_of(example).items()}
    keys = KEYS.split() + ["sensitivity"] * (example is examples.awkward)
    assert found == {key: [] for key in keys}


def test_users_text_is_not_read_as_mathematics_or_dropped():
    figures = figures_of(examples.awkward)
    assert not any(text.get_parse_math() for each in figures.values() for text in texts(each))
    assert examples.MATHEMATICS in words(figures["values"])
    assert examples.MARKUP in words(figures["values"])
    assert examples.UNDERSCORE in words(figures["weights"])


def test_a_long_name_keeps_both_its_ends():
    lines = wrapped("start" + "x" * 500 + "end", 20, 3)
    assert len(lines) == 3
    assert lines[0].startswith("start")
    assert lines[2].startswith("…")
    assert lines[2].endswith("end")


def test_the_points_are_the_estimates():
    axes = figures_of(examples.awkward)["values"].axes[1]
    points = [line.get_xdata()[0] for line in axes.lines if line.get_marker() != "None"]
    assert points == [each.value[0] for each in examples.awkward().evaluations.values()]


def test_matplotlibs_settings_are_left_alone():
    before = matplotlib.rcParams.copy()
    prio.figures(examples.plain())
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_pyplot_is_not_imported():
    code = "import sys, prio.report.figures; print('matplotlib.pyplot' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_figure_shows_in_a_notebook():
    assert figures_of(examples.constant)["weights"]._repr_png_().startswith(b"\x89PNG")


def simulated(design, **measures):
    rows = [
        {"design": design, "regime": regime, "outcome": "$y^$", "replications": 50, "failed": 0}
        | measures
        for regime in ("prioritized", "composite")
    ]
    return pd.DataFrame(rows).reindex(columns=COLUMNS)


def test_a_simulation_is_drawn_against_its_optimum_and_nominal_coverage():
    table = simulated("S1", value=1.2, value_se=0.05, optimum=1.4, coverage=0.9, coverage_se=0.01)
    _, values, coverage = simulation_figure(table).axes
    assert np.allclose([line.get_xdata() for line in values.lines[:2]], [[1.4, 1.4], [1.1, 1.3]])
    wilson = binomtest(45, 50).proportion_ci(1 - 2 * norm.sf(2), method="wilson")
    expected = [[95, 95], 100 * np.array(wilson)]
    assert np.allclose([line.get_xdata() for line in coverage.lines[:2]], expected)


def test_a_simulation_with_gaps_says_what_is_unknown():
    tables = [
        simulated("once", value=1.0, coverage=1.0, replications=1),
        simulated("broken", replications=0, failed=50),
        simulated("blank"),
    ]
    figure = simulation_figure(pd.concat(tables, ignore_index=True))
    assert misplaced(figure) == []
    for phrase in ("Optimum unknown", "0 replications, and 50 that failed", "not available"):
        assert phrase in words(figure)
