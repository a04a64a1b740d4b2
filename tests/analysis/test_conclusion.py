import numpy as np
from attrs import evolve

import prio
from prio.analysis.conclusion import beats
from tests.estimation.examples import FIRST, ONE_STAGE, analyze, draw, evaluate, fixed, study_of


def with_means(frame, y0, y1, spread=0.2):
    noise = np.random.default_rng(1).normal(0, spread, (2, len(frame)))
    return frame.assign(y0=y0 + noise[0], y1=y1 + noise[1])


def a_against_b(y0, y1):
    """A's gains over B. The margins are 0.4 and 0.3, and the standard errors about 0.02."""
    frame = draw(ONE_STAGE, 400)
    frame = with_means(frame, *(gain * (frame["a1"] == "A") for gain in (y0, y1)))
    return prio.compare(*(evaluate(fixed(frame, ONE_STAGE, arm), frame) for arm in "AB"))


def test_a_tailored_gain_beats_every_fixed_regime():
    frame = draw(ONE_STAGE, 400)
    frame = with_means(frame, np.where(frame["a1"] == "A", 1, -1) * frame["x1"], 0)
    finding = analyze(frame, ONE_STAGE).to_dict()["finding"]
    assert finding.startswith("The learned regime is shown to beat every fixed regime.")


def test_with_no_effect_nothing_is_shown():
    finding = analyze(with_means(draw(ONE_STAGE, 400), 0, 0), ONE_STAGE).to_dict()["finding"]
    assert finding.startswith("The learned regime is not shown to beat any fixed regime.")


def test_a_later_gain_counts_only_if_the_earlier_loss_is_within_its_margin():
    assert beats(a_against_b(-0.2, 2))
    assert not beats(a_against_b(-0.6, 2))


def test_two_regimes_never_beat_each_other():
    assert not (beats(a_against_b(0.2, -2)) and beats(a_against_b(-0.2, 2)))


def test_the_best_fixed_regime_is_not_called_unbeaten_when_it_was_beaten():
    study = study_of(evolve(FIRST, arms={"A": 0.49, "B": 0.49, "C": 0.02}))
    frame = draw(study, 400)
    effects = frame["a1"].map({"A": 1, "B": -1, "C": 0}) * frame["x1"] - 5 * (frame["a1"] == "C")
    frame = with_means(frame, effects, 0).drop(frame.index[frame["a1"] == "C"][6:])
    found = analyze(frame, study, learner="linear").to_dict()
    values = {e["name"]: e["value"][0] for e in found["regimes"] if e["kind"] == "embedded"}
    unbeaten = [c["rival"] for c in found["contrasts"] if c["rival"] in values and not c["beats"]]
    assert unbeaten == [min(values, key=values.get)]
    assert "the best of them" not in found["finding"]
