"""The test's parts, against their definitions written out plainly."""

import numpy as np
import pytest
from scipy import stats

from prio.data.columns import Column
from prio.moderation.chance import z_by_flipping, z_by_reassigning
from prio.moderation.features import features_of
from prio.moderation.interactions import observed_z
from prio.moderation.residuals import _PENALTIES, _ridge
from tests.moderation.trials import draw, only_randomization, trial_of


def plain_z(c, r, f, arms, clusters):
    sandwich = sum((c * r * f)[clusters == cluster].sum() ** 2 for cluster in set(clusters))
    arm_variances = np.array(
        [np.sum(r[arms == arm] ** 2) / (np.sum(arms == arm) - 1) for arm in arms]
    )
    by_arm = (c**2 * arm_variances * f**2).sum()
    return (c * r * f).sum() / np.sqrt(max(sandwich, by_arm, c.var() * (r**2 * f**2).sum()))


@pytest.mark.parametrize("chances", [(0.75, 0.25), (0.2, 0.3, 0.5)])
@pytest.mark.parametrize("cluster_size", [1, 6])
def test_z_is_the_sum_of_products_over_the_largest_standard_error(chances, cluster_size):
    frame = draw(90, chances=chances).assign(site=np.arange(90) // cluster_size)
    study = {"cluster": "site"} if cluster_size > 1 else {}
    rng, arms = np.random.default_rng(1), frame["a"].to_numpy()
    residuals, features = rng.lognormal(size=(1, 90, 2)) - 1.6, rng.normal(size=(90, 8))
    z = observed_z(only_randomization(trial_of(frame, study=study)), residuals, features)
    assert len(z) == (1 if len(chances) == 2 else 3)
    for arm, outcome, feature in np.ndindex(z.shape):
        c = (arms == arm) - np.mean(arms == arm)
        r, f = residuals[0, :, outcome], features[:, feature]
        assert z[arm, outcome, feature] == pytest.approx(plain_z(c, r, f, arms, frame["site"]))


def test_imputations_are_pooled_by_rubins_rules():
    frame, rng = draw(60).assign(a=np.arange(60) % 2), np.random.default_rng(2)
    arms = frame["a"].to_numpy()
    residuals = rng.normal(size=(1, 60, 1)) + 0.7 * rng.normal(size=(4, 60, 1))
    # With equal arms and a feature of ±1, the variance by arm is the largest, by 30 / 29.
    f = rng.choice([-1.0, 1.0], 60)
    terms = ((arms == 0) - np.mean(arms == 0)) * residuals[..., 0] * f
    within, between = (terms**2).sum(axis=1).mean() * 30 / 29, 1.25 * terms.sum(axis=1).var(ddof=1)
    t = terms.sum(axis=1).mean() / np.sqrt(within + between)
    p = stats.t.cdf(t, 3 * (1 + within / between) ** 2)
    z = observed_z(only_randomization(trial_of(frame)), residuals, f[:, None])
    assert z.item() == pytest.approx(stats.norm.ppf(p))


def test_the_ridge_errors_are_those_of_refitting_without_each_patient():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(25, 4))
    y = x[:, 0] + rng.normal(size=25)

    def left_out_errors(penalty):
        errors = []
        for patient in range(25):
            rest, known = np.delete(x, patient, 0), np.delete(y, patient)
            slopes = np.linalg.solve(rest.T @ rest + penalty * np.eye(4), rest.T @ known)
            errors.append(y[patient] - x[patient] @ slopes)
        return np.array(errors)

    best = min(map(left_out_errors, 25 * _PENALTIES), key=lambda errors: errors @ errors)
    assert _ridge(x, y[None, :, None])[0].ravel() == pytest.approx(best)


def test_a_number_gives_normal_scores_of_its_ranks_and_four_lighter_shapes():
    values = np.random.default_rng(4).poisson(20, 200).astype(float)
    features = features_of({"x": Column(values)}, np.zeros(200, int))
    scores = stats.norm.ppf(stats.rankdata(values) / 201)
    assert features.values[:, 0] == pytest.approx(scores - scores.mean())
    assert features.weights == pytest.approx(np.array([10, 1, 1, 1, 1]) / 14)


@pytest.mark.parametrize("way", [z_by_flipping, z_by_reassigning])
def test_z_by_chance_is_about_standard_normal_with_the_features_correlation(way):
    frame, rng = draw(2500, chances=(0.7, 0.3)), np.random.default_rng(5)
    features = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 2500)
    blocks = way(only_randomization(trial_of(frame)), rng.normal(size=(2500, 1)), features, rng)
    z = np.concatenate(list(blocks)).reshape(-1, 2)
    assert z.T @ z / len(z) == pytest.approx(np.array([[1, 0.6], [0.6, 1]]), abs=0.13)


def test_clusters_that_were_randomized_whole_are_reassigned_whole():
    """Eight clusters can be halved in only 70 ways, where patients could be in any number."""
    frame = draw(80).assign(site=np.arange(80) // 10, a=np.arange(80) // 40)
    randomization = only_randomization(trial_of(frame, study={"cluster": "site"}))
    rng = np.random.default_rng(6)
    residuals, features = rng.normal(size=(2, 80, 1))
    z = np.concatenate(list(z_by_reassigning(randomization, residuals, features, rng)))
    assert len(np.unique(z.round(10))) == 70
