"""Each floor, threshold and degenerate case of the formulas, on scores that are given."""

import math

import numpy as np
import pytest
from attrs import astuple, evolve
from scipy import linalg, stats

import prio
from prio.core import DissimilarityFn, absolute, log_ratio
from prio.core.runtime import generator
from prio.data.study.plan import Plan
from prio.inference.aipw import PatientScores
from prio.inference.composite import CompositeWeights, standardized_value
from prio.inference.contrasts import contrasts_with, margin_edge
from prio.inference.evaluation import evaluation_of
from prio.inference.intervals import region_of
from prio.inference.variance import (
    Estimate,
    Scores,
    added_variance,
    difference,
    estimate,
)
from tests.estimation.examples import ONE_STAGE
from tests.inference import reference
from tests.inference.made import evaluation, held_out_with


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-14)


@pytest.mark.parametrize("clusters", [None, np.arange(30) % 7])
def test_repeats_and_imputations_pool_as_written_plainly(clusters):
    values = normal(3, 4, 30, 2) + normal(30, 2, seed=1)
    found = estimate(Scores(values, clusters, between_folds=normal(3, 4, 30, 2, seed=2)))
    mean, covariance, missing = reference.repeated(values, clusters)
    assert found.mean == close(mean)
    assert found.covariance == close(covariance)
    assert found.missing == close(missing)
    capped = estimate(Scores(values, clusters, most_degrees=3))
    assert capped.degrees == close(1 / (missing**2 / 9 + 1 / (3 * (1 - missing))))


@pytest.mark.parametrize("shift", [0.1, 50])
@pytest.mark.parametrize(("imputations", "patients"), [(1, 2), (1, 3), (2, 2), (2, 9), (5, 9)])
def test_tiny_samples_keep_a_degree_of_freedom(imputations, patients, shift):
    values = normal(imputations, patients, 2) + shift * normal(imputations, 1, 2, seed=1)
    found, plain = estimate(Scores(values[None])), reference.estimate(values)
    assert found.covariance == close(plain.covariance)
    assert found.degrees == close(plain.freedom)


def test_only_rounding_error_is_taken_for_no_difference():
    found = difference(np.array([1e6 + 1e-6, 1e6 + 1e-4, -0.1 - 0.2]), np.array([1e6, 1e6, -0.3]))
    assert found == pytest.approx([0, 1e-4, 0], rel=1e-5, abs=0)


def test_every_term_of_a_variance_follows_a_linear_map():
    values, moved, added = normal(1, 1, 12, 2), normal(1, 1, 12, 2, seed=1), np.array([0.2, 0.5])
    scores, slopes = Scores(values, np.arange(12) % 4, moved, added), np.array([3.0, -2.0])
    covariance = estimate(scores).covariance
    assert estimate(scores.times(slopes)).covariance == close(covariance * np.outer(slopes, slopes))
    assert estimate(scores.combined(slopes)).covariance.item() == close(
        slopes @ covariance @ slopes
    )
    assert estimate(scores.reordered(np.array([1, 0]))).covariance == close(covariance[::-1, ::-1])
    plain = Scores(values[..., :1] ** 2, scores.clusters)
    both = estimate(scores, plain).covariance
    assert both[:2, :2] == close(covariance)
    assert both[2:, 2:] == close(estimate(plain).covariance)


@pytest.mark.parametrize(("followers", "share"), [(0, 1), (4, 1 / 5), (5, 0)])
def test_variance_is_added_below_five_followers(followers, share):
    values = np.column_stack([normal(9), np.full(9, 0.1)])
    found = added_variance(values, np.arange(9) < followers)
    assert found.tolist() == [close(values[:, 0].var() * share), 0]


def test_the_first_imputation_gives_the_added_variance():
    outcomes, weights = normal(2, 9, 1), np.arange(9) < 2
    found = evaluation(np.zeros((2, 9, 1)), weights=weights, outcomes=outcomes)
    assert found.covariance.item() == close(outcomes[0].var() / 3)
    assert estimate(standardized_value(found, None)).covariance.item() == pytest.approx(
        estimate(evolve(standardized_value(found, None), added_variance=1 / 3)).covariance.item()
    )


def test_followers_and_scores_are_averaged_over_imputations():
    phi, weights = normal(2, 12, 1), np.arange(12)[:, None] < np.array([6, 10])[:, None, None]
    found = evaluation(phi, weights=weights)
    assert found.followers == 8
    assert found.scores == close(phi.mean(axis=0))
    plain = reference.estimate(phi, cap=7)
    assert found.upper - found.value == close(reference.half_widths(plain))


def test_a_contrasts_scores_are_averaged_over_repeats_and_imputations():
    one, other = normal(2, 2, 3, 12, 1)
    found = prio.compare(evaluation(one), evaluation(other))
    assert found.scores == close((one - other).mean(axis=(0, 1)))


def test_scores_side_by_side_have_the_lowest_cap_on_their_freedom():
    several = (Scores(normal(1, 1, 90, 1, seed=cap), most_degrees=cap) for cap in (3, 7))
    assert estimate(*several).degrees == close([3, 3])


def test_a_contrast_adds_variance_unless_every_score_is_the_same():
    first, few = evaluation([1, 2, 3, 4], weights=[1, 0, 0, 0]), np.var(range(4)) / 2
    assert prio.compare(first, first).se == 0
    second = evaluation([1, 2, 3, 0], weights=[1, 0, 0, 0])
    assert prio.compare(first, second).se ** 2 == close(np.var([0, 0, 0, 4]) / 4 + 2 * few)


def pooled_from(own, next_fold, **options):
    outcomes = normal(*own.phi.shape, seed=9)
    held_out = held_out_with(ONE_STAGE, outcomes, own.arms)
    return evaluation_of("Made", "rule", held_out, own, next_fold, Plan(**options)), outcomes[0]


def test_a_change_between_folds_counts_where_the_arm_differs_at_any_stage():
    arms = np.tile([[0, 0], [0, 1], [1, 0], [1, 1]], (1, 1, 5, 1))
    own = PatientScores(np.arange(20), normal(1, 1, 20, 2), np.ones((1, 1, 20, 1)), 0 * arms)
    other = evolve(own, phi=normal(1, 1, 20, 2, seed=1), arms=arms)
    changes = (own.phi - other.phi)[0] * (np.arange(20) % 4 > 0)[:, None]
    plain = reference.estimate(own.phi[0], changes=changes, folds=4)
    assert pooled_from(own, other, folds=4)[0].covariance == close(plain.covariance)


def test_the_printed_covariance_shifts_each_imputation_to_its_own_mean():
    weights, arms = np.abs(normal(1, 3, 20, 1)), np.zeros((1, 3, 20, 1), dtype=int)
    own = PatientScores(np.arange(20), normal(1, 3, 20, 2, seed=1), weights, arms)
    found, outcomes = pooled_from(own, None, covariance="printed")
    pairs = zip(weights[0] * outcomes, own.phi[0], strict=True)
    plain = reference.estimate([each - each.mean(axis=0) + phi.mean(axis=0) for each, phi in pairs])
    assert found.covariance == close(plain.covariance)


def region(centre, covariance, degrees=1e9, level=0.95):
    size = len(centre)
    return region_of(
        Estimate(centre, covariance, np.broadcast_to(degrees, size), *np.zeros((3, size))), level
    )


@pytest.mark.parametrize(("variances", "rank"), [([0, 0, 0], 0), ([4, 0, 0], 1), ([4, 1, 9], 3)])
def test_few_degrees_of_freedom_are_raised_to_the_ellipsoids_rank(variances, rank):
    found, size = region([1, 2, 3], np.diag(variances), degrees=1), max(rank, 1)
    assert found.rank == rank
    assert found.radius == close(size * stats.f.ppf(0.95, size, 1) ** 0.5)


@pytest.mark.parametrize(("centre", "room"), [(-50.0, 50e-9), (50.0, 50e-9), (0.0, 1e-13)])
def test_an_outcome_that_never_varies_leaves_room_for_rounding_alone(centre, room):
    found = region([1, centre], np.diag([1, 0]))
    assert found.contains([1, centre + 1.9 * room])
    assert not found.contains([1, centre + 2 * room])
    assert found.project([0, 2]) == (2 * centre, 2 * centre)


@pytest.mark.parametrize("variance", [1e-6, 1e6])
@pytest.mark.parametrize(("gap", "rank"), [(1e-11, 1), (1e-9, 2)])
def test_outcomes_are_collinear_only_within_rounding_in_any_unit(gap, rank, variance):
    assert region([0, 0], variance * np.array([[1, 1 - gap], [1 - gap, 1]])).rank == rank


def test_confidence_sets_hold_their_edges():
    assert prio.Region([0], [[1]], 1, 2.0, 0.95).contains([2])
    assert weights_with([1, 0], tuned=(0.5, 0.75**0.5), method="printed", level=0.5).contains(
        [1, 0]
    )


@pytest.mark.parametrize("point", [[1], [1, math.nan], [[1, 2]]])
def test_a_point_needs_a_number_for_each_outcome(point):
    with pytest.raises(prio.PrioError, match="2 finite numbers"):
        region([0, 0], np.eye(2)).contains(point)


def test_a_table_gives_its_level():
    assert "(90% confidence)" in repr(evaluation(normal(9), level=0.9))


def simultaneous_level(contrast):
    """The level at which the contrast's own interval would be its simultaneous one."""
    plain = reference.estimate([contrast.scores])
    return (
        2 * stats.t.cdf((contrast.simultaneous_upper - contrast.value) / contrast.se, plain.freedom)
        - 1
    )


@pytest.mark.parametrize(
    ("level", "rivals", "simulated"),
    [(0.95, 200, True), (0.95, 201, False), (0.995, 3, True), (0.99502, 3, False)],
)
def test_sidaks_level_serves_where_a_simulation_would_be_large_or_rough(level, rivals, simulated):
    first, rival = (evaluation(normal(40, seed=seed), level=level) for seed in (0, 1))
    found = simultaneous_level(contrasts_with(first, [rival] * rivals)[0])
    # Copies of one rival cost nothing, but for the simulation's error.
    assert 1 - found == (
        pytest.approx(1 - level, rel=0.2) if simulated else close(1 - level ** (1 / rivals))
    )
    assert found >= level - 1e-12


def test_the_simultaneous_level_is_that_of_the_largest_correlated_error():
    phi = (normal(400, 1) + 0.4 * normal(400, 3, seed=1)) * [0.1, 5, -20]
    found = prio.compare(evaluation(np.c_[phi, np.zeros(400)]), evaluation(np.zeros((400, 4))))
    reach = stats.norm.ppf(
        (1 + simultaneous_level(prio.compare(evaluation(phi), evaluation(0 * phi)))[0]) / 2
    )
    normal_law = stats.multivariate_normal(cov=np.corrcoef(phi.T), seed=0)
    # 20,000 draws leave a standard error of 0.0015.
    assert normal_law.cdf([reach] * 3, lower_limit=[-reach] * 3) == pytest.approx(0.95, abs=0.004)
    widths = (found.simultaneous_upper - found.value)[:3] / found.se[:3]
    assert widths == pytest.approx(reach, abs=0.05)
    assert found.simultaneous_lower == close(2 * found.value - found.simultaneous_upper)


def test_the_simultaneous_level_comes_from_the_same_draws_in_every_release():
    phi = normal(50, 1) + 0.5 * normal(50, 2, seed=1)
    draws = generator(0).standard_normal((20_000, 2)) @ linalg.sqrtm(np.corrcoef(phi.T))
    expected = 2 * stats.norm.cdf(np.quantile(np.abs(draws).max(axis=1), 0.95)) - 1
    assert simultaneous_level(prio.compare(evaluation(phi), evaluation(0 * phi))) == close(expected)


@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
@pytest.mark.parametrize(
    ("gain", "verdict", "safe", "large"),
    [
        (-0.75, "worse", False, False),
        (-0.5, "worse", True, False),
        (0, "not distinguished", True, False),
        (0.25, "better", True, False),
        (0.5, "better", True, True),
    ],
)
def test_a_certain_difference_is_judged_exactly_at_its_margin(
    better, sign, gain, verdict, safe, large
):
    pair = (evaluation([each] * 8, margin=0.5, better=better) for each in (2 + sign * gain, 2))
    found = prio.compare(*pair)
    assert (found.verdicts, found.loss_ruled_out, found._large_gains) == (
        (verdict,),
        (safe,),
        (large,),
    )


@pytest.mark.parametrize(("followers", "verdict"), [(4, "not distinguished"), (5, "better")])
def test_a_verdict_needs_five_followers(followers, verdict):
    first = evaluation([1000] * 8, weights=np.arange(8) < followers)
    assert prio.compare(first, evaluation([0] * 8)).verdicts == (verdict,)


def test_evaluations_with_the_same_arms_and_other_outcomes_cannot_be_compared():
    first = evaluation(normal(8))
    with pytest.raises(prio.PrioError, match="same patients"):
        prio.compare(first, evaluation(normal(8), outcomes=normal(8)))
    with pytest.raises(prio.PrioError, match="two evaluations"):
        prio.compare(first, None)


ODDS = DissimilarityFn("odds", lambda a, b: abs(np.log(a * (1 - b) / b / (1 - a))), domain=(0, 1))
SQUASHED = DissimilarityFn("squashed", lambda a, b: abs(a - b) / 2, domain=(-9, 9))


@pytest.mark.parametrize(
    ("metric", "value", "way", "edge", "slope"),
    [
        (absolute, 3, -1, 3 - math.log(2), 1),
        (log_ratio, 3, 1, 6, 2),
        (log_ratio, 3e-9, -1, 1.5e-9, 0.5),
        (log_ratio, 3e9, -1, 1.5e9, 0.5),
        (ODDS, 0.5, 1, 2 / 3, 8 / 9),
        (log_ratio, 3e12, 1, 6e12, 2),
        (ODDS, 0.9, 1, 18 / 19, 2 / 1.9**2),
        (ODDS, 0.5, -1, 1 / 3, 8 / 9),
        (SQUASHED, 0, 1, math.log(4), 1),
        (SQUASHED, -8.5, -1, -9, 0),
        (log_ratio, -2, 1, -2, 1),
        (ODDS, 1, -1, 1, 1),
        (ODDS, 0, 1, 0, 1),
    ],
)
def test_a_margins_edge_and_slope_have_their_closed_forms(metric, value, way, edge, slope):
    found = margin_edge(metric, math.log(2), value, way)
    assert found[0] == pytest.approx(edge, rel=1e-8, abs=0)
    # The slope is a finite difference.
    assert found[1] == pytest.approx(slope, abs=1e-3)


def weights_with(
    centre, covariance=((0.01, 0), (0, 0.01)), tuned=(1, 0), method="ellipsoid", level=0.95
):
    value = np.divide(centre, np.linalg.norm(centre))
    found = region(centre, covariance, level=level)
    return CompositeWeights(
        features=("a", "b"), value=value, tuned=tuned, method=method, region=found
    )


def test_a_round_ellipsoid_gives_a_cone_of_the_known_angle():
    found = weights_with([0.3, -0.4])
    middle, half = math.atan2(-0.4, 0.3), math.asin(0.1 * stats.chi2.ppf(0.95, 2) ** 0.5 / 0.5)
    for turn, inside in ((0.99 * half, True), (1.01 * half, False), (math.pi, False)):
        assert found.contains([7 * math.cos(middle + turn), 7 * math.sin(middle + turn)]) == inside
    ends = np.array([[math.cos(a), math.sin(a)] for a in (middle - half, middle + half)])
    assert found.to_frame()[["lower", "upper"]].to_numpy() == pytest.approx(ends.T, abs=1e-6)
    assert "not identified" not in repr(found)
    assert "not identified" in repr(weights_with([0.1, 0.1]))
    with pytest.raises(prio.PrioError, match="all be zero"):
        found.contains([0, 0])


@pytest.mark.parametrize("side", [1, -1])
def test_the_printed_set_is_a_cap_of_the_circle(side):
    found = weights_with([0.28 * side, 0.96], method="printed", level=0.2)
    turns = np.linspace(0, 2 * np.pi, 100_000)
    circle = np.column_stack([np.cos(turns), np.sin(turns)])
    inside = circle[circle @ found.value / (0.28 * side) <= 1 / 0.8]
    ranges = np.array([inside.min(axis=0), inside.max(axis=0)])
    assert found.identified
    assert found.to_frame()[["lower", "upper"]].to_numpy() == pytest.approx(ranges.T, abs=1e-4)


@pytest.mark.parametrize(("centre", "level"), [([0, 1], 0.2), ([0.6, 0.8], 0.5)])
def test_a_printed_set_that_holds_every_direction_is_not_identified(centre, level):
    assert not weights_with(centre, method="printed", level=level).identified


def test_standardized_features_have_the_plain_scores_in_each_imputation():
    features, weights = normal(2, 30, 3) * [0.1, 3, 0] + 5, np.abs(normal(2, 30, 1, seed=1)) / 5
    found = standardized_value(evaluation(normal(2, 30, 1), weights=weights), features[None])
    for values, own, each in zip(found.values[0], features[..., :2], weights, strict=True):
        mean = (each * own).sum(axis=0) / each.sum()
        plain = reference.standardized(mean + each / each.mean() * (own - mean), own)
        assert values == close(np.c_[plain, np.zeros(30)])


def test_features_with_few_followers_get_the_added_variance_and_the_cap():
    few = np.arange(30)[:, None] < np.array([4, 6])[:, None, None]
    found = standardized_value(evaluation(normal(2, 30, 1), weights=few / 2), normal(1, 2, 30, 1))
    assert (found.added_variance, found.most_degrees) == (close([1 / 5]), close(4))


def wins(outcomes, first, second, **outcome):
    sides = (
        evaluation(outcomes, weights=each, outcomes=outcomes, **outcome) for each in (first, second)
    )
    return prio.win_statistics(*sides)


def test_win_statistics_need_two_followers_of_each_regime_in_every_imputation():
    outcomes, some = normal(2, 5, 1), np.array([[1, 1, 0, 0, 0], [1, 0, 0, 0, 0]])[:, :, None] / 2
    for pair in ((some, None), (None, some)):
        with pytest.raises(prio.PrioError, match="two patients"):
            wins(outcomes, *pair)
    assert wins([3, 2, 1, 0], [0.5, 0.5, 0, 0], [0, 0, 1, 1]).win.value == 1


def test_a_regime_that_always_wins_has_infinite_odds_and_no_interval():
    found = wins([3, 2, 1, 0], [1, 1, 0, 0], [0, 0, 1, 1])
    np.testing.assert_array_equal(found.to_frame()["value"], [1, 0, 0, math.inf, math.inf, 1])
    assert found.to_frame()[["se", "lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("margin", [0.1, 0.15])
def test_patients_exactly_a_margin_apart_tie_despite_rounding(margin):
    found = wins(
        [0.4, 0.4, 0.3, 0.3, 0.5, 0.6], [1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 1, 1], win_margin=margin
    )
    assert (found.win.value, found.loss.value, found.tie.value) == close((0, 0.25, 0.75))


@pytest.mark.parametrize("margin", [0, 0.3])
def test_win_statistics_pool_imputations_by_rubins_rules(margin):
    outcomes = normal(3, 40, 1).round(1)
    first, second = np.abs(normal(2, 40, seed=1)) * (normal(2, 40, seed=2) > -0.3)
    scores = []
    for each in outcomes:
        mean, own, other = reference.pair_terms(
            1.0 * (each - each.T > margin + 1e-6), first, second
        )
        terms = first * own + second * other
        scores.append((mean + terms - terms.mean())[:, None])
    plain = reference.estimate(
        scores, cap=min(map(reference.effective_followers, (first, second))) - 1
    )
    interval = reference.logit_interval(plain.mean[0], reference.half_widths(plain)[0])
    found = wins(outcomes, first, second, win_margin=margin)
    assert astuple(found.win) == close((plain.mean[0], plain.covariance.item() ** 0.5, *interval))
    assert found.wins_by_outcome == close(plain.mean)
    twice = wins(outcomes.repeat(2, axis=2), first, second, win_margin=margin)
    assert astuple(twice.win) == close(astuple(found.win))


def test_pairs_are_counted_alike_when_they_take_several_blocks():
    outcomes = normal(700, 1)
    beaten = (outcomes - outcomes.T > 0.3).sum() / (700 * 699)
    assert wins(outcomes, None, None, win_margin=0.3).win.value == close(beaten)


def test_an_interval_of_no_use_stops_at_thirty_logits():
    found = wins([3, 0, 2, 1], [1, 1, 0, 0], [0, 0, 1, 1], level=0.9999).win_ratio
    assert math.log(found.lower) == close(-30)
