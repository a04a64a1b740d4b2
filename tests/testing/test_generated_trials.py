import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import prio
from prio.testing import trials
from tests.testing.analyses import assert_sound


@pytest.fixture(autouse=True)
def few_halves(monkeypatch):
    """A drawn plan may have repeats, and each further half takes the same steps."""
    monkeypatch.setattr("prio.analysis.support.HALVES", 4)


# A rare level may be absent from the learning half.
@pytest.mark.filterwarnings("ignore::prio.PrioWarning")
@settings(max_examples=12)
@given(trials(), st.sampled_from(["linear", "ols"]), st.sampled_from(["corrected", "textbook"]))
def test_any_trial_is_analyzed_and_gets_only_feasible_arms(trial, learner, recursion):
    options = {"learner": learner, "recursion": recursion, "candidates": 10, "imputations": 2}
    assert_sound(prio.analyze(trial, **options), trial)
