import numpy as np
import pandas as pd
import pytest

from prio.core.errors import PrioError
from prio.data.columns import Rows
from prio.data.frames.cells import read_covariate, read_levels, read_numbers, require_few_levels


def covariate(cells, missing_codes=(), keep=()):
    series = pd.Series(cells, name="x", dtype=object)
    return read_covariate(series, Rows(series.index), missing_codes, keep)


def outcome(cells, scores=None):
    series = pd.Series(cells, name="y", dtype=object)
    return read_numbers(series, Rows(series.index), (), scores or {}).values


@pytest.mark.parametrize("gap", ["", " ", "NA", "na", ".", "N/A", "NaN", None, "-99", "-99.0"])
def test_gaps_leave_a_column_numeric(gap):
    column = covariate(["1.5", gap, " 2e1"], missing_codes=[-99])
    assert column.levels is None
    np.testing.assert_array_equal(column.values, [1.5, np.nan, 20])


def test_the_text_none_is_a_level():
    assert covariate(["None", "mild", "NA"]).levels == ("mild", "None")


def test_a_value_that_the_study_names_is_never_missing():
    assert not covariate(["NA", "EU"], keep=["NA"]).missing.any()
    assert not covariate(["9", "1"], missing_codes=[9], keep=[9]).missing.any()


def test_spellings_of_one_label_are_one_level():
    cells = pd.Series([1, 1.0, "1", " 1.0", "Drug ", "ｄｒｕｇ"], dtype=object)
    assert read_levels(cells).values.tolist() == [0, 0, 0, 0, 1, 1]


def test_long_codes_that_differ_in_the_last_digit_stay_apart():
    assert len(read_levels(pd.Series(["12345678901234567890", "12345678901234567891"])).levels) == 2


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["3", "<5"], "'<5' where a number is needed, in row 1"),
        (["3", "1,234"], "decimals or thousands"),
        (["1,234", "2,345"], "decimals or thousands"),
        (["3", "1_000"], "'1_000' where a number"),
        (["3", "NA3"], "'NA3' where a number"),
        (["12%", "15%"], "'12%', '15%' where a number"),
        (["1 234", "2 345"], "where a number"),
        (["3", "inf"], "infinite.*row 1"),
        (["3", "1e999"], "infinite.*row 1"),
        (["2024-01-31", "2024-02-01"], "dates"),
        (["31JAN2024", ""], "dates"),
        (["Jan 31, 2024", ""], "dates"),
        (["09:30:00", "10:00:00"], "dates or times"),
    ],
)
def test_an_ambiguous_covariate_names_the_cause(cells, cause):
    with pytest.raises(PrioError, match=cause):
        covariate(cells)


def test_free_text_is_refused_unless_declared_categorical():
    notes = covariate([f"note {n}" for n in range(30)])
    require_few_levels(notes, "x", declared=True)
    with pytest.raises(PrioError, match="free text"):
        require_few_levels(notes, "x", declared=False)


@pytest.mark.parametrize("cells", [["Yes", "no"], [True, False], ["TRUE", "false"], ["yes", 0]])
def test_yes_and_no_are_one_and_zero_in_an_outcome(cells):
    assert outcome(cells).tolist() == [1, 0]


@pytest.mark.parametrize("cells", [["1", "high"], ["yes", "2"], [1.0, np.inf]])
def test_an_outcome_that_is_not_a_number_is_refused(cells):
    with pytest.raises(PrioError, match=r"Column 'y'.* row [01]"):
        outcome(cells)


def test_an_ordinal_outcome_takes_its_scores_and_no_other_level():
    scores = {"None": 0, "mild": 1, "severe": 5}
    assert outcome(["Severe", "none", "mild"], scores).tolist() == [5, 0, 1]
    with pytest.raises(PrioError, match=r"'fatal'.*`scores`"):
        outcome(["fatal"], scores)
