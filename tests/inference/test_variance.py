import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from scipy import stats

import prio
from tests.estimation.examples import ONE_STAGE, OUTCOMES, draw, evaluate, fixed

FRAME, NEW = draw(ONE_STAGE, 200), draw(ONE_STAGE, 300, seed=1)
CLUSTERED = evolve(ONE_STAGE, cluster="site")


@pytest.fixture(scope="module")
def regime():
    return fixed(FRAME, ONE_STAGE, "A")


def test_cluster_errors_equal_the_sandwich_formula(regime):
    sites = np.random.default_rng(0).choice(list("abcdefghijkl"), len(NEW))
    found = evaluate(regime, NEW.assign(site=sites), CLUSTERED)
    sums = pd.DataFrame(found.scores - found.value).groupby(sites).sum().to_numpy()
    assert found.covariance == pytest.approx(12 / 11 * sums.T @ sums / len(NEW) ** 2)
    assert (found.upper - found.value >= 0.9999 * stats.t.ppf(0.975, 11) * found.se).all()


def test_copies_of_a_patient_in_one_cluster_add_no_information(regime):
    once = NEW.assign(site=NEW["id"])
    thrice = pd.concat([once] * 3).assign(id=range(3 * len(NEW)))
    first, second = (evaluate(regime, each, CLUSTERED) for each in (once, thrice))
    assert second.covariance == pytest.approx(first.covariance)


def test_a_single_cluster_is_refused_since_it_has_no_standard_error(regime):
    with pytest.raises(prio.PrioError, match="cluster"):
        evaluate(regime, NEW.assign(site="only"), CLUSTERED)


def test_completed_data_sets_are_pooled_by_rubins_rules(regime):
    rng, gaps = np.random.default_rng(0), NEW["id"] < 100
    copies = [NEW.assign(y0=NEW["y0"].mask(gaps, rng.normal(size=len(NEW)))) for _ in range(4)]
    each = [evaluate(regime, copy) for copy in copies]
    within = np.mean([one.covariance for one in each], axis=0)
    between = (1 + 1 / 4) * np.cov([one.value for one in each], rowvar=False)
    stack = pd.concat([copy.assign(**{".imp": n}) for n, copy in enumerate(copies, 1)])
    found = evaluate(regime, stack)
    assert found.value == pytest.approx(np.mean([one.value for one in each], axis=0))
    assert found.covariance == pytest.approx(within + between)
    share = np.diag(between) / np.diag(within + between)
    assert found.missing_information == pytest.approx(share, abs=1e-12)
    # Rubin's degrees of freedom assume a large sample, so they bound the interval from below.
    assert found.upper[0] - found.value[0] > stats.t.ppf(0.975, 3 / share[0] ** 2) * found.se[0]


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_large_samples_have_the_normal_and_chi_squared_quantiles(regime, level):
    found = evaluate(regime, draw(ONE_STAGE, 10_000, seed=2), level=level)
    # With thousands of degrees of freedom, t and Hotelling's are within 0.2% of their limits.
    normal = stats.norm.ppf((1 + level) / 2)
    assert (found.value - found.lower) / found.se == pytest.approx(normal, rel=2e-3)
    assert found.region.radius == pytest.approx(np.sqrt(stats.chi2.ppf(level, 2)), rel=2e-3)


def test_the_ellipsoid_holds_the_points_within_its_mahalanobis_radius(regime):
    found = evaluate(regime, NEW)
    offsets = np.random.default_rng(0).normal(0, 2, (200, 2)) * found.se
    distances = np.einsum("ni,ij,nj->n", offsets, np.linalg.inv(found.covariance), offsets)
    inside = distances <= found.region.radius**2
    assert [found.region.contains(found.value + each) for each in offsets] == inside.tolist()
    assert 50 < inside.sum() < 150


def test_a_projection_is_the_range_over_the_ellipsoids_surface(regime):
    found, turns = evaluate(regime, NEW), np.linspace(0, 2 * np.pi, 5000)
    circle = found.region.radius * np.array([np.cos(turns), np.sin(turns)])
    along = [2, -1] @ (found.value[:, None] + np.linalg.cholesky(found.covariance) @ circle)
    # The grid's spacing, squared.
    assert found.region.project([2, -1]) == pytest.approx((along.min(), along.max()), abs=1e-5)


def test_collinear_outcomes_give_a_flat_ellipsoid():
    study = evolve(ONE_STAGE, outcomes=[*OUTCOMES, prio.Outcome(column="y2", margin=1)])
    frame, new = (each.assign(y2=each["y0"] - 3 * each["y1"] + 7) for each in (FRAME, NEW))
    found = evaluate(fixed(frame, study, "A"), new)
    step = found.se[0] * np.array([1, 0, 1])
    assert found.region.rank == 2
    assert found.region.contains(found.value + step)
    assert not found.region.contains(found.value + 4 * step)
    assert not found.region.contains(found.value + step * [0, 0, 0.01])


@pytest.mark.filterwarnings("ignore::prio.PrioWarning")
def test_a_regime_that_nobody_followed_has_a_wide_interval(regime):
    found = evaluate(regime, NEW[NEW["a1"] == "B"])
    assert found.followers == 0
    assert (found.upper - found.lower > 4 * NEW[["y0", "y1"]].std()).all()
