"""Every standard error and interval of an analysis, against the formulas written plainly."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from attrs import evolve

import prio
from tests.estimation.examples import (
    FIRST,
    ONE_STAGE,
    analyze,
    draw,
    evaluate,
    fit,
    fixed,
    halves,
    study_of,
)
from tests.inference import reference

pytestmark = pytest.mark.filterwarnings("ignore::prio.PrioWarning")

CHANCES = {"A": 0.4, "B": 0.6}
# The same sums in another order.
ROUNDING = 1e-9
DESIGNS = pytest.mark.parametrize(
    ("folds", "clustered"), [(None, False), (None, True), (2, False), (3, False), (3, True)]
)


def close(expected):
    return pytest.approx(expected, rel=ROUNDING, abs=1e-14)


def sum_and_gap(frame):
    return pd.DataFrame({"sum": frame["y0"] + frame["y1"], "gap": frame["y0"] - frame["y1"]})


def folds_of(frame, study, folds):
    """Each fold's learning and held-out patients. `features` is shown who is learned from."""
    if folds is None:
        return [halves(analyze(frame, study), frame)]
    shown = {}

    def note(patients):
        shown[tuple(patients["id"].astype(int))] = None
        return patients[["y0"]]

    analyze(frame, study, folds=folds, features=note)
    learned = [frame["id"].isin(ids) for ids in shown if len(ids) < len(frame)]
    assert len(learned) == folds
    return [(frame[rows], frame[~rows]) for rows in learned]


def cross_fitted(splits, learn):
    """φ and w under each fold's own regime, and how they change under the next fold's."""
    regimes, found = [learn(learning) for learning, _ in splits], []
    for number, (_, held_out) in enumerate(splits):
        both = []
        for regime in (regimes[number], regimes[(number + 1) % len(regimes)]):
            weights = (regime.recommend(held_out) == held_out["a1"]) / held_out["a1"].map(CHANCES)
            both.append(np.column_stack([weights, evaluate(regime, held_out).scores]))
        # With two arms, the weight changes exactly where the advice does.
        found.append((both[0], (both[0] - both[1]) * (both[0][:, :1] != both[1][:, :1])))
    own, change = (np.vstack(each) for each in zip(*found, strict=True))
    return SimpleNamespace(w=own[:, 0], phi=own[:, 1:], dw=change[:, 0], dphi=change[:, 1:])


@cache
def case(folds, clustered):
    study = study_of(evolve(FIRST, arms=CHANCES), cluster="site" if clustered else None)
    frame = draw(study, 360).round({"y0": 0, "y1": 1})
    frame["site"] = np.random.default_rng(1).integers(60, size=len(frame))
    splits = folds_of(frame, study, folds)
    held_out = pd.concat([each for _, each in splits])

    def on_y1(learning):
        return prio.fit_composite(prio.Trial.from_frame(learning, study), {"y1": 1}, learner="ols")

    found = SimpleNamespace(
        frame=frame,
        study=study,
        analysis=analyze(frame, study, folds=folds),
        held_out=held_out,
        clusters=held_out["site"].to_numpy() if clustered else None,
        own=cross_fitted(splits, lambda learning: fit(learning, study)),
        rivals={
            "Q-learning: y1": cross_fitted(splits, on_y1),
            "Fixed: A": cross_fitted(splits, lambda learning: fixed(learning, study, "A")),
        },
    )
    assert found.own.dw.any() == found.rivals["Q-learning: y1"].dw.any() == (folds is not None)

    def estimate(scores, changes, *regimes):
        fewest = min(reference.effective_followers(each.w, found.clusters) for each in regimes)
        options = {"clusters": found.clusters, "folds": folds or 1, "cap": fewest - 1}
        return reference.estimate([scores], changes=[changes], **options)

    found.estimate = estimate
    return found


def assert_equal(found, plain, level=0.95):
    assert found.value == close(plain.mean)
    assert found.covariance == close(plain.covariance)
    assert found.upper == close(plain.mean + reference.half_widths(plain, level))
    assert found.lower == close(plain.mean - reference.half_widths(plain, level))
    assert found.region.radius == close(reference.hotelling_radius(plain, level))


@DESIGNS
def test_values_have_the_plain_covariance_interval_and_radius(folds, clustered):
    given = case(folds, clustered)
    for name, each in {"Prioritized": given.own, **given.rivals}.items():
        assert_equal(given.analysis.evaluations[name], given.estimate(each.phi, each.dphi, each))


@DESIGNS
def test_a_contrast_takes_the_difference_of_the_changes_between_folds(folds, clustered):
    given = case(folds, clustered)
    for name, rival in given.rivals.items():
        own = given.own
        plain = given.estimate(own.phi - rival.phi, own.dphi - rival.dphi, own, rival)
        assert_equal(given.analysis.contrasts[name], plain)


@DESIGNS
@pytest.mark.parametrize("rival", ["Q-learning: y1", "Fixed: A"])
def test_win_statistics_have_the_plain_errors_and_intervals(folds, clustered, rival):
    given = case(folds, clustered)
    own, other, found = given.own, given.rivals[rival], given.analysis.wins[rival]
    order = (100 * given.held_out["y0"] + given.held_out["y1"]).to_numpy()
    won, lost = 1.0 * (order[:, None] > order), 1.0 * (order[:, None] < order)

    def plain(kernel):
        mean, first, second = reference.pair_terms(kernel, own.w, other.w)
        scores, changes = own.w * first + other.w * second, own.dw * first + other.dw * second
        pooled = given.estimate(scores[:, None], changes[:, None], own, other)
        return mean, np.sqrt(pooled.covariance[0, 0]), reference.half_widths(pooled)[0]

    def share(value, se, width):
        return np.array([value, se, *reference.logit_interval(value, width)])

    def odds(value, se, lower, upper):
        return [
            value / (1 - value),
            se / (1 - value) ** 2,
            lower / (1 - lower),
            upper / (1 - upper),
        ]

    win, loss, even = share(*plain(won)), share(*plain(lost)), share(*plain((1 + won - lost) / 2))
    decided = win[0] + loss[0]
    of_decided = plain((won * loss[0] - lost * win[0]) / decided**2)
    expected = [
        win,
        loss,
        share(*plain(1 - won - lost)),
        odds(*share(win[0] / decided, *of_decided[1:])),
        odds(*even),
        2 * even - [1, 0, 1, 1],
    ]
    assert found.to_frame().to_numpy() == close(np.array(expected))


@DESIGNS
@pytest.mark.parametrize("features", [None, sum_and_gap])
def test_the_weights_range_over_the_cone_of_the_plain_ellipsoid(folds, clustered, features):
    given, level = case(folds, clustered), 0.3
    own, table = given.own, given.held_out[["y0", "y1"]].to_numpy()
    scores, changes = own.phi, own.dphi
    if features:
        table = features(given.held_out).to_numpy()
        mean = np.average(table, axis=0, weights=own.w)
        scores, changes = (w[:, None] * (table - mean) / own.w.mean() for w in (own.w, own.dw))
        scores = scores + mean
    plain = given.estimate(reference.standardized(scores, table), changes / table.std(axis=0), own)
    found = analyze(given.frame, given.study, folds=folds, features=features, level=level).weights
    assert found.identified
    assert found.value == close(plain.mean / np.linalg.norm(plain.mean))
    # The reference's grid, and the optimizer's tolerance.
    ranges = np.column_stack(reference.direction_ranges(plain, level))
    assert found.to_frame()[["lower", "upper"]].to_numpy() == pytest.approx(ranges, abs=1e-6)


@pytest.fixture(scope="module")
def always_a():
    return fixed(draw(ONE_STAGE, 200), ONE_STAGE, "A")


def new_patients(followers, others):
    frame = draw(ONE_STAGE, 400, seed=1)
    return pd.concat([frame[frame["a1"] == "A"][:followers], frame[frame["a1"] == "B"][:others]])


def test_heavy_tails_set_satterthwaites_degrees_of_freedom(always_a):
    frame = new_patients(100, 100)
    # Both tails are heavy, so that the interval makes no allowance for skewness.
    frame["y0"] = np.repeat(frame["y0"].to_numpy()[::2] ** 3, 2) * np.tile([1, -1], 100)
    found = evaluate(always_a, frame)
    plain = reference.estimate([found.scores], cap=99)
    assert plain.freedom[0] < 30
    assert_equal(found, plain)


def test_the_followers_cap_the_degrees_of_freedom(always_a):
    frame = new_patients(6, 100)
    frame["x1"] *= np.where(frame["a1"] == "A", 1, 50)
    found = evaluate(always_a, frame)
    assert reference.estimate([found.scores]).freedom.min() > 6
    assert_equal(found, reference.estimate([found.scores], cap=5))


@pytest.mark.parametrize(("followers", "cap"), [(0, 2), (1, 2), (4, 3), (5, 4)])
def test_under_five_followers_add_the_variance_of_all_patients(always_a, followers, cap):
    frame = new_patients(followers, 60)
    added = frame[["y0", "y1"]].var(ddof=0).to_numpy() / (followers + 1) * (followers < 5)
    found = evaluate(always_a, frame)
    assert_equal(found, reference.estimate([found.scores], added=added, cap=cap))


def test_followers_with_one_value_add_variance_to_that_outcome_and_its_contrasts(always_a):
    frame = new_patients(30, 40)
    frame.loc[frame["a1"] == "A", "y1"] = 2.0
    added = np.array([0, frame["y1"].var(ddof=0) / 31])
    first, second = evaluate(always_a, frame), evaluate(fixed(frame, ONE_STAGE, "B"), frame)
    assert_equal(first, reference.estimate([first.scores], added=added, cap=29))
    for one, other in ((first, second), (second, first)):
        plain = reference.estimate([one.scores - other.scores], added=added, cap=29)
        assert_equal(prio.compare(one, other), plain)


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("clustered", [False, True])
def test_imputations_take_degrees_of_freedom_by_the_missing_information(always_a, count, clustered):
    frame, rng = new_patients(60, 60).assign(site=np.arange(120) % 25), np.random.default_rng(0)
    study = evolve(ONE_STAGE, cluster="site" if clustered else None)
    completed = [
        frame.assign(y0=frame["y0"].mask(np.arange(120) < 30, rng.normal(n / 2, 1, 120)))
        for n in range(count)
    ]
    stack = pd.concat([each.assign(**{".imp": n}) for n, each in enumerate(completed, 1)])
    clusters = frame["site"].to_numpy() if clustered else None
    plain = reference.estimate(
        [evaluate(always_a, each).scores for each in completed],
        clusters=clusters,
        cap=reference.effective_followers(2.0 * (frame["a1"] == "A").to_numpy(), clusters) - 1,
    )
    assert_equal(evaluate(always_a, stack, study, level=0.9), plain, 0.9)
