"""polars and Arrow tables give what the same pandas frame gives."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import prio
from tests.io.examples import study

pytestmark = pytest.mark.filterwarnings("ignore::prio.PrioWarning")

AGES = [None, float("nan"), 0.1, 30.5, 41.0, 52.3] * 4
WORDS, DIGITS, TRUTHS = ["u", "v", None] * 8, ["1", "2", None] * 8, [True, False, None] * 8
DECIMALS = [None, None, *(Decimal(str(age)) for age in AGES[2:6])] * 4
COLUMNS = {
    "id": [2**60 + n for n in range(24)],
    "age": AGES,
    "arm": ["drug", "drug", "therapy", "therapy"] * 6,
    "y": np.random.default_rng(0).normal(size=24),
}


@pytest.fixture
def pl():
    return pytest.importorskip("polars")


def assert_as_in_pandas(table, ages=AGES):
    frame = pd.DataFrame(COLUMNS | {"age": ages})
    trial = prio.Trial.from_frame(frame, study())
    assert prio.Trial.from_frame(table, study()) == trial
    regime = prio.fit(trial, learner="ols", candidates=1)
    pd.testing.assert_frame_equal(regime.explain(table), regime.explain(frame))
    pd.testing.assert_series_equal(regime.recommend(table), regime.recommend(frame))


@pytest.mark.parametrize(
    ("column", "ages"),
    [
        (pa.array(AGES), AGES),
        (pa.array(AGES, pa.float32()), AGES),
        (pa.array(DECIMALS), AGES),
        (pa.array(TRUTHS), TRUTHS),
        (pa.array(WORDS, pa.string_view()), WORDS),
        (pa.array(DIGITS).dictionary_encode(), pd.Categorical(DIGITS)),
    ],
    ids=["null and NaN", "single", "decimal", "boolean", "string view", "dictionary"],
)
def test_an_arrow_column_is_read_as_pandas_would(column, ages):
    assert_as_in_pandas(pa.table(COLUMNS | {"age": column}), ages)


def test_a_batch_is_read_and_its_dates_matter_only_if_they_are_used():
    odd = {"far": pa.array([10**8] * 24, pa.date32()), "fine": pa.array([1] * 24, pa.time64("ns"))}
    assert_as_in_pandas(pa.record_batch(COLUMNS | odd))
    with pytest.raises(prio.PrioError, match="'age' holds dates"):
        prio.Trial.from_frame(pa.table(COLUMNS | {"age": [date(2024, 1, 1)] * 24}), study())


def test_a_polars_column_is_read_as_pandas_would(pl):
    for cells, kind, ages in [
        (AGES, pl.Float32, AGES),
        (DECIMALS, pl.Decimal(9, 3), AGES),
        (TRUTHS, pl.Boolean, TRUTHS),
        (WORDS, pl.Categorical, WORDS),
        (DIGITS, pl.Enum(["3", "2", "1"]), pd.Categorical(DIGITS)),
    ]:
        assert_as_in_pandas(pl.DataFrame(COLUMNS | {"age": pl.Series(cells, dtype=kind)}), ages)


def test_what_polars_cannot_hand_over_is_refused(pl):
    objects = pl.Series(WORDS, dtype=pl.Object)
    assert_as_in_pandas(pl.DataFrame(COLUMNS | {"notes": objects}))
    with pytest.raises(prio.PrioError, match=r"'age' holds .* not values"):
        prio.Trial.from_frame(pl.DataFrame(COLUMNS | {"age": objects}), study())
    with pytest.raises(prio.PrioError, match=r"not polars\.LazyFrame\. Call its `collect"):
        prio.Trial.from_frame(pl.LazyFrame(COLUMNS), study())
