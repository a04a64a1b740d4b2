"""What repeats add to an estimate, and the weights that guide their imputations."""

import numpy as np
import pytest
from attrs import evolve

import prio
from prio.data.trial import patients_of
from prio.estimation.caching import Cache
from prio.estimation.regime import fitted_policy
from prio.inference.aipw import weights_under
from prio.inference.variance import Scores, estimate
from tests.estimation.examples import FIRST, RESPONDERS, draw, fixed, study_of

VALUES = np.random.default_rng(0).normal(size=(3, 4, 30, 2))


def test_the_seeds_error_is_that_of_a_mean_over_repeats():
    expected = VALUES.mean(axis=(1, 2)).std(axis=0, ddof=1) / np.sqrt(3)
    assert estimate(Scores(VALUES)).seed_error == pytest.approx(expected)
    assert np.isnan(estimate(Scores(VALUES[:1])).seed_error).all()


def test_imputations_that_all_repeats_share_are_counted_once():
    scores = Scores(VALUES, same_imputations=True)
    expected = (1 + 1 / 4) * VALUES.mean(axis=(0, 2)).var(axis=0, ddof=1)
    for each in (scores, scores.minus(Scores(0 * VALUES))):
        found = estimate(each)
        assert found.missing * found.se**2 == pytest.approx(expected)


def test_weights_are_the_inverse_probabilities_of_having_followed_so_far():
    frame = draw(RESPONDERS, 100)
    patients = patients_of(prio.Trial.from_frame(frame, RESPONDERS))
    policies = [fitted_policy(fixed(frame, RESPONDERS, *arms)) for arms in ("AC", "BD")]
    first = 2.0 * (frame[["a1"]].to_numpy() == ["A", "B"])
    second = (frame[["a2"]].to_numpy() == ["C", "D"]) / [0.7, 0.3] + frame[["r2"]].to_numpy()
    assert weights_under(policies, patients, 1, Cache()) == pytest.approx(first)
    assert weights_under(policies, patients, 2, Cache()) == pytest.approx(first * second)


def test_those_weights_estimate_no_probability():
    study = study_of(evolve(FIRST, estimate_probabilities=True))
    frame = draw(study, 100)
    patients, policy = patients_of(prio.Trial.from_frame(frame, study)), fixed(frame, study, "A")
    assert set(weights_under([fitted_policy(policy)], patients, 1, Cache()).ravel()) == {0, 2}
