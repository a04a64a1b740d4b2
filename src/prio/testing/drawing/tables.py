"""Drawing tables of values."""

import numpy as np
from hypothesis import strategies as st

from prio.core.arrays import Floats
from prio.core.dissimilarity import DissimilarityFn
from prio.testing.dissimilarity_checks import into_domain
from prio.testing.lemmas import ValueTable

# How many steps a value may lie from zero, and their size. Few steps make ties, and tenths make
# differences that are equal on paper and not in floating point.
_LATTICES = [(2, 1.0), (6, 0.25), (10, 0.1), (5000, 0.001), (50, 20.0)]


@st.composite
def tables(
    draw: st.DrawFn, metrics: st.SearchStrategy[DissimilarityFn], candidates: int, outcomes: int
) -> ValueTable:
    shape = (draw(st.sampled_from([1, 4, 12])), draw(_counts(candidates)))
    chosen = tuple(draw(metrics) for _ in range(draw(_counts(outcomes))))
    columns = [into_domain(draw(_numbers(shape)), metric) for metric in chosen]
    margins = [draw(_margins(*pair)) for pair in zip(columns, chosen, strict=True)]
    return ValueTable(
        values=np.stack(columns, axis=2), margins=np.array(margins), dissimilarities=chosen
    )


def _counts(most: int) -> st.SearchStrategy[int]:
    """Hypothesis favours the smallest, where there is little to test."""
    return st.integers(min(3, most), most) | st.integers(1, most)


@st.composite
def _numbers(draw: st.DrawFn, shape: tuple[int, int]) -> Floats:
    reach, step = draw(st.sampled_from(_LATTICES))
    # One draw of bytes is far quicker than a draw for each value, and still shrinks to zeros.
    size = 2 * shape[0] * shape[1]
    drawn = np.frombuffer(draw(st.binary(min_size=size, max_size=size)), dtype=">u2")
    steps: Floats = (drawn.astype(np.float64) + reach) % (2 * reach + 1) - reach
    return step * steps.reshape(shape)


def _margins(values: Floats, metric: DissimilarityFn) -> st.SearchStrategy[float]:
    """Exactly a regret (zero is one), the number just below a regret, or anything up to beyond."""
    regrets = np.unique(metric(values.max(axis=1, keepdims=True), values))
    return st.one_of(
        st.sampled_from(regrets.tolist()),
        st.sampled_from(np.nextafter(regrets, 0).tolist()),
        st.integers(0, 12).map(lambda tenths: float(regrets[-1]) * tenths / 10),
    )
