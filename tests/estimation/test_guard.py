"""The guard, against its recipe written out with one regression at a time."""

import io
import warnings

import attrs
import numpy as np
import pytest

import prio
from prio.core.runtime import derive_seed, generator
from prio.data.splitting import draw_halves
from prio.data.trial import patients_of
from prio.estimation.regime import fitted_policy
from tests.estimation import reference
from tests.estimation.examples import ONE_STAGE, STUDIES, TWO_STAGES, analyze, draw, fit, halves
from tests.estimation.test_reranking import advice, reloaded, restated

pytestmark = pytest.mark.filterwarnings("ignore:.*guard_out_of_reach")


def guard_of(regime):
    return fitted_policy(regime).priorities.guard


def plain_shares(frame, study, rules):
    """s(f), where everyone has a choice at every stage and each stage's arms are equally likely."""
    rng, layout = generator(derive_seed(0, "guard")), reference.Layout(frame, study)
    rng.permutation(len(frame))
    parts = draw_halves(patients_of(prio.Trial.from_frame(frame, study)), 5, rng)
    everyone, baseline = np.arange(len(frame)), frame[list(study.stages[0].covariates)].to_numpy()

    def view(rows):
        fits = reference.PlainRegime(frame.iloc[rows], study, rules, "corrected").fits
        q = [np.einsum("nc,waco->nawo", d, fits[k, 0]) for k, d in enumerate(layout.designs)]
        arms = [
            np.column_stack([rule(stage, 0, values[:, :, w]) for w, rule in enumerate(rules)])
            for stage, values in enumerate(q)
        ]
        return q, arms, baseline / baseline[rows].std(axis=0)

    def judged(chooser, judge):
        gains, carried = 0, 1
        for stage in range(1, len(study.stages)):
            values, taken = judge[0][stage][..., 0], chooser[1][stage]
            own, other = (
                np.take_along_axis(values, a[:, None], 1)[:, 0] for a in (judge[1][stage], taken)
            )
            gains = gains + carried * (other - own)
            carried = carried * (taken == layout.arms[stage][:, None]) * values.shape[1]
        values, first = judge[0][0][..., 0].copy(), judge[2]
        for arm in range(values.shape[1]) if study.stages[1:] else ():
            had = layout.arms[0] == arm
            x, width = first - first[had].mean(axis=0), first.shape[1]
            slopes = np.linalg.solve(
                x[had].T @ x[had] + width * np.eye(width), x[had].T @ gains[had]
            )
            values[:, arm] += gains[had].mean(axis=0) + x @ slopes
        regrets = judge[0][0][..., 0].max(axis=(1, 2))[:, None] - values.reshape(len(frame), -1)
        table, (margin, *rest) = (
            chooser[0][0].reshape(len(frame), -1, 2),
            [o.margin for o in study.outcomes],
        )
        choices = (prio.core.select(table, [f / 10 * margin, *rest]).choice for f in range(11))
        return [np.mean(regrets[everyone, choice] <= margin) for choice in choices]

    whole, views = view(everyone), list(map(view, parts))
    return np.mean([judged(*pair) for half in views for pair in ((half, whole), (whole, half))], 0)


THIRD = prio.Stage(treatment="a3", covariates=["x3"], arms=["E", "F", "G"])


@pytest.mark.parametrize(
    "study", [ONE_STAGE, TWO_STAGES, attrs.evolve(TWO_STAGES, stages=[*TWO_STAGES.stages, THIRD])]
)
def test_the_working_margin_is_the_largest_that_the_halves_support(study):
    frame = draw(study, 200)
    regime = fit(frame, study, guard=0.95, candidates=6)
    shares = plain_shares(frame, study, reference.rules_of(fitted_policy(regime).policy.candidates))
    best = max(f for f in range(11) if shares[f] >= min(0.95, shares[0] - 0.03))
    assert 0 < best < 10 or study is ONE_STAGE
    assert attrs.astuple(guard_of(regime)) == pytest.approx(
        (0.95, best / 10, shares[best], shares[0])
    )
    assert regime.working_margin == pytest.approx(0.04 * best) and regime.study == study


@pytest.mark.parametrize("name", STUDIES)
def test_a_guarded_regime_is_the_plain_one_at_its_working_margin_and_is_saved_so(name):
    study = STUDIES[name]
    frame = draw(study, 300)
    guarded, plain = fit(frame, study, guard=0.95), fit(frame, study)
    narrowed = plain.with_priorities(margins={"y0": guarded.working_margin})
    assert (advice(reloaded(guarded), frame) == advice(narrowed, frame)).all()
    assert guard_of(reloaded(guarded)) == guard_of(guarded)
    assert plain.working_margin == study.outcomes[0].margin >= guarded.working_margin


def test_the_evaluation_patients_have_no_say_and_the_value_is_the_guarded_regimes():
    frame = draw(TWO_STAGES, 400)
    analysis = analyze(frame, TWO_STAGES, guard=0.95)
    held_out = halves(analysis, frame)[1]
    assert analysis.regime.working_margin == analysis.to_dict()["guard"]["working_margin"] < 0.4
    again = prio.evaluate(analysis.regime, prio.Trial.from_frame(held_out, TWO_STAGES))
    assert again.value == pytest.approx(analysis.evaluations["Prioritized"].value)
    frame.loc[held_out.index, ["y0", "y1"]] *= -3
    assert guard_of(analyze(frame, TWO_STAGES, guard=0.95).regime) == guard_of(analysis.regime)


def test_the_plan_asks_for_it_and_zero_turns_it_off():
    study, frame = attrs.evolve(TWO_STAGES, analysis={"guard": 0.9}), draw(TWO_STAGES, 200)
    assert guard_of(fit(frame, study)).asked == 0.9
    assert "guard" not in analyze(frame, study, guard=0).to_dict()


@pytest.mark.parametrize("guard", [1, 95, -0.1, True, "high"])
def test_a_guard_that_is_no_share_is_refused(guard):
    with pytest.raises(prio.PrioError, match="`guard` must be"):
        fit(draw(ONE_STAGE, 40), ONE_STAGE, guard=guard)


def test_a_trial_that_is_too_small_is_warned_of_and_a_large_one_is_not():
    study = restated(ONE_STAGE, margins={"y0": 0.05})
    noise = draw(study, 60).assign(y0=np.random.default_rng(5).standard_normal(60))
    with pytest.warns(prio.PrioWarning, match="too small to keep 95%.*working margin of 0, about"):
        fit(noise, study, guard=0.95)
    assert any("guard_out_of_reach" in w for w in analyze(noise, study, guard=0.95).warnings)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(draw(ONE_STAGE, 2000), ONE_STAGE, guard=0.95)


def test_a_trial_that_cannot_be_halved_works_with_no_margin():
    frame = draw(ONE_STAGE, 20).assign(a1=["A"] * 17 + ["B"] * 3)
    with pytest.warns(prio.PrioWarning) as caught:
        regime = fit(frame, ONE_STAGE, guard=0.95)
    assert "working margin is 0" in str(caught[-1].message)
    prio.save_regime(regime, stream := io.BytesIO())
    assert prio.load_regime(io.BytesIO(stream.getvalue())).working_margin == 0


def test_other_priorities_keep_the_guards_fraction_and_say_so():
    regime = fit(draw(TWO_STAGES, 200), TWO_STAGES, guard=0.95)
    with pytest.warns(prio.PrioWarning, match="chosen for other priorities"):
        wider = regime.with_priorities(margins={"y0": 0.8})
    assert wider.working_margin == pytest.approx(2 * regime.working_margin)


def test_folds_that_cannot_be_halved_are_warned_of():
    study = attrs.evolve(TWO_STAGES, cluster="clinic")
    analysis = analyze(
        draw(study, 300).assign(clinic=np.arange(300) % 6), study, guard=0.9, folds=2
    )
    said = " ".join(analysis.warnings)
    assert analysis.regime.working_margin > 0
    assert "In 2 of 2 folds" in said and "cannot show that the margin does not matter" in said
