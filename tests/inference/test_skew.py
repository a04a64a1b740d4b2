"""A skewed outcome's interval reaches further on the side of its long tail."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from prio import Outcome, Stage, Study
from tests.estimation.examples import evaluate, fixed

pytestmark = pytest.mark.filterwarnings("ignore::prio.PrioWarning")

# With one arm, a patient's score is their outcome.
STUDY = Study(stages=[Stage(treatment="a", arms=["p"])], outcomes=[Outcome(column="y", margin=1)])
REGIME = fixed(pd.DataFrame({"a": "p", "y": np.arange(9.0)}), STUDY, "p")


def value_of(outcomes, **options):
    return evaluate(REGIME, pd.DataFrame({"a": "p", "y": outcomes}), **options)


def lean(value):
    """How much further the interval reaches above the value than below it, in standard errors."""
    return ((value.upper + value.lower - 2 * value.value) / value.se).item()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("level", [0.95, 0.8])
def test_the_long_side_gains_the_cornish_fisher_term(sign, level):
    outcomes = sign * np.random.default_rng(0).lognormal(size=200)
    z = stats.norm.ppf((1 + level) / 2)
    expected = stats.skew(outcomes) * (2 * z**2 + 1) / (6 * np.sqrt(200))
    value = value_of(outcomes, level=level)
    assert lean(value) == pytest.approx(expected)
    assert min(value.upper - value.value, value.value - value.lower) > z * value.se


def test_with_gaps_it_leans_about_as_far_as_the_observed_patients_own():
    outcomes = np.random.default_rng(0).gamma(0.5, size=600)
    gapped = value_of(np.where(np.arange(600) % 2, np.nan, outcomes), imputations=100)
    assert lean(gapped) == pytest.approx(lean(value_of(outcomes[::2])), rel=0.15)


def test_other_outcomes_keep_symmetric_intervals():
    rng = np.random.default_rng(0)
    for outcomes in (rng.normal(size=200), rng.gamma(9, size=200), 1.0 * (rng.random(200) < 0.15)):
        assert lean(value_of(outcomes)) == pytest.approx(0, abs=1e-9)


def test_an_outcome_that_is_mostly_zero_is_covered():
    rng = np.random.default_rng(0)
    samples = (rng.random((400, 100)) < 0.3) * rng.lognormal(size=(400, 100))
    truth = 0.3 * np.exp(0.5)
    covered = [each.lower < truth < each.upper for each in map(value_of, samples)]
    # The Monte Carlo error is 1.2 points, and symmetric intervals cover 90%.
    assert np.mean(covered) > 0.925
